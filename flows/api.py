"""Run a study, or summarise a run, with whatever servers that needs.

Prefect and Dask are imported only once the input is known to be good and the server is starting.
"""

import importlib.util
import os
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from gridmend.cases import Study, load_study
from gridmend.flows.interrupts import interrupts_deferred, interrupts_remembered
from gridmend.flows.prefect_api import prefect_api
from gridmend.restoration.errors import GridmendError, InputError
from gridmend.storage import Lake, Run, open_lake
from gridmend.storage.lease import Lease
from gridmend.storage.manifest import installed_versions
from gridmend.storage.progress import progress_of
from gridmend.tasks.worker_checks import RunAddress

if TYPE_CHECKING:
    from gridmend.reports.summary import Summary

WAIT_S = 60.0
QUEUE_WAIT_S = 3600.0


@dataclass(frozen=True)
class RunResult:
    run: Run
    """For reading the run's tables."""
    summary: "Summary"


@dataclass(frozen=True)
class RunProgress:
    run_id: str
    stage: str
    planned: int
    done: int = 0
    failed: int = 0
    dashboard_url: str | None = None


def run_study(
    study: str | os.PathLike[str] | Study,
    *,
    lake: str | os.PathLike[str] = "lake",
    run: str | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    methods: str | Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait_s: float | None = None,
    dashboard: bool = False,
    on_progress: Callable[[RunProgress], None] | None = None,
) -> RunResult:
    """Run a study, or resume or extend the run named `run`, and write its report.

    Failed scenarios and missed thresholds are in the summary; they raise nothing. `wait_s` is how long
    the cluster may have no worker. `dashboard` serves Dask's dashboard, and tells `on_progress` where.
    """
    check_cluster_choice(workers, scheduler, wait_s)
    if dashboard and not scheduler and not importlib.util.find_spec("bokeh"):
        raise InputError("the dashboard needs Bokeh: install gridmend with its `dashboard` extra")
    loaded = load_study(study, scenarios=scenarios, seed=seed, methods=methods)
    the_lake = open_lake(lake)
    planned = the_lake.plan_run(loaded, _new_run_id() if run is None else run)
    if wait_s is None:
        wait_s = QUEUE_WAIT_S if loaded.cluster and not scheduler else WAIT_S
    with interrupts_remembered() as raise_lost_interrupt:

        def tell(progress: RunProgress) -> None:
            if on_progress:
                on_progress(progress)
            raise_lost_interrupt()

        driver = _Driver(the_lake, loaded, planned, tell)
        with prefect_api() as connect, driver.lease:
            finished = driver.solve(connect, workers, scheduler, wait_s, dashboard)
            driver.tell(stage="writing the report")
            return _summarise(finished)


def summarise_run(study: str, *, lake: str | os.PathLike[str] = "lake", run: str | None = None) -> RunResult:
    """Write the error factors and report of a run, by default the latest of the study with this name."""
    found = open_lake(lake).run(study, run)
    with interrupts_remembered(), prefect_api() as connect:
        _import_summary()
        connect()
        return _summarise(found)


def check_cluster_choice(workers: int | None, scheduler: str | None, wait_s: float | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("give a number of workers or a scheduler's address, not both")
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers must be at least 1, not {workers}")
    if scheduler is not None and (not scheduler or "@" in scheduler):
        raise InputError("a scheduler's address has a host and a port, such as tcp://host:8786")
    if wait_s is not None and not wait_s > 0:
        raise InputError(f"the time to wait for workers must be above 0 s, not {wait_s:g}")


class _Driver:
    """Takes one run from what the lake has to complete tables."""

    def __init__(
        self, lake: Lake, study: Study, planned: Run, on_progress: Callable[[RunProgress], None]
    ) -> None:
        self._lake, self._study, self._run_id, self._on_progress = lake, study, planned.id, on_progress
        self._progress = RunProgress(planned.id, "starting", planned.study.scenarios)
        self.lease = Lease(
            lake.store,
            planned.layout.pending("driver"),
            on_wait=lambda holder: self.tell(stage=f"waiting for {holder}, which drives this run"),
        )

    def tell(self, **changes: "str | int") -> None:
        self._progress = replace(self._progress, **changes)  # type: ignore[arg-type]
        self._on_progress(self._progress)

    def solve(
        self,
        connect: Callable[[], None],
        count: int | None,
        scheduler: str | None,
        wait_s: float,
        dashboard: bool,
    ) -> Run:
        # Planned again under the lease: another driver may have started or extended the run meanwhile.
        progress = progress_of(self._lake.plan_run(self._study, self._run_id))
        self.tell(stage="starting", planned=progress.planned, done=progress.solved)
        if progress.solved == progress.planned:
            _import_summary()
            connect()
            return self._lake.start_run(self._study, self._run_id)

        with interrupts_deferred():
            from gridmend.flows.cluster.start import started_workers
            from gridmend.flows.study import solve_run

        unsolved = progress.planned - progress.solved
        with started_workers(
            self._study.cluster, count, scheduler, scenarios=unsolved, wait_s=wait_s, dashboard=dashboard
        ) as workers:
            if dashboard:
                self.tell(dashboard_url=workers.client.dashboard_link)
            _import_summary()
            connect()
            workers.wait(lambda: self.tell(stage="waiting for workers"))
            address = RunAddress(
                self._lake.store.location,
                self._study.name,
                self._run_id,
                self.lease.path,
                installed_versions(),
            )
            workers.check(address)
            run = self._lake.start_run(self._study, self._run_id)
            self.tell(stage="solving")
            solve_run(address, workers, lambda done, failed: self.tell(done=done, failed=failed))
        if missing := progress_of(run).missing:
            raise GridmendError(f"{missing} solved scenarios are not in the lake {run.store.location}")
        run.store.delete_unfinished(run.layout.pending("batches"))
        return run


def _import_summary() -> None:
    """With pandas and matplotlib: while the server and solvers start, and where no Ctrl-C is lost in them."""
    with interrupts_deferred():
        import gridmend.flows.summary
        import gridmend.reports.study.study_page  # noqa: F401


def _summarise(run: Run) -> RunResult:
    from gridmend.flows.summary import ThresholdsMissed, summary_flow

    try:
        return RunResult(run, summary_flow(run.store.location, run.study.name, run.id))
    except ThresholdsMissed as missed:
        return RunResult(run, missed.summary)


def _new_run_id() -> str:
    """Sorts by time. The suffix keeps apart runs that start in the same second."""
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
