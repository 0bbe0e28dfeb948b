"""OpenDSS transformers and regulators: their connections, and their balanced equivalents."""

import math
from dataclasses import replace

import numpy as np

from gridmend.cases.importers.common.draft import Draft, Winding, star_impedances
from gridmend.cases.importers.opendss.circuit import Element
from gridmend.cases.importers.opendss.connections import Wired, winding_wires
from gridmend.cases.importers.opendss.levels import Level, is_centre_tapped, winding_kv
from gridmend.restoration.case import Bus, Line
from gridmend.restoration.feeder.circuit.branches import CENTRE_TAPPED, USUAL_RANGE
from gridmend.restoration.phases import EARTH_WIRE, PHASE_WIRES, spelled


def add_transformer(
    draft: Draft, line: Line, element: Element, levels: dict[str, Level], tapped: int | None
) -> None:
    """`tapped` is the winding whose taps a regulator moves, from 0."""
    _Transformer(draft, element, levels, tapped).add(line)


class _Transformer:
    """Each unit carries its whole rating here, so a bank is right once its units are merged in parallel."""

    def __init__(self, draft: Draft, element: Element, levels: dict[str, Level], tapped: int | None) -> None:
        self.draft, self.element, self.tapped, self.note = draft, element, tapped, draft.account.note
        rating_kva, resistances, reactances = (element.numbers(key) for key in ("kvas", "%rs", "xscarray"))
        self.windings = windings = [
            Winding(bus, winding_kv(element, number, levels) * tap)
            for number, (bus, tap) in enumerate(zip(element.buses, element.numbers("taps"), strict=True))
        ]
        # All percentages are on the first winding's rating. Reactances come as 1-2, 1-3, ..., 2-3, ...
        pairs = [(one, other) for one in range(len(windings)) for other in range(one + 1, len(windings))]
        self.z_pu_per_mva = [
            complex(resistances[one] + resistances[other], reactance) * 10 / rating_kva[0]
            for (one, other), reactance in zip(pairs, reactances, strict=True)
        ]
        self.core_kva = complex(element.number("%noloadloss"), element.number("%imag")) / 100 * rating_kva[0]
        self.limits_kw = [kva * element.number("normhkva") / rating_kva[0] or math.inf for kva in rating_kva]
        self.wires = _wires(element)

    def add(self, line: Line) -> None:
        element, count = self.element, len(self.windings)
        for number, impedance_ohm in element.earthing_ohm.items():
            star = element.nodes[number][element.phases]
            self.draft.add_earthing(f"{line.name}_{number + 1}", element.buses[number], star, impedance_ohm)
        line = replace(line, limit_kw=self.limits_kw[0], phases=self.wires[0][0], connection=self.wires[0][1])
        if is_centre_tapped(element):
            self._add_centre_tapped(line)
        elif count == 3:
            self._add_star(line)
        else:
            if count > 3:
                self.note(
                    "Converted", "transformers with over three windings, to one line for each", line.name
                )
            elif line.regulator:
                self._note_equivalent(
                    "regulators, to the taps that OpenDSS settles on (1 in an island)", line
                )
            else:
                self._note_equivalent("transformers, to lines with a fixed tap and no phase shift", line)
            for number in range(1, count):
                branch = line if count == 2 else self._part(line, number)
                self._add_branch(branch, (0, number), self.windings[0], self.z_pu_per_mva[number - 1])

    def _note_equivalent(self, remark: str, line: Line) -> None:
        if self.draft.model == "paper":
            self.note("Converted", remark, line.name)

    def _part(self, line: Line, number: int) -> Line:
        keeps_name = number == self.tapped and self.draft.model == "feeder"
        return replace(
            line,
            name=line.name if keeps_name else f"{line.name}_{number + 1}",
            script_name=f"{self.element.kind}.{self.element.name}:{number + 1}",
        )

    def _add_centre_tapped(self, line: Line) -> None:
        self._note_equivalent("centre-tapped transformers, to one line with both halves equally loaded", line)
        z12, z13, z23 = self.z_pu_per_mva
        primary, half, other_half = star_impedances(z12, z13, z23)
        z_pu_per_mva = primary + (half + other_half) / 4
        (first, centre), (_, second) = (nodes[:2] for nodes in self.element.nodes[1:])
        if first not in PHASE_WIRES:
            first, centre, second = centre, first, self.element.nodes[2][0]
        self.wires[1] = (
            spelled([first, second] if centre == EARTH_WIRE else [first, second, centre]),
            "centre-tapped",
        )
        paths = np.array([[z12, primary], [primary, z13]])
        usual = CENTRE_TAPPED.real * z_pu_per_mva.real + 1j * CENTRE_TAPPED.imag * z_pu_per_mva.imag
        if not np.allclose(paths, usual, rtol=1e-6, atol=0):
            to_ratio = self.windings[1].rated_kv / self.draft.buses[line.to_bus].kv
            ohms = paths * (to_ratio * self.draft.buses[line.from_bus].kv) ** 2 / 3
            line = replace(line, code=self.draft.add_code(None, line.name, ohms, np.zeros((2, 2))))
        self._add_branch(line, (0, 1), self.windings[0], z_pu_per_mva)

    def _add_star(self, line: Line) -> None:
        self.note("Converted", "three-winding transformers, to three lines round a star bus", line.name)
        place = self.draft.buses[line.from_bus]
        star = Winding(self.draft.add_bus(Bus(f"{line.name}_star", place.kv, place.x, place.y)), place.kv)
        phases = spelled(_leading_phases(self.wires[0][0], self.element.phases))
        for number, z_arm in enumerate(star_impedances(*self.z_pu_per_mva)):
            arm = replace(self._part(line, number), from_bus=star.bus, phases=phases, connection=None)
            self._add_branch(replace(arm, limit_kw=self.limits_kw[number]), (None, number), star, z_arm)

    def _add_branch(
        self, line: Line, numbers: tuple[int | None, int], start: Winding, z_pu_per_mva: complex
    ) -> None:
        """`numbers` are the windings at its two ends."""
        end, (phases, connection) = self.windings[numbers[1]], self.wires[numbers[1]]
        line = replace(
            line,
            to_bus=end.bus,
            to_phases=phases if phases != line.phases else None,
            to_connection=connection,
        )
        line = self.draft.sized_transformer(line, (start, end), z_pu_per_mva)
        if self.draft.model == "paper":
            has_core = numbers in ((0, 1), (None, 0))
        else:
            has_core, line = numbers[1] == 1, self._regulated(line, numbers)
        core_kva = has_core * self.core_kva * (self.draft.buses[end.bus].kv / end.rated_kv) ** 2
        self.draft.add_line(replace(line, no_load_kw=core_kva.real, no_load_kvar=core_kva.imag))

    def _regulated(self, line: Line, numbers: tuple[int | None, int]) -> Line:
        if self.tapped is None or self.tapped not in numbers:
            return replace(line, regulator=False)
        is_at_start, ratio = self.tapped == numbers[0], self.element.numbers("taps")[self.tapped]
        at_neutral = line.tap / ratio if is_at_start else line.tap * ratio
        if (ends := self.element.tap_ranges[self.tapped]) != USUAL_RANGE:
            line = replace(line, ratio_min=ends[0], ratio_max=ends[1], ratio_steps=ends[2])
        return replace(
            line,
            ratio_side="from" if is_at_start else None,
            tap_at_neutral=None if math.isclose(at_neutral, 1, rel_tol=1e-10) else at_neutral,
        )


def _leading_phases(phases: str, count: int) -> list[int]:
    """A phase for each unit, in the order of the first winding's."""
    stated = [wire for letter in phases for wire in PHASE_WIRES if spelled([wire]) == letter]
    return list(dict.fromkeys([*stated, *PHASE_WIRES]))[:count]


def _wires(element: Element) -> list[Wired]:
    phases, deltas = element.phases, element.deltas
    if element.kind == "autotrans":
        return [(spelled(nodes[:phases]), None) for nodes in element.nodes]
    all_nodes = element.nodes
    if _deltas_turn_back(element):
        # Listing the wires in the other order makes each winding of a delta end at the phase before.
        order = [0, 2, 1] if phases == 3 else [1, 0]
        all_nodes = [[*(nodes[index] for index in order), *nodes[phases:]] for nodes in all_nodes]
    return [winding_wires(nodes, phases, is_delta) for nodes, is_delta in zip(all_nodes, deltas, strict=True)]


def _deltas_turn_back(element: Element) -> bool:
    """Whether a delta's first winding lies from phase 1 to phase 3, which the engine's matrix shows."""
    deltas, wires = element.deltas, len(element.nodes[0])
    if element.phases not in (2, 3) or all(deltas) or not any(deltas):
        return False
    coupling = np.abs(element.admittance_s[deltas.index(False) * wires, deltas.index(True) * wires :])
    return bool(coupling[2] > coupling[1])
