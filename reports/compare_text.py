"""A comparison of two runs as text."""

import math
import textwrap
from collections.abc import Callable

from gridmend.reports.compare import Change, RunComparison
from gridmend.reports.render.display import Table, printable
from gridmend.reports.render.wording import MISSING, amount, counted, duration, factor, listed, percent
from gridmend.reports.tolerances import ROUNDING

MOST_DIFFERENCES = 10

_Form = Callable[[float], str]


def _points(share: float) -> str:
    return amount(round(100 * share, 2))


_FIGURES: dict[str, tuple[str, _Form, _Form, str]] = {
    "near_optimal": ("proven near-optimal", percent, _points, " points"),
    "failed": ("failed", percent, _points, " points"),
    "critical_all_served": ("all critical loads served", percent, _points, " points"),
    "sigma": ("mean sigma", factor, factor, ""),
    "objective": ("mean objective", amount, amount, ""),
    "served_share": ("energy served", percent, _points, " points"),
    "critical_served_share": ("level 1 energy served", percent, _points, " points"),
    "critical_not_served_kwh": ("critical kWh not served", amount, amount, ""),
    "customer_hours_lost": ("customer-hours lost", amount, amount, ""),
    "switch_operations": ("mean switch operations", amount, amount, ""),
}
"""The title of each figure, the form of its value and of its change, and the change's unit."""


def describe_comparison(comparison: RunComparison) -> str:
    first, second = comparison.first, comparison.second
    lines = [f"{first.study.name}: from run {first.id} (A) to run {second.id} (B)"]
    for run, finished in zip((first, second), comparison.finished, strict=True):
        if finished < run.study.scenarios:
            lines.append(f"Run {run.id} is unfinished: {finished:,} of {run.study.scenarios:,} scenarios.")
    if comparison.is_exact:
        lines.append(
            "Means over {:,} and {:,} contingencies, listed and not sampled.".format(*comparison.finished)
        )
    elif comparison.paired_scenarios:
        lines.append(f"Paired on {counted(comparison.paired_scenarios, 'scenario')} with the same seed.")
    else:
        lines.append("Independent samples of {:,} and {:,} scenarios.".format(*comparison.finished))
    if first.study.case.model != second.study.case.model:
        lines.append(
            "The models differ: the paper's objective has a cost of losses, and the feeder's has none."
        )
    differences = _differences(comparison)
    lines += ["", "What differs in the input:" if differences else "The input and the software are the same."]
    lines += [f"  {difference}" for difference in differences]
    parts = ["\n".join(map(printable, lines)), _table(comparison).as_text()]
    if not comparison.is_exact:
        parts.append(textwrap.fill(_conclusion(comparison.changes), 100))
    return "\n\n".join(parts)


def _differences(comparison: RunComparison) -> list[str]:
    old, new = comparison.first.manifest, comparison.second.manifest
    found = list(old.differences(new.study))
    if len(found) > MOST_DIFFERENCES:
        found = [*found[:MOST_DIFFERENCES], f"and {len(found) - MOST_DIFFERENCES:,} more"]
    return found + [
        f"{name} was {old.versions.get(name, 'absent')} and is now {new.versions.get(name, 'absent')}"
        for name in old.versions | new.versions
        if old.versions.get(name) != new.versions.get(name)
    ]


def _table(comparison: RunComparison) -> Table:
    rows = []
    for method, seconds in comparison.median_seconds.items():
        rows += [_row(change) for change in comparison.changes if change.method == method]
        rows.append([method, "median time", *map(duration, seconds), "", "", "not tested"])
    header = [
        "Method",
        "Figure",
        "A",
        "B",
        "Change",
        *["95% interval", "Verdict"] * (not comparison.is_exact),
    ]
    return Table(header, [row[: len(header)] for row in rows], (0, 1, 6))


def _row(change: Change) -> list[str]:
    title, form, change_form, unit = _FIGURES[change.figure]
    difference = change.second - change.first
    start = [change.method, title, form(change.first), form(change.second)]
    if math.isclose(change.first, change.second, rel_tol=ROUNDING, abs_tol=ROUNDING):
        return [*start, "0", "", "same"]
    moved = f"{'+' if difference > 0 else '-'}{change_form(abs(difference))}{unit}"
    if math.isnan(change.p_value):
        return [*start, moved, MISSING, "too few scenarios"]
    span = f"{change_form(change.low)} to {change_form(change.high)}"
    return [*start, moved, span, "exceeds noise" if change.exceeds_noise else "within noise"]


def _conclusion(changes: list[Change]) -> str:
    if all(math.isnan(change.p_value) for change in changes):
        return "There are too few scenarios to tell a change from sampling noise."
    moves: dict[str, list[str]] = {}
    for change in changes:
        if change.exceeds_noise:
            direction = "rose" if change.second > change.first else "fell"
            moves.setdefault(f"{_FIGURES[change.figure][0]} {direction}", []).append(change.method)
    if not moves:
        return "No change exceeds sampling noise, allowing for the number of figures tested."
    return (
        f"Beyond sampling noise: {'; '.join(f'{move} for {listed(names)}' for move, names in moves.items())}."
    )
