"""What one plan does for each load, and why a load goes without."""

import math
from dataclasses import dataclass

from gridmend.reports.figures.priorities import Level, level_of, priority_levels
from gridmend.reports.render.wording import amount, limit_names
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


@dataclass(frozen=True)
class _Supply:
    """What an island has to give."""

    capacity_kw: list[float]
    stocks: set[str]
    """Which of fuel and charge it could run out of."""


def load_outcomes(case: Case, plan: Plan) -> list[LoadOutcome]:
    """Every load, by priority level and then with the least served first."""
    levels = priority_levels(load.weight for load in case.loads)
    supplies = _supplies(case, plan)
    outcomes = []
    for load in case.loads:
        served = tuple(plan.served[load.name])
        demand_kw = tuple(load.p_kw * multiplier for multiplier in case.multipliers(load.profile))
        off = [period for period, on in enumerate(served) if not on]
        if not off:
            reason = ""
        elif load.bus not in supplies:
            reason = CUT_OFF
        else:
            reason = _why_shed(plan, supplies[load.bus], demand_kw, off)
        missed_kwh = sum(max(demand_kw[period], 0.0) for period in off) * case.period_hours
        hours = sum(served) * case.period_hours
        level = level_of(load.weight, levels)
        outcomes.append(LoadOutcome(load, level, served, demand_kw, hours, missed_kwh, reason))
    return sorted(outcomes, key=lambda outcome: (outcome.level.number, outcome.hours_served))


def _why_shed(plan: Plan, supply: _Supply, demand_kw: tuple[float, ...], off: list[int]) -> str:
    if all(demand_kw[period] > supply.capacity_kw[period] for period in off):
        most_kw = max(supply.capacity_kw[period] for period in off)
        return f"too large for its island, whose sources give {amount(most_kw, 'kW')}"
    # The plan's limits are those of all its islands, and fuel that runs out in another is no cause here.
    limits = [kind for kind in plan.binding if kind not in ("fuel", "charge") or kind in supply.stocks]
    return f"shed, limited by {limit_names(limits)}" if limits else "shed"


def _supplies(case: Case, plan: Plan) -> dict[str, _Supply]:
    """By energised bus; the buses of an island share one."""
    supplies = {}
    for island in plan.islands:
        supplies.update(dict.fromkeys(island.buses, _Supply([0.0] * case.periods, set())))
    feeds = [(source.bus, source.p_max_kw, source.profile) for source in case.sources]
    feeds += [(load.bus, -load.p_kw, load.profile) for load in case.loads if load.p_kw < 0]
    for bus, p_kw, profile in feeds:
        if bus in supplies:
            for period, multiplier in enumerate(case.multipliers(profile)):
                supplies[bus].capacity_kw[period] += p_kw * multiplier if multiplier else 0.0
    for source in case.sources:
        if source.bus in supplies and math.isfinite(source.energy_kwh):
            supplies[source.bus].stocks.add("charge" if source.kind == "storage" else "fuel")
    return supplies
