"""Summarise a run from the lake alone: error factors, figure tables and the report in three forms."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from gridmend.cases.studies.study_file import METRICS
from gridmend.reports.decision import answer
from gridmend.reports.decision.decision import Decision
from gridmend.reports.figures.analysis import Analysis, analyse
from gridmend.reports.figures.schemas import FIGURE_SCHEMAS
from gridmend.reports.study import findings, method_tables
from gridmend.reports.study.study_text import all_findings, study_json, study_markdown
from gridmend.storage.run import Run
from gridmend.storage.schemas import ERROR_FACTORS

_ROWS_PER_GROUP = 131_072


@dataclass(frozen=True)
class Summary:
    planned: int
    finished: int
    failed: int
    """Scenarios in which any method failed."""
    findings: list[str]
    headline: str
    """A plain-text table with a row for each method."""
    markdown: str
    metrics: Mapping[str, Mapping[str, float]]
    """What a study's thresholds can test, by method and metric. NaN where a method has no plan."""
    breaches: list[str]
    """A message for each threshold that the run missed."""
    report_url: str
    decision: str = ""
    """What to build, as plain text. Empty where there are neither alternatives nor proposals."""
    failed_variants: int = 0


def summarise(run: Run) -> Summary:
    """Safe to repeat, and to call on an unfinished run: it replaces what it wrote before."""
    # matplotlib is slow to import, and whoever only wants the `Summary` type has no use for it.
    from gridmend.reports.study.study_page import render_study_page

    analysis = analyse(run)
    run.write_table("error_factors", ERROR_FACTORS, _error_factor_pieces(analysis.results))
    for name, schema in FIGURE_SCHEMAS.items():
        run.write_table(
            name, schema, pa.Table.from_pandas(analysis.figures[name], schema, preserve_index=False)
        )
    metrics = _metrics(analysis)
    breaches = list(_breaches(run, metrics))
    decision = Decision.of(run)
    notices = [
        *findings.notices(analysis),
        *(answer.notices(decision) if decision else ()),
        *(f"Threshold missed: {breach}." for breach in breaches),
    ]
    markdown = study_markdown(analysis, decision, notices)
    run.write_report("report.md", markdown)
    run.write_report("summary.json", study_json(analysis, decision, metrics, breaches))
    if decision and decision.is_proposed:
        run.write_report("proposals.toml", decision.proposals_toml())
    return Summary(
        planned=run.study.scenarios,
        finished=analysis.finished,
        failed=analysis.failed,
        findings=all_findings(analysis),
        headline=method_tables.headline(analysis, terminal=True).as_text(),
        markdown=markdown,
        metrics=metrics,
        breaches=breaches,
        report_url=run.write_report("report.html", render_study_page(analysis, decision, notices)),
        decision=answer.terminal_text(decision) if decision else "",
        failed_variants=decision.failed if decision else 0,
    )


def _error_factor_pieces(results: pd.DataFrame) -> Iterator[pa.Table]:
    for start in range(0, len(results), _ROWS_PER_GROUP):
        rows = results.iloc[start : start + _ROWS_PER_GROUP]
        yield pa.Table.from_pandas(rows[ERROR_FACTORS.names], preserve_index=False).replace_schema_metadata()


def _metrics(analysis: Analysis) -> dict[str, dict[str, float]]:
    methods = analysis.figures["report_methods"].rename(columns={"failed": "failed_scenarios"})
    return methods.set_index("method")[list(METRICS)].to_dict("index")


def _breaches(run: Run, metrics: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    for threshold in run.study.thresholds:
        for method in run.study.methods if threshold.method is None else [threshold.method]:
            if message := threshold.breach(metrics.get(method, {}).get(threshold.metric)):
                yield f"{method}: {message}"
