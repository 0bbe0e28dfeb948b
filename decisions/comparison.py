"""What each alternative avoids against the base, and how sure that is."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pyarrow as pa

from gridmend.cases import Study
from gridmend.cases.studies.alternatives.upgrades import Upgrade, upgrade_of
from gridmend.decisions.losses import deciding_method
from gridmend.decisions.outcomes import Outcomes, Paired, basis_of
from gridmend.reports.figures.estimates import paired_interval
from gridmend.reports.figures.schemas import Row
from gridmend.reports.tolerances import ROUNDING
from gridmend.restoration.arrays import Floats
from gridmend.storage.decision_schemas import DECISION_SCHEMAS, MEASURES, OUTCOME_COLUMNS
from gridmend.storage.run import Run


def upgrades_of(study: Study) -> list[Upgrade]:
    return [upgrade_of(study.case, each) for each in study.alternatives]


def estimate(study: Study, differences: Floats) -> tuple[float, float, float]:
    """The mean of those that are known, and its interval. A list of contingencies has none."""
    known = differences[~np.isnan(differences)]
    if not len(known):
        return math.nan, math.nan, math.nan
    return (float(known.mean()), math.nan, math.nan) if study.is_enumerated else paired_interval(known)


def avoided_columns(study: Study, paired: Paired) -> Row:
    avoided = paired.avoided
    known = ~np.isnan(avoided[:, 0])
    row: Row = {
        "method": deciding_method(study),
        "scenarios": int(known.sum()),
        "changed": int((known & paired.changed).sum()),
        "failed": int(paired.failed.sum()),
    }
    for measure, differences in zip(MEASURES, avoided.T, strict=True):
        row |= zip(measure[1:], estimate(study, differences), strict=True)
    # The best plan on either side may lose less by its gap. Where nothing changes, both are one plan.
    base_gap, built_gap = (
        np.where(paired.changed, side[:, -1], 0)[known].sum() / max(known.sum(), 1)
        for side in (paired.base, paired.built)
    )
    least, most = row[MEASURES[0].avoided] - base_gap, row[MEASURES[0].avoided] + built_gap
    return row | {
        "weighted_hours_avoided_least": least,
        "weighted_hours_avoided_most": most,
        "within_gaps": bool(least <= 0 <= most and least < most),
    }


def compared(outcomes: Outcomes, upgrades: Sequence[Upgrade]) -> list[Row]:
    """A row for each, on the study's scenarios that the base has solved."""
    study, rows = outcomes.study, list[Row]()
    pairs = [_where_base_is_solved(outcomes.paired([each], outcomes.scenarios)) for each in upgrades]
    for upgrade, paired in zip(upgrades, pairs, strict=True):
        built = paired.built[~np.isnan(paired.built[:, 0])]
        means = built.mean(axis=0) if len(built) else np.full(len(OUTCOME_COLUMNS), np.nan)
        lost = {measure.lost: mean for measure, mean in zip(MEASURES, means, strict=False)}
        named = {"alternative": upgrade.name, "cost": upgrade.cost, "not_told_from": []}
        rows.append(named | lost | avoided_columns(study, paired))
    for one, other in combinations(range(len(rows)), 2):
        if not _differ(study, pairs[one].built[:, 0], pairs[other].built[:, 0]):
            rows[one]["not_told_from"].append(upgrades[other].name)
            rows[other]["not_told_from"].append(upgrades[one].name)
    return rows


def _where_base_is_solved(paired: Paired) -> Paired:
    kept = ~np.isnan(paired.base[:, 0])
    return Paired(paired.base[kept], paired.built[kept], paired.changed[kept], paired.failed[kept])


def _differ(study: Study, one: Floats, other: Floats) -> bool:
    mean, low, high = estimate(study, one - other)
    is_beyond_rounding = abs(mean) > ROUNDING * np.nanmax(one, initial=0)
    return bool(is_beyond_rounding and (study.is_enumerated or low > 0 or high < 0))


def write_rows(run: Run, table: str, rows: Sequence[Row]) -> None:
    """A figure that is not known is null."""
    schema = DECISION_SCHEMAS[table]
    columns = [pa.array([row[each.name] for row in rows], each.type, from_pandas=True) for each in schema]
    run.write_table(table, schema, pa.table(columns, schema=schema))


def current_rows(run: Run, table: str) -> list[Row]:
    """Those of `advice` or `proposals` that rest on the study as it is now."""
    basis = basis_of(run.study)
    return [row for row in run.read(table).to_pylist() if row["basis"] == basis]


def write_comparison(run: Run) -> None:
    """From the lake alone. It also drops the advice that a change of the study has outdated."""
    for table in ("advice", "proposals"):
        if len(current_rows(run, table)) < run.read(table).num_rows:
            run.delete_table(table)
    if not run.study.alternatives:
        run.delete_table("alternatives")
        run.delete_table("alternative_results")
    else:
        outcomes, upgrades = Outcomes(run), upgrades_of(run.study)
        write_rows(run, "alternatives", compared(outcomes, upgrades))
        name = "alternative_results"
        run.write_table(name, DECISION_SCHEMAS[name], _results(outcomes, upgrades))


def _results(outcomes: Outcomes, upgrades: Sequence[Upgrade]) -> Iterator[pa.Table]:
    for upgrade in upgrades:
        paired = outcomes.paired([upgrade], outcomes.scenarios)
        known = np.flatnonzero(~np.isnan(paired.built[:, 0]))
        keys = {"scenario": known, "alternative": pa.repeat(upgrade.name, len(known))}
        values = dict(zip(OUTCOME_COLUMNS, paired.built[known].T, strict=True))
        yield pa.table({**keys, "changed": paired.changed[known], **values})
