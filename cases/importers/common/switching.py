"""Makes the lines of a draft fit the model, in which every loop has a switch."""

from collections import defaultdict
from dataclasses import replace
from statistics import fmean

from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.common.feeder_tree import loop_closers
from gridmend.restoration.case import Line


def merge_parallel_lines(draft: Draft) -> None:
    """Branches that join the same buses and are open or closed together become one."""
    groups = defaultdict(list)
    for line in draft.lines:
        groups[frozenset((line.from_bus, line.to_bus)), line.normally_open].append(line)
    draft.lines = [group[0] if len(group) == 1 else _merged(draft, group) for group in groups.values()]


def _turned(draft: Draft, line: Line) -> Line:
    scale = (line.tap * draft.buses[line.to_bus].kv / draft.buses[line.from_bus].kv) ** 2
    r_ohm, x_ohm = line.r_ohm * scale, line.x_ohm * scale
    return replace(
        line, from_bus=line.to_bus, to_bus=line.from_bus, r_ohm=r_ohm, x_ohm=x_ohm, tap=1 / line.tap
    )


def _merged(draft: Draft, group: list[Line]) -> Line:
    group = [line if line.from_bus == group[0].from_bus else _turned(draft, line) for line in group]
    impedances = [complex(line.r_ohm, line.x_ohm) for line in group]
    z_ohm, limit_kw = 0j, sum(line.limit_kw for line in group)
    if all(impedances):
        z_ohm = 1 / sum(1 / z for z in impedances)
        # The member that reaches its own limit first sets the limit.
        limits_kw = [line.limit_kw * abs(z / z_ohm) for line, z in zip(group, impedances, strict=True)]
        limit_kw = min(limit_kw, *limits_kw)
    # A jumper carries the common phase past an open-delta bank, and says nothing about its ratio.
    regulators = [line for line in group if line.regulator]
    draft.account.note(
        "Converted", "parallel branches and single-phase banks, to one line each", group[0].name
    )
    return replace(
        group[0],
        r_ohm=max(z_ohm.real, 0.0),
        x_ohm=z_ohm.imag,
        limit_kw=limit_kw,
        switchable=all(line.switchable for line in group),
        tap=fmean(line.tap for line in regulators or group),
        regulator=bool(regulators),
    )


def assign_switches(draft: Draft, all_switchable: bool) -> None:
    if all_switchable or not draft.marks_switches:
        reason = "as asked" if all_switchable else "since the file marks no switches"
        draft.account.note("Assumed", f"every line is switchable, {reason}")
        draft.lines = [replace(line, switchable=True) for line in draft.lines]
        return
    needed = loop_closers(draft.case(), [line for line in draft.lines if not line.switchable])
    if needed:
        draft.account.note("Assumed", "a switch in each loop that has none, on its weakest line", *needed)
        draft.lines = [
            replace(line, switchable=True) if line.name in needed else line for line in draft.lines
        ]
