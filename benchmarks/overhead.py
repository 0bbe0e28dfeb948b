"""What Prefect, Dask and Parquet add to a bare two-process loop, and what a second worker gains."""

import functools
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

from gridmend.cases import Study, load_study, sample_scenario
from gridmend.restoration import compare_methods

STUDY = "paper-62"


@functools.cache
def _study() -> Study:
    return load_study(STUDY)


def _objectives(index: int) -> dict[tuple[int, str], float]:
    study = _study()
    comparison = compare_methods(sample_scenario(study, index).case, study.methods_for(index), study.options)
    return {(index, method): plan.objective for method, plan in comparison.plans.items()}


def measure(quick: bool) -> list[str]:
    # Here, so that the bare loop's processes, which import this module, load no more than they need.
    from benchmarks.study_runs import measure_command
    from gridmend.storage import open_lake
    from gridmend.tasks.solver import ONE_THREAD

    scenarios = 4 if quick else _study().scenarios
    began = time.perf_counter()
    with (
        mock.patch.dict(os.environ, ONE_THREAD),
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
    ):
        bare = {key: value for each in pool.map(_objectives, range(scenarios)) for key, value in each.items()}
    bare_s = time.perf_counter() - began

    runs, differing = {}, 0
    with tempfile.TemporaryDirectory() as lake:
        for workers in (2, 1):
            options = ("--lake", lake, "--run", workers, "--scenarios", scenarios, "--workers", workers)
            runs[workers] = measure_command("run", STUDY, *options)
            rows = open_lake(lake).run(STUDY, str(workers)).read("results").to_pylist()
            found = {(row["scenario"], row["method"]): row["objective"] for row in rows}
            differing += sum(found.get(key) != bare.get(key) for key in found | bare)

    one, two = runs[1], runs[2]
    return [
        f"| `{STUDY}`, {scenarios:,} scenarios | Start | Solving | Report and exit | Whole |",
        "|---|---|---|---|---|",
        f"| Bare loop, two processes | | | | {bare_s:.1f} s |",
        *(
            f"| `gridmend run --workers {workers}` | {run.start_s:.1f} s | {run.solving_s:.1f} s "
            f"| {run.report_s:.1f} s | {run.total_s:.1f} s |"
            for workers, run in runs.items()
        ),
        "",
        f"Prefect, Dask and Parquet add {(two.total_s - two.report_s) / bare_s - 1:.1%} to the bare loop; "
        f"with the report, which the loop does not write, {two.total_s / bare_s - 1:.1%}. "
        f"Two workers are {one.total_s / two.total_s:.2f} times as fast as one, as whole commands. "
        f"{differing} of {2 * len(bare):,} objectives differ from the loop's.",
    ]


if __name__ == "__main__":
    print("\n".join(measure(quick="--quick" in sys.argv)))
