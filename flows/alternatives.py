"""The alternatives flow: solves on a Dask cluster the variants that a comparison or an advice lacks."""

import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np
from prefect import flow

from gridmend.decisions.adviser import Adviser
from gridmend.decisions.question import Question
from gridmend.decisions.variants import Variant
from gridmend.flows.batches.dispatcher import Dispatcher
from gridmend.flows.batches.executor import DaskExecutor
from gridmend.flows.cluster.workers import Workers
from gridmend.flows.study import Driver
from gridmend.storage import Run
from gridmend.storage.progress import Progress
from gridmend.storage.variants import record_variants
from gridmend.tasks.batch import Batch, solve_variants
from gridmend.tasks.worker_checks import RunAddress, open_checked


class _VariantExecutor(DaskExecutor):
    """What the dispatcher takes for a scenario's number is here a place among `variants`."""

    def __init__(self, run: Run, address: RunAddress, workers: Workers, variants: Sequence[Variant]) -> None:
        super().__init__(run, address, workers)
        self._variants = variants

    def submit(self, batch: Batch) -> Any:
        # As bytes, or Prefect would walk through every field in search of futures.
        variants = pickle.dumps([self._variants[place] for place in batch.scenarios])
        return solve_variants.submit(batch, variants, self._address)

    def record_killer(self, scenario: int) -> None:
        record_variants(self._run, [self._variants[scenario].failed_row(self.KILLED)])


@flow(
    name="gridmend-alternatives",
    flow_run_name="{address.study_name} {address.run_id}",
    persist_result=False,
    validate_parameters=False,
)
def alternatives_flow(address: RunAddress, driver: Driver, question: Question | None) -> None:
    """Solve a run's alternatives, and with a question the portfolios or proposals that answer it."""
    run = open_checked(address)

    def solve(variants: Sequence[Variant], purpose: str) -> None:
        driver.on_stage(purpose, len(variants))
        executor = _VariantExecutor(run, address, driver.workers, variants)
        driver.dispatch(Dispatcher(executor, Progress(np.full(len(variants), -1), 0), None))

    Adviser(run, solve).answer(question)
