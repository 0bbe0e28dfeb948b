"""A run's `results` table in compact form, with every plan judged."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridmend.reports.figures.error_factors import (
    error_factors,
    near_by_estimate,
    serves_fewer_loads,
    switches_more,
    topology_matches,
)
from gridmend.restoration.options import near_optimal_threshold
from gridmend.restoration.plan import LIMIT_KINDS, Status
from gridmend.storage.run import Run
from gridmend.storage.schemas import RESULTS

_NUMBERS = [
    *("scenario", "objective", "weighted_loads", "upper_bound", "linear_bound"),
    *("topology_seconds", "pickup_seconds", "customer_hours_lost", "hours_to_half", "hours_to_nine_tenths"),
]
_FLAGS = ["kept_start", "fell_back"]
_COLUMNS = [
    *(*_NUMBERS, *_FLAGS, "method", "status", "open_lines", "binding"),
    *("switch_operations", "switch_periods", "switch_lines"),
]
_BEST_FIRST = ("exact", "ih_plus", "ih", "misocp", "mst", "mdst")


def read_results(run: Run) -> pd.DataFrame:
    """A row for each scenario and method, in that order, with no text in it: about 160 bytes each."""
    methods = run.study.methods
    pieces = [_compact(piece, methods) for piece in run.scan("results", _COLUMNS)]
    results = pd.concat(pieces or [_compact(RESULTS.empty_table(), methods)], ignore_index=True)
    results = results.sort_values(["scenario", "method"], ignore_index=True)
    threshold = near_optimal_threshold(run.study.case.periods)
    results = results.assign(**error_factors(results, threshold), has_plan=results["objective"].notna())
    return results.assign(
        **topology_matches(results, threshold),
        fewer_loads=serves_fewer_loads(results),
        more_operations=switches_more(results),
        near_by_estimate=near_by_estimate(results, threshold),
    )


def planning_method(results: pd.DataFrame) -> str | None:
    """The method whose plans the planner's figures show: the strongest that solved nearly every scenario."""
    plans = results.groupby("method", observed=True)["has_plan"].sum()
    covering = plans.index[(plans > 0) & (plans >= 0.9 * plans.max())].tolist()
    return next((method for method in (*_BEST_FIRST, *covering) if method in covering), None)


def plans_by_method(results: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The rows that have a plan, for each method that has any."""
    return [(str(name), rows) for name, rows in results[results["has_plan"]].groupby("method", observed=True)]


def codes(names: pa.ChunkedArray | pa.Array, known: Sequence[str] | pa.Array) -> np.ndarray:
    """Each name's position in `known`, or -1."""
    value_set = known if isinstance(known, pa.Array) else pa.array(known, pa.string())
    return pc.index_in(names, value_set).fill_null(-1).to_numpy().astype(np.int64)


def list_entries(lists: pa.ChunkedArray, known: Sequence[str] | pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """For every name in a column of lists: its row, and its position in `known`."""
    array = lists.combine_chunks()
    rows, positions = pc.list_parent_indices(array).to_numpy(), codes(pc.list_flatten(array), known)
    return rows[positions >= 0], positions[positions >= 0]


def _topology_hashes(piece: pa.Table) -> np.ndarray:
    """Equal for plans that have the same lines open in every period."""
    # Plans list their open lines in table order, so equal trees give equal text.
    hashes = pd.util.hash_array(pc.binary_join(piece["open_lines"], "\n").fill_null("").to_numpy())
    lines, periods = piece["switch_lines"].combine_chunks(), pc.list_flatten(piece["switch_periods"])
    later = pc.greater(periods, 0)
    steps = pd.DataFrame(
        {"period": periods.filter(later).to_numpy(), "line": lines.flatten().filter(later).to_pylist()}
    )
    # A sum, since the order of the steps within a period changes no topology.
    rows = pc.list_parent_indices(lines).filter(later).to_numpy()
    np.add.at(hashes, rows, pd.util.hash_pandas_object(steps, index=False).to_numpy())
    return hashes


def _compact(piece: pa.Table, methods: Sequence[str]) -> pd.DataFrame:
    frame = piece.select(_NUMBERS).to_pandas()
    statuses = [status.value for status in Status]
    frame["method"] = pd.Categorical.from_codes(codes(piece["method"], methods), methods)
    frame["status"] = pd.Categorical.from_codes(codes(piece["status"], statuses), statuses)
    for flag in _FLAGS:
        frame[flag] = piece[flag].fill_null(False).to_numpy()
    frame["switch_operations"] = piece["switch_operations"].to_numpy().astype(float)
    frame["tree"] = _topology_hashes(piece)
    binds = np.zeros((piece.num_rows, len(LIMIT_KINDS)), bool)
    binds[list_entries(piece["binding"], LIMIT_KINDS)] = True
    frame[[f"binds_{kind}" for kind in LIMIT_KINDS]] = binds
    return frame
