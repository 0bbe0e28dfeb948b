"""The bundled studies as users run them, on two workers: wall time, verdicts, and the weight of the tail."""

import os
import tempfile
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.study_runs import measure_command
from benchmarks.timing import duration, scenarios, table, timed
from gridmend.cases import load_study
from gridmend.restoration import compare_methods

STUDIES = ("paper-32", "paper-123", "paper-thermal", "paper-62")

_FIGURES = """
with costs as (
    select sum(seconds) filter (method = 'ih_plus') / sum(seconds) filter (method = 'ih') as plus_cost
    from (select *, topology_seconds + pickup_seconds as seconds from read_parquet($results))
    group by scenario
)
select
    count(*), median(plus_cost),
    (select avg((verdict != 'undecided')::int) from read_parquet($factors) where method = 'ih'),
    (select avg((verdict = 'proven near-optimal')::int) from read_parquet($factors) where method = 'ih_plus')
from costs
"""


def _scenario_seconds(name: str, count: int) -> np.ndarray:
    """In rising order, from a second pass: the lake's times count work that methods share once for each."""
    methods = load_study(name).methods
    return np.sort([timed(compare_methods, case, methods)[0] for case in scenarios(name, count)])


def measure(quick: bool) -> list[str]:
    """Set BENCH_LAKE to keep the runs."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        lake = Path(os.environ.get("BENCH_LAKE", scratch))
        for study in STUDIES:
            size = ("--scenarios", 2) if quick else ()
            run = measure_command("run", study, "--lake", lake, "--run", "bench", "--workers", 2, *size)
            files = {
                key: str(lake / name / f"study={study}" / "run=bench" / "*.parquet")
                for key, name in (("results", "results"), ("factors", "error_factors"))
            }
            ((count, plus_cost, decided, near),) = duckdb.execute(_FIGURES, files).fetchall()
            seconds = _scenario_seconds(study, count)
            tail = seconds[-max(count // 20, 1) :].sum() / seconds.sum()
            times = (f"{run.total_s:.0f} s", duration(seconds.mean()), f"{tail:.0%}")
            rows.append(
                (f"`{study}`", f"{count:,}", *times, f"{decided:.1%}", f"{near:.1%}", f"{plus_cost:.2f}")
            )
    header = (
        "Study",
        "Scenarios",
        "Wall time",
        "Per scenario",
        "Time in the slowest 5%",
        "IH's verdict decided",
    )
    return table((*header, "`ih_plus` proven near-optimal", "Median cost of `ih_plus` / `ih`"), rows)
