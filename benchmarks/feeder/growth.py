"""How the time and memory of an `ih_plus` plan for one fault grow with buses and periods, on phases.

python -m benchmarks.feeder.growth [--script IEEE_9500.dss] [--quick]

Each figure comes from a fresh process. A larger network is copies of the IEEE 123 on one substation, each
tied to the next, so that its sections grow in number with its buses.
"""

import argparse
import math
import multiprocessing
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.feeder.speed import one_fault
from benchmarks.timing import duration, table
from gridmend.cases import load_case
from gridmend.cases.importers import import_case
from gridmend.restoration import Case, Line, Options, Status, restore

FAULTS, CAP_S = 3, 20
HEADER = (
    "Network",
    "Buses",
    "Periods",
    "Median CPU",
    "Longest",
    f"Stopped at {CAP_S} s",
    "Peak MB",
    "MB added by the plans",
)


def copies(case: Case, count: int) -> Case:
    (grid,) = (source for source in case.sources if source.kind == "grid")

    def copied(rows: tuple, *fields: str) -> tuple:
        def named(name: str, copy: int) -> str:
            return name if name == grid.bus else f"{name}-{copy}"

        return tuple(
            replace(row, **{field: named(getattr(row, field), copy) for field in ("name", *fields)})
            for copy in range(count)
            for row in rows
            if row is not grid
        )

    ties = (
        Line(f"tie-{copy}", f"250-{copy - 1}", f"450-{copy}", 0.05, 0.1, normally_open=True, rating_a=400)
        for copy in range(1, count)
    )
    return replace(
        case,
        buses=tuple(dict.fromkeys(copied(case.buses))),
        lines=(*copied(case.lines, "from_bus", "to_bus"), *ties),
        loads=copied(case.loads, "bus"),
        sources=(grid, *copied(case.sources, "bus")),
        shunts=copied(case.shunts, "bus"),
    )


def over_a_day(case: Case, periods: int) -> Case:
    """Twelve hours in this many periods, no two of them alike."""
    share = (np.arange(periods) + 0.5) / periods
    profiles = {"demand": 0.65 + 0.35 * np.sin(2.6 * share), "sun": np.sin(math.pi * share)}
    return replace(
        case,
        loads=tuple(replace(load, profile="demand") for load in case.loads),
        sources=tuple(
            replace(each, profile="sun" if each.kind == "solar" else None) for each in case.sources
        ),
        profiles={name: tuple(values.tolist()) for name, values in profiles.items()},
        periods=periods,
        period_hours=12 / periods,
    )


def _peak_mb() -> float:
    """Linux's figure for this process. `getrusage` would include the parent's."""
    rows = Path("/proc/self/status").read_text().splitlines()
    return next(int(row.split()[1]) for row in rows if row.startswith("VmHWM")) / 1024


def measure(case: Case) -> tuple[str, ...]:
    cases, before, seconds, stopped = one_fault(case, FAULTS), _peak_mb(), [], 0
    for each in cases:
        start = time.process_time()
        plan = restore(each, "ih_plus", options=Options(time_limit_s=CAP_S))
        stopped += plan.status == Status.TIME_LIMIT
        seconds.append(time.process_time() - start)
    times = duration(float(np.median(seconds))), duration(max(seconds))
    return (*times, f"{stopped} of {FAULTS}", f"{_peak_mb():.0f}", f"{_peak_mb() - before:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--script", type=Path, help="a large feeder's OpenDSS script")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    small = load_case("ieee-123-feeder")
    counts, horizons = ((1, 4), (12,)) if arguments.quick else ((1, 2, 4, 8, 16, 32), (6, 12, 24, 48))
    cases = [(f"{count} x IEEE 123", over_a_day(copies(small, count), 1)) for count in counts]
    cases += (("IEEE 123", over_a_day(small, periods)) for periods in horizons)
    if arguments.script:
        large = import_case(arguments.script, quiet=True)
        cases += (
            (large.name, over_a_day(large, each)) for each in ((1,) if arguments.quick else (1, 12, 48))
        )
    print("\n".join(table(HEADER, [])))
    for name, case in cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            figures = pool.apply(measure, (case,))
        print(table(HEADER, [(name, len(case.buses), case.periods, *figures)])[-1], flush=True)


if __name__ == "__main__":
    main()
