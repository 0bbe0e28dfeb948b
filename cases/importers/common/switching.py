"""Gives an imported case the switches that its model needs."""

from collections.abc import Container
from dataclasses import replace

from gridmend.cases.importers.common.account import Account
from gridmend.cases.importers.common.feeder_tree import switches_between_grids
from gridmend.cases.models import mark_side_by_side
from gridmend.restoration.case import Case
from gridmend.restoration.network.conductors import is_neutral_only
from gridmend.restoration.network.topology import loop_closers, loops_among
from gridmend.restoration.paper.equivalent import Equivalent, merged_lines, parallel_groups


def banks_of_units(case: Case) -> list[set[str]]:
    """The names of branches side by side that each carry other phases, and so are one balanced branch."""
    groups = parallel_groups(line for line in case.lines if not is_neutral_only(line))
    return [
        {line.name for line in group}
        for group in groups
        if all(0 < len(set(line.phases or "abc") & set("abc")) < 3 for line in group)
        and len({(line.from_bus, line.phases) for line in group}) == len(group)
    ]


def merge_banks(case: Case, banks: list[set[str]], account: Account) -> Case:
    """Other branches side by side keep their names, and can be damaged alone."""
    groups = [group for group in parallel_groups(case.lines) if {line.name for line in group} in banks]
    for group in groups:
        account.note("Converted", "banks of single-phase units, to one line each", group[0].name)
    lines = merged_lines(case.lines, groups, {bus.name: bus.kv for bus in case.buses})
    return mark_side_by_side(replace(case, lines=lines))


def switch_everything(case: Case, account: Account, reason: str) -> Case:
    account.note("Assumed", f"every line is switchable, {reason}")
    if case.model == "feeder":
        account.note("Assumed", f"every load has a switch, {reason}")
        case = replace(case, loads=tuple(replace(load, switchable=True) for load in case.loads))
    return replace(case, lines=tuple(replace(line, switchable=True) for line in case.lines))


def keep_low_voltage_meshes(case: Case, account: Account) -> Case:
    """A low-voltage mesh that is run closed is a loop inside a section, which no plan has to open."""
    kv = {bus.name: bus.kv for bus in case.buses}
    closed = [
        line for line in case.lines if max(kv[line.from_bus], kv[line.to_bus]) < 1 and not line.normally_open
    ]
    in_mesh = {
        name for loop in loops_among(replace(case, sources=()), closed) if len(loop) > 2 for name in loop
    }
    if names := [line.name for line in closed if line.name in in_mesh and line.switchable]:
        account.note("Assumed", "switches in a low-voltage loop that is closed as built stay closed", *names)
    return replace(
        case,
        lines=tuple(replace(line, switchable=False) if line.name in in_mesh else line for line in case.lines),
    )


def add_needed_switches(case: Case, account: Account) -> Case:
    fixed = [line for line in case.lines if not line.switchable]
    if case.model == "paper":
        seen = Equivalent(case).case
        closers = loop_closers(seen, [line for line in seen.lines if not line.switchable])
        places = {frozenset((line.from_bus, line.to_bus)) for line in seen.lines if line.name in closers}
        needed = [line.name for line in fixed if frozenset((line.from_bus, line.to_bus)) in places]
        remark = "a switch in each loop that has none, on its weakest line"
    else:
        needed = switches_between_grids(case, fixed)
        remark = "a switch on each path between two substations that has none, on its weakest line"
    if needed:
        account.note("Assumed", remark, *needed)
    # A neutral that is written apart from its phases must not hold their sections together.
    phased = [line for line in case.lines if not is_neutral_only(line)]
    held = {frozenset((line.from_bus, line.to_bus)) for line in phased if not line.switchable}
    neutrals = [
        line.name
        for line in fixed
        if is_neutral_only(line) and frozenset((line.from_bus, line.to_bus)) not in held
    ]
    return _with_switches(case, {*needed, *neutrals})


def _with_switches(case: Case, names: Container[str]) -> Case:
    return replace(
        case,
        lines=tuple(replace(line, switchable=True) if line.name in names else line for line in case.lines),
    )
