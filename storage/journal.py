"""Solved scenarios that wait to be published.

A batch is one Parquet file with a row for each scenario, which nests that scenario's rows of every raw
table. One file is one atomic write on any store, so a scenario is recorded whole or not at all. Readers of
the tables never see these files, so a batch that is written twice does no harm.
"""

import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, chain
from typing import Any

import pyarrow as pa

from gridmend.storage.parquet import FetchedParquet, write_parquet
from gridmend.storage.run import Run
from gridmend.storage.schemas import FAILED, RAW_SCHEMAS

_BATCH = pa.schema(
    {
        "scenario": pa.int64(),
        "failures": pa.int32(),
        **{table: pa.list_(pa.struct(schema)) for table, schema in RAW_SCHEMAS.items()},
    }
)
_COLUMNS = {table: schema.names for table, schema in RAW_SCHEMAS.items()}


class ScenarioRows:
    """The rows of one scenario, by table and column."""

    def __init__(self, scenario: int) -> None:
        self.scenario = scenario
        self.tables: dict[str, dict[str, list[Any]]] = {
            table: {name: [] for name in names} for table, names in _COLUMNS.items()
        }

    def __len__(self) -> int:
        return sum(len(columns["scenario"]) for columns in self.tables.values())

    def add(self, table: str, row: Mapping[str, Any]) -> None:
        """One row, which is null where it has no value."""
        for name, value in (dict.fromkeys(_COLUMNS[table]) | {"scenario": self.scenario, **row}).items():
            self.tables[table][name].append(value)

    def extend(self, table: str, method: str, columns: Mapping[str, Sequence[Any]]) -> None:
        """A method's rows, with every other column of the table."""
        count = len(next(iter(columns.values())))
        keys: dict[str, list[Any]] = {"scenario": [self.scenario] * count, "method": [method] * count}
        for name, values in {**keys, **columns}.items():
            self.tables[table][name].extend(values)


def pack(scenarios: Iterable[ScenarioRows]) -> pa.Table:
    """Scenarios as a batch, which takes far less memory than their rows."""
    scenarios = list(scenarios)
    batch = {
        "scenario": [rows.scenario for rows in scenarios],
        "failures": [rows.tables["results"]["status"].count(FAILED) for rows in scenarios],
    }
    for table, schema in RAW_SCHEMAS.items():
        each = [rows.tables[table] for rows in scenarios]
        joined = {name: list(chain.from_iterable(columns[name] for columns in each)) for name in schema.names}
        offsets = [0, *accumulate(len(columns["scenario"]) for columns in each)]
        batch[table] = pa.ListArray.from_arrays(offsets, pa.record_batch(joined, schema).to_struct_array())
    return pa.table(batch, _BATCH)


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


def fetch_batches(run: Run, paths: Sequence[str]) -> list[FetchedParquet]:
    """Without those that have been published since they were listed."""

    def fetch(path: str) -> FetchedParquet | None:
        try:
            return FetchedParquet(run.store, path)
        except FileNotFoundError:
            return None

    return [batch for batch in run.store.each(fetch, paths) if batch]


def attempts_in(batch: FetchedParquet) -> Iterator[tuple[int, int]]:
    """The scenario and the number of failed methods in each row."""
    for rows in batch.row_groups(_BATCH, ["scenario", "failures"]):
        yield from zip(rows["scenario"].to_pylist(), rows["failures"].to_pylist(), strict=True)


def nested_rows(batch: FetchedParquet, table: str) -> pa.ChunkedArray:
    """For each row of the batch, the list of that scenario's rows of `table`."""
    return pa.concat_tables(batch.row_groups(_BATCH, [table]))[table]
