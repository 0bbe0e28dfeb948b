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


def _bare_loop(scenarios: int) -> tuple[float, dict[tuple[int, str], float]]:
    from gridmend.tasks.solver import ONE_THREAD

    began = time.perf_counter()
    with (
        mock.patch.dict(os.environ, ONE_THREAD),
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
    ):
        solved = pool.map(_objectives, range(scenarios))
        objectives = {key: value for each in solved for key, value in each.items()}
    return time.perf_counter() - began, objectives


def measure(quick: bool) -> list[str]:
    # Here, so that the bare loop's processes, which import this module, load no more than they need.
    from benchmarks.study_runs import measure_command
    from gridmend.storage import open_lake

    sizes = (4, 40) if quick else (_study().scenarios,)
    lines = [
        f"| `{STUDY}` | Bare loop, two processes | `gridmend run`, two workers | Its start | Its report "
        "| Added, without the report | Added, with it | One worker | Gain of the second |",
        "|---" * 9 + "|",
    ]
    differing = compared = 0
    for size in sizes:
        seconds, bare = _bare_loop(size)
        runs = {}
        for workers in (2, 1):
            with tempfile.TemporaryDirectory() as lake:
                runs[workers] = measure_command(
                    "run", STUDY, "--lake", lake, "--scenarios", size, "--workers", workers
                )
                rows = open_lake(lake).run(STUDY).read("results").to_pylist()
            found = {(row["scenario"], row["method"]): row["objective"] for row in rows}
            differing += sum(found.get(key) != bare.get(key) for key in found | bare)
            compared += len(bare)
        one, two = runs[1], runs[2]
        added_s = two.total_s - two.report_s - seconds
        lines.append(
            f"| {size:,} scenarios | {seconds:.1f} s | {two.total_s:.1f} s | {two.start_s:.1f} s "
            f"| {two.report_s:.1f} s | {added_s / seconds:.1%} | {two.total_s / seconds - 1:.1%} "
            f"| {one.total_s:.1f} s | {one.total_s / two.total_s:.2f}x |"
        )
    return [*lines, "", f"{differing} of {compared:,} objectives differ from the loop's."]


if __name__ == "__main__":
    print("\n".join(measure(quick="--quick" in sys.argv)))
