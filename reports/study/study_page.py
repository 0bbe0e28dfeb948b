"""A run's report as one self-contained HTML page."""

from collections.abc import Sequence

from gridmend.reports.decision import answer
from gridmend.reports.decision.decision import Decision
from gridmend.reports.decision.decision_charts import cost_chart, upgrade_map
from gridmend.reports.figures.analysis import Analysis
from gridmend.reports.render.layout import bus_positions
from gridmend.reports.render.pages import render
from gridmend.reports.study import findings, method_tables, planner_tables, storm_parts, study_charts
from gridmend.reports.study.study_maps import study_maps


def render_study_page(analysis: Analysis, decision: Decision | None, notices: Sequence[str]) -> str:
    has_plans = analysis.planning_method is not None
    positions = bus_positions(analysis.run.study.case) if has_plans else {}
    decision = decision if has_plans else None
    return render(
        "study.html",
        analysis=analysis,
        case=analysis.run.study.case,
        run=analysis.run,
        study=analysis.run.study,
        notices=notices,
        decision=decision,
        answer=answer,
        decision_charts=filter(
            None, [cost_chart(decision), upgrade_map(decision, positions)] if decision else []
        ),
        planner_findings=findings.planner_findings(analysis),
        researcher_findings=findings.researcher_findings(analysis),
        method_tables=method_tables,
        planner_tables=planner_tables,
        storm_parts=storm_parts,
        maps=study_maps(analysis, positions) if has_plans else [],
        time_charts=study_charts.time_charts(analysis) if has_plans else [],
        method_charts=study_charts.method_charts(analysis) if has_plans else [],
        convergence_charts=study_charts.convergence_charts(analysis),
    )
