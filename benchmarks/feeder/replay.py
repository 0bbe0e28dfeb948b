"""Replays a study's plans in OpenDSS, period by period, and counts the verdicts that the bounds decide.

python -m benchmarks.feeder.replay STUDY SCRIPT [--scenarios N] [--from K] [--methods ...] [--time-limit S]

SCRIPT is the OpenDSS script whose names the study's case has. The exit status is 1 if anything fails.
"""

import argparse
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from benchmarks.timing import spread, table, timed
from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import Case, Plan, compare_methods
from gridmend.restoration.options import near_optimal_threshold
from tests.referee.audit import audit
from tests.referee.replay import Replay

VERDICTS = ("Near-optimal", "Not near-optimal", "Undecided")


def verdict(case: Case, plan: Plan, best: float, bound: float) -> str:
    share = 1 - near_optimal_threshold(case.periods)
    return VERDICTS[0 if plan.objective >= bound * share else 1 if plan.objective < best * share else 2]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study")
    parser.add_argument("script", type=Path)
    parser.add_argument("--scenarios", type=int, help="how many; default: to the end of the study")
    parser.add_argument("--from", dest="first", type=int, default=0, help="the first scenario")
    parser.add_argument("--methods", nargs="+", help="default: the study's")
    parser.add_argument("--time-limit", type=float, help="seconds for each method")
    arguments = parser.parse_args()
    study, replay = load_study(arguments.study), Replay(arguments.script.resolve())
    methods, count = (
        arguments.methods or study.methods,
        arguments.scenarios or study.scenarios - arguments.first,
    )
    options = replace(study.options, time_limit_s=arguments.time_limit or study.options.time_limit_s)
    counts, seconds = defaultdict(Counter), defaultdict(list)
    for index in range(arguments.first, arguments.first + count):
        case = sample_scenario(study, index).case
        elapsed, comparison = timed(compare_methods, case, methods, options)
        plans, faults = comparison.plans, {method: [error] for method, error in comparison.errors.items()}
        best = max((plan.objective for plan in plans.values()), default=0.0)
        bound = min((plan.upper_bound for plan in plans.values()), default=0.0)
        for method, plan in plans.items():
            faults[method] = audit(case, plan) + replay.faults(case, plan)
            if plan.upper_bound < best * (1 - 1e-9):
                faults[method].append(f"the bound {plan.upper_bound} is below another plan's {best}")
            counts[method][verdict(case, plan, best, bound)] += 1
            seconds[method].append(plan.topology_seconds + plan.pickup_seconds)
        served = " ".join(f"{method} {plan.objective:.7g}" for method, plan in plans.items())
        print(f"scenario {index}: {served} bound {bound:.7g} in {elapsed:.1f} s", flush=True)
        for method, found in faults.items():
            counts[method]["failed"] += bool(found)
            if found:
                print(f"  {method} FAILS {len(found)} checks: {'; '.join(found[:3])}", flush=True)
    rows = [
        (
            method,
            f"{counts[method]['failed']} of {count}",
            *(f"{counts[method][each] / count:.0%}" for each in VERDICTS),
            spread(seconds[method] or [0.0]),
        )
        for method in methods
    ]
    print("\n".join(table(("Method", "Failed", *VERDICTS, "Median / p95"), rows)))
    return int(any(each["failed"] for each in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
