"""What comes back during a plan, and the cold loads that it picks up."""

from collections import defaultdict

from gridmend.reports.plan.tables import period_cell
from gridmend.reports.plan.view import LoadOutcome, PlanView
from gridmend.reports.render.display import Cells, Table
from gridmend.reports.render.wording import amount, counted, listed


def returns(view: PlanView) -> list[tuple[float, str, str]]:
    """The stated hours, the name and the kind of all that is back before the end, in that order."""
    case, last = view.case, view.case.periods - 1
    lines = (line for line in case.lines if line.damaged and not case.is_down(line, last))
    sources = (source for source in case.sources if source.lost and not case.is_lost(source, last))
    return sorted(
        [
            *((line.repair_hours, line.name, "repaired") for line in lines),
            *((case.substation_back_hours, source.name, "substation back") for source in sources),
        ]
    )


def return_table(view: PlanView) -> Table:
    rows: list[Cells] = []
    for hours, name, kind in returns(view):
        rows.append([period_cell(view.case, view.case.period_after(hours)), name, kind, amount(hours, "h")])
    return Table(["In use from", "Name", "What", "Ready at"], rows, word_columns=(0, 1, 2))


def cold_table(view: PlanView) -> Table:
    """A row for each period in which cold loads come on."""
    picked_up: dict[int, list[LoadOutcome]] = defaultdict(list)
    for outcome in view.loads:
        cold = (view.plan.cold or {}).get(outcome.load.name, ())
        for period, is_cold in enumerate(cold):
            if is_cold and not (period and cold[period - 1]):
                picked_up[period].append(outcome)
    rows: list[Cells] = [
        [
            period_cell(view.case, period),
            listed([outcome.load.name for outcome in outcomes], 3),
            amount(round(sum(outcome.demand_kw[period] for outcome in outcomes), 1)),
            amount(round(sum(outcome.drawn_kw[period] for outcome in outcomes), 1)),
        ]
        for period, outcomes in sorted(picked_up.items())
    ]
    return Table(["At", "Loads", "Ordinary kW", "Cold kW"], rows, word_columns=(0, 1))


def recovery_finding(view: PlanView) -> str:
    case, sentences = view.case, []
    if repairs := [hours for hours, _, kind in returns(view) if kind == "repaired"]:
        damaged, end = sum(line.damaged for line in case.lines), view.back_at(repairs[-1])
        some = f"Of {damaged:,} damaged lines, {counted(len(repairs), 'is', 'are')} back by"
        every = (
            "The damaged line is back at" if damaged == 1 else f"All {damaged:,} damaged lines are back by"
        )
        sentences.append(f"{every if len(repairs) == damaged else some} {end}.")
    if cold := sum(any(periods) for periods in (view.plan.cold or {}).values()):
        extra = amount(round(max(view.cold_extra_kw), 1), "kW")
        sentences.append(f"{counted(cold, 'load comes', 'loads come')} on cold, which adds at most {extra}.")
    return " ".join(sentences)
