"""How customers come back, how service falls with the gust, and which contingencies are worst."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gridmend.reports.figures.estimates import mean_interval, tail_start
from gridmend.reports.figures.results import codes, plans_by_method
from gridmend.reports.figures.schemas import Row
from gridmend.reports.figures.service_figures import BAND_SCENARIOS
from gridmend.storage.run import Run

MOST_GUST_BINS, SCENARIOS_PER_BIN = 8, 10
MILESTONES = ("half", "nine_tenths")


def customer_rows(run: Run, results: pd.DataFrame) -> Iterator[Row]:
    """Plans that an earlier release stored have no customers, and are left out."""
    customers = sum(load.customers for load in run.study.case.loads)
    for method, plans in plans_by_method(results.dropna(subset="customer_hours_lost")):
        lost = plans["customer_hours_lost"].to_numpy()
        mean, low, high = mean_interval(lost)
        row = {"method": method, "scenarios": len(plans), "customers": customers}
        row |= {"mean_hours_lost": mean, "hours_lost_low": np.maximum(low, 0), "hours_lost_high": high}
        row["p95_hours_lost"] = tail_start(lost)
        for milestone in MILESTONES:
            # Leaving out the plans that never get there would flatter the rest.
            hours = plans[f"hours_to_{milestone}"].fillna(np.inf).to_numpy()
            median, p95 = np.quantile(hours, [0.5, 0.95], method="inverted_cdf")
            row[f"{milestone}_chance"] = np.isfinite(hours).mean()
            row[f"median_hours_to_{milestone}"] = median if median < np.inf else np.nan
            row[f"p95_hours_to_{milestone}"] = p95 if p95 < np.inf else np.nan
        yield row


def restoration_rows(run: Run) -> Iterator[Row]:
    case, methods = run.study.case, run.study.methods
    if not (customers := sum(load.customers for load in case.loads)):
        return
    plans, totals = np.zeros(len(methods), int), np.zeros((len(methods), case.periods))
    samples: list[list[np.ndarray]] = [[] for _ in methods]
    for piece in run.scan("results", ["method", "customers_on"]):
        solved = piece.filter(pc.is_valid(piece["customers_on"]))
        method_codes = codes(solved["method"], methods)
        shares = pc.list_flatten(solved["customers_on"]).to_numpy().reshape(-1, case.periods) / customers
        for index in np.unique(method_codes):
            own = shares[method_codes == index]
            samples[index].append(own[: max(BAND_SCENARIOS - plans[index], 0)].copy())
            totals[index] += own.sum(axis=0)
            plans[index] += len(own)
    names = ("mean_share", "p05_share", "p25_share", "median_share", "p75_share", "p95_share")
    for index in np.flatnonzero(plans):
        spread = np.quantile(np.concatenate(samples[index]), [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
        for period, values in enumerate(np.vstack([totals[index] / plans[index], spread]).T):
            yield {"method": methods[index], "period": period, **dict(zip(names, values, strict=True))}


def gust_rows(run: Run, results: pd.DataFrame) -> Iterator[Row]:
    """The study's range of gusts in equal bins. One without a plan has no row."""
    if (storm := run.study.vary.storm) is None:
        return
    lowest, highest = storm.gust_mps
    bins = min(max(run.study.scenarios // SCENARIOS_PER_BIN, 2), MOST_GUST_BINS) if highest > lowest else 1
    edges = np.linspace(lowest, highest, bins + 1)
    drawn = [
        piece.select(["scenario", "gust_mps"])
        .append_column("damaged", pc.list_value_length(piece["damaged_lines"]))
        .to_pandas()
        for piece in run.scan("scenarios", ["scenario", "gust_mps", "damaged_lines"])
    ]
    if not drawn:
        return
    for method, plans in plans_by_method(results):
        met = plans[["scenario", "weighted_service", "customer_hours_lost"]].merge(pd.concat(drawn))
        for number, rows in met.groupby(np.digitize(met["gust_mps"], edges[1:-1])):
            service = rows["weighted_service"].to_numpy()
            yield {
                "method": method,
                "scenarios": len(rows),
                "from_mps": edges[number],
                "to_mps": edges[number + 1],
                "mean_damaged_lines": rows["damaged"].mean(),
                "mean_service": service.mean(),
                "p05_service": np.quantile(service, 0.05),
                "p95_service": np.quantile(service, 0.95),
                "mean_customer_hours_lost": rows["customer_hours_lost"].mean(),
            }


def contingency_figures(run: Run, plans: pd.DataFrame) -> pd.DataFrame:
    """One method's plans, the least weighted service first. Among equals, the most energy not served."""
    ranked = plans.assign(service=plans["weighted_service"].round(9)).sort_values(
        ["service", "not_served_kwh"], ascending=[True, False], kind="stable"
    )
    standing = [line.name for line in run.study.case.lines if line.damaged]
    drawn = pd.concat(piece.to_pandas() for piece in run.scan("scenarios", ["scenario", "damaged_lines"]))
    lines = drawn.set_index("scenario")["damaged_lines"].explode()
    by_scenario = lines[~lines.isin(standing)].groupby("scenario")
    second = by_scenario.last() if run.study.vary.contingencies == 2 else {}
    return ranked.assign(
        rank=np.arange(1, len(ranked) + 1),
        line=ranked["scenario"].map(by_scenario.first()),
        second_line=ranked["scenario"].map(second),
    ).reset_index(drop=True)
