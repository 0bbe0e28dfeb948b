"""Stage 2 on IH's tree against one MISOCP on SCIP at the same gap. Only SCIP's own solving time counts."""

import time

import numpy as np

from benchmarks.timing import duration, scenarios, speed_up, spread, table, timed
from gridmend.restoration import Case, Options, Plan, restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.methods.misocp import MisocpResult, solve_misocp

SNAPSHOTS = {"paper-32": 40, "paper-123": 15}
MULTI_PERIOD_SCENARIOS = 2
SCIP_LIMIT_S = 60


def _both(case: Case, limit_s: float) -> tuple[float, Plan, MisocpResult]:
    open_lines = restore(case).open_lines
    seconds, plan = timed(restore, case, open_lines=open_lines)
    (part,) = energised_parts(case, open_lines)
    gap = Options().gap_for(case.periods)
    return seconds, plan, solve_misocp(part, gap, time.monotonic() + limit_s, tree=frozenset())


def _gap(objective: float, bound: float) -> str:
    return f"{(bound - objective) / bound:.1e}" if objective > 0 else "no plan"


def measure(quick: bool) -> list[str]:
    limit_s, rows = 1 if quick else SCIP_LIMIT_S, []
    for study, count in SNAPSHOTS.items():
        ours_s, plans, results = zip(
            *(_both(case, limit_s) for case in scenarios(study, 1 if quick else count)), strict=True
        )
        scip_s = [result.solver_seconds for result in results]
        lead = [
            (result.objective - plan.objective) / plan.objective
            for plan, result in zip(plans, results, strict=True)
        ]
        stopped = sum(result.stopped is not None for result in results)
        times = (spread(ours_s), spread(scip_s), speed_up(scip_s, ours_s))
        rows.append((f"`{study}`, {len(plans)}", *times, stopped, f"{np.max(lead):.1e}"))
    header = ("Scenarios", "Stage 2", "SCIP", "Times faster", "SCIP out of time", "SCIP's largest lead in f")
    lines = table(header, rows)
    rows = []
    for index, case in enumerate([] if quick else scenarios("paper-62", MULTI_PERIOD_SCENARIOS)):
        seconds, plan, result = _both(case, limit_s)
        ours = (duration(seconds), f"{plan.objective:.1f}", _gap(plan.objective, plan.upper_bound))
        theirs = (
            duration(result.solver_seconds),
            f"{max(result.objective, 0):.1f}",
            _gap(result.objective, result.bound),
        )
        rows.append((index, *ours, *theirs))
    return [*lines, "", *table(("`paper-62` scenario", "Stage 2", "f", "Gap", "SCIP", "f", "Gap"), rows)]
