"""The sentences that open a report, each computed from the run's figures."""

import shlex
from collections.abc import Iterator
from typing import Any

import pandas as pd

from gridmend.cases import Study
from gridmend.cases.studies.damage.drawing import listed_scenarios
from gridmend.reports.figures.analysis import Analysis
from gridmend.reports.figures.estimates import share_interval
from gridmend.reports.render.wording import (
    amount,
    counted,
    duration,
    is_missing,
    limit_names,
    listed,
    percent,
)
from gridmend.reports.study.storm_parts import contingency_finding, customers_finding
from gridmend.restoration.plan import LIMIT_KINDS

USUALLY = 0.5
"""A limit is named as a cause where it binds in at least this share of the plans concerned."""


def notices(analysis: Analysis) -> list[str]:
    """What a reader must know before trusting any figure."""
    planned, found = analysis.run.study.scenarios, []
    if analysis.finished < planned:
        found.append(
            f"This run is unfinished: {analysis.finished:,} of {counted(planned, 'scenario')} done. "
            "Every figure rests on those alone. "
            f"To resume, run the study again with --run {shlex.quote(analysis.run.id)}."
        )
    if analysis.failed:
        found.append(
            f"{analysis.failed:,} of {counted(analysis.finished, 'scenario')} failed in at least one method. "
            "A failure counts against that method's shares, and is left out of its other figures."
        )
    found += _enumeration_notices(analysis.run.study)
    if refuted := int(analysis.results["bound_refuted"].sum()):
        found.append(f"Another method's plan beat {counted(refuted, 'bound')}, which the verdicts leave out.")
    return found


def _enumeration_notices(study: Study) -> Iterator[str]:
    if not study.is_enumerated:
        return
    if study.scenarios < (count := listed_scenarios(study.case, study.vary, None) or 0):
        yield f"Only the first {study.scenarios:,} of {count:,} contingencies are run. They are no sample."
    if study.vary.draws_besides_damage:
        yield "Each contingency met one draw of what else varies, so its rank is partly chance."


def planner_findings(analysis: Analysis) -> list[str]:
    if analysis.planning_method is None or not analysis.levels:
        return []
    findings = (_critical_loads, _causes, customers_finding, contingency_finding, _damage)
    return [text for finding in findings if (text := finding(analysis))]


def researcher_findings(analysis: Analysis) -> list[str]:
    methods = analysis.figures["report_methods"].set_index("method")
    methods = methods[methods["failed"] < methods["scenarios"]]
    if methods.empty:
        return []
    times = analysis.figures["report_times"]
    median_s = times[times["stage"] == "total"].set_index("method")["median_s"]
    subject = "ih" if "ih" in methods.index else methods.index[0]
    row = methods.loc[subject]
    name = "The iterative heuristic, ih," if subject == "ih" else f"Method {subject}"
    text = (
        f"{name} is proven near-optimal "
        f"in {percent(row['near_optimal_share'])} of scenarios"
        f"{_interval(row['near_optimal_low'], row['near_optimal_high'])}, "
        f"at a median of {duration(median_s[subject])} a plan."
    )
    if row["not_near_optimal"]:
        text += (
            f" It is proven not near-optimal in {counted(int(row['not_near_optimal']), 'scenario')}, "
            f"and at worst {amount(100 * row['max_sigma'])}% below the best plan."
        )
    if row["undecided"]:
        text += f" The bound leaves {counted(int(row['undecided']), 'scenario')} undecided."
    if row["near_by_estimate"]:
        count = int(row["near_by_estimate"])
        text += f" An estimate, which proves nothing, has it near-optimal in {count:,} of them."
    if row["time_limit"]:
        text += f" The time limit ended its search in {counted(int(row['time_limit']), 'scenario')}."
    if row["fell_back"]:
        text += (
            f" In {counted(int(row['fell_back']), 'scenario')} its own tree could not be operated "
            "within the limits, so the plan uses another."
        )
    if analysis.has_sections:
        operations = amount(round(float(row["mean_switch_operations"]), 1))
        text += f" Its plans take {operations} switch operations on average."
    if len(methods) == 1:
        return [text, "With one method there is no other plan to compare with: only the bound judges it."]
    return [text, _others(methods, subject)]


def _interval(low: float, high: float) -> str:
    return "" if is_missing(low) else f" (95% interval {percent(low)} to {percent(high)})"


def why_dark(load: Any, cutting_line: str | None) -> str:
    """The causes behind a row of `report_loads`, the commoner first. Shares are of its scenarios."""
    shed_chance = round(1 - load.full_chance - load.cut_off_chance, 12)
    usual = [kind for kind in LIMIT_KINDS if getattr(load, f"shed_at_{kind}") >= USUALLY]
    unreached_chance = round(load.cut_off_chance - load.faulted_chance, 12)
    as_when = f", as when {cutting_line} is down" if cutting_line else ""
    candidates = (
        (load.faulted_chance, "section faulted", "" if unreached_chance else as_when),
        (unreached_chance, "cut off", "" if load.faulted_chance else as_when),
        (shed_chance, "shed", f", limited by {limit_names(usual)}" if usual else ""),
    )
    causes = sorted((cause for cause in candidates if cause[0] > 0), reverse=True)
    return "; ".join(
        f"{what} in {percent(chance)}{why}" if causes[1:] else what + why for chance, what, why in causes
    )


def _others(methods: pd.DataFrame, subject: str) -> str:
    """The other methods against the subject."""
    shares = methods["near_optimal_share"].sort_values(ascending=False, kind="stable")
    own, others = shares[subject], shares.drop(subject)
    sentences: list[str] = []
    for words, group in (
        ("More often", others > own),
        ("As often", (others == own) & (own > 0)),
        ("Less often", others < own),
    ):
        names = [
            name if share == own else f"{name} ({percent(share)})" for name, share in others[group].items()
        ]
        if names:
            sentences.append(f"{words}{'' if sentences else ' proven near-optimal'}: {listed(names)}.")
    worst = methods["max_sigma"].idxmax()
    if worst != subject and methods.loc[worst, "not_near_optimal"]:
        below = amount(100 * methods.loc[worst, "max_sigma"])
        sentences.append(f"The poorest plan, by {worst}, is {below}% below the best.")
    return " ".join(sentences)


def _critical_loads(analysis: Analysis) -> str:
    case, levels = analysis.run.study.case, analysis.planned("report_levels")
    top, *lower = levels[levels["critical"]].itertuples()
    throughout = " throughout" if case.periods > 1 else ""
    noun = "critical load" if len(levels) > 1 else "load"
    if analysis.at_risk.empty:
        return (
            f"Every {noun} has power{throughout} in every scenario{' with a plan' * bool(analysis.failed)}."
        )
    low, high = share_interval(round(top.all_served_chance * top.scenarios), top.scenarios)
    interval = "" if analysis.is_enumerated else _interval(float(low), float(high))
    text = (
        f"All {'level 1 load' if lower else noun}s have power{throughout} "
        f"in {percent(top.all_served_chance)} of scenarios{interval}"
    )
    if lower:
        text += f", and all level 2 loads in {percent(lower[0].all_served_chance)}"
    return f"{text}. Most at risk: {listed(analysis.at_risk['load'].tolist()[:3])}."


def _causes(analysis: Analysis) -> str:
    levels, limits = analysis.planned("report_levels"), analysis.planned("report_limits")
    levels = levels[levels["critical"]]
    missed_kwh = levels["mean_kwh"].sum()
    usual = limits.loc[limits["share"] >= USUALLY, "kind"].tolist()
    held_back = f"Most plans are limited by {limit_names(usual)}." if usual else ""
    if not missed_kwh:
        return held_back
    cut_off = round((levels["mean_kwh"] * levels["cut_off_share"].fillna(0)).sum() / missed_kwh, 12)
    unreached = "in a faulted section or " * analysis.has_sections + "cut off from every source"
    if 0 < cut_off < 1:
        cause = f"{percent(cut_off)} of it by being {unreached}, and the rest by being shed"
    else:
        cause = f"all of it by being {unreached}" if cut_off else "all of it by being shed"
    who = "Critical loads" if len(analysis.levels) > 1 else "Loads"
    return f"{who} miss {amount(missed_kwh, 'kWh')} on average: {cause}. {held_back}".strip()


def _damage(analysis: Analysis) -> str:
    damage = analysis.figures["report_damage"]
    if damage.empty:
        return ""
    clear = damage.loc[damage["beyond_chance"], "line"].tolist()
    if not clear:
        return "No single damaged line stands out from sampling noise."
    return f"Damage to {listed(clear, 3)} goes with the worst outcomes."
