"""Priority levels, which are read off the loads' weights."""

from collections.abc import Iterable
from dataclasses import dataclass

from gridmend.reports.render.display import Cell

MOST_LEVELS = 5
BANDS = 3


@dataclass(frozen=True)
class Level:
    number: int
    """1 is the highest."""
    min_weight: float
    max_weight: float
    critical: bool
    """Every level but the lowest is critical, and so is a level that stands alone."""

    @property
    def label(self) -> Cell:
        span = "" if self.min_weight == self.max_weight else f" to {self.max_weight:.4g}"
        return Cell(f"Level {self.number}", note=f"weight {self.min_weight:.4g}{span}")


def priority_levels(weights: Iterable[float]) -> tuple[Level, ...]:
    """A level for each distinct weight, highest first; or three bands, where there are too many to read."""
    distinct = sorted(set(weights), reverse=True)
    count = len(distinct) if len(distinct) <= MOST_LEVELS else BANDS
    bands = (distinct[len(distinct) * k // count : len(distinct) * (k + 1) // count] for k in range(count))
    return tuple(
        Level(k + 1, band[-1], band[0], critical=count == 1 or k < count - 1) for k, band in enumerate(bands)
    )


def level_of(weight: float, levels: Iterable[Level]) -> Level:
    return next(level for level in levels if weight >= level.min_weight)
