"""What the solver benchmarks share: seeded scenarios, a stopwatch and table rows."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import Case

Result = TypeVar("Result")


def scenarios(study_name: str, count: int) -> list[Case]:
    study = load_study(study_name)
    return [sample_scenario(study, index).case for index in range(count)]


def timed(work: Callable[..., Result], *arguments: object, **options: object) -> tuple[float, Result]:
    start = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - start, result


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def spread(seconds: Sequence[float]) -> str:
    """The median and the 95th percentile."""
    return " / ".join(duration(value) for value in np.percentile(seconds, [50, 95]))


def speed_up(baseline_s: Sequence[float], product_s: Sequence[float]) -> str:
    return f"{np.median(baseline_s) / np.median(product_s):.1f}"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    lines = [f"| {' | '.join(map(str, cells))} |" for cells in (header, *rows)]
    return [lines[0], "|---" * len(header) + "|", *lines[1:]]
