"""Parquet in memory: a file is complete before any of it goes to the lake."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from gridmend.storage.store import StorageError, Store

T = TypeVar("T")

_READS = 3


def write_parquet(store: Store, path: str, schema: pa.Schema, row_groups: Iterable[pa.Table]) -> None:
    store.write(path, encode_parquet(schema, row_groups))


def encode_parquet(schema: pa.Schema, row_groups: Iterable[pa.Table]) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
        for rows in row_groups:
            if rows.num_rows:
                writer.write_table(rows.select(schema.names).cast(schema), row_group_size=rows.num_rows)
    return sink.getvalue()


def read_parquet(
    store: Store, path: str, schema: pa.Schema | None = None, columns: Sequence[str] | None = None
) -> Iterator[pa.Table]:
    yield from FetchedParquet(store, path).row_groups(schema, columns)


class FetchedParquet:
    """A file's bytes, fetched once and decoded as they are needed."""

    def __init__(self, store: Store, path: str) -> None:
        self._store, self._path = store, path
        self._content = store.read(path)
        self._file: pq.ParquetFile | None = None
        self._in_use = False

    @property
    def schema(self) -> pa.Schema:
        return self._decoded(lambda file: file.schema_arrow)

    def row_groups(
        self, schema: pa.Schema | None = None, columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """One table for each row group. A column of `schema` that an older file lacks is null."""
        schema = self.schema if schema is None else schema
        wanted = schema if columns is None else pa.schema([schema.field(name) for name in columns])
        group = 0

        def read_group(file: pq.ParquetFile) -> pa.Table:
            stored = [name for name in wanted.names if name in file.schema_arrow.names]
            rows = file.read_row_group(group, columns=stored, use_threads=False)
            arrays = [rows[f.name] if f.name in stored else pa.nulls(rows.num_rows, f.type) for f in wanted]
            return pa.table(arrays, names=wanted.names).cast(wanted)

        while group < self._decoded(lambda file: file.num_row_groups):
            rows = self._decoded(read_group)
            self._in_use = True
            yield rows
            group += 1

    def _decoded(self, decode: Callable[[pq.ParquetFile], T]) -> T:
        """The file is called damaged only when two reads in a row give the same bad bytes."""
        url = self._store.url(self._path)
        for _ in range(_READS):
            try:
                self._file = self._file or pq.ParquetFile(pa.BufferReader(self._content))
                return decode(self._file)
            except (pa.ArrowInvalid, OSError) as error:
                again = self._store.read(self._path)
                if again == self._content:
                    raise StorageError(
                        f"{url} is damaged ({error}); delete it and resume the run to make it again"
                    ) from error
                if self._in_use:
                    break  # Rows of another version may not follow those already handed out.
                self._content, self._file = again, None
        raise StorageError(f"{url} did not arrive intact, and differs from one read to the next; try again")
