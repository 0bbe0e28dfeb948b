"""Why a load goes without, and the reasons under the paper's model."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gridmend.reports.render.wording import amount, limit_names
from gridmend.restoration.case import Case
from gridmend.restoration.plan import Plan


class Why(NamedTuple):
    kind: Literal["faulted", "cut off", "shed"]
    text: str


CUT_OFF = Why("cut off", "cut off from every source")
LEFT_DARK = Why("shed", "its part cannot run as one tree")


@dataclass(frozen=True)
class _Supply:
    """What an island has to give."""

    capacity_kw: list[float]
    stocks: set[str]
    """Which of fuel and charge it could run out of."""


def paper_reasons(case: Case, plan: Plan) -> dict[str, Why]:
    """By name, for each load that is ever off."""
    supplies, left_dark, reasons = _supplies(case, plan), set(plan.left_dark), {}
    for load in case.loads:
        if not (off := [period for period, on in enumerate(plan.served[load.name]) if not on]):
            continue
        if load.bus in supplies:
            demand_kw = tuple(load.p_kw * multiplier for multiplier in case.multipliers(load.profile))
            reasons[load.name] = Why("shed", _why_shed(plan, supplies[load.bus], demand_kw, off))
        else:
            reasons[load.name] = LEFT_DARK if load.bus in left_dark else CUT_OFF
    return reasons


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
