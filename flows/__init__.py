"""Prefect flows: study, alternatives, summary and nightly; and the choice of the Dask cluster."""

import gridmend.tasks  # noqa: F401  (turns Prefect's telemetry off before anything imports Prefect)
from gridmend.flows.api import RunProgress, RunResult, advise, run_study, summarise_run

__all__ = ["RunProgress", "RunResult", "advise", "run_study", "summarise_run"]
