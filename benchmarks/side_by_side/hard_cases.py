"""`ih` and `exact` on a folder of hard cases, in this checkout and in another.

python -m benchmarks.side_by_side.hard_cases CHECKOUT FOLDER [--seconds 20] [--cases NAME ...]
"""

import argparse
from pathlib import Path
from typing import Any

from benchmarks.side_by_side.checkouts import THIS_CHECKOUT, Solver, solver_in
from benchmarks.timing import duration, table

HEADER = ("Case", "Checkout", "`ih`", "f", "Gap on its tree", "`exact`", "f", "Bound", "Gap")


def _gap(objective: float, bound: float) -> str:
    return f"{(bound - objective) / bound:.1e}" if bound else "0"


def _cells(solve: Solver, case: Path, seconds: float) -> tuple[str, ...]:
    job: dict[str, Any] = {"case": str(case), "options": {"time_limit_s": seconds}}
    ih, exact = solve(**job, methods=["ih"]), solve(**job, methods=["exact"])
    if not (ih.plans and exact.plans):
        return ("failed",) * (len(HEADER) - 2)
    first, best = ih.plans["ih"], exact.plans["exact"]
    own = solve(**job, open_lines=first["open_lines"]).plans["given"]["upper_bound"]
    return (
        duration(ih.wall_s),
        f"{first['objective']:,.2f}",
        _gap(first["objective"], min(own, first["upper_bound"])),
        duration(exact.wall_s),
        f"{best['objective']:,.2f}",
        f"{best['upper_bound']:,.2f}",
        _gap(best["objective"], best["upper_bound"]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.side_by_side.hard_cases", description=__doc__)
    parser.add_argument("checkout", type=Path, help="the folder of the other checkout")
    parser.add_argument("folder", type=Path, help="holds a folder for each case")
    parser.add_argument("--seconds", type=float, default=20, help="the time limit (default: 20)")
    parser.add_argument("--cases", nargs="+", metavar="NAME", help="default: all")
    arguments = parser.parse_args()
    names = arguments.cases or sorted(path.parent.name for path in arguments.folder.glob("*/case.toml"))
    print(*table(HEADER, []), sep="\n")
    with solver_in(arguments.checkout) as there, solver_in(THIS_CHECKOUT) as here:
        for name in names:
            for side, solve in (("there", there), ("here", here)):
                cells = _cells(solve, arguments.folder / name, arguments.seconds)
                print(table(HEADER, [(f"`{name}`", side, *cells)])[-1], flush=True)


if __name__ == "__main__":
    main()
