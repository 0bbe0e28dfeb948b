"""One run in a lake: streaming reads of its tables, and writes of what is derived from them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from gridmend.cases import Study
from gridmend.storage.layout import RunLayout, part_name
from gridmend.storage.manifest import Manifest
from gridmend.storage.parquet import read_parquet, write_parquet
from gridmend.storage.schemas import RAW_SCHEMAS, SCHEMAS
from gridmend.storage.store import Store


@dataclass(frozen=True)
class Run:
    store: Store
    manifest: Manifest

    @property
    def study(self) -> Study:
        """With the number of scenarios that the run is to have."""
        return self.manifest.study

    @property
    def id(self) -> str:
        return self.manifest.run_id

    @property
    def layout(self) -> RunLayout:
        return RunLayout.of(self.study.name, self.id)

    def parts(self, table: str) -> list[str]:
        return [name for name in self.store.files(self.layout.table(table)) if name.endswith(".parquet")]

    def scan(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """The table piece by piece. A raw table comes in scenario order, each piece with whole scenarios."""
        for name in self.parts(table):
            path = f"{self.layout.table(table)}/{name}"
            yield from read_parquet(self.store, path, SCHEMAS.get(table), columns)

    def read(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        pieces = list(self.scan(table, columns))
        if pieces:
            return pa.concat_tables(pieces)
        if table not in SCHEMAS:
            return pa.table({name: pa.nulls(0) for name in columns or ()})
        return SCHEMAS[table].empty_table().select(columns or SCHEMAS[table].names)

    def write_table(self, table: str, schema: pa.Schema, rows: pa.Table | Iterable[pa.Table]) -> None:
        """Replace a derived table in one step. Pieces are compressed as they come."""
        if table in RAW_SCHEMAS:
            raise ValueError(f"{table} is not a derived table")
        pieces = [rows] if isinstance(rows, pa.Table) else rows
        write_parquet(self.store, f"{self.layout.table(table)}/{part_name(0)}", schema, pieces)

    def delete_table(self, table: str) -> None:
        """A derived table that no longer holds."""
        if table in RAW_SCHEMAS:
            raise ValueError(f"{table} is not a derived table")
        for name in self.parts(table):
            self.store.delete(f"{self.layout.table(table)}/{name}")

    def write_report(self, file_name: str, text: str) -> str:
        """Replace one of the run's report files, and return its path or URL."""
        self.store.write(self.layout.report(file_name), text.encode())
        return self.report_url(file_name)

    def report_url(self, file_name: str = "report.html") -> str:
        return self.store.url(self.layout.report(file_name))
