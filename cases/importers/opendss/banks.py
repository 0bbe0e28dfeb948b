"""OpenDSS shunt capacitors and reactors, also those that are built of several elements."""

from collections import defaultdict
from dataclasses import replace

import networkx as nx
import numpy as np

from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.opendss.branches import add_earthing, drawn_kva
from gridmend.cases.importers.opendss.circuit import BANKS, Circuit, Element
from gridmend.cases.importers.opendss.connections import element_wires
from gridmend.cases.importers.opendss.levels import Level
from gridmend.restoration.phases import PHASE_WIRES, Shunt

Node = tuple[str, int]


def join_banks(circuit: Circuit) -> None:
    """A star point or the inner bus of a filter is no place in the feeder. Its parts become one bank."""
    banks = [each for each in circuit.elements if each.kind in BANKS and each.nodes]
    others = [each for each in circuit.elements if each.kind not in BANKS and each.nodes]
    outer_buses = {bus for each in others for bus in each.buses}
    outer_nodes = {node for each in others for node in _nodes(each)}
    graph = nx.Graph()
    for index, bank in enumerate(banks):
        for bus, wire in _nodes(bank):
            is_inner = bus not in outer_buses or (wire not in PHASE_WIRES and (bus, wire) not in outer_nodes)
            if wire and is_inner:
                graph.add_edge(index, (bus, wire))
    for group in nx.connected_components(graph):
        parts = [banks[index] for index in sorted(each for each in group if isinstance(each, int))]
        inner = sorted(each for each in group if not isinstance(each, int))
        if joined := _joined(parts, inner):
            gone = set(map(id, parts))
            circuit.elements = [each for each in circuit.elements if id(each) not in gone] + [joined]
            remark = "banks and filters with a star point or an inner bus, to one bank each"
            circuit.account.note("Converted", remark, joined.name)
    used = {bus for each in circuit.elements if each.nodes for bus in each.buses}
    for bus in {bus for bank in banks for bus in bank.buses} - used:
        circuit.base_kv.pop(bus, None)


def _nodes(element: Element) -> list[Node]:
    return [(bus, wire) for bus, wires in zip(element.buses, element.nodes, strict=False) for wire in wires]


def _joined(parts: list[Element], inner: list[Node]) -> Element | None:
    """None where the parts lead on to another bus or a neutral, or are not switched together."""
    outer = sorted({node for part in parts for node in _nodes(part) if node[1]} - set(inner))
    leads = [part for part in parts if part.kind == "capacitor"] or parts[:1]
    if (
        len({bus for bus, _ in outer}) != 1
        or any(wire not in PHASE_WIRES for _, wire in outer)
        or len({part.is_on for part in leads}) > 1
    ):
        return None
    count = len(outer)
    position = defaultdict(lambda: -1, {node: index for index, node in enumerate(outer + inner)})
    whole = np.zeros((count + len(inner) + 1,) * 2, dtype=complex)
    for part in parts:
        at = [position[node] for node in _nodes(part)]
        np.add.at(whole, np.ix_(at, at), part.admittance_s)
    inside = np.linalg.pinv(whole[count:-1, count:-1]) @ whole[count:-1, :count]
    admittance_s = whole[:count, :count] - whole[:count, count:-1] @ inside
    own_s = np.abs(np.trace(admittance_s))
    if own_s <= 1e-9 * np.abs(whole[:count, :count]).max():
        return None
    # An unearthed star draws nothing from a voltage that its phases have in common, like a delta.
    is_delta = count > 1 and abs(admittance_s.sum()) < own_s / 2
    wires = [wire for _, wire in outer]
    return replace(
        leads[0],
        enabled=all(part.enabled for part in parts),
        buses=[outer[0][0]],
        phases=1 if is_delta and count == 2 else count,
        nodes=[wires],
        open_phases=count * any(part.is_open for part in parts),
        properties=leads[0].properties | {"conn": "delta" if is_delta else "wye"},
        admittance_s=admittance_s.astype(complex),
        companions=[f"{part.kind}.{part.name}" for part in leads[1:]],
    )


def add_bank(draft: Draft, bank: Element, level: Level) -> None:
    if add_earthing(draft, bank):
        return
    nodes = [node for terminal in bank.nodes for node in terminal]
    power_kva = drawn_kva(bank.admittance_s, level, nodes)
    is_capacitor = power_kva.imag < 0
    if abs(power_kva) <= 1e-6 or not (bank.is_on or (is_capacitor and draft.model == "feeder")):
        draft.account.note("Dropped", "banks that are switched off, and earthing reactors", bank.name)
        return
    if bank.phases > 1 and len(bank.nodes) == 2 and len(set(bank.nodes[1])) == 1:
        nodes = [*bank.nodes[0], bank.nodes[1][0]]
    is_delta = bank.deltas[0] or (len(bank.nodes) > 1 and len(set(bank.nodes[-1])) > 1)
    states = bank.numbers("states") if bank.kind == "capacitor" else [1]
    steps = int(sum(states)) or len(states)
    shunt = Shunt(
        bank.name,
        bank.buses[0],
        "capacitor" if is_capacitor else "reactor",
        *element_wires(nodes, bank.phases, is_delta),
        kvar=abs(power_kva.imag),
        kw=power_kva.real if power_kva.real > 1e-9 * abs(power_kva) else 0.0,
        normally_on=bank.is_on,
        script_steps=steps if steps > 1 else None,
    )
    draft.add_phased_shunt(shunt)
    if bank.companions or (draft.shunts[-1].kind, draft.shunts[-1].name) != (bank.kind, bank.name):
        script_name = " + ".join([f"{bank.kind}.{bank.name}", *bank.companions])
        draft.shunts[-1] = replace(draft.shunts[-1], script_name=script_name)
    if draft.model == "paper" and is_capacitor:
        draft.account.note("Converted", "capacitors, to capacitor_kvar (off in an island)", bank.name)
    elif draft.model == "paper":
        draft.account.note("Converted", "shunts, to shunt_kw and shunt_kvar", bank.name)
