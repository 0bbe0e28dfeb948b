"""One plan in sentences and tables: what `gridmend restore` prints, and the words of the plan page."""

import textwrap
from collections.abc import Sequence
from itertools import groupby

from gridmend.reports.plan.plan_loads import CUT_OFF, LoadOutcome, load_outcomes
from gridmend.reports.plan.switching import switching_steps
from gridmend.reports.render.display import Cell, Cells, Table, printable
from gridmend.reports.render.wording import (
    MISSING,
    amount,
    counted,
    factor,
    is_missing,
    limit_names,
    listed,
    percent,
)
from gridmend.reports.tolerances import ZERO_OBJECTIVE
from gridmend.restoration.case import Case
from gridmend.restoration.options import near_optimal_threshold
from gridmend.restoration.plan import Plan, Status

GIVEN_TREE = "given"
"""The method of a plan whose open lines the caller chose."""

MOST_PRINTED_ROWS = 20

_ENDINGS = {
    Status.NODE_LIMIT: " The search ended on its node limit.",
    Status.TIME_LIMIT: " The search ended on its time limit, so another machine may give another plan.",
}


def describe_plan(case: Case, plan: Plan) -> str:
    """A readable summary: the findings, the loads, the switching list and the sources."""
    outcomes = load_outcomes(case, plan)
    findings = "\n".join(textwrap.fill(printable(text), 100) for text in plan_findings(case, plan, outcomes))
    parts = [printable(f"Plan for {case.name} (method {plan.method}, status {plan.status})"), findings]
    for title, table in (
        ("Loads by priority", level_table(outcomes)),
        ("Critical loads without power", load_table(case, critical_shortfalls(outcomes))),
        ("Switching from the normal state", switching_table(case, plan)),
        ("Sources", source_table(case, plan)),
    ):
        # A switching list that is cut short is worse than a long one.
        most = len(table.rows) if title.startswith("Switching") else MOST_PRINTED_ROWS
        text = Table(table.header, table.rows[:most], table.word_columns).as_text()
        if len(table.rows) > most:
            text += f"\n... and {len(table.rows) - most:,} more; --html and --json list them all"
        if table.rows:
            parts.append(f"{title}\n{textwrap.indent(text, '  ')}")
    return "\n\n".join(parts)


def gap_to_bound(plan: Plan) -> float:
    """The most by which a better plan could exceed this one, as a share of the bound."""
    if abs(plan.upper_bound) <= ZERO_OBJECTIVE:
        return 0.0
    return max((plan.upper_bound - plan.objective) / abs(plan.upper_bound), 0.0)


def critical_shortfalls(outcomes: Sequence[LoadOutcome]) -> list[LoadOutcome]:
    return [outcome for outcome in outcomes if outcome.level.critical and outcome.reason]


def plan_findings(case: Case, plan: Plan, outcomes: Sequence[LoadOutcome]) -> list[str]:
    return [
        _service_finding(case, plan, outcomes),
        _network_finding(case, plan),
        _quality_finding(case, plan),
    ]


def _service_finding(case: Case, plan: Plan, outcomes: Sequence[LoadOutcome]) -> str:
    critical = sum(outcome.level.critical for outcome in outcomes)
    short = critical_shortfalls(outcomes)
    throughout = f" for all {amount(case.periods * case.period_hours, 'h')}" if case.periods > 1 else ""
    noun = "load" if critical == len(outcomes) else "critical load"
    text = f"The plan serves {critical - len(short):,} of {counted(critical, noun)}{throughout}."
    cut_off = [outcome.load.name for outcome in short if outcome.reason == CUT_OFF]
    shed = [outcome for outcome in short if outcome.reason != CUT_OFF]
    for words, names in (
        ("Cut off from every source", cut_off),
        ("Shed", [outcome.load.name for outcome in shed if not outcome.hours_served]),
        ("Served part of the time", [outcome.load.name for outcome in shed if outcome.hours_served]),
    ):
        if names:
            text += f" {words}: {listed(names, 5)}."
    return text + (f" The plan is limited by {limit_names(plan.binding)}." if plan.binding else "")


def _network_finding(case: Case, plan: Plan) -> str:
    if not plan.islands:
        return "No bus can be energised: the network has no grid-forming source."
    voltages = plan.live_voltages_pu()
    return (
        f"It energises {len(plan.voltage_pu):,} of {counted(len(case.buses), 'bus', 'buses')} "
        f"in {counted(len(plan.islands), 'island')}, "
        f"with {counted(len(switching_steps(case, plan)), 'switching step')}. "
        f"Voltages stay from {min(voltages):.4f} to {max(voltages):.4f} p.u. "
        f"(band {case.v_min_pu:g} to {case.v_max_pu:g}), and the lines lose {amount(plan.loss_kwh, 'kWh')}."
    )


def _quality_finding(case: Case, plan: Plan) -> str:
    gap, text = gap_to_bound(plan), f"Its objective is {plan.objective:,.4f}"
    bound = f"the proven bound is {plan.upper_bound:,.4f}"
    best = "the best plan with these lines open" if plan.method == GIVEN_TREE else "the best possible"
    if is_missing(plan.upper_bound):
        text += ", and no bound was proven."
    elif gap <= near_optimal_threshold(case.periods) and plan.method != GIVEN_TREE:
        text += f" and {bound}, a gap of {factor(gap)}: it is near-optimal."
    else:
        text += f" and {bound}, so it is at most {amount(100 * gap)}% below {best}."
    return text + _ENDINGS.get(plan.status, "")


def level_table(outcomes: Sequence[LoadOutcome]) -> Table:
    rows: list[Cells] = []
    for level, group in groupby(outcomes, lambda outcome: outcome.level):
        members = list(group)
        full = sum(not outcome.reason for outcome in members)
        dark = sum(not outcome.hours_served for outcome in members)
        missed_kwh = sum(outcome.energy_not_served_kwh for outcome in members)
        counts = (len(members), full, len(members) - full - dark, dark)
        rows.append([level.label, *(f"{count:,}" for count in counts), amount(missed_kwh)])
    return Table(["Priority", "Loads", "Served", "In part", "Dark", "Not served, kWh"], rows)


def load_table(case: Case, outcomes: Sequence[LoadOutcome]) -> Table:
    rows: list[Cells] = [
        [
            Cell(outcome.load.name, note=f"bus {outcome.load.bus}"),
            str(outcome.level.number),
            amount(max(outcome.demand_kw)),
            _when_served(case, outcome.served),
            outcome.reason,
        ]
        for outcome in outcomes
    ]
    return Table(["Load", "Level", "Peak kW", "Served", "Why not"], rows, word_columns=(0, 3, 4))


def _when_served(case: Case, served: tuple[int, ...]) -> str:
    if all(served) or not any(served):
        return ("no", "yes")[served[0]] if case.periods == 1 else ("never", "throughout")[served[0]]
    start_h = served.index(1) * case.period_hours
    return f"{start_h:g} to {start_h + sum(served) * case.period_hours:g} h"


def switching_table(case: Case, plan: Plan) -> Table:
    rows = [
        [
            str(number),
            "isolate (damaged)" if step.action == "isolate" else step.action,
            step.line.name,
            f"{step.line.from_bus} to {step.line.to_bus}",
        ]
        for number, step in enumerate(switching_steps(case, plan), 1)
    ]
    return Table(["Step", "Action", "Line", "Buses"], rows, word_columns=(0, 1, 2, 3))


def source_table(case: Case, plan: Plan) -> Table:
    slacks = {island.slack for island in plan.islands}
    rows = []
    for source in case.sources:
        dispatch = plan.dispatch[source.name]
        left = MISSING
        if dispatch.soc is not None:
            left = f"{percent(round(dispatch.soc[-1], 3))} charge"
        elif dispatch.fuel_kwh is not None:
            left = f"{amount(round(dispatch.fuel_kwh[-1], 1), 'kWh')} fuel"
        role = "dark"
        if source.bus in plan.voltage_pu:
            role = f"holds {plan.voltage_pu[source.bus][0]:.4f} p.u." if source.name in slacks else "follows"
            if source.name in slacks and case.periods > 1:
                role = "holds voltage"
        peak = amount(round(max(dispatch.p_kw), 1))
        peak += "" if is_missing(source.p_max_kw) else f" of {amount(source.p_max_kw)}"
        made_kwh = amount(round(sum(dispatch.p_kw) * case.period_hours, 1))
        rows.append([source.name, source.kind, source.bus, role, peak, made_kwh, left])
    header = ["Source", "Kind", "Bus", "Role", "Peak kW", "Net kWh", "Left at the end"]
    return Table(header, rows, word_columns=(0, 1, 2, 3))
