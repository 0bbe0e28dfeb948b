"""One period of a plan as OpenDSS commands, to run after the script that the case came from."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gridmend.cases.importers.common.plan_state import PlanState
from gridmend.restoration.arrays import Floats
from gridmend.restoration.case import NOT_IN_SCRIPT, Case, Line, Load, Source
from gridmend.restoration.errors import InputError
from gridmend.restoration.feeder.circuit.branches import Branches
from gridmend.restoration.feeder.circuit.build import circuit_of
from gridmend.restoration.feeder.circuit.elements import EARTH
from gridmend.restoration.feeder.circuit.three_phase import node_pairs, place_of, shunts_of
from gridmend.restoration.feeder.circuit.wiring import wiring_of
from gridmend.restoration.network.conductors import SQRT3, has_windings, length_km
from gridmend.restoration.phases import Shunt
from gridmend.restoration.plan import Plan

# A control or meter on a disabled element keeps its bus in the matrix, and the solution is then stale.
_SWITCHED_OFF = (
    *("RegControl", "CapControl", "SwtControl", "Fuse", "Relay", "Recloser", "Fault"),
    *("InvControl", "ExpControl", "StorageController", "GenDispatcher", "EnergyMeter", "Monitor", "Sensor"),
    *("Load", "Generator", "PVSystem", "Storage", "Isource", "IndMach012"),
)
_CONSTANT_POWER = "model=1 status=fixed vminpu=0.1 vmaxpu=10"
_QUOTES = ('""', "''", "()", "[]", "{}")
# Of the feeder's base impedance: a holder's own, and the least that OpenDSS can take for a line.
_STIFF_PU = 1e-7
# A case has no frequency. At 50 Hz, the charging of an added line comes out a sixth too small.
_OMEGA = 2 * np.pi * 60


def opendss_commands(case: Case, plan: Plan, period: int = 0) -> str:
    """Commands that put the user's circuit into the plan's state in that period, and solve it."""
    if not case.has_phases or plan.stages is None:
        raise InputError(
            "OpenDSS commands need a case with phases and a plan of the feeder model, as `gridmend import` "
            "gives for an OpenDSS script"
        )
    return "\n".join(_Script(PlanState.at(case, plan, period)).commands()) + "\n"


def _word(text: str) -> str:
    """One parameter, whatever the user's name in it."""
    if re.fullmatch(r"[\w.+-]+", text, re.ASCII):
        return text
    if text.isprintable() and not text.startswith("@") and not text.endswith(".*"):
        for opening, closing in map(tuple, _QUOTES):
            if opening not in text and closing not in text:
                return f"{opening}{text}{closing}"
    raise InputError(f"OpenDSS has no way to write the name {text!r}")


def _power(kva: complex) -> str:
    return f"kW={kva.real + 0:.10g} kvar={kva.imag + 0:.10g}"


def _triangle(matrix: Floats) -> str:
    rows = (" ".join(f"{value + 0:.10g}" for value in row[: count + 1]) for count, row in enumerate(matrix))
    return f"[{' | '.join(rows)}]"


class _Script:
    def __init__(self, state: PlanState) -> None:
        self.state, self.case, self.plan, self.period = state, state.case, state.plan, state.period
        self.circuit, self.wiring = circuit_of(state.case), wiring_of(state.case)
        self.new_names: set[str] = set()

    def commands(self) -> Iterator[str]:
        yield f"! Period {self.period} of a gridmend plan. Run this after the script that builds the circuit."
        yield "! Impedances, ratios and the substation stay as that script has them."
        yield "Set Mode=Snapshot ControlMode=Off LoadModel=PowerFlow LoadMult=1 GenMult=1 Year=0"
        yield from (f"BatchEdit {kind}..* enabled=no" for kind in _SWITCHED_OFF)
        for title, commands in (
            ("Branches. Those that are open, damaged or dark are disabled.", self._branches()),
            ("Regulators", self._taps()),
            ("Capacitors and reactors", self._shunts()),
            ("The loads that are served", self._loads()),
            ("Sources. The holder of an island is a voltage source.", self._sources()),
        ):
            yield f"\n! {title}"
            yield from commands
        yield "\nMakeBusList\nInit\nSet MaxIterations=300\nSolve\n! A second pass adds digits.\nSolve"

    def _is_in(self, line: Line) -> bool:
        live = self.state.holder_of
        return line.name not in self.state.open_lines and line.from_bus in live and line.to_bus in live

    def _new(self, kind: str, name: str) -> str:
        name = "gridmend_" + re.sub(r"\W", "_", name.lower(), flags=re.ASCII)
        while name in self.new_names:
            name += "_"
        self.new_names.add(name)
        return f"New {kind}.{name}"

    def _at(self, bus: str, nodes: Sequence[int]) -> str:
        if "." in bus:
            raise InputError(f"OpenDSS has no way to write the bus name {bus!r}")
        return _word(
            ".".join([bus, *(str(self.wiring.node_wire[node] if node != EARTH else 0) for node in nodes)])
        )

    def _base_ohm(self, bus: str) -> float:
        return float(1000 * self.wiring.kv[self.wiring.position[bus]] ** 2 / self.circuit.base_kva)

    def _branches(self) -> Iterator[str]:
        parts = defaultdict(list)
        for index, line in enumerate(self.case.lines):
            if line.script_name != NOT_IN_SCRIPT and (line.phases or line.script_name or has_windings(line)):
                element, winding = _in_script(line)
                parts[element].append((index, line, winding))
            elif self._is_in(line):
                yield self._new_line(index, line)
        for element, members in parts.items():
            name = _word(element)
            if not any(self._is_in(line) for _, line, _ in members):
                yield f"Disable {name}"
                continue
            if any(line.normally_open for _, line, _ in members):
                yield f"Enable {name}"
            for index, line, winding in members:
                if not self._is_in(line):
                    yield f"Open {name} {winding or 2}"
                elif line.switchable or line.normally_open:
                    if (
                        line.normally_open
                        and element.startswith("line.")
                        and (ends := self._ends(index, line))
                    ):
                        yield f"Edit {name} {ends}"  # It may end at a dummy bus.
                    yield from (f"Close {name} {end}" for end in sorted({1, winding or 2}))

    def _ends(self, index: int, line: Line, whole: bool = True) -> str:
        """Empty if `whole`, and the line has a wire that nothing feeds."""
        nodes = self.wiring.row_nodes[self.wiring.row_line == index]
        if whole and len(nodes) < len(self.wiring.rows[index].pairs):
            return ""
        near, far = nodes[:, 0].tolist(), nodes[:, 2].tolist()
        return f"bus1={self._at(line.from_bus, near)} bus2={self._at(line.to_bus, far)}"

    def _new_line(self, index: int, line: Line) -> str:
        """For one that was added to the case."""
        if has_windings(line) or line.tap != 1 or np.ptp(self.wiring.kv[self.wiring.ends[index]]):
            raise InputError(f"add the line {line.name!r} to the script, and give it its phases in lines.csv")
        r, x = line.r_ohm, line.x_ohm or (0 if line.r_ohm else _STIFF_PU * self._base_ohm(line.from_bus))
        block = next(each for each in Branches(self.case, self.wiring, 1).blocks if index in each.line)
        place = block.line.tolist().index(index)
        shape, nanofarads = (
            block.shape[place],
            1e9 * block.charging_s_per_km[place] * length_km(line) / _OMEGA,
        )
        matrices = {"rmatrix": shape.real * r, "xmatrix": shape.imag * x, "cmatrix": nanofarads}
        impedance = " ".join(f"{name}={_triangle(matrix)}" for name, matrix in matrices.items())
        ends = f"phases={len(shape)} {self._ends(index, line, False)}"
        return f"{self._new('Line', line.name)} {ends} {impedance} length=1 units=none"

    def _taps(self) -> Iterator[str]:
        for line in self.case.lines:
            if line.regulator and self._is_in(line) and line.name in (taps := self.plan.taps or {}):
                element, winding = _in_script(line)
                windings = [1] if line.ratio_side == "from" else [winding or 2]
                if line.to_connection == "centre-tapped" and windings == [2]:
                    windings.append(3)
                ratio = taps[line.name][self.period]
                yield f"Edit {_word(element)} " + " ".join(
                    f"wdg={each} tap={ratio:.10g}" for each in windings
                )

    def _shunts(self) -> Iterator[str]:
        listed = {(shunt.name, shunt.kind) for shunt in self.case.shunts}
        for shunt in shunts_of(self.case):
            is_live = shunt.bus in self.state.holder_of
            is_on = is_live and (
                shunt.kind != "capacitor" or (self.plan.capacitors or {})[shunt.name][self.period]
            )
            names = [_word(each) for each in (shunt.script_name or f"{shunt.kind}.{shunt.name}").split(" + ")]
            if shunt.kind == "earthing":
                continue
            if (shunt.name, shunt.kind) not in listed:
                if is_on:
                    kva = complex(shunt.kw, -shunt.kvar if shunt.kind == "capacitor" else shunt.kvar)
                    yield from self._new_elements("Load", shunt, kva, "model=2 status=fixed")
            elif not is_on:
                yield from (f"Disable {name}" for name in names)
            elif shunt.kind == "capacitor":
                yield from (f"Close {name} 1" for name in names)
                if (shunt.script_name or "capacitor.").startswith("capacitor."):
                    states = " ".join("1" * (shunt.script_steps or 1))
                    yield from (f"Edit {name} states=[{states}]" for name in names)

    def _loads(self) -> Iterator[str]:
        for load in (load for load in self.case.loads if self.plan.served[load.name][self.period]):
            kva, element = self.state.demand_kva(load), load.script_name or f"load.{load.name}"
            if load.phases and element.startswith("load."):
                yield f"Edit {_word(element)} enabled=yes {_power(kva)} {_CONSTANT_POWER} vlowpu=0.05"
            else:
                yield from self._new_elements("Load", load, kva, _CONSTANT_POWER)

    def _new_elements(
        self, kind: str, element: Load | Source | Shunt, kva: complex, model: str
    ) -> Iterator[str]:
        """One for a three-phase wye or delta, else one for each part."""
        pairs = node_pairs(self.wiring, place_of(element))
        across_pu = [abs(self.wiring.phasors[plus] - self.wiring.phasors[minus]) for plus, minus in pairs]
        kv = self.wiring.kv[self.wiring.position[element.bus]]
        if len(pairs) == 3:
            is_wye = len({minus for _, minus in pairs}) == 1
            nodes = [plus for plus, _ in pairs] + [pairs[0][1]] * is_wye
            if is_wye or all(self.wiring.is_phase[node] for pair in pairs for node in pair):
                place = f"phases=3 bus1={self._at(element.bus, nodes)} conn={'wye' if is_wye else 'delta'}"
                yield f"{self._new(kind, element.name)} {place} kV={kv:.10g} {_power(kva)} {model}"
                return
        for pair, pu in zip(pairs, across_pu, strict=True):
            place = f"phases=1 bus1={self._at(element.bus, pair)} kV={pu * kv / SQRT3:.7g}"
            yield f"{self._new(kind, element.name)} {place} {_power(kva / len(pairs))} {model}"

    def _sources(self) -> Iterator[str]:
        holders = set(self.state.holder_of.values())
        scripted = [source for source in self.case.sources if source.kind == "grid" and source.script_name]
        if holders.isdisjoint(source.name for source in scripted):
            yield "BatchEdit Vsource..* enabled=no"
        else:
            yield from (
                f"Disable {_word(each.script_name or '')}" for each in scripted if each.name not in holders
            )
        for index, source in enumerate(self.case.sources):
            dispatch = self.plan.dispatch[source.name]
            kva = complex(dispatch.p_kw[self.period], dispatch.q_kvar[self.period])
            if source.name not in holders and kva:
                yield from self._new_elements("Generator", source, kva, _CONSTANT_POWER)
            elif source.name in holders and source not in scripted:
                yield from self._holder(index, source)

    def _holder(self, index: int, source: Source) -> Iterator[str]:
        held, kv = self.circuit.held[index], self.wiring.kv[self.wiring.position[source.bus]]
        level = held.level or self.state.voltage_pu(source.bus) / np.abs(held.phasors).mean()
        least = _STIFF_PU * self._base_ohm(source.bus)
        r1, x1 = source.r1_ohm, source.x1_ohm or least
        r0, x0 = (
            r1 if source.r0_ohm is None else source.r0_ohm,
            x1 if source.x0_ohm is None else source.x0_ohm or least,
        )
        impedance = f"r1={r1:.7g} x1={x1:.7g} r0={r0:.7g} x0={x0:.7g}"
        if held.neutral != EARTH:
            place = f"phases=1 bus1={self._at(source.bus, [held.neutral])}"
            yield f"{self._new('Reactor', source.name)} {place} r={least:.7g} x=0"
        lagging = np.argsort(-np.angle(held.phasors) % (2 * np.pi))
        if len(held.nodes) == 3 and np.allclose(
            held.phasors[lagging], np.exp(-2j * np.pi / 3 * np.arange(3))
        ):
            place = f"phases=3 bus1={self._at(source.bus, held.nodes[lagging].tolist())} basekv={kv:.10g}"
            yield f"{self._new('Vsource', source.name)} {place} pu={level:.10g} angle=0 {impedance}"
            return
        for node, phasor in zip(held.nodes.tolist(), held.phasors, strict=True):
            place = f"phases=1 bus1={self._at(source.bus, [node])} basekv={abs(phasor) * kv / SQRT3:.10g}"
            angle = f"angle={np.angle(phasor, deg=True):.0f}"
            yield f"{self._new('Vsource', source.name)} {place} pu={level:.10g} {angle} {impedance}"


def _in_script(line: Line) -> tuple[str, int | None]:
    """The element's full name, and the winding at `to_bus` if the line is only part of it."""
    name = line.script_name or f"{'transformer' if has_windings(line) else 'line'}.{line.name}"
    part = re.fullmatch(r"(.*):(\d+)", name) if line.script_name and has_windings(line) else None
    return (part[1], int(part[2])) if part else (name, None)
