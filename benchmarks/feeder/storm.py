"""The cost of a 24-period storm scenario with repairs, against a 12-period one without.

python -m benchmarks.feeder.storm [--scenarios 11] [--methods NAME ...]

Both studies run the same methods with the options of feeder-123, scenario by scenario in turn.
"""

import argparse
import time
from collections.abc import Sequence

from benchmarks.timing import scenarios, speed_up, spread, table
from gridmend.cases import load_study
from gridmend.restoration import Case, Options, Status, compare_methods

STUDIES = ("feeder-123", "storm-123")
HEADER = ("Study", "Periods", "Median / p95 CPU", "Failed", "Stopped by the clock")


def cost(case: Case, methods: Sequence[str], options: Options) -> tuple[float, bool, bool]:
    """Seconds of CPU, whether a method failed, and whether one was stopped."""
    start = time.process_time()
    comparison = compare_methods(case, methods, options)
    stopped = any(plan.status == Status.TIME_LIMIT for plan in comparison.plans.values())
    return time.process_time() - start, bool(comparison.errors), stopped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenarios", type=int, default=11)
    parser.add_argument("--methods", nargs="+", help="default: those of storm-123")
    arguments = parser.parse_args()
    methods, count = arguments.methods or load_study(STUDIES[1]).methods, arguments.scenarios
    options, cases = load_study(STUDIES[0]).options, [scenarios(name, count) for name in STUDIES]
    costs = [[cost(case, methods, options) for case in pair] for pair in zip(*cases, strict=True)]
    rows, seconds = [], []
    for name, (first, *_), of_study in zip(STUDIES, cases, zip(*costs, strict=True), strict=True):
        cpu_s, *flags = zip(*of_study, strict=True)
        rows.append((name, first.periods, spread(cpu_s), *(f"{sum(each)} of {count}" for each in flags)))
        seconds.append(cpu_s)
    print(*table(HEADER, rows), sep="\n")
    print(f"\nWith {', '.join(methods)}, the median storm costs {speed_up(*seconds[::-1])} times as much.")


if __name__ == "__main__":
    main()
