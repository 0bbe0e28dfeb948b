"""From the nodes that an OpenDSS element is on, to `phases` and `connection`."""

from collections.abc import Sequence
from typing import Any

from gridmend.cases.importers.opendss.circuit import Element
from gridmend.restoration.phases import EARTH_WIRE, PHASE_WIRES, Connection, spelled

Wired = tuple[str, Connection | None]


def winding_wires(nodes: Sequence[int], phases: int, is_delta: bool) -> Wired:
    """`nodes` are those of one terminal, with a wye's star point after its phases."""
    legs, star = list(nodes[:phases]), nodes[phases] if len(nodes) > phases else EARTH_WIRE
    if phases == 1 and (star in PHASE_WIRES or legs[0] not in PHASE_WIRES):
        return spelled([*legs, star]), "delta"
    if is_delta and phases > 1:
        return (spelled([*legs, star]), "open-delta") if phases == 2 else (spelled(legs), "delta")
    return spelled(legs if star == EARTH_WIRE else [*legs, star]), None


def element_wires(nodes: Sequence[int], phases: int, is_delta: bool) -> Wired:
    """For a load, source or bank, whose polarity does not matter."""
    if phases == 1 and nodes[0] not in PHASE_WIRES:
        nodes = nodes[1::-1]
    if phases == 2 and not is_delta and len(nodes) > 2 and nodes[2] in PHASE_WIRES:
        return spelled([nodes[0], nodes[2], nodes[1]]), "open-delta"
    return winding_wires(nodes, phases, is_delta)


def wired(element: Element) -> dict[str, Any]:
    """The columns of a load or source."""
    phases, connection = element_wires(element.nodes[0], element.phases, element.deltas[0])
    return {"phases": phases, "connection": connection}
