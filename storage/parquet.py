"""Parquet in memory: a file is complete before any of it goes to the lake."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from gridmend.storage.store import StorageError, Store


def write_parquet(store: Store, path: str, schema: pa.Schema, row_groups: Iterable[pa.Table]) -> None:
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
        for rows in row_groups:
            if rows.num_rows:
                writer.write_table(rows.select(schema.names).cast(schema), row_group_size=rows.num_rows)
    store.write(path, sink.getvalue())


def read_parquet(
    store: Store, path: str, schema: pa.Schema | None = None, columns: Sequence[str] | None = None
) -> Iterator[pa.Table]:
    """One table for each row group. A column of `schema` that an older file lacks is null."""
    try:
        file = pq.ParquetFile(pa.BufferReader(store.read(path)))
        schema = file.schema_arrow if schema is None else schema
        wanted = schema if columns is None else pa.schema([schema.field(name) for name in columns])
        stored = [name for name in wanted.names if name in file.schema_arrow.names]
        for group in range(file.num_row_groups):
            rows = file.read_row_group(group, columns=stored, use_threads=False)
            arrays = [rows[f.name] if f.name in stored else pa.nulls(rows.num_rows, f.type) for f in wanted]
            yield pa.table(arrays, names=wanted.names).cast(wanted)
    except FileNotFoundError:
        raise
    except (pa.ArrowInvalid, OSError) as error:
        raise StorageError(
            f"{store.url(path)} is damaged ({error}); delete it and resume the run to make it again"
        ) from error


def stored_schema(store: Store, path: str) -> pa.Schema:
    return pq.read_schema(pa.BufferReader(store.read(path)))
