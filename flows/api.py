"""Run a study, advise on it, or summarise a run, with whatever servers that needs.

Prefect and Dask are imported only once the input is known to be good and the server is starting.
"""

import importlib.util
import os
import secrets
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from gridmend.cases import Study, load_study
from gridmend.decisions.question import MAX_PORTFOLIOS, Question
from gridmend.flows.interrupts import interrupts_deferred, interrupts_remembered
from gridmend.flows.prefect_api import prefect_api
from gridmend.restoration.errors import GridmendError, InputError
from gridmend.storage import Lake, Run, open_lake
from gridmend.storage.journal import pending_batches
from gridmend.storage.lease import Lease
from gridmend.storage.manifest import installed_versions
from gridmend.storage.progress import progress_of
from gridmend.storage.variants import merge_variants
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


@dataclass(frozen=True)
class _ClusterChoice:
    workers: int | None
    scheduler: str | None
    wait_s: float | None
    dashboard: bool

    def __post_init__(self) -> None:
        check_cluster_choice(self.workers, self.scheduler, self.wait_s)
        if self.dashboard and not self.scheduler and not importlib.util.find_spec("bokeh"):
            raise InputError("the dashboard needs Bokeh: install gridmend with its `dashboard` extra")

    def wait_s_for(self, study: Study) -> float:
        return self.wait_s or (QUEUE_WAIT_S if study.cluster and not self.scheduler else WAIT_S)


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
    cluster = _ClusterChoice(workers, scheduler, wait_s, dashboard)
    loaded = load_study(study, scenarios=scenarios, seed=seed, methods=methods)
    return _drive(open_lake(lake), loaded, _new_run_id() if run is None else run, cluster, on_progress)


def advise(
    study: str | os.PathLike[str] | Study,
    *,
    budget: float | None = None,
    fresh_scenarios: int | None = None,
    max_portfolios: int = MAX_PORTFOLIOS,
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
    """As `run_study`, and choose the alternatives to build within `budget`. With none listed, propose some.

    The answer is the last row of the run's table `advice`, or its table `proposals`. Without `run`, it goes
    on with the study's latest run that has the same input.
    """
    cluster = _ClusterChoice(workers, scheduler, wait_s, dashboard)
    question = Question(budget, fresh_scenarios, max_portfolios)
    loaded = load_study(study, scenarios=scenarios, seed=seed, methods=methods)
    if loaded.alternatives and budget is None:
        raise InputError("give a budget, in the unit of the alternatives' costs, such as --budget 500000")
    the_lake = open_lake(lake)
    if run is None:
        alike = (
            each.id
            for each in reversed(the_lake.runs(loaded.name))
            if each.study.scenarios == loaded.scenarios and not each.manifest.differences(loaded)
        )
        run = next(alike, None) or _new_run_id()
    return _drive(the_lake, loaded, run, cluster, on_progress, question)


def _drive(
    lake: Lake,
    study: Study,
    run_id: str,
    cluster: _ClusterChoice,
    on_progress: Callable[[RunProgress], None] | None,
    question: Question | None = None,
) -> RunResult:
    planned = lake.plan_run(study, run_id)
    with interrupts_remembered() as raise_lost_interrupt:

        def tell(progress: RunProgress) -> None:
            if on_progress:
                on_progress(progress)
            raise_lost_interrupt()

        driver = _Driver(lake, study, planned, tell)
        with prefect_api() as connect, driver.lease:
            finished = driver.solve(connect, cluster, question)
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

    def solve(self, connect: Callable[[], None], cluster: _ClusterChoice, question: Question | None) -> Run:
        # Planned again under the lease: another driver may have started or extended the run meanwhile.
        planned = self._lake.plan_run(self._study, self._run_id)
        progress = progress_of(planned)
        self.tell(stage="starting", planned=progress.planned, done=progress.solved)
        merge_variants(planned)
        unsolved, decides = progress.planned - progress.solved, bool(question or self._study.alternatives)
        if not unsolved and not question and not (decides and _lacks_variants(planned)):
            _import_summary()
            connect()
            return self._lake.start_run(self._study, self._run_id)

        with interrupts_deferred():
            from gridmend.flows.cluster.start import started_workers
            from gridmend.flows.study import Driver, study_flow

        with started_workers(
            self._study.cluster,
            cluster.workers,
            cluster.scheduler,
            scenarios=sys.maxsize if decides else unsolved,
            wait_s=cluster.wait_s_for(self._study),
            dashboard=cluster.dashboard,
        ) as workers:
            if cluster.dashboard:
                self.tell(dashboard_url=workers.client.dashboard_link)
            _import_summary()
            connect()
            workers.wait(lambda: self.tell(stage="waiting for workers"))
            location, name = self._lake.store.location, self._study.name
            address = RunAddress(location, name, self._run_id, self.lease.path, installed_versions())
            workers.check(address)
            run = self._lake.start_run(self._study, self._run_id)
            driver = Driver(
                workers,
                lambda stage, count: self.tell(stage=stage, planned=count, done=0, failed=0),
                lambda done, failed: self.tell(done=done, failed=failed),
            )
            if unsolved or pending_batches(run):
                self.tell(stage="solving")
                driver.run_flow(study_flow, address)
            if missing := progress_of(run).missing:
                raise GridmendError(f"{missing} solved scenarios are not in the lake {location}")
            if decides:
                with interrupts_deferred():
                    from gridmend.flows.alternatives import alternatives_flow
                driver.run_flow(alternatives_flow, address, question)
            workers.send_last_events()
        run.store.delete_unfinished(run.layout.pending("batches"))
        return run


def _lacks_variants(run: Run) -> bool:
    with interrupts_deferred():
        from gridmend.decisions.adviser import has_variants_to_solve

    return bool(pending_batches(run)) or has_variants_to_solve(run)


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
