"""What the methods ask of an engine, and the `direct` one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from gridmend.restoration.arrays import Floats, OpenLines
from gridmend.restoration.errors import NoPlanError
from gridmend.restoration.network.part import Part
from gridmend.restoration.options import Options
from gridmend.restoration.paper.model.branch_flow import solve_flow_directly
from gridmend.restoration.paper.model.flow_problem import FlowSolver
from gridmend.restoration.paper.model.mesh_qp import SparseMesh

MeshFlows = Callable[[OpenLines], Floats]
"""The meshed QP's active flows by period and line, for a set of open lines that only grows."""


@dataclass(frozen=True)
class Engine:
    mesh: Callable[[Part], MeshFlows]
    solve_flow: FlowSolver


def engine_for(options: Options) -> Engine:
    if options.engine == "direct":
        return Engine(_direct_mesh, solve_flow_directly)
    from gridmend.restoration.paper.model.cvxpy_engine import CvxpyEngine

    engine = CvxpyEngine(options.solver)
    return Engine(lambda part: partial(engine.mesh_flows, part), engine.solve_flow)


def _direct_mesh(part: Part) -> MeshFlows:
    mesh = SparseMesh(part)

    def flows(opened: OpenLines) -> Floats:
        try:
            return mesh.flows(opened)
        except NoPlanError:
            return engine_for(Options(engine="cvxpy")).mesh(part)(opened)

    return flows
