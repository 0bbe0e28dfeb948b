"""Moves the journal's batches into the tables.

Each scenario belongs to one file name in each table, and that file is replaced whole, so no reader ever sees
a scenario twice. `results` is replaced last, and batches are deleted only after it, so publishing can be
killed at any moment and simply be done again.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmend.storage.journal import pending_batches, read_batch
from gridmend.storage.layout import part_name
from gridmend.storage.lease import Lease
from gridmend.storage.parquet import read_parquet, write_parquet
from gridmend.storage.progress import published_failures, whole_parts
from gridmend.storage.run import Run
from gridmend.storage.schemas import RAW_SCHEMAS

_ROWS_PER_GROUP = 65_536


def tables_lease(run: Run) -> Lease:
    """Held by whoever replaces the run's tables, or needs them to stand still."""
    return Lease(run.store, run.layout.pending("tables"))


def publish(run: Run, lease: Lease) -> None:
    """Publish every waiting batch. `lease` is the run's `tables_lease`, held by the caller."""
    whole = whole_parts(run)
    for part, paths in pending_batches(run).items():
        published = published_failures(run, part) if part in whole else {}
        fresh = _better_attempts(pa.concat_tables(read_batch(run, path) for path in paths), published)
        if fresh.num_rows:
            kept = np.setdiff1d(np.fromiter(published, np.int64), fresh["scenario"].to_numpy())
            for table in RAW_SCHEMAS:
                lease.confirm()
                _replace_part(
                    run, table, part, kept, pa.Table.from_struct_array(pc.list_flatten(fresh[table]))
                )
        for path in paths:
            run.store.delete(path)
    # Arrow's pool would keep these pages, and the driver's memory would creep up with the size of the run.
    pa.default_memory_pool().release_unused()


def _better_attempts(batches: pa.Table, published: dict[int, int]) -> pa.Table:
    """In scenario order. A solved scenario stays as it is; a failed one gives way to an attempt no worse."""
    best = dict(published)
    positions = {}
    attempts = zip(batches["scenario"].to_pylist(), batches["failures"].to_pylist(), strict=True)
    for position, (scenario, failures) in enumerate(attempts):
        if scenario not in best or (best[scenario] > 0 and failures <= best[scenario]):
            best[scenario], positions[scenario] = failures, position
    # As slices of neighbouring rows, which copy nothing.
    chosen = np.array([positions[scenario] for scenario in sorted(positions)], np.int64)
    stretches = np.split(chosen, np.flatnonzero(np.diff(chosen) != 1) + 1)
    return pa.concat_tables([batches[:0], *(batches.slice(s[0], len(s)) for s in stretches if len(s))])


def _replace_part(run: Run, table: str, part: int, kept: np.ndarray, fresh: pa.Table) -> None:
    schema, path = RAW_SCHEMAS[table], f"{run.layout.table(table)}/{part_name(part)}"
    stored = read_parquet(run.store, path, schema) if len(kept) else iter(())
    old = (rows.filter(pc.is_in(rows["scenario"], pa.array(kept))) for rows in stored)
    write_parquet(run.store, path, schema, _row_groups(_merged(old, fresh.cast(schema))))


def _merged(old: Iterable[pa.Table], fresh: pa.Table) -> Iterator[pa.Table]:
    """Both in scenario order, holding one piece of `old` at a time."""
    for rows in old:
        if rows.num_rows:
            due = int(np.searchsorted(fresh["scenario"].to_numpy(), rows["scenario"][-1].as_py()))
            yield pa.concat_tables([rows, fresh[:due]]).sort_by("scenario") if due else rows
            fresh = fresh[due:]
    yield fresh


def _row_groups(pieces: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Regroup to an even size, never splitting a scenario."""
    rest = None
    for piece in pieces:
        rest = piece if rest is None else pa.concat_tables([rest, piece])
        while rest.num_rows >= _ROWS_PER_GROUP:
            scenarios = rest["scenario"].to_numpy()
            end = int(np.searchsorted(scenarios, scenarios[_ROWS_PER_GROUP - 1], side="right"))
            yield rest[:end]
            rest = rest[end:]
    if rest is not None:
        yield rest
