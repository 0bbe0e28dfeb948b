"""For tests of the lake: a small run, and made-up rows that say which attempt they come from."""

from dataclasses import replace

import dask.dataframe
import pyarrow.parquet as pq
from runs_support import KEYS, lake_rows, query, table_rows

from gridmend.cases import load_study
from gridmend.storage import Run, journal, open_lake
from gridmend.storage.publish import publish, tables_lease
from gridmend.storage.schemas import RAW_SCHEMAS


def small_study(**changes):
    return replace(load_study("paper-32", scenarios=10, methods=["ih", "mst"]), **changes)


def small_run(location, run_id="r", **changes):
    """Four scenarios to a part."""
    run = open_lake(location).start_run(small_study(**changes), run_id)
    run = Run(run.store, replace(run.manifest, scenarios_per_part=4))
    run.store.write(run.layout.manifest, run.manifest.to_json().encode())
    return run


def made_up_rows(scenario, attempt=0.0, failed=()):
    rows = journal.ScenarioRows(scenario)
    rows.add("scenarios", {"demand_factor": attempt})
    for method in ("ih", "mst"):
        status = "failed" if method in failed else "optimal"
        rows.add("results", {"method": method, "status": status, "objective": attempt})
        if method not in failed:
            rows.add("dispatch", {"method": method, "source": "G", "period": 0, "p_kw": attempt})
            for load in ("007", "b"):
                rows.add("load_service", {"method": method, "load": load, "weight": attempt})
    return rows


def record(run, scenarios, attempt=0.0, failed=()):
    journal.record(run, journal.pack(made_up_rows(k, attempt, failed) for k in scenarios))


def publish_now(run):
    with tables_lease(run) as lease:
        publish(run, lease)


def attempts(run):
    """For each raw table, the (scenario, attempt) of every row."""
    marks = {
        "scenarios": "demand_factor",
        "results": "objective",
        "load_service": "weight",
        "dispatch": "p_kw",
    }
    return {
        table: [(row["scenario"], row[marks[table]]) for row in run.read(table).to_pylist()]
        for table in RAW_SCHEMAS
    }


def expected_attempts(attempt_of):
    rows_each = {"scenarios": 1, "results": 2, "load_service": 4, "dispatch": 2}
    return {
        table: [pair for pair in sorted(attempt_of.items()) for _ in range(count)]
        for table, count in rows_each.items()
    }


def counts_by_plain_readers(folder):
    """The rows that pyarrow, DuckDB and Dask find in a table's folder."""
    return {
        pq.read_table(folder).num_rows,
        query("SELECT count(*) FROM read_parquet(?, hive_partitioning = true)", f"{folder}/**/*.parquet")[0][
            0
        ],
        len(dask.dataframe.read_parquet(folder, columns=["scenario"]).compute(scheduler="sync")),
    }


def assert_no_partial_or_doubled_rows(lake):
    for table, keys in KEYS.items():
        if list(lake.glob(f"{table}/*/*/*.parquet")):
            rows = table_rows(lake, table)
            assert len({row[: keys.count(",") + 1] for row in rows}) == len(rows)
            assert counts_by_plain_readers(lake / table) == {len(rows)}


def assert_whole(lake, undisturbed):
    assert lake_rows(lake) == undisturbed
    assert_no_partial_or_doubled_rows(lake)
    assert not list(lake.rglob("*.tmp"))
