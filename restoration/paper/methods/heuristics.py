"""The paper's flow-based heuristics: IH and the maximum spanning tree."""

from functools import cache

import numpy as np

from gridmend.restoration.arrays import Floats, Tree
from gridmend.restoration.network.forest import Loops
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model.engines import MeshFlows

TIE_KW = 0.05


def iterative_heuristic(part: Part, mesh_flows: MeshFlows) -> dict[int, float]:
    """The lines to open, in order, each with its mean |P| in kW just before."""
    loops = part.loops
    cuts: dict[int, float] = {}
    while loops:
        flow_kw = np.abs(mesh_flows(frozenset(cuts))).mean(axis=0) * part.base_kw
        line = _weakest_loop_line(part, loops, flow_kw)
        cuts[line] = float(flow_kw[line])
        loops = loops.without(line)
    return cuts


def maximum_spanning_tree(part: Part, mesh_flows: MeshFlows) -> Tree:
    """Deleting the weakest loop line again and again leaves the maximum spanning tree, with IH's ties."""
    first_flows = cache(lambda: mesh_flows(frozenset()))
    return frozenset(iterative_heuristic(part, lambda _: first_flows()))


def _weakest_loop_line(part: Part, loops: Loops, flow_kw: Floats) -> int:
    """Among ties: a normally open line, then the larger resistance, then table order."""
    flows = flow_kw.tolist()
    candidates = [line for line in loops.lines if part.lines[line].switchable]
    tied_below = min(flows[line] for line in candidates) + TIE_KW
    return min(
        (line for line in candidates if flows[line] <= tied_below),
        key=lambda line: (not part.lines[line].normally_open, -part.network.r[line], line),
    )
