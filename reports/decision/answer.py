"""What to build, in sentences and tables."""

import math
from collections.abc import Iterator, Sequence

from gridmend.reports.decision.decision import Decision
from gridmend.reports.figures.schemas import Row
from gridmend.reports.render.display import Cell, Cells, Table, printable, span
from gridmend.reports.render.wording import (
    MISSING,
    amount,
    counted,
    is_missing,
    listed,
    number_ranges,
    percent,
)
from gridmend.storage.decision_schemas import CRITICAL, CUSTOMERS, ENERGY, MEASURES, WEIGHTED, Measure

GAP_MARK = "\N{DAGGER}"
_MEASURE_TITLES = ("Weighted load-hours", "kWh", "Critical kWh", "Customer-hours")
_MOST_NAMED = 4


def notices(decision: Decision) -> Iterator[str]:
    if decision.failed:
        yield (
            f"{counted(decision.failed, 'scenario')} with an alternative built failed, and the gains leave "
            "them out. The lake's variants table has the errors, and resuming tries them again."
        )
    short = [row for row in decision.ranked if row["scenarios"] + row["failed"] < decision.study.scenarios]
    if short:
        yield f"The figures of {_names(short)} lack some scenarios, and may be far off until the run ends."


def findings(decision: Decision) -> list[str]:
    if decision.is_proposed:
        return list(_proposal_findings(decision))
    advice = _advice_findings(decision, decision.advice[0]) if decision.advice else ()
    return [*advice, *_comparison_findings(decision)]


def _quoted(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    return listed(
        [f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}" for name in names], most
    )


def _names(rows: Sequence[Row]) -> str:
    return _quoted([row["alternative"] for row in rows])


def _gain(decision: Decision, row: Row) -> str:
    interval, base = span(row[WEIGHTED.low], row[WEIGHTED.high], amount), decision.base_weighted_hours
    # The base's loss is not known in fresh scenarios that nothing changes.
    has_share = base and not row.get("fresh")
    share = f", or {percent(row[WEIGHTED.avoided] / base)} of the base's loss" if has_share else ""
    hours = amount(row[WEIGHTED.avoided], "weighted load-hours a scenario")
    return hours + f" ({interval})" * bool(interval) + share


def _advice_findings(decision: Decision, row: Row) -> Iterator[str]:
    budget, names = amount(row["budget"]), row["alternatives"]
    if not names:
        is_short = all(each["cost"] > row["budget"] for each in decision.ranked)
        reason = "every alternative costs more" if is_short else "nothing that it buys avoids any loss"
        yield f"Within a budget of {budget}, build nothing: {reason}."
        return
    yield f"Within a budget of {budget}, build {_quoted(names, len(names))}, for {amount(row['cost'])}."
    scenarios = counted(row["scenarios"], "fresh scenario") if row["fresh"] else "the study's own scenarios"
    yield (
        f"On {scenarios}, that avoids {_gain(decision, row)}. It saves {amount(row[ENERGY.avoided], 'kWh')}, "
        f"of which {amount(row[CRITICAL.avoided])} at critical loads, and "
        f"{amount(row[CUSTOMERS.avoided], 'customer-hours')}."
        + f" On the scenarios that chose it, it avoided {amount(row['chosen_on_weighted_hours'])}."
        * row["fresh"]
    )
    if not row["fresh"] and not decision.study.is_enumerated:
        yield "There were no fresh scenarios to judge it on, so this gain may flatter the choice."
    if row[WEIGHTED.low] <= 0:
        yield "That gain cannot be told from none. More scenarios would narrow it."
    if row["within_gaps"]:
        yield "It lies within the solver's open gaps: better plans for the base could undo it."
    lows = zip(names, row["member_weighted_hours_low"], strict=True)
    if len(names) > 1 and (doubtful := [name for name, low in lows if low is not None and low <= 0]):
        yield f"What {_quoted(doubtful)} would add to the rest cannot be told from nothing."
    if not row["exhaustive"]:
        yield f"It is the best of {row['portfolios_tried']:,} sets tried. Others fit the budget too."


def _comparison_findings(decision: Decision) -> Iterator[str]:
    rows = [row for row in decision.ranked if row["scenarios"]]
    helpful = [row for row in rows if row[WEIGHTED.avoided] > 0]
    is_unsettled = all(row[WEIGHTED.low] <= 0 <= row[WEIGHTED.high] for row in rows) and bool(helpful)
    if is_unsettled:
        scenarios = counted(decision.study.scenarios, "scenario")
        yield f"On these {scenarios}, no alternative alone can be told from building nothing."
    if helpful:
        best = helpful[0]
        alike = [row for row in rows if row["alternative"] in best["not_told_from"]]
        cost = amount(best["cost"])
        yield f"Built alone, {_names([best])} avoids most, for {cost}: {_gain(decision, best)}."
        if alike:
            others = "any other" if len(alike) == len(rows) - 1 > 1 else _names(alike)
            yield f"It cannot be told apart from {others}."
        sure = [row for row in helpful if row["cost"] and not row[WEIGHTED.low] <= 0]
        thrifty = max(sure, key=lambda row: row[WEIGHTED.avoided] / row["cost"], default=best)
        if thrifty is not best and best["cost"]:
            cost = amount(thrifty["cost"])
            yield f"For its cost of {cost}, {_names([thrifty])} does best: {_gain(decision, thrifty)}."
    elif rows:
        yield "Built alone, no alternative avoids any loss."
    changing = [row for row in rows if row["changed"]]
    for wording, members in (
        (
            "Alone, not to be told from building nothing",
            [r for r in changing if r[WEIGHTED.low] <= 0 <= r[WEIGHTED.high] and not is_unsettled],
        ),
        ("Alone, worse than building nothing", [row for row in changing if _upper_end(row) < 0]),
        ("Alone, without effect in any scenario", [row for row in rows if not row["changed"]]),
        ("Within the solver's open gaps, and so not proven", [row for row in changing if row["within_gaps"]]),
    ):
        if members:
            is_all = members == changing and len(members) > 2
            yield f"{wording}: {'all that change anything' if is_all else _names(members)}."


def _upper_end(row: Row) -> float:
    return float(row[WEIGHTED.avoided if is_missing(row[WEIGHTED.high]) else WEIGHTED.high])


def _proposal_findings(decision: Decision) -> Iterator[str]:
    if not decision.ranked:
        yield "The study lists no alternatives, and no single hardened line or new switch was found to help."
        return
    best, tried = decision.ranked[0], counted(decision.proposals_tried or 0, "likely change")
    yield f"The study lists no alternatives. Of {tried}, {_names([best])} is best: {_gain(decision, best)}."
    yield "Paste the proposals into the study, price them, and run gridmend advise with a budget."


def _avoided_cell(row: Row, measure: Measure) -> Cell:
    mark = GAP_MARK if measure is WEIGHTED and row["within_gaps"] else ""
    return Cell(amount(row[measure.avoided]) + mark, note=span(row[measure.low], row[measure.high], amount))


def ranking(decision: Decision, *, terminal: bool = False) -> Table:
    """What each avoids in the mean scenario."""
    measures, numbers = MEASURES[:2] if terminal else MEASURES, decision.numbers
    header: Cells = ["", "Alternative", *_MEASURE_TITLES[:1], "Cost", *_MEASURE_TITLES[1 : len(measures)]]
    rows: list[Cells] = []
    for row in decision.ranked:
        first, *others = (_avoided_cell(row, measure) for measure in measures)
        alike = sorted(numbers[name] for name in row["not_told_from"] if name in numbers)
        number, name = str(numbers[row["alternative"]]), row["alternative"]
        ranges = number_ranges(alike, "\N{EN DASH}") or MISSING
        rows.append([number, name, first, amount(row["cost"]), *others, ranges])
    header.append("Cannot be told from")
    if decision.is_proposed:
        for cells in (header, *rows):
            del cells[3]
    return Table(header, rows, word_columns=(0, 1, len(header) - 1))


def budgets(decision: Decision) -> Table:
    rows: list[Cells] = [
        [
            amount(row["budget"]),
            listed(row["alternatives"], len(row["alternatives"])) or "nothing",
            _avoided_cell(row, WEIGHTED),
            amount(row["cost"]),
            *(_avoided_cell(row, measure) for measure in MEASURES[1:]),
        ]
        for row in sorted(decision.advice, key=lambda row: row["budget"])
    ]
    return Table(
        ["Budget", "Build", _MEASURE_TITLES[0], "Cost", *_MEASURE_TITLES[1:]], rows, word_columns=(1,)
    )


def gap_note(decision: Decision) -> str:
    is_marked = any(row["within_gaps"] for row in (*decision.ranked, *decision.advice))
    return f"{GAP_MARK} Within the solver's open gaps: better plans could undo this difference." * is_marked


def terminal_text(decision: Decision) -> str:
    parts = ["\n".join(map(printable, [*notices(decision), *findings(decision)]))]
    if decision.ranked:
        table = ranking(decision, terminal=True).as_text()
        parts.append(f"Avoided in the mean scenario:\n{table}\n{gap_note(decision)}".rstrip())
    return "\n\n".join(filter(None, [*parts, decision.proposals_toml().rstrip()]))


def as_json(rows: Sequence[Row]) -> list[Row]:
    return [
        {key: None if isinstance(value, float) and math.isnan(value) else value for key, value in row.items()}
        for row in rows
    ]
