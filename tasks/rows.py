"""From a scenario and its plans to rows of the lake's raw tables."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from gridmend.cases import Study, sample_scenario
from gridmend.cases.sampling import Scenario
from gridmend.restoration.case import Case
from gridmend.restoration.plan import Comparison, Plan
from gridmend.storage.schemas import FAILED

Row = dict[str, Any]
Rows = dict[str, list[Row]]


def scenario_rows(scenario: Scenario, comparison: Comparison) -> Rows:
    """A failed method has a row in `results` alone."""
    case = scenario.case
    damaged = [line.name for line in case.lines if line.damaged]
    rows: Rows = {
        "scenarios": [{"scenario": scenario.index, **asdict(scenario.draws), "damaged_lines": damaged}],
        "results": [],
        "load_service": [],
        "dispatch": [],
    }
    demand_kw = _demand_kw(case)
    for method, plan in comparison.plans.items():
        key = {"scenario": scenario.index, "method": method}
        served = np.array([plan.served[load.name] for load in case.loads], bool).reshape(demand_kw.shape)
        rows["results"].append(key | _result(plan, demand_kw, served))
        rows["load_service"].extend(key | row for row in _load_service(case, plan, demand_kw, served))
        rows["dispatch"].extend(key | row for row in _dispatch(plan))
    rows["results"].extend(_failure(scenario.index, *entry) for entry in comparison.errors.items())
    return rows


def failed_rows(study: Study, index: int, error: str) -> Rows:
    """The rows of a scenario in which every method failed."""
    errors = dict.fromkeys(study.methods_for(index), error)
    try:
        return scenario_rows(sample_scenario(study, index), Comparison({}, errors))
    except Exception:
        # Drawing the scenario is what failed, and `error` says why.
        results = [_failure(index, method, error) for method in errors]
        return {"scenarios": [{"scenario": index}], "results": results, "load_service": [], "dispatch": []}


def _failure(index: int, method: str, error: str) -> Row:
    return {"scenario": index, "method": method, "status": FAILED, "error": error}


def _demand_kw(case: Case) -> np.ndarray:
    """By load and period. A load that feeds the network demands nothing."""
    multipliers = np.array([case.multipliers(load.profile) for load in case.loads]).reshape(-1, case.periods)
    return np.maximum(np.array([load.p_kw for load in case.loads])[:, None] * multipliers, 0.0)


def _result(plan: Plan, demand_kw: np.ndarray, served: np.ndarray) -> Row:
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
        "cuts": len(plan.cuts),
        "islands": len(plan.islands),
        "min_voltage_pu": min(map(min, plan.voltage_pu.values()), default=None),
        "demand_kw": demand_kw.sum(axis=0).tolist(),
        "served_kw": (demand_kw * served).sum(axis=0).tolist(),
    }


def _load_service(case: Case, plan: Plan, demand_kw: np.ndarray, served: np.ndarray) -> Iterator[Row]:
    columns = (
        served.argmax(axis=1),
        served.sum(axis=1),
        demand_kw.sum(axis=1) * case.period_hours,
        (demand_kw * ~served).sum(axis=1) * case.period_hours,
    )
    by_load = zip(case.loads, *(column.tolist() for column in columns), strict=True)
    for load, first_period, periods, demand_kwh, not_served_kwh in by_load:
        yield {
            "load": load.name,
            "weight": load.weight,
            "energised": load.bus in plan.voltage_pu,
            "first_period": first_period if periods else None,
            "periods_served": periods,
            "hours_served": periods * case.period_hours,
            "demand_kwh": demand_kwh,
            "energy_not_served_kwh": not_served_kwh,
        }


def _dispatch(plan: Plan) -> Iterator[Row]:
    for source, dispatch in plan.dispatch.items():
        for period, (p_kw, q_kvar) in enumerate(zip(dispatch.p_kw, dispatch.q_kvar, strict=True)):
            yield {
                "source": source,
                "period": period,
                "p_kw": p_kw,
                "q_kvar": q_kvar,
                "soc": None if dispatch.soc is None else dispatch.soc[period],
                "fuel_kwh": None if dispatch.fuel_kwh is None else dispatch.fuel_kwh[period],
            }
