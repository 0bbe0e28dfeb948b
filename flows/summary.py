"""The summary flow: reads only the lake, and writes error factors and the report."""

import re

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from gridmend.reports.summary import Summary
from gridmend.restoration.errors import GridmendError
from gridmend.tasks.summary import summarise_tables


class ThresholdsMissed(GridmendError):
    """Fails the flow, after the report is written, so that Prefect's automations can raise an alert."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        self.summary = summary

    def __str__(self) -> str:
        return f"thresholds missed: {'; '.join(self.summary.breaches)}"


@flow(name="gridmend-summary", flow_run_name="{study} {run_id}", persist_result=False)
def summary_flow(lake: str, study: str, run_id: str) -> Summary:
    """Write a run's error factors and report. Fails if the run misses a threshold of its study."""
    summary = summarise_tables(lake, study, run_id)
    # One key for each study, so that Prefect shows its runs as versions of one artifact.
    key = "-".join(["gridmend", *re.findall("[a-z0-9]+", study.lower())])
    create_markdown_artifact(summary.markdown, key=key, description="Summary of a gridmend run")
    if summary.breaches:
        raise ThresholdsMissed(summary)
    return summary
