"""The nightly flow, and a deployment that serves it on a cron schedule."""

import contextlib
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from prefect import flow, get_client, get_run_logger, serve
from prefect.runtime import flow_run
from prefect.schedules import Cron
from prefect.states import AwaitingRetry
from prefect.types.entrypoint import EntrypointType
from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_fixed

from gridmend.cases import Study, load_study
from gridmend.flows.api import run_study
from gridmend.flows.summary import ThresholdsMissed
from gridmend.restoration.errors import GridmendError, InputError
from gridmend.storage import open_lake

ATTEMPTS = 3
RETRY_DELAY_S = 60.0
CRASH_DELAY_S = 10.0


def night_id(scheduled: datetime) -> str:
    return f"night-{scheduled.astimezone(UTC):%Y%m%dT%H%M%SZ}"


def night_seed(study_seed: int, scheduled: datetime) -> int:
    return (study_seed + int(scheduled.timestamp())) % 2**63


def _as_begun(study: Study, lake: str, run_id: str) -> Study:
    """A night that resumes keeps its events, though a newer forecast may have come since."""
    if study.events:
        # A lake that cannot be reached is met again, and waited for, when the study runs.
        with contextlib.suppress(GridmendError):
            begun = open_lake(lake).run(study.name, run_id).study
            return replace(study, events=begun.events, scenarios=begun.scenarios) if begun.events else study
    return study


def _may_pass(error: BaseException) -> bool:
    return isinstance(error, GridmendError) and not isinstance(error, InputError)


def _log_resuming(attempt: Any) -> None:
    get_run_logger().warning("Resuming in %g s after: %s", RETRY_DELAY_S, attempt.outcome.exception())


def _schedule_again(flow: Any, flow_run: Any, state: Any) -> None:
    """Prefect retries no crash by itself, such as that of a driver that the kernel killed."""
    with get_client(sync_client=True) as client:
        crashed = client.read_flow_run(flow_run.id)
        if crashed.deployment_id and crashed.run_count < ATTEMPTS:
            due = datetime.now(UTC) + timedelta(seconds=CRASH_DELAY_S)
            client.set_flow_run_state(crashed.id, AwaitingRetry(scheduled_time=due), force=True)


@flow(
    name="gridmend-nightly",
    flow_run_name=lambda: night_id(flow_run.get_scheduled_start_time()),
    on_crashed=[_schedule_again],
    persist_result=False,
)
def nightly_flow(
    study: str = "nightly",
    lake: str = "lake",
    scenarios: int | None = None,
    methods: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait_s: float | None = None,
) -> str:
    """Run a study under the night's own id and seed, and return the report's URL. A retry resumes."""
    # The scheduled time, unlike the present one, is the same in every retry.
    scheduled = flow_run.get_scheduled_start_time()
    loaded = _as_begun(load_study(study, scenarios=scenarios, methods=methods), lake, night_id(scheduled))
    # Prefect's own retries cannot tell a passing fault from bad input or a missed threshold.
    resuming = Retrying(
        retry=retry_if_exception(_may_pass),
        stop=stop_after_attempt(ATTEMPTS),
        wait=wait_fixed(RETRY_DELAY_S),
        before_sleep=_log_resuming,
        reraise=True,
    )
    summary = resuming(
        run_study,
        loaded,
        lake=lake,
        run=night_id(scheduled),
        seed=night_seed(loaded.seed, scheduled),
        workers=workers,
        scheduler=scheduler,
        wait_s=wait_s,
    ).summary
    if summary.breaches:
        raise ThresholdsMissed(summary)
    if summary.failed == summary.planned:
        raise GridmendError(f"every scenario failed; see {summary.report_url}")
    return summary.report_url


def cron_schedule(cron: str, timezone: str) -> Any:
    with contextlib.suppress(ValueError):
        return Cron(cron, timezone=timezone)
    raise InputError(f'{cron!r} is not a cron schedule; 02:30 every night is "30 2 * * *"')


def serve_nightly(name: str, schedule: Any, parameters: dict[str, Any]) -> None:
    """Create or update the deployment, and start its runs, one at a time, until interrupted."""
    deployment: Any = nightly_flow.to_deployment(
        name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    # The schedule stays on when this process ends, so a night that it misses runs once it is back.
    serve(deployment, limit=1, pause_on_shutdown=False, print_starting_message=False)
