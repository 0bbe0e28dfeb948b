"""A lake: its runs, and its tables across runs."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING
from urllib.parse import unquote

import pyarrow as pa

from gridmend.cases import Study
from gridmend.restoration.errors import InputError
from gridmend.storage.layout import MANIFESTS, PENDING, REPORTS, RunLayout, folder_name
from gridmend.storage.manifest import Manifest
from gridmend.storage.parquet import FetchedParquet, read_parquet
from gridmend.storage.run import Run
from gridmend.storage.schemas import SCHEMAS
from gridmend.storage.store import Store

if TYPE_CHECKING:
    import dask.dataframe
    import pandas


def open_lake(location: str | os.PathLike[str] = "lake") -> "Lake":
    """Open a local folder or an object-store URL. Nothing is written until a run starts."""
    return Lake(Store(location))


class Lake:
    def __init__(self, store: Store) -> None:
        self.store = store

    def runs(self, study: str | None = None) -> list[Run]:
        """The runs of one study or of all, oldest first."""
        studies = self.store.folders(MANIFESTS) if study is None else [folder_name(study, "study name")]
        found = (
            self._load(RunLayout(study_folder, run_folder))
            for study_folder in studies
            for run_folder in self.store.folders(f"{MANIFESTS}/{study_folder}")
        )
        return sorted((run for run in found if run), key=lambda run: run.manifest.created)

    def run(self, study: str, run_id: str | None = None) -> Run:
        """The run with this id, or else the study's latest."""
        if run_id is not None and (run := self._load(RunLayout.of(study, run_id))):
            return run
        runs = self.runs(study)
        if run_id is None and runs:
            return runs[-1]
        if runs:
            known = f"its latest runs are {', '.join(run.id for run in runs[-5:])}"
            raise InputError(f"{study} has no run {run_id} in the lake {self.store.location}; {known}")
        studies = ", ".join(map(unquote, self.store.folders(MANIFESTS))) or "no study"
        raise InputError(f"the lake {self.store.location} has no run of {study}; it holds {studies}")

    def plan_run(self, study: Study, run_id: str) -> Run:
        """The run as it would be if `study` started or resumed it; refuses a study that changed."""
        stored = self._load(RunLayout.of(study.name, run_id))
        return Run(self.store, stored.manifest.resumed(study) if stored else Manifest.new(study, run_id))

    def start_run(self, study: Study, run_id: str) -> Run:
        """Create, resume or extend a run. Where another process may do the same, hold the driver's lease."""
        run = self.plan_run(study, run_id)
        self.store.write(run.layout.manifest, run.manifest.to_json().encode())
        return run

    def tables(self) -> list[str]:
        return [name for name in self.store.folders("") if name not in (MANIFESTS, PENDING, REPORTS)]

    def to_pandas(
        self,
        table: str,
        *,
        study: str | None = None,
        run: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> "pandas.DataFrame":
        """A table across runs, with `study` and `run` as text columns."""
        import pandas

        parts, schema = self._parts(table, study, run, columns)
        frames = [_frame(part, self.store.location, schema) for part in parts]
        return pandas.concat(frames, ignore_index=True) if frames else _frame(None, "", schema)

    def to_dask(
        self,
        table: str,
        *,
        study: str | None = None,
        run: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> "dask.dataframe.DataFrame":
        """As `to_pandas`, but lazy, with one partition for each file."""
        import dask.dataframe

        parts, schema = self._parts(table, study, run, columns)
        arguments = (self.store.location, schema)
        # Dask would otherwise turn the list columns into text.
        with dask.config.set({"dataframe.convert-string": False}):
            return dask.dataframe.from_map(
                _frame, parts or [None], args=arguments, meta=_frame(None, *arguments), enforce_metadata=False
            )

    def _parts(
        self, table: str, study: str | None, run_id: str | None, columns: Sequence[str] | None
    ) -> tuple[list[dict[str, str]], pa.Schema]:
        if table not in SCHEMAS and table not in self.tables():
            known = ", ".join(sorted({*SCHEMAS, *self.tables()}))
            raise InputError(f"the lake {self.store.location} has no table {table}; choose from {known}")
        runs = [run for run in self.runs(study) if run_id in (None, run.id)]
        if not runs:
            wanted = " of ".join(name for name in (run_id, study) if name)
            raise InputError(f"the lake {self.store.location} has no run {wanted}".rstrip())
        parts = [
            {"study": run.study.name, "run": run.id, "path": f"{run.layout.table(table)}/{name}"}
            for run in runs
            for name in run.parts(table)
        ]
        schema = SCHEMAS.get(table)
        if schema is None:
            schema = FetchedParquet(self.store, parts[-1]["path"]).schema if parts else pa.schema([])
        if columns is None:
            return parts, schema
        if unknown := set(columns) - {*schema.names, "study", "run"}:
            raise InputError(f"{table} has no column {min(unknown)}; choose from {', '.join(schema.names)}")
        return parts, pa.schema([schema.field(name) for name in columns if name in schema.names])

    def _load(self, layout: RunLayout) -> Run | None:
        try:
            content = self.store.read(layout.manifest)
        except FileNotFoundError:
            return None
        url = self.store.url(layout.manifest)
        run = Run(self.store, Manifest.from_json(content, url))
        if run.layout != layout:
            raise InputError(
                f"{url} belongs to run {run.id} of {run.study.name}: "
                "its folder was renamed, or this filesystem ignores letter case"
            )
        return run


def _frame(part: dict[str, str] | None, location: str, schema: pa.Schema) -> "pandas.DataFrame":
    import pandas

    pieces = list(read_parquet(Store(location), part["path"], schema)) if part else []
    rows = pa.concat_tables([schema.empty_table(), *pieces])
    for position, key in enumerate(("study", "run")):
        rows = rows.add_column(position, key, pa.repeat(part[key] if part else "", rows.num_rows))
    # Nullable types, so that a column has one type whether or not a file has failed rows.
    nullable = {pa.bool_(): "boolean", pa.int32(): "Int32", pa.string(): "string"}
    return rows.to_pandas(types_mapper={k: pandas.api.types.pandas_dtype(v) for k, v in nullable.items()}.get)
