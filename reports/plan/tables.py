"""The tables that a plan has under either model: loads, switching and sources."""

from collections.abc import Sequence
from itertools import groupby

from gridmend.reports.plan.switching import switching_steps
from gridmend.reports.plan.view import LoadOutcome, PlanView
from gridmend.reports.render.display import Cell, Cells, Table
from gridmend.reports.render.wording import MISSING, amount, is_missing, percent
from gridmend.restoration.case import Case, Source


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


def load_table(view: PlanView, outcomes: Sequence[LoadOutcome]) -> Table:
    section_of = {load.name: f", section {each.number}" for each in view.sections for load in each.loads}
    rows: list[Cells] = [
        [
            Cell(outcome.load.name, note=f"bus {outcome.load.bus}{section_of.get(outcome.load.name, '')}"),
            str(outcome.level.number),
            amount(max(outcome.demand_kw)),
            view.when(outcome.served),
            outcome.reason,
        ]
        for outcome in outcomes
    ]
    return Table(["Load", "Level", "Peak kW", "Served", "Why not"], rows, word_columns=(0, 3, 4))


def period_cell(case: Case, period: int) -> Cell:
    return Cell(f"{period * case.period_hours:g} h", note=f"period {period}")


def switching_table(view: PlanView) -> Table:
    case = view.case
    timed = view.has_sections and case.periods > 1
    rows: list[Cells] = [
        [
            str(number),
            *[period_cell(case, step.period)] * timed,
            "isolate (damaged)" if step.action == "isolate" else step.action,
            step.line.name,
            f"{step.line.from_bus} to {step.line.to_bus}",
        ]
        for number, step in enumerate(switching_steps(case, view.plan), 1)
    ]
    header = ["Step", *["At"] * timed, "Action", "Switch" if view.has_sections else "Line", "Buses"]
    return Table(header, rows, word_columns=range(len(header)))


def source_table(view: PlanView) -> Table:
    """Holders come first under the feeder model, where a feeder may have hundreds of small sources."""
    case, plan = view.case, view.plan
    sources = list(case.sources)
    if view.has_sections:
        holders = {island.slack for stage, _ in view.stages for island in stage.islands}
        sources.sort(key=lambda source: source.name not in holders)
    rows = []
    for source in sources:
        dispatch = plan.dispatch[source.name]
        left = MISSING
        if dispatch.soc is not None:
            left = f"{percent(round(dispatch.soc[-1], 3))} charge"
        elif dispatch.fuel_kwh is not None:
            left = f"{amount(round(dispatch.fuel_kwh[-1], 1), 'kWh')} fuel"
        peak = amount(round(max(dispatch.p_kw), 1))
        peak += "" if is_missing(source.p_max_kw) else f" of {amount(source.p_max_kw)}"
        made_kwh = amount(round(sum(dispatch.p_kw) * case.period_hours, 1))
        rows.append([source.name, source.kind, source.bus, _role(view, source), peak, made_kwh, left])
    header = ["Source", "Kind", "Bus", "Role", "Peak kW", "Net kWh", "Left at the end"]
    return Table(header, rows, word_columns=(0, 1, 2, 3))


def _role(view: PlanView, source: Source) -> str:
    voltages = view.plan.voltage_pu.get(source.bus)
    if view.case.is_lost(source, view.case.periods - 1):
        return "lost"
    if voltages is None:
        return "dark"
    holds = [
        any(island.slack == source.name for island in stage.islands)
        for stage, periods in view.stages
        for _ in periods
    ]
    if all(holds):
        return "holds voltage" if len(holds) > 1 else f"holds {voltages[0]:.4f} p.u."
    if any(holds):
        return f"holds {view.when(holds)}"
    live = [voltage is not None for voltage in voltages]
    return "follows" if all(live) else f"follows {view.when(live)}"
