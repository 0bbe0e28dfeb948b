"""Moves the journal's batches into the tables.

Each scenario belongs to one file name in each table, and that file is replaced whole, so no reader ever sees
a scenario twice. `results` is replaced last, and batches are deleted only after it, so publishing can be
killed at any moment and simply be done again.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmend.storage.journal import attempts_in, fetch_batches, nested_rows, pending_batches
from gridmend.storage.layout import part_name
from gridmend.storage.lease import Lease
from gridmend.storage.parquet import FetchedParquet, encode_parquet, read_parquet
from gridmend.storage.progress import published_failures, whole_parts
from gridmend.storage.run import Run
from gridmend.storage.schemas import RAW_SCHEMAS

_ROWS_PER_GROUP = 65_536


class _Attempt(NamedTuple):
    batch: FetchedParquet
    row: int


def tables_lease(run: Run, part: int | None = None) -> Lease:
    """Held by whoever replaces the run's tables or one part of them, or needs them to stand still."""
    return Lease(run.store, run.layout.pending("tables"), part=part)


def publish(run: Run, lease: Lease) -> None:
    """Publish every waiting batch. `lease` is the run's `tables_lease`, held by the caller."""
    for part, paths in pending_batches(run).items():
        _publish_batches(run, part, paths, lease)


def publish_part(run: Run, part: int) -> bool:
    """Publish one part's batches, beside those who publish other parts. False if its files are in use."""
    lease = tables_lease(run, part)
    if not lease.acquire_unless_in_use():
        return False
    try:
        if paths := pending_batches(run).get(part):
            _publish_batches(run, part, paths, lease)
    finally:
        lease.release()
    return True


def _publish_batches(run: Run, part: int, paths: Sequence[str], lease: Lease) -> None:
    published = published_failures(run, part) if part in whole_parts(run) else {}
    fresh = _better_attempts(fetch_batches(run, paths), published)
    kept = pa.array(published.keys() - fresh.keys(), pa.int64())
    for table, schema in RAW_SCHEMAS.items() if fresh else ():
        path = f"{run.layout.table(table)}/{part_name(part)}"
        stored = read_parquet(run.store, path, schema) if len(kept) else iter(())
        old = (rows.filter(pc.is_in(rows["scenario"], kept)) for rows in stored)
        content = encode_parquet(schema, _row_groups(_merged(old, _rows_of(fresh.values(), table))))
        lease.confirm()
        run.store.write(path, content)
    run.store.each(run.store.delete, paths)
    # Arrow's pool would keep these pages, and memory would creep up with the size of the run.
    pa.default_memory_pool().release_unused()


def _better_attempts(batches: Iterable[FetchedParquet], published: dict[int, int]) -> dict[int, _Attempt]:
    """In scenario order. A solved scenario stays as it is; a failed one gives way to an attempt no worse."""
    best = dict(published)
    chosen = {}
    for batch in batches:
        for row, (scenario, failures) in enumerate(attempts_in(batch)):
            if scenario not in best or (best[scenario] > 0 and failures <= best[scenario]):
                best[scenario], chosen[scenario] = failures, _Attempt(batch, row)
    return dict(sorted(chosen.items()))


def _rows_of(attempts: Iterable[_Attempt], table: str) -> Iterator[pa.Table]:
    """Only a few batches are decoded at a time, since a whole part may not fit in a worker's memory."""
    decoded = functools.lru_cache(maxsize=2)(nested_rows)
    for batch, of_batch in itertools.groupby(attempts, key=lambda attempt: attempt.batch):
        rows = np.array([attempt.row for attempt in of_batch])
        # As slices of neighbouring rows, which copy nothing.
        for stretch in np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1):
            lists = decoded(batch, table).slice(stretch[0], len(stretch))
            yield pa.Table.from_struct_array(pc.list_flatten(lists)).cast(RAW_SCHEMAS[table])


def _merged(*sources: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Sources that are in scenario order and share no scenario, as one. Holds a piece of each at a time."""
    streams = [(piece for piece in source if piece.num_rows) for source in sources]
    heads = {stream: piece for stream in streams if (piece := next(stream, None)) is not None}
    while heads:
        starts = {stream: piece["scenario"][0].as_py() for stream, piece in heads.items()}
        stream, *others = sorted(starts, key=starts.__getitem__)
        piece = heads.pop(stream)
        due = int(np.searchsorted(piece["scenario"].to_numpy(), starts[others[0]])) if others else len(piece)
        yield piece[:due]
        if (rest := piece[due:] if due < len(piece) else next(stream, None)) is not None:
            heads[stream] = rest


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
