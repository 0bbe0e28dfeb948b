"""Solved variants. A worker writes each batch as a file of its own, and the driver merges them."""

import time
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmend.storage.decision_schemas import VARIANTS
from gridmend.storage.journal import fetch_batches
from gridmend.storage.parquet import write_parquet
from gridmend.storage.run import Run
from gridmend.storage.schemas import FAILED

_TABLE = "variants"


def record_variants(run: Run, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        path = f"{run.layout.pending(_TABLE)}/{time.time_ns()}-{uuid.uuid4().hex[:12]}.batch"
        write_parquet(run.store, path, VARIANTS, [pa.Table.from_pylist(list(rows), VARIANTS)])


def read_variants(run: Run) -> pa.Table:
    """With those that wait. Each is there once, and a solved one stands before a failed one."""
    # The batches come first: one that is merged meanwhile is in the table by then.
    batches = fetch_batches(run, _waiting(run))
    waiting = [rows for batch in reversed(batches) for rows in batch.row_groups(VARIANTS)]
    stored = [rows.cast(VARIANTS) for rows in run.scan(_TABLE, VARIANTS.names)]
    rows = pa.concat_tables([VARIANTS.empty_table(), *waiting, *stored])
    keys = np.column_stack([rows["scenario"].to_numpy(), rows["digest"].to_numpy()])
    order = np.lexsort((pc.equal(rows["status"], FAILED).to_numpy(), keys[:, 1], keys[:, 0]))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    return rows.take(order[is_first])


def merge_variants(run: Run) -> None:
    """For the holder of the driver's lease. It can be killed at any moment, and simply be done again."""
    if paths := _waiting(run):
        run.write_table(_TABLE, VARIANTS, read_variants(run))
        run.store.each(run.store.delete, paths)
    run.store.delete_unfinished(run.layout.pending(_TABLE))


def _waiting(run: Run) -> list[str]:
    folder = run.layout.pending(_TABLE)
    return [f"{folder}/{name}" for name in run.store.files(folder) if name.endswith(".batch")]
