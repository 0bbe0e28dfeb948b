"""Holds an imported case against the solution that the file's own tool finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from gridmend.cases.importers.common.account import Account
from gridmend.restoration.case import Case
from gridmend.restoration.feeder.circuit.as_built import AsBuilt
from gridmend.restoration.feeder.circuit.wiring import wiring_of
from gridmend.restoration.network.conductors import SQRT3, nominal_phasors, split_phase_buses
from gridmend.restoration.phases import PHASE_WIRES

# With phases, and for a balanced equivalent, which has no unbalance.
VOLTAGE_PU = {True: 0.02, False: 0.05}
LOSS_SHARE = {True: 0.1, False: 0.25}
LOAD_SHARE = 0.02
CREDIBLE_PU = (0.8, 1.2)
_DARK_PU = 1e-3


@dataclass
class Reference:
    """What the file's own tool finds."""

    tool: str
    volts: Mapping[str, Mapping[int, complex]]
    """By bus and wire, to earth."""
    split_phase: set[str]
    load_kva: dict[str, complex] = field(default_factory=dict)


def _levels_pu(by_wire: Mapping[int, complex], is_split: bool, to_earth: bool) -> list[float]:
    """Between each two phases, and to earth where asked or where there is only one."""
    wires = [wire for wire in PHASE_WIRES if wire in by_wire]
    nominal = dict(zip(wires, nominal_phasors(wires, is_split), strict=True))
    across = [abs(by_wire[a] - by_wire[b]) / abs(nominal[a] - nominal[b]) for a, b in combinations(wires, 2)]
    return across + [abs(by_wire[wire] / nominal[wire]) for wire in wires if to_earth or not across]


def _their_levels_pu(case: Case, reference: Reference) -> dict[str, float]:
    levels = {}
    for bus in case.buses:
        if volts := _levels_pu(reference.volts.get(bus.name, {}), bus.name in reference.split_phase, False):
            levels[bus.name] = sum(volts) / len(volts) * SQRT3 / 1000 / bus.kv
    return levels


def phase_voltages(case: Case, flows: AsBuilt, reference: Reference) -> dict[str, tuple[float, float]]:
    """By bus, ours and theirs where they differ most."""
    wiring, split_phase, pairs = wiring_of(case), split_phase_buses(case.lines), {}
    voltage = np.nan_to_num(flows.voltage[:, 0]).tolist()
    for index, bus in enumerate(case.buses):
        volts = reference.volts.get(bus.name, {})
        ours = {wire: voltage[node] for wire, node in wiring.nodes_at[index].items() if wire in volts}
        theirs = {wire: volts[wire] * SQRT3 / 1000 / bus.kv for wire in ours}
        one, other = (
            _levels_pu(each, bus.name in split_phase, bool(wiring.is_earthed[index]))
            for each in (ours, theirs)
        )
        if one:
            pairs[bus.name] = max(zip(one, other, strict=True), key=lambda pair: abs(pair[0] - pair[1]))
    return pairs


def balanced_voltages(
    case: Case, voltage_pu: Mapping[str, float], reference: Reference
) -> dict[str, tuple[float, float]]:
    return {bus: (voltage_pu.get(bus, 0.0), pu) for bus, pu in _their_levels_pu(case, reference).items()}


def compare(
    case: Case, voltages: Mapping[str, tuple[float, float]], reference: Reference, account: Account
) -> None:
    """`voltages` are ours and theirs by bus, and empty where we have no power flow."""
    tool, allowed_pu = reference.tool, VOLTAGE_PU[case.has_phases]
    gaps = {bus: abs(ours - theirs) for bus, (ours, theirs) in voltages.items()}
    for bus in sorted(gaps, key=lambda bus: -gaps[bus]):
        if gaps[bus] > allowed_pu:
            place = "{} ({:.3f} against {:.3f} p.u.)".format(bus, *voltages[bus])
            account.note("Warning", f"voltages that differ from those that {tool} finds", place)
    if not gaps:
        account.note("Warning", f"no voltage could be compared with {tool}, since {account.no_flow_reason}")
    else:
        worst = max(gaps, key=lambda bus: gaps[bus])
        account.largest_difference = gaps[worst], worst
    _compare_loads(case, reference, account)
    ours_kw, theirs_kw = account.loss_kw, account.three_phase_loss_kw
    if ours_kw is not None and theirs_kw is not None:
        allowed_kw = LOSS_SHARE[case.has_phases] * theirs_kw + 1e-3 * abs(account.load_kw) + 1e-3
        if abs(ours_kw - theirs_kw) > allowed_kw:
            account.note("Warning", f"the losses are {ours_kw:,.2f} kW, but {tool} finds {theirs_kw:,.2f} kW")


def _compare_loads(case: Case, reference: Reference, account: Account) -> None:
    levels, found = _their_levels_pu(case, reference), []
    for load in (load for load in case.loads if load.name in reference.load_kva):
        ours, theirs = complex(load.p_kw, load.q_kvar), reference.load_kva[load.name]
        if (level := levels.get(load.bus, 0)) < _DARK_PU:
            account.note("Check", f"loads that are dark as built, in {reference.tool} too", load.name)
            continue
        # There a load may follow the square of its voltage, which on one phase strays further than the mean.
        share = LOAD_SHARE + 4 * min(abs(level - 1), 0.1)
        if abs(ours - theirs) > share * abs(ours) + 1e-6:
            powers = " against ".join(f"{kva.real:,.1f} kW, {kva.imag:,.1f} kvar" for kva in (ours, theirs))
            found.append((abs(ours - theirs), f"{load.name} ({powers})"))
    for _, place in sorted(found, reverse=True):
        account.note("Warning", f"loads that differ from what they draw in {reference.tool}", place)


def warn_of_incredible(voltage_pu: Mapping[str, float], account: Account) -> None:
    """Limits are relaxed to fit the intact feeder, which must not hide a wrong voltage level."""
    for place, pu in sorted(voltage_pu.items(), key=lambda each: -abs(each[1] - 1)):
        if math.isfinite(pu) and not CREDIBLE_PU[0] <= pu <= CREDIBLE_PU[1]:
            remark = "voltages far from nominal as built; check the kV, connections and impedances there"
            account.note("Warning", remark, f"{place} ({pu:.3f} p.u.)")
