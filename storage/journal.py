"""Solved scenarios that wait to be published.

A batch is one Parquet file with a row for each scenario, which nests that scenario's rows of every raw
table. One file is one atomic write on any store, so a scenario is recorded whole or not at all. Readers of
the tables never see these files, so a batch that is written twice does no harm.
"""

import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from gridmend.storage.parquet import read_parquet, write_parquet
from gridmend.storage.run import Run
from gridmend.storage.schemas import FAILED, RAW_SCHEMAS

ScenarioRows = Mapping[str, Sequence[Mapping[str, Any]]]
"""The rows of one scenario in each raw table. A missing column is null."""

_BATCH = pa.schema(
    {
        "scenario": pa.int64(),
        "failures": pa.int32(),
        **{table: pa.list_(pa.struct(schema)) for table, schema in RAW_SCHEMAS.items()},
    }
)


def pack(scenarios: Iterable[ScenarioRows]) -> pa.Table:
    """Scenarios as a batch, which takes far less memory than their rows."""
    records = [
        {
            "scenario": rows["scenarios"][0]["scenario"],
            "failures": sum(row["status"] == FAILED for row in rows["results"]),
            **rows,
        }
        for rows in scenarios
    ]
    return pa.Table.from_pylist(records, schema=_BATCH)


def record(run: Run, batch: pa.Table) -> None:
    """Write a batch, as one file for each part of the tables that it touches."""
    parts = batch["scenario"].to_numpy() // run.manifest.scenarios_per_part
    for part in sorted(set(parts)):
        name = f"{part:05d}-{time.time_ns()}-{uuid.uuid4().hex[:12]}.batch"
        write_parquet(
            run.store, f"{run.layout.pending('batches')}/{name}", _BATCH, [batch.filter(parts == part)]
        )


def pending_batches(run: Run) -> dict[int, list[str]]:
    """The paths of each part's batches, oldest first."""
    folder = run.layout.pending("batches")
    paths = defaultdict(list)
    for name in run.store.files(folder):
        if name.endswith(".batch"):
            paths[int(name.partition("-")[0])].append(f"{folder}/{name}")
    return paths


def read_batch(run: Run, path: str, columns: Sequence[str] | None = None) -> pa.Table:
    """Empty if the batch has been published since it was listed."""
    try:
        return pa.concat_tables(read_parquet(run.store, path, _BATCH, columns))
    except FileNotFoundError:
        return _BATCH.empty_table().select(columns or _BATCH.names)
