"""What the methods ask of an engine, and the `direct` one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from gridmend.restoration.arrays import Floats, Tree
from gridmend.restoration.errors import NoPlanError
from gridmend.restoration.network.part import Part
from gridmend.restoration.options import Options
from gridmend.restoration.paper.model.branch_flow import FlowSolver, solve_flow_directly
from gridmend.restoration.paper.model.mesh_qp import SparseMesh
from gridmend.restoration.paper.model.snapshot_qp import SnapshotMesh

MeshFlows = Callable[[Tree], Floats]
"""The meshed QP's active flows by period and line, for a set of open lines that only grows."""


@dataclass(frozen=True)
class Engine:
    mesh: Callable[[Part], MeshFlows]
    solve_flow: FlowSolver


def engine_for(options: Options) -> Engine:
    if options.engine == "direct":
        return Engine(_DirectMesh, solve_flow_directly)
    from gridmend.restoration.paper.model.cvxpy_engine import CvxpyEngine

    engine = CvxpyEngine(options.solver)
    return Engine(lambda part: partial(engine.mesh_flows, part), engine.solve_flow)


class _DirectMesh:
    """Uses the fastest model that gives a checked answer, and cvxpy as the last resort."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._snapshot = SnapshotMesh(part) if SnapshotMesh.suits(part) else None
        self._sparse: SparseMesh | None = None

    def __call__(self, opened: Tree) -> Floats:
        if self._snapshot and (flows := self._snapshot.flows(opened)) is not None:
            return flows
        self._snapshot, self._sparse = None, self._sparse or SparseMesh(self._part)
        try:
            return self._sparse.flows(opened)
        except NoPlanError:
            return engine_for(Options(engine="cvxpy")).mesh(self._part)(opened)
