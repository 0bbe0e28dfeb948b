"""The case that the paper's model sees in a feeder case, and its plans under the feeder case's names."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any, TypeVar

from gridmend.restoration.case import Case, Line, Load, Source
from gridmend.restoration.network.conductors import (
    codes_of,
    is_neutral_only,
    length_km,
    limit_kva,
    nominal_phasors,
    rows_of,
    split_phase_buses,
)
from gridmend.restoration.paper.phase_paths import bundles_of, on_one_path, share_flows
from gridmend.restoration.paper.source_ratings import within_kva
from gridmend.restoration.plan import Dispatch, Plan

Element = TypeVar("Element", Line, Load, Source)

NEGLIGIBLE_KVAR = 1e-4
_NO_PHASES = dict.fromkeys(("phases", "connection", "script_name"))
_NO_LINE_PHASES = {
    **_NO_PHASES,
    **dict.fromkeys(("to_phases", "to_connection", "code", "tap_at_neutral")),
    **dict.fromkeys(("ratio_min", "ratio_max", "ratio_steps", "ratio_side")),
    **{"rating_a": math.inf, "no_load_kw": 0.0, "no_load_kvar": 0.0},
}
_NO_SOURCE_PHASES = {**_NO_PHASES, "r1_ohm": 0.0, "x1_ohm": 0.0, "r0_ohm": None, "x0_ohm": None}


class Equivalent:
    """`case` is balanced, has no lost source, and has one line for branches that run side by side."""

    def __init__(self, feeder: Case, opened: Collection[str] | None = None) -> None:
        self._feeder = feeder
        self._bundles = bundles_of(feeder)
        case = within_kva(without_phases(feeder, opened or ()))
        # A lost substation's bus is dark, and no path.
        dark = {source.bus for source in case.sources if source.lost}
        self._isolating = {line.name for line in case.lines if dark & {line.from_bus, line.to_bus}}
        if dark:
            lines = (
                replace(line, damaged=True) if line.name in self._isolating else line for line in case.lines
            )
            sources = (source for source in case.sources if source.bus not in dark)
            case = replace(case, lines=tuple(lines), sources=tuple(sources))
        self._groups = {group[0].name: group for group in side_by_side(case.lines, opened)}
        self._kv = {bus.name: bus.kv for bus in case.buses}
        if self._groups:
            case = replace(case, lines=merged_lines(case.lines, self._groups.values(), self._kv))
        self.case = case

    def lines_for(self, names: Iterable[str]) -> set[str]:
        """Those of `case` that stand for these of the feeder's."""
        gone = {line.name for line in self._feeder.lines} - {line.name for line in self.case.lines}
        return set(names) - gone

    def reported(self, plan: Plan) -> Plan:
        if self.case is self._feeder:
            return plan
        feeder, flow_kw = self._feeder, dict(plan.flow_kw)
        opened = set(plan.open_lines)
        opened.update(line.name for line in feeder.lines if is_neutral_only(line) and line.normally_open)
        for name, group in self._groups.items():
            if name in opened:
                opened.update(line.name for line in group)
            if name in plan.flow_kw:
                for line, share in zip(group, _shares(_aligned(group, self._kv)), strict=True):
                    sign = 1 if line.from_bus == group[0].from_bus else -1
                    flow_kw[line.name] = tuple(sign * share * kw for kw in plan.flow_kw[name])
        for bundle in self._bundles:
            share_flows(bundle, flow_kw)
            if any(line.name in opened for line, _ in bundle.paths[0]):
                opened.update(line.name for line in bundle.cut)
        live = {bus for island in plan.islands for bus in island.buses}
        opened.update(
            line.name
            for line in feeder.lines
            if line.name in self._isolating and (line.normally_open or live & {line.from_bus, line.to_bus})
        )
        idle = Dispatch((0.0,) * feeder.periods, (0.0,) * feeder.periods)
        return replace(
            plan,
            open_lines=tuple(line.name for line in feeder.lines if line.name in opened and not line.damaged),
            flow_kw={line.name: flow_kw[line.name] for line in feeder.lines if line.name in flow_kw},
            dispatch={source.name: plan.dispatch.get(source.name, idle) for source in feeder.sources},
        )


def without_phases(case: Case, opened: Collection[str] = ()) -> Case:
    """Ratings in amperes become `limit_kw`; charging, cores and reactors become the buses' shunts."""
    if not case.has_phases:
        return case
    split_phase = split_phase_buses(case.lines)
    kv = {bus.name: bus.kv for bus in case.buses}
    drawn_kva: dict[str, complex] = defaultdict(complex)
    for name, kva in _shunts_kva(case, kv, split_phase):
        drawn_kva[name] += kva
    buses = tuple(
        replace(bus, shunt_kw=bus.shunt_kw + kva.real, shunt_kvar=bus.shunt_kvar - kva.imag)
        if (kva := drawn_kva[bus.name])
        else bus
        for bus in case.buses
    )
    carrying = [line for line in case.lines if not is_neutral_only(line)]
    beside = {line.name for group in parallel_groups(carrying) for line in group}
    lines = tuple(
        _stripped(
            line,
            _NO_LINE_PHASES,
            limit_kw=limit_kva(line, kv[line.from_bus], rows_of(line, split_phase).phases),
            side_by_side=line.name in beside,
        )
        for line in carrying
    )
    lines = on_one_path(lines, bundles_of(case), opened)
    loads = tuple(_stripped(load, _NO_PHASES) for load in case.loads)
    sources = tuple(_stripped(source, _NO_SOURCE_PHASES) for source in case.sources)
    return replace(case, buses=buses, lines=lines, loads=loads, sources=sources, line_codes=(), shunts=())


def _stripped(element: Element, blanks: Mapping[str, Any], **changes: Any) -> Element:
    return replace(element, **blanks, **changes)


def _shunts_kva(case: Case, kv: Mapping[str, float], split_phase: set[str]) -> Iterator[tuple[str, complex]]:
    """What each draws at a bus at 1 p.u. The banks that are on are in `capacitor_kvar` already."""
    for shunt in case.shunts:
        if shunt.kind != "earthing" and shunt.normally_on:
            yield shunt.bus, complex(shunt.kw, shunt.kvar if shunt.kind == "reactor" else 0)
    codes = codes_of(case.line_codes)
    for line in (line for line in case.lines if not line.normally_open):
        core_kva = complex(line.no_load_kw, line.no_load_kvar)
        yield from ((line.from_bus, core_kva / 2 / line.tap**2), (line.to_bus, core_kva / 2))
        if line.code is not None and (charging := codes[line.code].charging_s_per_km).any():
            wires = (near[0] for near, _ in rows_of(line, split_phase).pairs)
            volts = nominal_phasors(wires, line.from_bus in split_phase)
            kvar = (
                float((volts.conj() @ charging @ volts).real)
                * length_km(line)
                * kv[line.from_bus] ** 2
                * 1000
                / 6
            )
            if abs(kvar) > NEGLIGIBLE_KVAR:
                yield from ((line.from_bus, -1j * kvar), (line.to_bus, -1j * kvar))


def parallel_groups(lines: Iterable[Line], opened: Collection[str] | None = None) -> list[list[Line]]:
    """Branches that join the same buses and are open or closed together: normally, or as `opened` says."""
    groups = defaultdict(list)
    for line in lines:
        is_open = line.normally_open if opened is None else line.name in opened
        groups[frozenset((line.from_bus, line.to_bus)), is_open].append(line)
    return [group for group in groups.values() if len(group) > 1]


def side_by_side(lines: Iterable[Line], opened: Collection[str] | None = None) -> list[list[Line]]:
    return parallel_groups((line for line in lines if line.side_by_side and not line.damaged), opened)


def merged_lines(
    lines: Iterable[Line], groups: Iterable[Sequence[Line]], kv: Mapping[str, float]
) -> tuple[Line, ...]:
    """Each group becomes one line, with the name and place of its first."""
    instead: dict[str, Line | None] = {}
    for group in groups:
        instead |= dict.fromkeys(line.name for line in group)
        instead[group[0].name] = _merged(_aligned(group, kv))
    return tuple(kept for line in lines if (kept := instead.get(line.name, line)))


def _aligned(group: Sequence[Line], kv: Mapping[str, float]) -> list[Line]:
    def turned(line: Line) -> Line:
        scale = (line.tap * kv[line.to_bus] / kv[line.from_bus]) ** 2
        r_ohm, x_ohm = line.r_ohm * scale, line.x_ohm * scale
        return replace(
            line, from_bus=line.to_bus, to_bus=line.from_bus, r_ohm=r_ohm, x_ohm=x_ohm, tap=1 / line.tap
        )

    return [line if line.from_bus == group[0].from_bus else turned(line) for line in group]


def _shares(group: Sequence[Line]) -> list[float]:
    impedances = [complex(line.r_ohm, line.x_ohm) for line in group]
    admittances = [1 / z for z in impedances] if all(impedances) else [complex(not z) for z in impedances]
    return [(each / sum(admittances)).real for each in admittances]


def _merged(group: Sequence[Line]) -> Line:
    impedances = [complex(line.r_ohm, line.x_ohm) for line in group]
    z_ohm, limit_kw = 0j, sum(line.limit_kw for line in group)
    if all(impedances):
        z_ohm = 1 / sum(1 / z for z in impedances)
        # The member that reaches its own limit first sets the limit.
        limits_kw = [line.limit_kw * abs(z / z_ohm) for line, z in zip(group, impedances, strict=True)]
        limit_kw = min(limit_kw, *limits_kw)
    # A jumper carries the common phase past an open-delta bank, and says nothing about its ratio.
    regulators = [line for line in group if line.regulator]
    return replace(
        group[0],
        r_ohm=max(z_ohm.real, 0.0),
        x_ohm=z_ohm.imag,
        limit_kw=limit_kw,
        switchable=all(line.switchable for line in group),
        tap=fmean(line.tap for line in regulators or group),
        regulator=bool(regulators),
        side_by_side=False,
    )
