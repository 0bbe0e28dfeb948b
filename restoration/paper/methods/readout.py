"""Checked operations of the parts, read out in the case's own names and units."""

from collections.abc import Sequence, Set

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.case import Case
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.methods.binding import binding
from gridmend.restoration.paper.methods.part_plan import PartPlan
from gridmend.restoration.plan import LIMIT_KINDS, ByPeriod, Dispatch, Island, Opening, Plan, Status


def read_out(
    case: Case, method: str, status: Status, plans: Sequence[PartPlan], given_open: Set[str]
) -> Plan:
    idle = (0.0,) * case.periods
    served = {load.name: (0,) * case.periods for load in case.loads}
    dispatch = {
        source.name: Dispatch.of(source, idle, idle, np.zeros(case.periods)) for source in case.sources
    }
    is_open = {
        line.name: line.normally_open or line.name in given_open for line in case.lines if not line.damaged
    }
    voltage_pu: dict[str, ByPeriod] = {}
    flow_kw: dict[str, ByPeriod] = {}
    whole, plans = plans, [piece for plan in plans for piece in plan.with_pieces()]
    live = [(plan.part, plan.operation) for plan in plans if plan.operation]
    for part, operation in live:
        for load, on in zip(part.loads, operation.served.T.astype(int).tolist(), strict=True):
            served[load.name] = tuple(on)
        p_kw, q_kvar = _by_item(operation.p * part.base_kw), _by_item(operation.q * part.base_kw)
        for index, source in enumerate(part.sources):
            dispatch[source.name] = Dispatch.of(
                source, p_kw[index], q_kvar[index], operation.drawn[:, index] * part.base_kw
            )
        voltage_pu.update(
            zip((bus.name for bus in part.buses), _by_item(operation.flow.voltage), strict=True)
        )
        for index, flow in enumerate(_by_item(operation.flow.sent.real * part.base_kw)):
            is_open[part.lines[index].name] = index in operation.opened
            if index not in operation.opened:
                flow_kw[part.lines[index].name] = flow
    divided = [plan.part for plan in whole if plan.operation is None]
    for line in (line for part in divided for line in part.lines if line.name not in flow_kw):
        is_open[line.name] |= line.from_bus in voltage_pu or line.to_bus in voltage_pu
    kinds = {kind for plan in plans for kind in plan.cause}.union(*(binding(*each) for each in live))
    return Plan(
        method=method,
        status=status,
        objective=sum((operation.objective for _, operation in live), 0.0),
        weighted_loads=sum((operation.weighted_loads for _, operation in live), 0.0),
        loss_kwh=case.period_hours
        * sum(float(operation.flow.loss.sum()) * part.base_kw for part, operation in live),
        upper_bound=sum((plan.bound for plan in whole), 0.0),
        open_lines=tuple(name for name, opened in is_open.items() if opened),
        served=served,
        dispatch=dispatch,
        voltage_pu=voltage_pu,
        flow_kw=flow_kw,
        islands=tuple(island for part, operation in live for island in _islands(part, operation)),
        binding=tuple(kind for kind in LIMIT_KINDS if kind in kinds),
        topology_seconds=sum((plan.topology_seconds for plan in plans), 0.0),
        pickup_seconds=sum((plan.pickup_seconds for plan in plans), 0.0),
        cuts=tuple(
            Opening(plan.part.lines[line].name, flow_kw)
            for plan in plans
            for line, flow_kw in plan.openings.items()
        ),
        kept_start=any(plan.kept_start for plan in plans),
        fell_back=any(plan.fell_back for plan in plans),
        left_dark=tuple(bus.name for part in divided for bus in part.buses if bus.name not in voltage_pu),
    )


def _by_item(by_period: Floats) -> list[ByPeriod]:
    return list(map(tuple, by_period.T.tolist()))


def _islands(part: Part, operation: Operation) -> list[Island]:
    forest = part.forest(operation.opened)
    first, stop = forest.spans
    return [
        Island(
            tuple(part.buses[bus].name for bus in sorted(forest.order[first[root] : stop[root]])),
            part.sources[slack].name,
        )
        for slack, root in zip(part.slacks, part.supply.bus[part.slacks], strict=True)
    ]
