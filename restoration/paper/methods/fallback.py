"""For a part whose tree cannot be operated: another tree, or else the buses to leave dark."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridmend.restoration.arrays import Flags, OpenLines
from gridmend.restoration.network.forest import Forest
from gridmend.restoration.network.part import Part, energised_parts
from gridmend.restoration.paper.model.lossless import carry, lossless_switching
from gridmend.restoration.paper.search.frontier import all_loads_served
from gridmend.restoration.paper.search.master import Master
from gridmend.restoration.solvers.mixed_integer import solve_mip
from gridmend.restoration.solvers.program import Program

MAX_TREES = 4
MAX_NODES = 200
# With more loads than this, they are served in part while the switches are chosen.
MAX_WHOLE_LOADS = 200


def other_trees(part: Part, deadline: float) -> Iterator[OpenLines]:
    """Trees over all buses that could be operated without losses, the best first."""
    refused: list[OpenLines] = []
    while part.loops and len(refused) < MAX_TREES:
        if (choice := _choose(part, deadline, refused, all_live=True)) is None:
            return
        refused.append(frozenset(np.flatnonzero(~choice[0]).tolist()))
        yield refused[-1]


def smaller_parts(part: Part, deadline: float) -> list[Part]:
    """The parts that are left once some buses are cut off. Each may have to be divided again."""
    network, choice = part.network, _choose(part, deadline, [], all_live=False)
    live = np.zeros(len(part.buses), dtype=bool) if choice is None else choice[1]
    gone = np.zeros_like(live)
    if not live.any():
        # The slack can feed nothing, but another source may, away from the buses that are tied to it.
        switches = {index for index, line in enumerate(part.lines) if line.switchable}
        gone[Forest.grow(len(live), network.ends, part.supply.bus[part.slacks].tolist(), switches).order] = (
            True
        )
    kept = (live[network.start] == live[network.end]) & ~gone[network.start] & ~gone[network.end]
    case = replace(
        part.case,
        buses=tuple(part.buses),
        lines=tuple(line for line, keep in zip(part.lines, kept, strict=True) if keep),
        loads=tuple(part.loads),
        sources=tuple(
            source for source, bus in zip(part.sources, part.supply.bus, strict=True) if not gone[bus]
        ),
    )
    return [piece for piece in energised_parts(case) if piece.loads or piece.grid_fed]


def _choose(
    part: Part, deadline: float, refused: list[OpenLines], *, all_live: bool
) -> tuple[Flags, Flags] | None:
    """The closed lines and live buses that serve the most, and among those switch the least."""
    starts, program = part.interval_starts(), Program()
    merged = part.merged(starts)
    in_reach = merged.demand_p <= merged.p_max.sum(axis=1, keepdims=True) - merged.demand_p.clip(max=0).sum(
        axis=1, keepdims=True
    )
    least_weight = part.weight[part.weight > 0].min(initial=np.inf) if part.weight.any() else 1.0
    served = program.variables(
        in_reach.shape, 0, merged.repeats[:, None] * in_reach, -part.weight / least_weight
    )
    switching, integers = lossless_switching(program, merged, served)
    program.add(program.rows((1,), upper=len(part.buses) - (not all_live)), switching.live, 1)
    for opened in refused:
        program.add(program.rows((1,), lower=1), switching.closed[list(opened)], 1)

    # Lines in the dark keep their state, so an operation is a line at a live bus that leaves its normal one.
    operation = 0.1 / (len(part.lines) + 1)
    normally_open = np.array([line.normally_open for line in part.lines], dtype=bool)
    operated = program.variables(switching.closed.shape, 0, 1, operation * ~normally_open)
    for ends in (part.network.start, part.network.end):
        rows = program.rows(operated.shape, lower=0)
        program.add(rows, np.array([operated, switching.closed]), 1)
        program.add(rows, switching.live[ends], -1)
    matrices = program.matrices()
    matrices.cost[switching.closed] = operation * normally_open
    matrices.cost[switching.live] = operation / (len(part.buses) + 1) * (-1 if part.grid_fed else 1)
    if part.grid_fed:
        matrices.cost[switching.live[part.supply.bus[part.slacks]]] = -0.1
    if all_live:
        matrices.lower[switching.live] = 1
        matrices.lower[np.delete(switching.closed, list(part.loops.lines))] = 1
    if part.case.periods == 1 and len(part.loads) <= MAX_WHOLE_LOADS:
        integers = np.concatenate([integers, served.ravel()])
    x = solve_mip(matrices, integers, node_limit=MAX_NODES, deadline=deadline).x
    return None if x is None else (x[switching.closed] > 0.5, x[switching.live] > 0.5)


def cause(part: Part) -> tuple[str, ...]:
    """The kinds of limit that keep a part from running as one tree."""
    supply = part.supply
    no_line_limits = replace(part, network=replace(part.network, limit=np.full(len(part.lines), np.inf)))
    endless = np.full(len(part.sources), np.inf)
    if _lacks(replace(no_line_limits, supply=replace(supply, energy_initial=endless, energy_max=endless))):
        return ("power",)
    if _lacks(no_line_limits):
        limited = np.isfinite(supply.energy_initial)
        return ("fuel",) * bool((limited & ~supply.is_storage).any()) + ("charge",) * bool(
            (limited & supply.is_storage).any()
        )
    return ("line",) if _lacks(part) else ("voltage",)


def _lacks(part: Part) -> bool:
    """True where the mesh cannot balance its shunts at 1 p.u., whatever shares of the loads are served."""
    merged, program = part.merged(part.interval_starts()), Program()
    served = program.variables(merged.demand_p.shape, 0, merged.repeats[:, None])
    carry(program, merged, served, np.ones(len(part.lines), dtype=bool), None)
    return solve_mip(program.matrices(), np.zeros(0, dtype=np.intp)).least_cost == np.inf


def bound_with_dark_buses(part: Part, gap: float, deadline: float) -> float:
    """Holds whichever buses are dark: it counts no voltage, no loss, and no shunt that needs feeding."""
    network = part.network
    helpful = replace(network, shunt_p=network.shunt_p.clip(max=0), shunt_q=network.shunt_q.clip(0))
    free = replace(part, case=replace(part.case, loss_weight_per_kw=0.0), network=helpful)
    master = Master(free, np.ones(len(part.lines), dtype=bool), may_burn=True)
    result = solve_mip(
        master.matrices([]), master.integers, gap=gap / 2, node_limit=MAX_NODES, deadline=deadline
    )
    return min(all_loads_served(part), np.inf if result.x is None else -result.least_cost)
