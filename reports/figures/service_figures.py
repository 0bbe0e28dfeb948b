"""Who gets power, and when: the figures for each load, priority level and period."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gridmend.reports.figures.estimates import mean_interval, share_interval, tail_mean, tail_start
from gridmend.reports.figures.results import codes, plans_by_method
from gridmend.reports.figures.schemas import Row
from gridmend.reports.figures.service import Service, ratio
from gridmend.restoration.case import Case
from gridmend.restoration.plan import LIMIT_KINDS
from gridmend.storage.run import Run

BAND_SCENARIOS = 20_000
"""The band around restored load comes from this many scenarios at most, to bound its memory."""


def load_figures(case: Case, service: Service) -> pd.DataFrame:
    """A row for each method, load and level that the load was given."""
    method, load, level = cells = np.nonzero(service.by_load["scenarios"])
    sums = {name: values[cells] for name, values in service.by_load.items()}
    count = sums["scenarios"]
    low, high = share_interval(sums["supplied"], count)
    shed = count - sums["full"] - sums["cut_off"]
    return pd.DataFrame(
        {
            "method": np.array(service.methods, object)[method],
            "load": np.array([load.name for load in case.loads], object)[load],
            "bus": np.array([load.bus for load in case.loads], object)[load],
            "level": level + 1,
            "scenarios": count.astype(np.int64),
            "supply_chance": sums["supplied"] / count,
            "supply_low": low,
            "supply_high": high,
            "full_chance": sums["full"] / count,
            "cut_off_chance": sums["cut_off"] / count,
            "faulted_chance": sums["faulted"] / count,
            "mean_hours_served": sums["hours"] / count,
            "mean_not_served_kwh": sums["not_served_kwh"] / count,
            "weighted_hours_lost": sums["weighted_lost"] / count,
            **{f"shed_at_{kind}": ratio(sums[kind], shed) for kind in LIMIT_KINDS},
        }
    )


def level_rows(results: pd.DataFrame, service: Service) -> Iterator[Row]:
    for method, plans in plans_by_method(results):
        cut_off_kwh = service.by_load["cut_off_kwh"][service.methods.index(method)].sum(axis=0)
        for index, level in enumerate(service.levels):
            sums = {name: values[plans.index, index] for name, values in service.by_plan.items()}
            missed_kwh = sums["not_served_kwh"]
            mean, low, high = mean_interval(missed_kwh)
            yield {
                "method": method,
                "level": level.number,
                "scenarios": len(plans),
                "min_weight": level.min_weight,
                "max_weight": level.max_weight,
                "critical": level.critical,
                "mean_loads": sums["loads"].mean(),
                "all_served_chance": (sums["short"] == 0).mean(),
                "served_share": 1 - ratio(missed_kwh, sums["demand_kwh"], 0).mean(),
                "cut_off_share": float(ratio(cut_off_kwh[index], missed_kwh.sum())),
                "mean_kwh": mean,
                "mean_low_kwh": np.maximum(low, 0),
                "mean_high_kwh": high,
                "p95_kwh": tail_start(missed_kwh),
                "cvar_kwh": tail_mean(missed_kwh),
            }


def level_period_rows(service: Service) -> Iterator[Row]:
    loads, loads_on = service.by_load["scenarios"].sum(axis=1), service.loads_on()
    for method, level in zip(*np.nonzero(loads), strict=True):
        for period, count in enumerate(loads_on[method, level]):
            share = count / loads[method, level]
            yield {
                "method": service.methods[method],
                "level": level + 1,
                "period": period,
                "loads_on_share": share,
            }


def period_rows(run: Run) -> Iterator[Row]:
    methods, periods = run.study.methods, run.study.case.periods
    plans, totals = np.zeros(len(methods), int), np.zeros((len(methods), 2, periods))
    samples: list[list[np.ndarray]] = [[] for _ in methods]
    for piece in run.scan("results", ["method", "demand_kw", "served_kw"]):
        solved = piece.filter(pc.is_valid(piece["served_kw"]))
        method_codes = codes(solved["method"], methods)
        demand, served = (
            pc.list_flatten(solved[name]).to_numpy().reshape(-1, periods)
            for name in ("demand_kw", "served_kw")
        )
        for index in np.unique(method_codes):
            rows = np.flatnonzero(method_codes == index)
            samples[index].append(served[rows[: max(BAND_SCENARIOS - plans[index], 0)]])
            totals[index] += demand[rows].sum(axis=0), served[rows].sum(axis=0)
            plans[index] += len(rows)
    for index in np.flatnonzero(plans):
        band = np.quantile(np.concatenate(samples[index]), [0.05, 0.95], axis=0)
        for period, values in enumerate(np.vstack([totals[index] / plans[index], band]).T):
            figures = dict(zip(("demand_kw", "served_kw", "p05_kw", "p95_kw"), values, strict=True))
            yield {"method": methods[index], "period": period, **figures}
