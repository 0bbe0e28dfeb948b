"""What in the network shapes the outcome: opened lines, binding limits and damage."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse
from scipy.special import stdtrit

from gridmend.reports.figures.estimates import CONFIDENCE, TAIL_SHARE, share_interval
from gridmend.reports.figures.results import codes, list_entries, plans_by_method
from gridmend.reports.figures.schemas import Row
from gridmend.restoration.plan import LIMIT_KINDS
from gridmend.storage.run import Run

CAUSE_SCENARIOS = 5_000
"""How many scenarios are searched for the line behind a load's being cut off."""

FEWEST_TO_TEST = 5


def read_damage(run: Run) -> sparse.csr_array:
    """1 where a line is damaged; indexed by scenario and line."""
    names = _line_names(run)
    scenarios, lines = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    for piece in run.scan("scenarios", ["scenario", "damaged_lines"]):
        rows, positions = list_entries(piece["damaged_lines"], names)
        scenarios.append(piece["scenario"].to_numpy().astype(np.int32)[rows])
        lines.append(positions.astype(np.int32))
    scenario, line = np.concatenate(scenarios), np.concatenate(lines)
    shape = (max(run.study.scenarios, scenario.max(initial=0) + 1), len(names))
    return sparse.csr_array((np.ones(len(line), np.int8), (scenario, line)), shape=shape)


def line_rows(run: Run, results: pd.DataFrame, damage: sparse.csr_array) -> Iterator[Row]:
    """How often each line is ever open, and ever operated, among the scenarios in which it is not damaged."""
    methods, names = run.study.methods, _line_names(run)
    opened, operated = np.zeros((2, len(methods), len(names)))
    normally_open = np.array([line.normally_open for line in run.study.case.lines], bool)
    for piece in run.scan("results", ["method", "open_lines", "switch_lines", "switch_actions"]):
        method_of = codes(piece["method"], methods)
        at_start, switched = (
            np.ravel_multi_index(list_entries(piece[column], names), (len(piece), len(names)))
            for column in ("open_lines", "switch_lines")
        )
        opens = codes(pc.list_flatten(piece["switch_actions"]), ["open"]) == 0
        for counts, cells in (
            (opened, np.union1d(at_start, switched[opens])),
            (operated, np.unique(switched)),
        ):
            rows, lines = np.unravel_index(cells, (len(piece), len(names)))
            np.add.at(counts, (method_of[rows], lines), 1)
    for method, plans in plans_by_method(results):
        index = methods.index(method)
        intact = len(plans) - damage[plans["scenario"].to_numpy()].sum(axis=0, dtype=np.int64)
        if run.study.case.model == "paper":
            # One tree says it all, also in a run that is older than the switching list.
            operated[index] = np.where(normally_open, intact - opened[index], opened[index])
        for line, total, times_open, times_operated in zip(
            names.to_pylist(), intact, opened[index], operated[index], strict=True
        ):
            yield {
                "method": method,
                "line": line,
                "scenarios": total,
                "open_share": times_open / total if total else None,
                "operated_share": times_operated / total if total else None,
            }


def limit_rows(results: pd.DataFrame) -> Iterator[Row]:
    for method, plans in plans_by_method(results):
        counts = np.array([plans[f"binds_{kind}"].sum() for kind in LIMIT_KINDS])
        for kind, count, low, high in zip(
            LIMIT_KINDS, counts, *share_interval(counts, len(plans)), strict=True
        ):
            yield {
                "method": method,
                "kind": kind,
                "scenarios": count,
                "share": count / len(plans),
                "low": low,
                "high": high,
            }


def damage_figures(run: Run, plans: pd.DataFrame, damage: sparse.csr_array) -> pd.DataFrame:
    """Weighted service with and without each line's damage, the line that costs most in all first.

    The interval is Student's, on the spread of all scenarios: a line's few damaged scenarios often
    have no spread of their own. `beyond_chance` widens it for the number of lines tried (Bonferroni).
    """
    service, total = plans["weighted_service"].to_numpy(), len(plans)
    by_line = damage[plans["scenario"].to_numpy()].T
    counts = by_line @ np.ones(total)
    varied = np.flatnonzero((counts > 0) & (counts < total))
    counts, sums = counts[varied], (by_line @ service)[varied]
    damaged, intact = sums / counts, (service.sum() - sums) / (total - counts)
    own_variance = np.maximum((by_line @ service**2)[varied] - counts * damaged**2, 0) / np.maximum(
        counts - 1, 1
    )
    error = np.sqrt(np.maximum(own_variance, service.var()) / counts + service.var() / (total - counts))
    fewer = np.minimum(counts, total - counts)
    freedom = np.where(fewer >= FEWEST_TO_TEST, fewer - 1, np.nan)
    reach = stdtrit(freedom, (1 + CONFIDENCE) / 2) * error
    wide_reach = stdtrit(freedom, 1 - (1 - CONFIDENCE) / 2 / max(len(varied), 1)) * error
    worst = np.zeros(total)
    worst[np.argsort(service, kind="stable")[: int(np.ceil(TAIL_SHARE * total))]] = 1
    figures = pd.DataFrame(
        {
            "method": plans["method"].iloc[0],
            "line": _line_names(run).take(varied).to_pylist(),
            "scenarios": counts.astype(np.int64),
            "service_damaged": damaged,
            "service_intact": intact,
            "drop_low": intact - damaged - reach,
            "drop_high": intact - damaged + reach,
            "worst_share": (by_line @ worst)[varied] / worst.sum(),
            "beyond_chance": intact - damaged > wide_reach,
        }
    )
    return figures.iloc[np.argsort((damaged - intact) * counts, kind="stable")].reset_index(drop=True)


def cutting_lines(run: Run, method: str, loads: Sequence[str], damage: sparse.csr_array) -> dict[str, str]:
    """For each of these loads, the line that most often cuts it off, if there is one.

    A line qualifies if it was damaged in two scenarios or more, but not in all, and the load was cut
    off in every one of them.
    """
    if not loads or not damage.nnz:
        return {}
    size = min(damage.shape[0], CAUSE_SCENARIOS)
    seen, cut_off = np.zeros(size), np.zeros((size, len(loads)))
    for piece in run.scan("load_service", ["scenario", "method", "load", "energised"]):
        if piece["scenario"][0].as_py() >= size:
            break
        rows = piece.filter(
            (pc.field("method") == method) & pc.field("load").isin(loads) & (pc.field("scenario") < size)
        )
        seen[rows["scenario"].to_numpy()] = 1
        cut_off[rows["scenario"].to_numpy(), codes(rows["load"], loads)] = ~rows["energised"].to_numpy()
    damaged, together = damage[:size].T @ seen, damage[:size].T @ cut_off
    qualifies = (together == damaged[:, None]) & ((damaged >= 2) & (damaged < seen.sum()))[:, None]
    # A load that is always cut off owes it to no line in particular.
    counts = together * qualifies * (cut_off.sum(axis=0) < seen.sum())
    lines = run.study.case.lines
    return {load: lines[counts[:, k].argmax()].name for k, load in enumerate(loads) if counts[:, k].any()}


def _line_names(run: Run) -> pa.Array:
    return pa.array([line.name for line in run.study.case.lines], pa.string())
