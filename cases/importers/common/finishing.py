"""From a draft to a checked case with its account."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridmend.cases.checks.phase_checks import dead_lines, misplaced, phase_problems
from gridmend.cases.checks.validation import check_case
from gridmend.cases.files.places import Places
from gridmend.cases.importers.common.account import Account
from gridmend.cases.importers.common.comparison import (
    balanced_voltages,
    compare,
    phase_voltages,
    warn_of_incredible,
)
from gridmend.cases.importers.common.draft import Draft, rounded
from gridmend.cases.importers.common.feeder_tree import feeder_tree, switched_loops
from gridmend.cases.importers.common.normal_limits import intact_flows, no_worse_than_normal
from gridmend.cases.importers.common.operating_point import (
    flow_holding_voltages,
    island_ceiling_pu,
    with_injections,
)
from gridmend.cases.importers.common.switching import (
    add_needed_switches,
    banks_of_units,
    keep_low_voltage_meshes,
    merge_banks,
    switch_everything,
)
from gridmend.cases.models import covering_band, mark_side_by_side, voltages_pu
from gridmend.restoration.case import Case
from gridmend.restoration.errors import GridmendError, InputError, Problem
from gridmend.restoration.feeder.circuit.as_built import AsBuilt
from gridmend.restoration.feeder.circuit.elements import NEUTRAL
from gridmend.restoration.paper.equivalent import Equivalent, without_phases
from gridmend.restoration.paper.phase_paths import bundles_of
from gridmend.restoration.paper.source_ratings import within_kva

_FIRST_DATA_ROW = 2


@dataclass(frozen=True)
class Imported:
    case: Case
    account: Account
    island_v_max_pu: float
    """The top of the band without the room that regulators and capacitors need at no load."""


def finish(draft: Draft, place: str, all_switchable: bool) -> Imported:
    case, account = draft.case(), draft.account
    if case.model == "paper":
        case = merge_banks(_for_paper(case, account), banks_of_units(case), account)
    if all_switchable or not draft.marks_switches:
        case = switch_everything(
            case, account, "as asked" if all_switchable else "since the file marks no switches"
        )
    else:
        if case.model == "feeder" and not case.has_phases:
            case = keep_low_voltage_meshes(case, account)
        case = add_needed_switches(case, account)
    if draft.output_kva:
        account.note("Assumed", "as built, local sources make what the file sets")
    return (_finish_paper if case.model == "paper" else _finish_feeder)(draft, rounded(case), place)


def _for_paper(case: Case, account: Account) -> Case:
    """Without anything that only the feeder model reads."""
    for bundle in bundles_of(case):
        remark = "phases on separate paths, to the first path, without the others' last lines"
        account.note("Converted", remark, *(line.name for line in bundle.cut))
    rated, case = case.sources, within_kva(without_phases(case))
    for old, new in zip(rated, case.sources, strict=True):
        if (old.p_max_kw, old.q_max_kvar) != (new.p_max_kw, new.q_max_kvar):
            limits = f"{new.name} ({new.p_max_kw:.4g} kW, {new.q_max_kvar:.4g} kvar)"
            account.note("Converted", "kVA ratings, to limits of kW and kvar that keep within them", limits)
    case = replace(case, sources=tuple(replace(source, kva=None) for source in case.sources))
    lines = tuple(replace(line, transformer=False) for line in case.lines)
    return replace(case, lines=lines, loads=tuple(replace(load, switchable=False) for load in case.loads))


def _operating(draft: Draft, case: Case) -> Case:
    bus_of = {source.name: source.bus for source in case.sources}
    return with_injections(case, ((bus_of[name], kva) for name, kva in draft.output_kva.items()))


def _finish_paper(draft: Draft, case: Case, place: str) -> Imported:
    set_points = [source.v_pu for source in case.sources if source.kind == "grid"]
    _check(_with_band(case, set_points), place)
    account, seen = draft.account, Equivalent(case).case
    operating = _operating(draft, seen)
    by_bus = _describe_flow(draft, operating)
    voltages = list(by_bus.values()) or voltages_pu(operating)
    banded = _with_band(case, [*set_points, *voltages, *voltages_pu(replace(seen, loads=()))])
    if (banded.v_min_pu, banded.v_max_pu) != draft.band_pu:
        account.note(
            "Assumed",
            f"a voltage band of {_band(banded)}, since {_band(case)} does not cover the feeder's own "
            "voltages as built and with no load",
        )
    _describe_contents(account, banded, operating)
    warn_of_incredible(by_bus, account)
    if reference := draft.reference:
        compare(case, balanced_voltages(case, by_bus, reference) if by_bus else {}, reference, account)
    return Imported(banded, account, min(island_ceiling_pu(seen), banded.v_max_pu))


def _finish_feeder(draft: Draft, case: Case, place: str) -> Imported:
    account = draft.account
    case = _with_usable_phases(case, account, place) if case.has_phases else mark_side_by_side(case)
    reference, voltages = draft.reference, {}
    if not case.has_phases:
        _check(case, place)
        by_bus = _describe_flow(draft, _operating(draft, case))
        warn_of_incredible(by_bus, account)
        voltages = balanced_voltages(case, by_bus, reference) if reference and by_bus else {}
    try:
        flows = intact_flows(case, draft.output_kva)
    except GridmendError as error:
        account.no_flow_reason = account.no_flow_reason or str(error)
        if any(source.kind == "grid" for source in case.sources):
            account.note("Check", f"no limit was compared with the intact feeder, since {error}")
    else:
        case = no_worse_than_normal(case, flows, account)
        if case.has_phases:
            _describe_phases(account, case, flows)
            voltages = phase_voltages(case, flows, reference) if reference and flows.converged[0] else {}
    _describe_contents(account, case, case)
    if reference:
        compare(case, voltages, reference, account)
    return Imported(case, account, case.v_max_pu)


def _with_usable_phases(case: Case, account: Account, place: str) -> Case:
    if not any(phase_problems(case, Places())):
        case = _on_live_wires(case, account)
    try:
        _check(case, place)
    except InputError as error:
        reason = error.problems[0]
        try:
            case = rounded(without_phases(case))
            _check(case, place)
        except (ValueError, InputError):
            raise error from None
        account.note("Check", f"THE PHASES ARE DROPPED, and plans will be balanced ones, because of {reason}")
    return case


def _on_live_wires(case: Case, account: Account) -> Case:
    """A script may put an element on a wire that nothing feeds, where OpenDSS gives it no power."""
    for table, index, _ in misplaced(case):
        elements = list(getattr(case, table))
        account.note(
            "Check",
            "on a wire that nothing feeds or earths, so put on all that their bus has",
            elements[index].name,
        )
        elements[index] = replace(elements[index], phases=None, connection=None)
        case = replace(case, **{table: tuple(elements)})  # type: ignore[arg-type]
    if dead := [case.lines[index].name for index in dead_lines(case)]:
        account.note(
            "Check", "lines that can carry nothing, since one of their buses lacks their phases", *dead
        )
    return case


def describe(case: Case, all_switchable: bool) -> Imported:
    """For a case that came in our own format, and needs no conversion."""
    draft = Draft(case.name)
    account = draft.account
    if all_switchable:
        case = switch_everything(case, account, "as asked")
    if case.model == "feeder" and case.has_phases:
        try:
            _describe_phases(account, case, intact_flows(case, {}))
        except GridmendError as error:
            account.no_flow_reason = str(error)
    else:
        _describe_flow(draft, Equivalent(case).case)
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


def _describe_flow(draft: Draft, case: Case) -> Mapping[str, float]:
    """Returns the voltages, or none without a power flow. Generators that hold theirs get their kvar."""
    account = draft.account
    try:
        flow, held_kvar = flow_holding_voltages(case, draft.held_voltage_pu)
    except GridmendError as error:
        account.no_flow_reason = str(error)
        return {}
    for source in case.sources:
        if source.kind == "generator" and source.forms_grid and source.bus in held_kvar:
            draft.output_kva[source.name] = draft.output_kva.get(source.name, 0) + 1j * held_kvar.pop(
                source.bus
            )
    demand_kw = sum(kw * flow.voltage_pu.get(bus, 0) ** 2 for bus, kw in draft.shunt_demand_kw.items())
    account.loss_kw = flow.line_loss_kw + flow.shunt_loss_kw - demand_kw
    account.min_voltage_pu = flow.min_voltage_pu
    return flow.voltage_pu


def _describe_phases(account: Account, case: Case, flows: AsBuilt) -> None:
    if not flows.converged[0]:
        account.no_flow_reason = "the power flow of the normal state does not converge"
        return
    account.loss_kw = float(flows.loss_kw[0])
    phase_nodes = np.flatnonzero(flows.circuit.node_phase != NEUTRAL)
    probed = flows.probed_pu[:, 0]
    strays = sorted(
        zip(flows.circuit.probes.load.tolist(), probed.tolist(), strict=True),
        key=lambda each: abs(each[1] - 1),
    )
    warn_of_incredible({f"load {case.loads[index].name}": pu for index, pu in strays}, account)
    # A phase's voltage to earth means little on a bus without a load, which may have no earth.
    account.min_voltage_pu = float(
        np.nanmin(probed if np.isfinite(probed).any() else abs(flows.voltage[phase_nodes, 0]))
    )


def _describe_contents(account: Account, case: Case, operating: Case) -> None:
    account.load_kw = sum(load.p_kw for load in case.loads)
    account.load_kvar = sum(load.q_kvar for load in case.loads)
    seen = Equivalent(case).case if case.model == "paper" else case
    account.loops = len(switched_loops(seen, seen.lines))
    account.note("Kept", f"model: {case.model}, {'on its phases' if case.has_phases else 'balanced'}")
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
    if meshing := switched_loops(
        seen, [line for line in seen.lines if not (line.normally_open or line.damaged)]
    ):
        account.note(
            "Check",
            "loops closed through switches as built; to run radially, open each, for instance at",
            *meshing,
        )
    elif overloaded and case.model == "paper":
        account.note("Check", "lines over their limit_kw as built, so plans may shed load", *overloaded)
