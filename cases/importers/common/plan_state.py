"""The state that a plan gives the network in one period, for the exports."""

from dataclasses import dataclass

from gridmend.restoration.case import Case, Load
from gridmend.restoration.errors import InputError
from gridmend.restoration.plan import Plan


@dataclass(frozen=True)
class PlanState:
    case: Case
    """With what is back by this period no longer damaged or lost."""
    plan: Plan
    period: int
    open_lines: frozenset[str]
    """With the damaged ones."""
    holder_of: dict[str, str]
    """For each live bus, the source that holds its voltage."""

    @classmethod
    def at(cls, case: Case, plan: Plan, period: int) -> "PlanState":
        if period not in range(case.periods):
            raise InputError(f"period {period} is not from 0 to {case.periods - 1}")
        names = {load.name for load in case.loads}, {source.name for source in case.sources}
        if (plan.served.keys(), plan.dispatch.keys()) != names:
            raise InputError("this plan was made for another case")
        stages = [stage for stage in plan.stages or () if stage.from_period <= period]
        now = stages[-1] if stages else plan
        case = case.as_in(period)
        damaged = (line.name for line in case.lines if line.damaged)
        holder_of = {bus: island.slack for island in now.islands for bus in island.buses}
        return cls(case, plan, period, frozenset((*now.open_lines, *damaged)), holder_of)

    def demand_kva(self, load: Load) -> complex:
        return complex(load.p_kw, load.q_kvar) * self.scaling(load)

    def scaling(self, load: Load) -> float:
        """Its profile's value, and its cold-load factor while it is cold."""
        cold = (self.plan.cold or {}).get(load.name)
        factor = self.case.cold_load(load)[0] if cold and cold[self.period] else 1.0
        return self.case.multipliers(load.profile)[self.period] * factor

    def voltage_pu(self, bus: str) -> float:
        """1 for a dark bus."""
        return (self.plan.voltage_pu[bus][self.period] or 1.0) if bus in self.holder_of else 1.0
