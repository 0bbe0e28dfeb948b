"""From a draft to a checked case with its account."""

from collections import Counter
from dataclasses import dataclass, replace

from gridmend.cases.checks.validation import check_case
from gridmend.cases.importers.common.account import Account
from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.common.feeder_tree import closed_loops, feeder_tree, loop_closers
from gridmend.cases.importers.common.operating_point import (
    covering_band,
    flow_holding_voltages,
    island_ceiling_pu,
    voltages_pu,
    with_injections,
)
from gridmend.cases.importers.common.switching import assign_switches, merge_parallel_lines
from gridmend.restoration.case import Case
from gridmend.restoration.errors import GridmendError, InputError, Problem

_FIRST_DATA_ROW = 2


@dataclass(frozen=True)
class Imported:
    case: Case
    account: Account
    island_v_max_pu: float
    """The top of the band without the room that regulators and capacitors need at no load."""


def finish(draft: Draft, place: str, all_switchable: bool) -> Imported:
    merge_parallel_lines(draft)
    assign_switches(draft, all_switchable)
    case, account = draft.case(), draft.account
    set_points = [source.v_pu for source in case.sources if source.kind == "grid"]
    _check(_with_band(case, set_points), place)

    bus_of = {source.name: source.bus for source in case.sources}
    operating = with_injections(case, ((bus_of[name], kva) for name, kva in draft.output_kva.items()))
    if draft.output_kva:
        account.note("Assumed", "as built, local sources make what the file sets")
    voltages = _describe_flow(draft, operating) or voltages_pu(operating)
    banded = _with_band(case, [*set_points, *voltages, *voltages_pu(replace(case, loads=()))])
    if (banded.v_min_pu, banded.v_max_pu) != draft.band_pu:
        account.note(
            "Assumed",
            f"a voltage band of {_band(banded)}, since {_band(case)} does not cover the feeder's own "
            "voltages as built and with no load",
        )
    _describe_contents(account, banded, operating)
    return Imported(banded, account, min(island_ceiling_pu(case), banded.v_max_pu))


def describe(case: Case, all_switchable: bool) -> Imported:
    """For a case that came in our own format, and needs no conversion."""
    draft = Draft(case.name)
    account = draft.account
    if all_switchable:
        account.note("Assumed", "every line is switchable, as asked")
        case = replace(case, lines=tuple(replace(line, switchable=True) for line in case.lines))
    _describe_flow(draft, case)
    _describe_contents(account, case, case)
    return Imported(case, account, case.v_max_pu)


def _band(case: Case) -> str:
    return f"{case.v_min_pu:g} to {case.v_max_pu:g} p.u."


def _with_band(case: Case, voltages: list[float]) -> Case:
    low, high = covering_band(case, voltages)
    return replace(case, v_min_pu=low, v_max_pu=high)


def _check(case: Case, place: str) -> None:
    """Names the faulty element, since the user has not seen the tables that `check_case` points into."""
    try:
        check_case(case)
    except InputError as error:
        problems = []
        for problem in error.problems:
            table = getattr(case, (problem.file or "").removesuffix(".csv"), None)
            element = table[problem.row - _FIRST_DATA_ROW] if table and problem.row else None
            where = f"{place}, {type(element).__name__.lower()} {element.name}" if element else place
            problems.append(Problem(problem.message, where, field=problem.field))
        raise InputError(problems) from None


def _describe_flow(draft: Draft, case: Case) -> list[float]:
    """Returns the voltages, or none where there is no power flow."""
    account = draft.account
    try:
        flow = flow_holding_voltages(case, draft.held_voltage_pu)
    except GridmendError as error:
        account.no_flow_reason = str(error)
        return []
    demand_kw = sum(kw * flow.voltage_pu.get(bus, 0) ** 2 for bus, kw in draft.shunt_demand_kw.items())
    account.loss_kw = flow.line_loss_kw + flow.shunt_loss_kw - demand_kw
    account.min_voltage_pu = flow.min_voltage_pu
    return list(flow.voltage_pu.values())


def _describe_contents(account: Account, case: Case, operating: Case) -> None:
    account.load_kw = sum(load.p_kw for load in case.loads)
    account.load_kvar = sum(load.q_kvar for load in case.loads)
    account.loops = len(loop_closers(case, case.lines))
    placed = sum(bus.x is not None for bus in case.buses)
    account.note("Kept", f"buses: {len(case.buses):,}, of which {placed:,} have coordinates")
    switchable = sum(line.switchable for line in case.lines)
    account.note("Kept", f"lines: {len(case.lines):,}, of which {switchable:,} are switchable")
    ties = [line.name for line in case.lines if line.normally_open]
    account.note("Kept", f"ties: {len(ties):,}" + (f" ({', '.join(ties)})" if 0 < len(ties) <= 8 else ""))
    negative = sum(load.p_kw < 0 for load in case.loads)
    account.note(
        "Kept", f"loads: {len(case.loads):,}" + (f", of which {negative:,} negative" if negative else "")
    )
    kinds = Counter(source.kind for source in case.sources)
    account.note("Kept", "sources: " + (", ".join(f"{n:,} {kind}" for kind, n in kinds.items()) or "0"))
    account.note("Kept", f"voltage band: {_band(case)}")

    tree = feeder_tree(operating, [source.bus for source in case.sources if source.kind == "grid"])
    if not tree.feeders:
        account.note("Check", "there is no substation")
    elif unreached := [bus.name for bus in case.buses if bus.name not in tree.feeders]:
        account.note("Check", "buses that no line joins to a substation", *unreached)
    overloaded = [
        feeder[1].name
        for bus, feeder in tree.feeders.items()
        if feeder and abs(tree.downstream_kw[bus]) > feeder[1].limit_kw
    ]
    if meshing := closed_loops(case):
        account.note("Check", "loops that are closed as built; a plan opens each, for instance at", *meshing)
    elif overloaded:
        account.note("Check", "lines over their limit_kw as built, so plans may shed load", *overloaded)
