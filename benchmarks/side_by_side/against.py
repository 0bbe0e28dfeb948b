"""The bundled studies in this checkout and in another: time, plans, bounds and verdicts.

python -m benchmarks.side_by_side.against CHECKOUT [--scenarios 50] [--studies NAME ...]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from benchmarks.side_by_side.checkouts import THIS_CHECKOUT, Answer, solver_in
from benchmarks.timing import duration, table
from gridmend.cases import load_study
from gridmend.cases.bundled import bundled_studies
from gridmend.restoration.options import Options, near_optimal_threshold, within_gap

HEADER = (
    "Study",
    "CPU there",
    "CPU here",
    "Times faster",
    "Plans worse / better",
    "Bounds weaker / tighter",
    "Undecided there / here",
    "Failed there / here",
)


def _changes(theirs: Sequence[Answer], ours: Sequence[Answer], field: str, gap: float) -> tuple[int, int]:
    """How many of our figures are lower than theirs by more than the gap, and how many higher."""
    pairs = [
        (their.plans[method][field], plan[field])
        for their, our in zip(theirs, ours, strict=True)
        for method, plan in our.plans.items()
        if method in their.plans
    ]
    return (
        sum(not within_gap(our, their, gap) for their, our in pairs),
        sum(not within_gap(their, our, gap) for their, our in pairs),
    )


def _undecided(answers: Sequence[Answer], threshold: float) -> int:
    count = 0
    for answer in answers:
        values = [plan["objective"] for plan in answer.plans.values()]
        bound = min((plan["upper_bound"] for plan in answer.plans.values()), default=0.0)
        count += sum(max(values) * (1 - threshold) <= value < bound * (1 - threshold) for value in values)
    return count


def row(name: str, theirs: Sequence[Answer], ours: Sequence[Answer]) -> tuple[str, ...]:
    study = load_study(name)
    periods, sides = study.case.periods, (theirs, ours)
    gap = Options().gap_for(periods)
    their_s, our_s = (sum(answer.cpu_s for answer in side) / len(side) for side in sides)
    counts = (
        _changes(theirs, ours, "objective", gap),
        _changes(theirs, ours, "upper_bound", gap)[::-1],
        [_undecided(side, near_optimal_threshold(periods)) for side in sides],
        [sum(len(study.methods) - len(answer.plans) for answer in side) for side in sides],
    )
    times = (duration(their_s), duration(our_s), f"{their_s / our_s:.2f}")
    return (f"`{name}`", *times, *(" / ".join(map(str, pair)) for pair in counts))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.side_by_side.against", description=__doc__)
    parser.add_argument("checkout", type=Path, help="the folder of the other checkout")
    parser.add_argument("--scenarios", type=int, default=50, help="of each study (default: 50)")
    parser.add_argument("--studies", nargs="+", choices=bundled_studies(), help="default: all that both have")
    arguments = parser.parse_args()
    folder = arguments.checkout / "cases" / "data" / "studies"
    in_both = [name for name in bundled_studies() if (folder / f"{name}.toml").exists()]
    print(*table(HEADER, []), sep="\n")
    with solver_in(arguments.checkout) as there, solver_in(THIS_CHECKOUT) as here:
        for name in arguments.studies or in_both:
            job = {"study": name, "methods": load_study(name).methods}
            pairs = [(there(**job, index=k), here(**job, index=k)) for k in range(arguments.scenarios)]
            print(table(HEADER, [row(name, *zip(*pairs, strict=True))])[-1], flush=True)


if __name__ == "__main__":
    main()
