"""The as-built power flow of a network that is run with closed loops, which no plan ever has."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridmend.restoration.case import Case
from gridmend.restoration.errors import GridmendError
from gridmend.restoration.paper.check.as_built import AsBuilt

MAX_ITERATIONS = 200
CONVERGED_PU = 1e-10
LEAST_RESISTANCE_PU = 1e-12
"""Settles the current round a ring of ideal switches."""
BASE_KVA = 1000


def meshed_flow(case: Case) -> AsBuilt:
    """Like `as_built_flow`. Line currents are unknowns too, so a line may have no impedance."""
    held = {source.bus: source.v_pu for source in case.sources if source.kind == "grid"}
    if not held:
        raise GridmendError("the case has no grid source")
    closed = [line for line in case.lines if not (line.normally_open or line.damaged)]
    graph = nx.Graph((line.from_bus, line.to_bus) for line in closed)
    graph.add_nodes_from(held)
    fed = set().union(*(part for part in nx.connected_components(graph) if not part.isdisjoint(held)))
    buses = [bus for bus in case.buses if bus.name in fed]
    lines = [line for line in closed if line.from_bus in fed]
    at = {bus.name: number for number, bus in enumerate(buses)}

    drop = sparse.lil_array((len(lines), len(buses)))
    impedance = np.full(len(lines), LEAST_RESISTANCE_PU, dtype=complex)
    for number, line in enumerate(lines):
        drop[number, at[line.from_bus]], drop[number, at[line.to_bus]] = 1 / line.tap, -1
        impedance[number] += complex(line.r_ohm, line.x_ohm) / buses[at[line.from_bus]].kv ** 2
    shunt = np.array([complex(bus.shunt_kw, bus.shunt_kvar + bus.capacitor_kvar) for bus in buses]) / BASE_KVA
    demand = np.zeros(len(buses), dtype=complex)
    for load in case.loads:
        if load.bus in fed:
            demand[at[load.bus]] += complex(load.p_kw, load.q_kvar) / BASE_KVA

    # A bus's row is its current balance, or at a substation its voltage. A line's row is Ohm's law.
    free = np.array([bus.name not in held for bus in buses])
    set_point = np.array([held.get(bus.name, 0.0) for bus in buses])
    diagonal = sparse.diags_array
    blocks = [
        [diagonal(np.where(free, shunt, 1)), diagonal(1.0 * free) @ drop.T],
        [drop, diagonal(-impedance)],
    ]
    try:
        factors = splu(sparse.block_array(blocks, format="csc"))
    except RuntimeError:
        raise GridmendError("the power flow of the normal state has no solution") from None
    voltage = np.ones(len(buses), dtype=complex)
    for _ in range(MAX_ITERATIONS):
        known = np.concatenate([np.where(free, -np.conj(demand / voltage), set_point), np.zeros(len(lines))])
        previous, (voltage, current) = voltage, np.split(factors.solve(known), [len(buses)])
        if np.abs(voltage - previous).max() < CONVERGED_PU:
            return AsBuilt(
                line_loss_kw=float(impedance.real @ np.abs(current) ** 2) * BASE_KVA,
                shunt_loss_kw=float(shunt.real @ np.abs(voltage) ** 2) * BASE_KVA,
                voltage_pu=dict(zip(at, np.abs(voltage).tolist(), strict=True)),
            )
    raise GridmendError("the power flow of the normal state does not converge")
