"""The paper's flow-based heuristics: IH and the maximum spanning tree."""

from functools import cache

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.errors import NoPlanError
from gridmend.restoration.network.forest import Loops
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model.engines import MeshFlows

# Flows this close are equal within the accuracy of the QP.
TIE_PU = 3e-5


def iterative_heuristic(part: Part, mesh_flows: MeshFlows) -> dict[int, float]:
    """The lines to open, in order, each with its mean |P| in kW just before.

    Where the meshed QP has no solution, every line ties at no flow, and the normally open ones open first.
    """
    loops = part.loops
    openings: dict[int, float] = {}
    flow_kw, solvable = np.zeros(len(part.lines)), True
    while any(part.lines[line].switchable for line in loops.lines):
        if solvable:
            try:
                flow_kw = np.abs(mesh_flows(frozenset(openings))).mean(axis=0) * part.base_kw
            except NoPlanError:
                flow_kw, solvable = np.zeros(len(part.lines)), False
        line = _weakest_loop_line(part, loops, flow_kw)
        openings[line] = float(flow_kw[line])
        loops = loops.without(line)
    return openings


def maximum_spanning_tree(part: Part, mesh_flows: MeshFlows) -> dict[int, float]:
    """Deleting the weakest loop line again and again leaves the maximum spanning tree, with IH's ties."""
    first_flows = cache(lambda: mesh_flows(frozenset()))
    return iterative_heuristic(part, lambda _: first_flows())


def _weakest_loop_line(part: Part, loops: Loops, flow_kw: Floats) -> int:
    """Among ties: a normally open line, then the larger resistance, then table order."""
    flows = flow_kw.tolist()
    candidates = [line for line in loops.lines if part.lines[line].switchable]
    tied_below = min(flows[line] for line in candidates) + TIE_PU * part.base_kw
    return min(
        (line for line in candidates if flows[line] <= tied_below),
        key=lambda line: (not part.lines[line].normally_open, -part.network.r[line], line),
    )
