"""Sums over `load_service`, which is far too large to hold: it is read piece by piece."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridmend.reports.figures.priorities import priority_levels
from gridmend.reports.figures.results import codes
from gridmend.restoration.plan import LIMIT_KINDS
from gridmend.storage.run import Run

_PLAN_SUMS = ("loads", "short", "demand_kwh", "not_served_kwh")
_LOAD_SUMS = (
    "scenarios",
    "supplied",
    "full",
    "cut_off",
    "faulted",
    "hours",
    "not_served_kwh",
    "cut_off_kwh",
    "weighted_lost",
)


class Service:
    """What each plan and each load received, by priority level. A load's level may differ by scenario."""

    def __init__(self, run: Run, results: pd.DataFrame) -> None:
        case = run.study.case
        weights = {
            w for piece in run.scan("load_service", ["weight"]) for w in pc.unique(piece[0]).to_pylist()
        }
        self.levels = priority_levels(weights)
        self.methods = run.study.methods
        self.critical = np.array([level.critical for level in self.levels], bool)

        by_load = (len(self.methods), len(case.loads), len(self.levels))
        self.by_plan = {name: np.zeros((len(results), len(self.levels))) for name in _PLAN_SUMS}
        """Indexed by row of `results` and level."""
        self.by_load = {name: np.zeros(by_load) for name in (*_LOAD_SUMS, *LIMIT_KINDS)}
        """Indexed by method, load and level. A limit's entry counts the plans that shed the load at it."""
        self._weights = np.zeros(len(results))
        self._switched_on = np.zeros((len(self.methods), len(self.levels), case.periods + 1))

        self._case = case
        self._load_names = pa.array([load.name for load in case.loads], pa.string())
        self._keys = pd.Index(
            self._key(results["scenario"].to_numpy(), results["method"].cat.codes.to_numpy())
        )
        self._binds = {kind: results[f"binds_{kind}"].to_numpy() for kind in LIMIT_KINDS}
        for piece in run.scan("load_service"):
            self._add(piece)

    def loads_on(self) -> np.ndarray:
        """How many loads had power, over all plans; indexed by method, level and period."""
        return self._switched_on.cumsum(axis=2)[:, :, :-1]

    def outcomes(self, results: pd.DataFrame) -> pd.DataFrame:
        """Figures of each plan, aligned with `results`; NaN for a row that has no plan."""
        demand, missed = self.by_plan["demand_kwh"], self.by_plan["not_served_kwh"]
        full_score = self._weights * self._case.periods
        figures = {
            "served_share": 1 - ratio(missed.sum(axis=1), demand.sum(axis=1), 0),
            "critical_served_share": 1 - ratio(missed[:, :1].sum(axis=1), demand[:, :1].sum(axis=1), 0),
            "weighted_service": ratio(results["weighted_loads"].to_numpy(), full_score, 1),
            "not_served_kwh": missed.sum(axis=1),
            "critical_not_served_kwh": missed[:, self.critical].sum(axis=1),
            "critical_all_served": self.by_plan["short"][:, self.critical].sum(axis=1) == 0,
        }
        return pd.DataFrame(figures, results.index, dtype=float).where(results["has_plan"], axis=0)

    def _key(self, scenario: np.ndarray, method: np.ndarray) -> np.ndarray:
        return scenario * len(self.methods) + method

    def _add(self, piece: pa.Table) -> None:
        method = codes(piece["method"], self.methods)
        row = self._keys.get_indexer(self._key(piece["scenario"].to_numpy(), method))
        # A run that was killed while publishing may have loads whose result is not there yet.
        if (row < 0).any():
            piece, method, row = piece.filter(row >= 0), method[row >= 0], row[row >= 0]
        weight, periods, hours, demand, missed = (
            piece[name].to_numpy()
            for name in ("weight", "periods_served", "hours_served", "demand_kwh", "energy_not_served_kwh")
        )
        level = np.searchsorted([-level.min_weight for level in self.levels], -weight)
        short, cut_off = periods < self._case.periods, ~piece["energised"].to_numpy()

        _add_at(self._weights, row, weight)
        plan_cell = row * len(self.levels) + level
        for name, values in zip(_PLAN_SUMS, (1.0, short, demand, missed), strict=True):
            _add_at(self.by_plan[name], plan_cell, values)

        load = codes(piece["load"], self._load_names)
        load_cell = (method * len(self._load_names) + load) * len(self.levels) + level
        lost = weight * (self._case.periods - periods) * self._case.period_hours
        faulted = piece["faulted"].fill_null(False).to_numpy()
        # Before there were repairs, a load that was cut off stayed so.
        cut_off_kwh = pc.coalesce(piece["cut_off_kwh"], pa.array(missed * cut_off)).to_numpy()
        sums = (1.0, periods > 0, ~short, cut_off, faulted, hours, missed, cut_off_kwh, lost)
        for name, values in zip(_LOAD_SUMS, sums, strict=True):
            _add_at(self.by_load[name], load_cell, values)
        shed = short & ~cut_off
        shed_cell, shed_row = load_cell[shed], row[shed]
        for kind, binds in self._binds.items():
            _add_at(self.by_load[kind], shed_cell, binds[shed_row])

        self._add_stretches(piece, (method * len(self.levels) + level) * (self._case.periods + 1))

    def _add_stretches(self, piece: pa.Table, first_cell: np.ndarray) -> None:
        changes = piece["change_periods"].combine_chunks()
        is_single = changes.is_null().to_numpy(zero_copy_only=False)
        start_cell = first_cell + piece["first_period"].fill_null(0).to_numpy()
        _add_at(self._switched_on, start_cell, is_single)
        _add_at(self._switched_on, start_cell + piece["periods_served"].to_numpy(), -1.0 * is_single)
        rows = pc.list_parent_indices(changes).to_numpy()
        comes_on = (np.arange(len(rows)) - np.searchsorted(rows, rows)) % 2 == 0
        _add_at(self._switched_on, first_cell[rows] + changes.flatten().to_numpy(), np.where(comes_on, 1, -1))


def ratio(part: np.ndarray, whole: np.ndarray, if_empty: float = np.nan) -> np.ndarray:
    return np.divide(part, whole, out=np.full(np.shape(part), if_empty, float), where=whole != 0)


def _add_at(sums: np.ndarray, cells: np.ndarray, values: np.ndarray | float) -> None:
    # numpy has a fast path only for a flat target and values of its own type.
    np.add.at(sums.reshape(-1), cells, np.asarray(values, float))
