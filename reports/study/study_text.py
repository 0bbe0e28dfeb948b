"""A run's report as Markdown and as JSON."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from gridmend.reports.decision import answer
from gridmend.reports.decision.decision import Decision
from gridmend.reports.figures.analysis import Analysis
from gridmend.reports.render.display import markdown_text
from gridmend.reports.render.wording import counted, factor, is_missing
from gridmend.reports.study import findings, method_tables, planner_tables, storm_parts

SUMMARY_FORMAT = 1


def study_markdown(analysis: Analysis, decision: Decision | None, notices: Sequence[str]) -> str:
    run, study = analysis.run, analysis.run.study
    parts = [
        f"# {markdown_text(study.name)}, run {markdown_text(run.id)}",
        *(f"> **{markdown_text(notice)}**" for notice in notices),
        *(_decision_markdown(decision) if decision else ()),
        f"Case {markdown_text(study.case.name)}, {counted(analysis.finished, 'scenario')}, "
        f"seed {study.seed}. Near-optimal means an error factor of {factor(analysis.threshold)} or less. "
        + (
            "Contingencies are listed, not sampled."
            if analysis.is_enumerated
            else "A range in brackets is a 95% interval."
        ),
        "\n".join(f"- {markdown_text(text)}" for text in all_findings(analysis)),
    ]
    by = f", in the plans by {analysis.planning_method}"
    tables = {"Failures": method_tables.failures}
    if analysis.planning_method is not None:
        tables |= {
            "Methods": method_tables.headline,
            f"Critical loads most at risk{by}": planner_tables.loads_at_risk,
            f"Energy not served{by}": planner_tables.energy_not_served,
            "Customers": storm_parts.customers,
            f"Service against gust{by}": storm_parts.gusts,
            f"Worst contingencies{by}": storm_parts.contingencies,
            f"Limits that bind{by}": planner_tables.binding_limits,
            "Damaged lines that go with the worst outcomes": planner_tables.damaged_lines,
            "Solution quality (the paper's Tables I and III)": method_tables.quality,
            "Computation time (Tables II and V)": method_tables.times,
            "Error factors (Table IV)": method_tables.error_factor_shares,
            "Where the optimum is proven (Table VI)": method_tables.solved_scenarios,
            "Switch operations": method_tables.switch_operations,
            "Worst scenarios for the loads": planner_tables.worst_for_service,
            "Worst scenarios for each method": method_tables.worst_for_methods,
        }
    for title, build in tables.items():
        if (table := build(analysis)).rows:
            parts += [f"## {title}", table.as_markdown()]
    return "\n\n".join(filter(None, parts)) + "\n"


def _decision_markdown(decision: Decision) -> Iterator[str]:
    yield "## What to build"
    yield "\n".join(f"- {markdown_text(text)}" for text in answer.findings(decision))
    if decision.ranked:
        yield "Avoided in the mean scenario, by each alone:"
        yield answer.ranking(decision).as_markdown()
        yield answer.gap_note(decision)
    yield textwrap.indent(decision.proposals_toml().rstrip(), "    ")
    yield "## The base, with nothing built"


def study_json(
    analysis: Analysis,
    decision: Decision | None,
    metrics: Mapping[str, Mapping[str, float]],
    breaches: Sequence[str],
) -> str:
    run, study = analysis.run, analysis.run.study
    document = {
        "format": SUMMARY_FORMAT,
        "study": study.name,
        "run": run.id,
        "case": study.case.name,
        "model": study.case.model,
        "seed": study.seed,
        "complete": analysis.finished >= study.scenarios,
        "scenarios": {"planned": study.scenarios, "finished": analysis.finished, "failed": analysis.failed},
        "near_optimal_threshold": analysis.threshold,
        "planning_method": analysis.planning_method,
        "notices": findings.notices(analysis),
        "findings": all_findings(analysis),
        "metrics": {
            method: {name: None if is_missing(value) else value for name, value in values.items()}
            for method, values in metrics.items()
        },
        "breaches": list(breaches),
        "loads_at_risk": _records(analysis.at_risk),
        **{
            name: _records(analysis.figures[f"report_{name}"])
            for name in ("methods", "times", "levels", "limits", "worst", "customers", "gusts")
        },
        "contingencies": _records(
            analysis.figures["report_contingencies"].head(storm_parts.MOST_CONTINGENCY_ROWS)
        ),
    }
    document |= {"alternatives": [], "proposals": [], "advice": []}
    if decision:
        document["proposals" if decision.is_proposed else "alternatives"] = answer.as_json(decision.ranked)
        document["advice"] = answer.as_json(decision.advice)
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def all_findings(analysis: Analysis) -> list[str]:
    return [*findings.planner_findings(analysis), *findings.researcher_findings(analysis)]


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return frame.astype(object).where(frame.notna(), None).to_dict("records")
