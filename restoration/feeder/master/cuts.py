"""What a search has learnt from failed checks, for the master to obey."""

from copy import copy
from dataclasses import dataclass, field

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.graph.islands import Island

Place = tuple[int, Island]
"""An island in an interval."""


@dataclass(frozen=True)
class Cut:
    """constant + on_groups @ on + real(conj(on_output) @ output + conj(on_links) @ flow) + on_loss x loss <=
    0.

    It holds in its interval while each live section of `trunk` is fed as in the island, by a link or by the
    holder, and the groups in `needs` are on.
    """

    interval: int
    island: Island
    trunk: frozenset[int]
    needs: frozenset[int]
    constant: float
    on_groups: Floats
    on_output: Phasors
    on_links: Phasors
    """By link and phase, for the flow from its first end to its second."""
    on_loss: float = 0.0
    """For the island's losses, those of its shunts included."""


@dataclass
class Lessons:
    reserve: Floats
    """By source: energy that the master leaves untouched."""
    proven: bool = True
    """True as long as no plan that could pass the AC check has been ruled out."""
    cuts: list[Cut] = field(default_factory=list)
    plain_cuts: int = 0
    """How many of the cuts came before any overshot."""
    failed: dict[Place, None] = field(default_factory=dict)
    """Islands that cannot run in an interval, in the order in which they were found."""
    margins: dict[int, Floats] | None = None
    """None until a voltage fails. Then by load: how far the linear model must keep inside each end of its
    band.
    """
    voltage_failures: int = 0
    confined: list[int] = field(default_factory=list)
    """Holders that cannot earth the network, and so hold no more than their own section."""
    failed_together: list[list[Place]] = field(default_factory=list)

    def copy(self) -> "Lessons":
        return Lessons(**{name: copy(value) for name, value in vars(self).items()})

    @classmethod
    def none(cls, sources: int) -> "Lessons":
        return cls(np.zeros(sources))
