"""The feeder model's methods against the plain LinDistFlow MILP in cvxpy on HiGHS, building included.

python -m benchmarks.feeder.speed [--script IEEE_9500.dss] [--scenarios 5] [--cap 60] [--only exact|fault]

`exact` runs on the study feeder-123. `ih_plus` runs on single faults, with the grid there, in one period.
The plain model has no AC check and breaks no ties. Its time counts as the cap where it is stopped.
"""

import argparse
import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from benchmarks.timing import scenarios, speed_up, spread, table, timed
from gridmend.cases import load_case
from gridmend.cases.importers import import_case
from gridmend.restoration import Case, Options, Status, restore
from gridmend.restoration.feeder.equations import solve_plainly

HEADER = (
    *("Problem", "Method", "Median / p95", "Plain model", "Times faster"),
    *("Stopped: method / plain", "Service: method / plain"),
)


def one_fault(case: Case, count: int) -> list[Case]:
    """Each has one closed line of the mains down. A fault on a service would leave nothing to decide."""
    kv = {bus.name: bus.kv for bus in case.buses}
    mains = [
        line
        for line in case.lines
        if kv[line.from_bus] == kv[line.to_bus] > 1 and not (line.normally_open or line.regulator)
    ]
    return [
        replace(
            case, lines=tuple(replace(line, damaged=True) if line is down else line for line in case.lines)
        )
        for down in random.Random(1).sample(mains, count)
    ]


def row(name: str, method: str, cases: Sequence[Case], cap_s: float) -> tuple[object, ...]:
    options = Options(time_limit_s=cap_s)
    ours_s, plans = zip(*(timed(restore, case, method, options=options) for case in cases), strict=True)
    plain_s, results = zip(*(timed(solve_plainly, case, options) for case in cases), strict=True)
    plain_s = tuple(
        each if result.is_optimal else cap_s for each, result in zip(plain_s, results, strict=True)
    )
    stopped = sum(plan.status == Status.TIME_LIMIT for plan in plans), sum(not r.is_optimal for r in results)
    return (
        *(name, method, spread(ours_s), spread(plain_s), speed_up(plain_s, ours_s)),
        f"{stopped[0]} / {stopped[1]} of {len(cases)}, at {cap_s:g} s",
        f"{sum(plan.objective for plan in plans):.6g} / {sum(result.service for result in results):.6g}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--script", type=Path, help="a large feeder's OpenDSS script")
    parser.add_argument("--scenarios", type=int, default=5)
    parser.add_argument("--cap", type=float, default=60.0, help="time limit of each solve, in seconds")
    parser.add_argument("--only", choices=("exact", "fault"))
    arguments = parser.parse_args()
    count, small = arguments.scenarios, replace(load_case("ieee-123-feeder"), periods=1)
    # Neither side is timed on its imports.
    row("", "ih_plus", one_fault(small, 1), arguments.cap)
    problems = []
    if arguments.only != "fault":
        problems.append(("feeder-123, 12 periods", "exact", scenarios("feeder-123", count)))
    if arguments.only != "exact":
        problems.append(("IEEE 123, one fault", "ih_plus", one_fault(small, 4 * count + 1)))
        if arguments.script:
            large = import_case(arguments.script, quiet=True)
            problems.append((f"{large.name}, one fault", "ih_plus", one_fault(large, count)))
    print("\n".join(table(HEADER, [])))
    for problem in problems:
        print(table(HEADER, [row(*problem, arguments.cap)])[-1], flush=True)


if __name__ == "__main__":
    main()
