"""How time and memory grow with the number of scenarios, and the summary flow on a large lake."""

import sys
import tempfile
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.study_runs import Measured, measure_command
from gridmend.cases import load_study
from gridmend.storage import journal, open_lake
from gridmend.storage.publish import publish, tables_lease
from gridmend.storage.schemas import RAW_SCHEMAS
from gridmend.tasks.solver_process import solve_scenario

STUDY = "paper-32"


def measure(quick: bool) -> list[str]:
    return [
        *_growth((20, 200) if quick else (2_000, 20_000)),
        "",
        _summary(*((5, 500) if quick else (100, 200_000))),
    ]


def _growth(sizes: tuple[int, int]) -> Iterator[str]:
    runs: list[Measured] = []
    for size in sizes:
        with tempfile.TemporaryDirectory() as lake:
            options = ("--lake", lake, "--methods", "ih", "--scenarios", size, "--workers", 2)
            runs.append(measure_command("run", STUDY, *options))
    sized = list(zip(runs, sizes, strict=True))
    figures = {
        "Time per scenario, solving (ms)": [1e3 * run.solving_s / size for run, size in sized],
        "Time per scenario, whole command (ms)": [1e3 * run.total_s / size for run, size in sized],
        "Peak memory of the driver, with the report (MB)": [run.peak_mb["driver"] for run in runs],
        "Peak memory of a solver process (MB)": [run.peak_mb["solver"] for run in runs],
    }
    yield f"| `{STUDY}`, `ih`, two workers | {sizes[0]:,} scenarios | {sizes[1]:,} scenarios | Change |"
    yield "|---|---|---|---|"
    for name, (small, large) in figures.items():
        yield f"| {name} | {small:.1f} | {large:.1f} | {large / small - 1:+.1%} |"


def _summary(solved: int, scenarios: int) -> str:
    """The lake is synthetic: `solved` real scenarios, repeated under new numbers."""
    study = load_study(STUDY, scenarios=scenarios)
    batch = journal.pack(solve_scenario(study, index) for index in range(solved))
    with tempfile.TemporaryDirectory() as lake:
        run = open_lake(lake).start_run(study, "synthetic")
        with tables_lease(run) as lease:
            for offset in range(0, scenarios, solved):
                journal.record(run, _renumbered(batch, offset))
                if (offset + solved) % 10_000 == 0:
                    publish(run, lease)
            publish(run, lease)
        rows = {table: sum(map(len, run.scan(table, ["scenario"]))) for table in RAW_SCHEMAS}
        report = measure_command("report", STUDY, "--lake", lake)
    return (
        f"`gridmend report` on a synthetic lake of {rows['results']:,} result rows and "
        f"{rows['load_service']:,} load rows takes {report.total_s:.0f} s and peaks at "
        f"{report.peak_mb['driver']:.0f} MB; its Prefect server adds {report.peak_mb['server']:.0f} MB."
    )


def _renumbered(batch: pa.Table, offset: int) -> pa.Table:
    columns = {"scenario": pc.add(batch["scenario"], offset), "failures": batch["failures"]}
    for table in RAW_SCHEMAS:
        lists = batch[table].combine_chunks()
        scenario, *others = lists.values.flatten()
        rows = pa.StructArray.from_arrays([pc.add(scenario, offset), *others], fields=list(lists.values.type))
        columns[table] = pa.ListArray.from_arrays(lists.offsets, rows)
    return pa.table(columns)


if __name__ == "__main__":
    print("\n".join(measure(quick="--quick" in sys.argv)))
