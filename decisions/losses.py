"""The loss of service in a plan, in each measure. The base and its variants are counted by the same code."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmend.cases import Study
from gridmend.reports.figures.priorities import priority_levels
from gridmend.restoration.arrays import Floats
from gridmend.storage.run import Run

LOAD_COLUMNS = ("weight", "customers", "periods_served", "energy_not_served_kwh")
_BEST_FIRST = ("exact", "ih_plus", "ih", "mst", "mdst", "misocp")


def deciding_method(study: Study) -> str:
    """The strongest of the study's. `misocp` comes last, since it may not run on every scenario."""
    return next(method for method in _BEST_FIRST if method in study.methods)


def least_critical_weight(study: Study) -> float:
    """From the weights that loads can have in the study's scenarios."""
    loads, vary = study.case.loads, study.vary
    sizes = [(level.weight, level.size(len(loads))) for level in vary.critical_loads]
    weights = {weight for weight, size in sizes if size}
    if sum(size for _, size in sizes) < len(loads):
        weights |= {load.weight for load in loads} if vary.other_weight is None else {vary.other_weight}
    return min((level.min_weight for level in priority_levels(weights) if level.critical), default=0.0)


def losses_by_load(study: Study, load_service: Mapping[str, Any]) -> Floats:
    """By row of `load_service` and measure. A run from before customers were counted has one at each load."""
    weight, customers, periods, missed_kwh = (np.asarray(load_service[name], float) for name in LOAD_COLUMNS)
    hours_off = (study.case.periods - periods) * study.case.period_hours
    is_critical = weight >= least_critical_weight(study)
    return np.column_stack(
        [
            weight * hours_off,
            missed_kwh,
            missed_kwh * is_critical,
            np.nan_to_num(customers, nan=1) * hours_off,
        ]
    )


def base_losses(run: Run) -> Iterator[tuple[pa.Table, Floats]]:
    """The deciding method's rows of `load_service`, piece by piece, with their losses."""
    is_deciding = pc.field("method") == deciding_method(run.study)
    for piece in run.scan("load_service", ["scenario", "method", "load", *LOAD_COLUMNS]):
        rows = piece.filter(is_deciding)
        yield rows, losses_by_load(run.study, {name: rows[name].to_numpy() for name in LOAD_COLUMNS})


def gap_weighted_hours(study: Study, objective: Any, upper_bound: Any) -> Any:
    """How much less the best plan might lose."""
    return (upper_bound - objective) * study.case.period_hours
