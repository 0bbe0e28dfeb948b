"""What one plan does for each load, and why a load goes without."""

from dataclasses import dataclass

from gridmend.reports.priorities import Level, level_of, priority_levels
from gridmend.reports.wording import amount, limit_names
from gridmend.restoration.case import Case, Load
from gridmend.restoration.plan import Plan

CUT_OFF = "cut off from every source"


@dataclass(frozen=True)
class LoadOutcome:
    load: Load
    level: Level
    served: tuple[int, ...]
    demand_kw: tuple[float, ...]
    hours_served: float
    energy_not_served_kwh: float
    reason: str
    """Why it is off for some or all of the time; empty if it is served throughout."""


def load_outcomes(case: Case, plan: Plan) -> list[LoadOutcome]:
    """Every load, by priority level and then with the least served first."""
    levels = priority_levels(load.weight for load in case.loads)
    capacity_kw = _island_capacity_kw(case, plan)
    outcomes = []
    for load in case.loads:
        served = tuple(plan.served[load.name])
        demand_kw = tuple(load.p_kw * multiplier for multiplier in case.multipliers(load.profile))
        off = [period for period, on in enumerate(served) if not on]
        if not off:
            reason = ""
        elif load.bus not in capacity_kw:
            reason = CUT_OFF
        elif all(demand_kw[period] > capacity_kw[load.bus][period] for period in off):
            most_kw = max(capacity_kw[load.bus][period] for period in off)
            reason = f"too large for its island, whose sources give {amount(most_kw, 'kW')}"
        else:
            reason = f"shed: limited by {limit_names(plan.binding)}" if plan.binding else "shed"
        missed_kwh = sum(max(demand_kw[period], 0.0) for period in off) * case.period_hours
        hours = sum(served) * case.period_hours
        level = level_of(load.weight, levels)
        outcomes.append(LoadOutcome(load, level, served, demand_kw, hours, missed_kwh, reason))
    return sorted(outcomes, key=lambda outcome: (outcome.level.number, outcome.hours_served))


def _island_capacity_kw(case: Case, plan: Plan) -> dict[str, list[float]]:
    """For each energised bus, the most that its island could be fed in each period."""
    capacity_kw = {}
    for island in plan.islands:
        # One list for the whole island, so that a source at any bus adds to all of them.
        capacity_kw.update(dict.fromkeys(island.buses, [0.0] * case.periods))
    feeds = [(source.bus, source.p_max_kw, source.profile) for source in case.sources]
    feeds += [(load.bus, -load.p_kw, load.profile) for load in case.loads if load.p_kw < 0]
    for bus, p_kw, profile in feeds:
        if bus in capacity_kw:
            for period, multiplier in enumerate(case.multipliers(profile)):
                capacity_kw[bus][period] += p_kw * multiplier if multiplier else 0.0
    return capacity_kw
