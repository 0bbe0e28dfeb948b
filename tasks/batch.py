"""The task that solves a batch of scenarios on a worker and writes it to the lake."""

import time
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from distributed import get_worker
from prefect import task
from prefect.cache_policies import NO_CACHE

from gridmend.restoration.errors import GridmendError
from gridmend.storage import journal, open_lake
from gridmend.storage.journal import ScenarioRows
from gridmend.tasks.solver import borrowed_solver
from gridmend.tasks.worker_checks import Expectations

PROGRESS_TOPIC = "gridmend-progress"
_PROGRESS_EVERY_S = 1.0
_UNPACKED_ROWS = 10_000
_MAX_ROWS = 500_000


@dataclass(frozen=True)
class Batch:
    key: str
    study_name: str
    run_id: str
    scenarios: np.ndarray
    budget_s: float
    """No scenario is begun after this long, so slow ones cannot hold up those behind them."""


@dataclass(frozen=True)
class BatchOutcome:
    done: int
    """So many of the batch's scenarios, from the first, are in the lake."""
    failed: int
    seconds: float


@task(name="solve-batch", cache_policy=NO_CACHE, persist_result=False)
def solve_batch(batch: Batch, expectations: Expectations) -> BatchOutcome:
    """Safe to repeat. The study comes from the lake, so the worker needs none of the user's files."""
    worker = get_worker()
    try:
        # A worker may have joined since the driver checked them all.
        expectations.check_versions()
        expectations.check_lake()
    except GridmendError as error:
        raise GridmendError(f"worker {worker.address} is unfit: {error}") from error
    run = open_lake(expectations.lake).run(batch.study_name, batch.run_id)
    packed: list[pa.Table] = []
    unpacked: list[ScenarioRows] = []
    row_count = packed_rows = 0
    started = reported = time.monotonic()
    with borrowed_solver() as solver:
        for done, index in enumerate(batch.scenarios.tolist(), start=1):
            unpacked.append(solver.solve(run.study, index))
            row_count += len(unpacked[-1])
            if row_count - packed_rows > _UNPACKED_ROWS:
                packed, unpacked, packed_rows = [*packed, journal.pack(unpacked)], [], row_count
            now = time.monotonic()
            if now - started > batch.budget_s or row_count > _MAX_ROWS:
                break
            if now - reported > _PROGRESS_EVERY_S:
                worker.log_event(PROGRESS_TOPIC, {"batch": batch.key, "done": done})
                reported = now
    solved = pa.concat_tables([*packed, journal.pack(unpacked)])
    journal.record(run, solved)
    return BatchOutcome(solved.num_rows, int(np.count_nonzero(solved["failures"])), now - started)
