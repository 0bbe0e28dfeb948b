"""The study flow: solves the scenarios that a run lacks on a Dask cluster."""

from collections.abc import Callable
from typing import Any

from prefect import flow, get_run_logger

from gridmend.flows.batches.dispatcher import Dispatcher
from gridmend.flows.batches.executor import DaskExecutor
from gridmend.flows.cluster.workers import Workers
from gridmend.flows.interrupts import interrupts_deferred
from gridmend.storage.journal import pending_batches
from gridmend.storage.progress import progress_of
from gridmend.storage.publish import publish, tables_lease
from gridmend.tasks.runner import BatchTaskRunner
from gridmend.tasks.worker_checks import RunAddress, open_checked


class Driver:
    """What the flow needs of the process that drives the run.

    Prefect stores a flow's parameters and sends them with every task. Of this one, it gets the name alone.
    """

    __slots__ = ("on_progress", "on_stage", "workers")

    def __init__(
        self, workers: Workers, on_stage: Callable[[str, int], None], on_progress: Callable[[int, int], None]
    ) -> None:
        """`on_stage` hears what comes next and how many; `on_progress`, how many are done and failed."""
        self.workers, self.on_stage, self.on_progress = workers, on_stage, on_progress

    def run_flow(self, the_flow: Any, address: RunAddress, *arguments: Any) -> None:
        runner = BatchTaskRunner(address=self.workers.address)
        # The runner prefers the current client's cluster to its address, and so also gets its TLS settings.
        with self.workers.client.as_current():
            the_flow.with_options(task_runner=runner)(address, self, *arguments)

    def dispatch(self, dispatcher: Dispatcher) -> None:
        with interrupts_deferred() as handle_interrupts:

            def on_progress(done: int, failed: int) -> None:
                handle_interrupts()
                self.on_progress(done, failed)

            dispatcher.solve_all(on_progress)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, ("<Driver>",)


@flow(
    name="gridmend-study",
    flow_run_name="{address.study_name} {address.run_id}",
    persist_result=False,
    validate_parameters=False,
)
def study_flow(address: RunAddress, driver: Driver) -> None:
    """Solve the scenarios that a run lacks, or that failed."""
    get_run_logger().info("Solving run %s of %s into %s", address.run_id, address.study_name, address.lake)
    run = open_checked(address)
    executor = DaskExecutor(run, address, driver.workers)
    driver.dispatch(
        Dispatcher(executor, progress_of(run), run.manifest.scenarios_per_part, pending_batches(run))
    )
    with tables_lease(run) as lease:
        publish(run, lease)
