"""Solving in two checkouts of gridmend by turns, each in a process of its own.

Run as a script, this file is that process. It uses only the public API, so any release can answer.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

THIS_CHECKOUT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Answer:
    cpu_s: float
    wall_s: float
    plans: dict[str, dict[str, Any]]
    """By method: `objective`, `upper_bound`, `status` and `open_lines`. A method that failed is absent."""


class Solver(Protocol):
    def __call__(self, **job: Any) -> Answer: ...


@contextmanager
def solver_in(checkout: Path) -> Iterator[Solver]:
    """A job has a `study` and an `index`, or a `case`; then `methods` or `open_lines`, and `options`."""
    if not (checkout / "restoration").is_dir():
        raise SystemExit(f"{checkout} is not a checkout of gridmend")
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (path / "gridmend").symlink_to(checkout.resolve())
        process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=os.environ | {"PYTHONPATH": str(path)},
            )
        )

        def solve(**job: Any) -> Answer:
            assert process.stdin and process.stdout
            print(json.dumps(job), file=process.stdin, flush=True)
            if not (line := process.stdout.readline()):
                raise SystemExit(f"the solver in {checkout} ended; its error is above")
            return Answer(**json.loads(line))

        # The first solves import the solvers.
        for study in ("paper-thermal", "nightly"):
            solve(study=study, index=0, methods=["ih", "mdst"])
        yield solve


def _answer(job: dict[str, Any]) -> dict[str, Any]:
    from gridmend.cases import load_case, load_study, sample_scenario
    from gridmend.restoration import Options, compare_methods, restore

    if "study" in job:
        case = sample_scenario(load_study(job["study"]), job["index"]).case
    else:
        case = load_case(job["case"])
    options = Options(**job.get("options", {}))
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    if "open_lines" in job:
        plans = {"given": restore(case, open_lines=job["open_lines"], options=options)}
    else:
        plans = dict(compare_methods(case, job["methods"], options).plans)
    fields = ("objective", "upper_bound", "status", "open_lines")
    return {
        "cpu_s": time.process_time() - cpu_s,
        "wall_s": time.perf_counter() - wall_s,
        "plans": {method: {name: getattr(plan, name) for name in fields} for method, plan in plans.items()},
    }


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(_answer(json.loads(line))), flush=True)
