"""The bundled studies as users run them, on two workers: wall time, verdicts, and the weight of the tail."""

import os
import tempfile
from pathlib import Path

import duckdb

from benchmarks.study_runs import measure_command
from benchmarks.timing import duration, table

STUDIES = ("paper-32", "paper-123", "paper-thermal", "paper-62")

# `exact` includes the time of `ih` and `ih_plus`. Trees that methods share count once for each.
_FIGURES = """
with timed as (
    select scenario, status, method, topology_seconds + pickup_seconds as seconds from read_parquet($results)
), by_scenario as (
    select
        sum(seconds) filter (method in ('mst', 'mdst', 'exact')) as seconds,
        sum(seconds) filter (method = 'ih_plus') / sum(seconds) filter (method = 'ih') as plus_cost,
        percent_rank() over (order by sum(seconds) filter (method in ('mst', 'mdst', 'exact'))) as place
    from timed group by scenario
)
select
    count(*), avg(seconds), sum(seconds) filter (place >= 0.95) / sum(seconds), median(plus_cost),
    (select avg((verdict != 'undecided')::int) from read_parquet($factors) where method = 'ih'),
    (select avg((verdict = 'proven near-optimal')::int) from read_parquet($factors) where method = 'ih_plus')
from by_scenario
"""


def measure(quick: bool) -> list[str]:
    """Set BENCH_LAKE to keep the runs, and BENCH_STUDIES to run others."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        lake = Path(os.environ.get("BENCH_LAKE", scratch))
        for study in os.environ.get("BENCH_STUDIES", "").split() or STUDIES:
            size = ("--scenarios", 2) if quick else ()
            run = measure_command("run", study, "--lake", lake, "--run", "bench", "--workers", 2, *size)
            files = {
                key: str(lake / name / f"study={study}" / "run=bench" / "*.parquet")
                for key, name in (("results", "results"), ("factors", "error_factors"))
            }
            ((count, mean_s, tail, plus_cost, decided, near),) = duckdb.execute(_FIGURES, files).fetchall()
            times = (f"{run.total_s:.0f} s", duration(mean_s), f"{tail:.0%}")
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
