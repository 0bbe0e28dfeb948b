"""The study flow: solves the scenarios that a run lacks on a Dask cluster."""

from collections.abc import Callable

from prefect import flow, get_run_logger
from prefect_dask import DaskTaskRunner

from gridmend.flows.dispatcher import Dispatcher
from gridmend.flows.workers import Workers
from gridmend.storage import Run
from gridmend.tasks.worker_checks import Expectations


@flow(name="gridmend-study", flow_run_name="{study} {run_id}", persist_result=False)
def study_flow(lake: str, study: str, run_id: str) -> None:
    """Solve the scenarios that a run lacks, or that failed."""
    get_run_logger().info("Solving run %s of %s into %s", run_id, study, lake)
    Dispatcher.current.get().solve_all()


def solve_run(
    run: Run, workers: Workers, expectations: Expectations, on_progress: Callable[[int, int], None]
) -> None:
    token = Dispatcher.current.set(Dispatcher(run, workers, expectations, on_progress))
    runner = DaskTaskRunner(address=workers.address)
    try:
        # The runner prefers the current client's cluster to its address, and so also gets its TLS settings.
        with workers.client.as_current():
            study_flow.with_options(task_runner=runner)(run.store.location, run.study.name, run.id)
    finally:
        Dispatcher.current.reset(token)
    workers.send_last_events()
