"""Sets of complex numbers, and arithmetic whose results hold every result for their members."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors

# A disc this wide says nothing, and keeps its exponential finite.
WIDEST_LOG = 10.0


@dataclass(frozen=True)
class Box:
    """Complex values within `half.real` and `half.imag` of `middle`."""

    middle: Phasors
    half: Phasors

    @classmethod
    def between(cls, low: Phasors, high: Phasors) -> "Box":
        return cls((low + high) / 2, (high - low) / 2)


@dataclass(frozen=True)
class Disc:
    middle: Phasors
    radius: Floats

    def __getitem__(self, index: Any) -> "Disc":
        return Disc(self.middle[index], self.radius[index])

    def __add__(self, other: "Disc") -> "Disc":
        return Disc(self.middle + other.middle, self.radius + other.radius)

    def __sub__(self, other: "Disc") -> "Disc":
        return Disc(self.middle - other.middle, self.radius + other.radius)

    def __neg__(self) -> "Disc":
        return Disc(-self.middle, self.radius)

    def __mul__(self, other: "Disc") -> "Disc":
        radius = np.abs(self.middle) * other.radius + self.radius * other.size
        return Disc(self.middle * other.middle, radius)

    @classmethod
    def between(cls, low: Floats, high: Floats) -> "Disc":
        """For real numbers."""
        return cls(((low + high) / 2).astype(complex), (high - low) / 2)

    @property
    def size(self) -> Floats:
        """Of its largest member."""
        return np.abs(self.middle) + self.radius

    def times(self, factor: Phasors) -> "Disc":
        return Disc(self.middle * factor, self.radius * np.abs(factor))

    def widened(self, radius: Floats) -> "Disc":
        return Disc(self.middle, self.radius + radius)

    def conj(self) -> "Disc":
        return Disc(self.middle.conj(), self.radius)

    def exp(self) -> "Disc":
        middle = np.exp(self.middle)
        return Disc(middle, np.abs(middle) * np.expm1(self.radius.clip(max=WIDEST_LOG)))

    def log1p(self) -> "Disc":
        near = self.radius / np.abs(1 + self.middle)
        return Disc(
            np.log(1 + self.middle), np.where(near < 0.95, -np.log1p(-near.clip(max=0.95)), WIDEST_LOG)
        )

    def or_tighter(self, other: "Disc") -> "Disc":
        """Both must hold the truth."""
        mine = self.radius <= other.radius
        return Disc(np.where(mine, self.middle, other.middle), np.minimum(self.radius, other.radius))

    def within(self, size: Floats) -> "Disc":
        """This, or the disc of this size about 0 where that is smaller."""
        return Disc(self.middle * (self.radius < size), np.minimum(self.radius, size))

    def of_phase(self, ahead: int) -> "Disc":
        """Each phase (last axis) gets the value of the phase that is so many ahead of it."""
        phases = self.radius.shape[-1]
        return self[..., (np.arange(phases) + ahead) % phases]

    def to_next_phase(self) -> "Disc":
        """The next phase's value, less each phase's own."""
        return self.of_phase(1) - self


def sizes(values: Phasors) -> Phasors:
    return np.abs(values.real) + 1j * np.abs(values.imag)


def least_size(box: Box, radius: Floats | float) -> Floats:
    gap = sizes(box.middle) - box.half
    return (np.hypot(gap.real.clip(0), gap.imag.clip(0)) - radius).clip(0)
