"""Which scenarios a run has, judged from its files alone."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmend.storage.journal import attempts_in, fetch_batches, pending_batches
from gridmend.storage.layout import PART_NAME, part_name
from gridmend.storage.parquet import read_parquet
from gridmend.storage.run import Run
from gridmend.storage.schemas import FAILED, RAW_SCHEMAS, RESULTS

_MISSING = -1


@dataclass(frozen=True)
class Progress:
    failures: np.ndarray
    """The number of failed methods in each planned scenario, or -1 where it has no rows."""
    unpublished: int
    """How many scenarios wait in the journal, and are not in the tables at all."""

    @property
    def planned(self) -> int:
        return len(self.failures)

    @property
    def solved(self) -> int:
        return int(np.sum(self.failures == 0))

    @property
    def failed(self) -> int:
        return int(np.sum(self.failures > 0))

    @property
    def missing(self) -> int:
        return int(np.sum(self.failures == _MISSING))

    def unsolved(self) -> np.ndarray:
        return np.flatnonzero(self.failures)


def progress_of(run: Run) -> Progress:
    """Counts scenarios that wait in the journal too."""
    found: dict[int, int] = {}
    # The journal comes first: a batch that leaves it meanwhile is in the tables by then.
    for paths in pending_batches(run).values():
        for batch in fetch_batches(run, paths):
            for scenario, count in attempts_in(batch):
                found[scenario] = min(count, found.get(scenario, count))
    failures = np.full(run.study.scenarios, _MISSING, dtype=np.int8)
    # No two parts share a scenario, so they can fill the array side by side.
    run.store.each(lambda part: _keep_best(failures, published_failures(run, part)), list(whole_parts(run)))
    absent = np.sum(failures == _MISSING)
    _keep_best(failures, found)
    return Progress(failures, int(absent - np.sum(failures == _MISSING)))


def whole_parts(run: Run) -> set[int]:
    """Parts that every raw table has. Any other was never finished, or has lost a file, and is made again."""
    names = set.intersection(*(set(run.parts(table)) for table in RAW_SCHEMAS))
    return {int(match[1]) for name in names if (match := PART_NAME.fullmatch(name))}


def published_failures(run: Run, part: int) -> dict[int, int]:
    """The number of failed methods in each scenario of a part."""
    path = f"{run.layout.table('results')}/{part_name(part)}"
    columns = ["scenario", "status"]
    rows = pa.concat_tables(
        [RESULTS.empty_table().select(columns), *read_parquet(run.store, path, RESULTS, columns)]
    )
    scenarios, position = np.unique(rows["scenario"].to_numpy(), return_inverse=True)
    failed = pc.equal(rows["status"], FAILED).fill_null(False).to_numpy()
    counts = np.bincount(position[failed], minlength=len(scenarios))
    return dict(zip(scenarios.tolist(), counts.tolist(), strict=True))


def _keep_best(failures: np.ndarray, found: dict[int, int]) -> None:
    for scenario, count in found.items():
        if scenario < len(failures) and not 0 <= failures[scenario] < count:
            failures[scenario] = count
