"""From a scenario and its plans to rows of the lake's raw tables.

Rows are kept as columns: a scenario has hundreds, and a dict for each would cost a tenth of its solving.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from gridmend.cases import Study, sample_scenario
from gridmend.cases.studies.sampling import Scenario
from gridmend.reports.plan.switching import switching_steps
from gridmend.reports.tolerances import ROUNDING
from gridmend.restoration.case import Case
from gridmend.restoration.feeder.graph.feeder import feeder_of
from gridmend.restoration.plan import Comparison, Plan
from gridmend.storage.journal import ScenarioRows
from gridmend.storage.schemas import FAILED


def scenario_rows(scenario: Scenario, comparison: Comparison) -> ScenarioRows:
    """A failed method has a row in `results` alone."""
    case, rows = scenario.case, ScenarioRows(scenario.index)
    draws = {field.name: getattr(scenario.draws, field.name) for field in fields(scenario.draws)}
    rows.add("scenarios", draws | _damage(case))
    demand_kw, reach = _demand_kw(case), dict[str, list[Any]]()
    for method, plan in comparison.plans.items():
        served = np.array([plan.served[load.name] for load in case.loads], bool).reshape(demand_kw.shape)
        figures = _result(plan, demand_kw, served) | _switching(case, plan) | _customers(case, served)
        rows.add("results", {"method": method, **figures})
        if plan.stages is None:
            reach = _parts_reach(case, plan, demand_kw)
        elif not reach:  # Sections belong to the scenario, so they are the same for every plan.
            reach = _sections_reach(case, demand_kw)
        rows.extend("load_service", method, _load_service(case, demand_kw, served) | reach)
        rows.extend("dispatch", method, _dispatch(plan, case.periods))
    _add_failures(rows, comparison)
    return rows


def failed_rows(study: Study, index: int, error: str) -> ScenarioRows:
    """The rows of a scenario in which every method failed."""
    comparison = Comparison({}, dict.fromkeys(study.methods_for(index), error))
    try:
        return scenario_rows(sample_scenario(study, index), comparison)
    except Exception:
        # Drawing the scenario is what failed, and `error` says why.
        rows = ScenarioRows(index)
        rows.add("scenarios", {})
        _add_failures(rows, comparison)
        return rows


def _add_failures(rows: ScenarioRows, comparison: Comparison) -> None:
    for method, error in comparison.errors.items():
        rows.add("results", {"method": method, "status": FAILED, "error": error})


def _damage(case: Case) -> dict[str, list[Any]]:
    """With what the case itself has damaged or repairs. Repairs are in the order of their ends."""
    damaged = [line for line in case.lines if line.damaged]
    repairs = sorted((line.repair_hours, line.name) for line in damaged if line.repair_hours < np.inf)
    return {
        "damaged_lines": [line.name for line in damaged],
        "repaired_lines": [name for _, name in repairs],
        "repair_hours": [hours for hours, _ in repairs],
    }


def _demand_kw(case: Case) -> np.ndarray:
    """By load and period. A load that feeds the network demands nothing, and a cold one as usual."""
    multipliers = np.array([case.multipliers(load.profile) for load in case.loads]).reshape(-1, case.periods)
    return np.maximum(np.array([load.p_kw for load in case.loads])[:, None] * multipliers, 0.0)


def _result(plan: Plan, demand_kw: np.ndarray, served: np.ndarray) -> dict[str, Any]:
    return {
        "status": plan.status.value,
        "objective": plan.objective,
        "weighted_loads": plan.weighted_loads,
        "loss_kwh": plan.loss_kwh,
        "upper_bound": plan.upper_bound,
        "open_lines": plan.open_lines,
        "topology_seconds": plan.topology_seconds,
        "pickup_seconds": plan.pickup_seconds,
        "binding": plan.binding,
        "kept_start": plan.kept_start,
        "fell_back": plan.fell_back,
        "linear_bound": plan.linear_bound,
        "cuts": len(plan.cuts),
        "islands": len(plan.islands),
        "min_voltage_pu": min(plan.live_voltages_pu(), default=None),
        "demand_kw": demand_kw.sum(axis=0).tolist(),
        "served_kw": (demand_kw * served).sum(axis=0).tolist(),
    }


def _switching(case: Case, plan: Plan) -> dict[str, Any]:
    """Taking out a damaged line is the same work in every plan, and no operation."""
    steps = [step for step in switching_steps(case, plan) if step.action != "isolate"]
    return {
        "switch_operations": len(steps),
        "switch_periods": [step.period for step in steps],
        "switch_actions": [step.action for step in steps],
        "switch_lines": [step.line.name for step in steps],
    }


def _customers(case: Case, served: np.ndarray) -> dict[str, Any]:
    customers = np.array([load.customers for load in case.loads], float)
    on = customers @ served

    def hours_to(share: float) -> float | None:
        """Until so many have power and keep it: an hour on a battery is not being back."""
        short = np.flatnonzero(on < share * customers.sum() * (1 - ROUNDING))
        period = int(short.max(initial=-1)) + 1
        return period * case.period_hours if period < case.periods else None

    return {
        "customers_on": on.tolist(),
        "customer_hours_lost": float((customers @ ~served).sum() * case.period_hours),
        "hours_to_half": hours_to(0.5),
        "hours_to_nine_tenths": hours_to(0.9),
    }


def _parts_reach(case: Case, plan: Plan, demand_kw: np.ndarray) -> dict[str, list[Any]]:
    buses = {*plan.voltage_pu, *plan.left_dark}
    reached = np.array([load.bus in buses for load in case.loads], bool)[:, None]
    return _reach(case, reached, np.zeros(len(case.loads), bool), demand_kw)


def _sections_reach(case: Case, demand_kw: np.ndarray) -> dict[str, list[Any]]:
    """A plan may leave dark what a source can reach, so its voltages do not tell what is cut off."""
    feeder = feeder_of(case)
    sections, of_load = feeder.sections, feeder.group_section[feeder.group_of]
    faults = sections.is_fault & np.array([case.is_down(line, 0) for line in case.lines], bool)
    faulted = np.isin(of_load, sections.of_bus[sections.line_ends[faults]])
    return _reach(case, feeder.reachable()[:, of_load].T, faulted, demand_kw)


def _reach(
    case: Case, reached: np.ndarray, faulted: np.ndarray, demand_kw: np.ndarray
) -> dict[str, list[Any]]:
    """`reached` is by load and period."""
    return {
        "energised": reached.all(axis=1).tolist(),
        "faulted": faulted.tolist(),
        "cut_off_kwh": ((demand_kw * ~reached).sum(axis=1) * case.period_hours).tolist(),
    }


def _change_periods(served: np.ndarray) -> list[list[int] | None]:
    """Only for a load with several stretches of supply: two other columns describe a single one."""
    changes = np.diff(served, axis=1, prepend=False)
    listed: list[list[int] | None] = [None] * len(served)
    for load in np.flatnonzero(changes.sum(axis=1) > 2):
        listed[load] = np.flatnonzero(changes[load]).tolist()
    return listed


def _load_service(case: Case, demand_kw: np.ndarray, served: np.ndarray) -> dict[str, list[Any]]:
    periods = served.sum(axis=1)
    first_periods = zip(served.argmax(axis=1).tolist(), periods.tolist(), strict=True)
    return {
        "load": [load.name for load in case.loads],
        "weight": [load.weight for load in case.loads],
        "customers": [load.customers for load in case.loads],
        "change_periods": _change_periods(served),
        "first_period": [first if count else None for first, count in first_periods],
        "periods_served": periods.tolist(),
        "hours_served": (periods * case.period_hours).tolist(),
        "demand_kwh": (demand_kw.sum(axis=1) * case.period_hours).tolist(),
        "energy_not_served_kwh": ((demand_kw * ~served).sum(axis=1) * case.period_hours).tolist(),
    }


def _dispatch(plan: Plan, periods: int) -> dict[str, list[Any]]:
    absent = (None,) * periods
    return {
        "source": [source for source in plan.dispatch for _ in range(periods)],
        "period": [*range(periods)] * len(plan.dispatch),
        **{
            name: [
                value for dispatch in plan.dispatch.values() for value in getattr(dispatch, name) or absent
            ]
            for name in ("p_kw", "q_kvar", "soc", "fuel_kwh")
        },
    }
