"""The listed islands of a search, with what is known or estimated about each in each interval."""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, fits
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.master.cuts import Place
from gridmend.restoration.feeder.proof.prover import Facts
from gridmend.restoration.feeder.proof.totals import Totals


class Catalogue:
    """Arrays are by interval and island, or by island and item."""

    def __init__(
        self,
        feeder: Feeder,
        totals: Totals,
        islands: Sequence[Island],
        screen: Callable[[Sequence[Island]], Facts],
    ) -> None:
        self.feeder, self.totals = feeder, totals
        on, others, holder = totals.members(islands)
        links = np.zeros((len(islands), len(feeder.sections.links)), dtype=bool)
        for index, island in enumerate(islands):
            links[index, island.links] = True
        fit = fits(feeder, on > 0, links)
        some = np.flatnonzero(fit.any(axis=0))
        facts = screen([islands[index] for index in some.tolist()])
        possible = facts.possible & fit[:, some]
        runs = possible.any(axis=0)
        kept = some[runs]
        self.islands = [islands[index] for index in kept.tolist()]
        self.number = {island: index for index, island in enumerate(self.islands)}
        self.on, self.others, self.holder, self.links = (
            on[kept] > 0,
            others[kept] > 0,
            holder[kept],
            links[kept],
        )
        self.others_min, self.others_max = (
            np.where(possible, facts.others_min, 1)[:, runs],
            np.where(possible, facts.others_max, 0)[:, runs],
        )
        self.least_loss = facts.least_loss[:, runs]
        self.most_loss = np.full(self.least_loss.shape, 1e6)
        self.demand = feeder.group_demand.real.sum(axis=2) @ self.on.T
        self.has_idle_end = self._idle_ends()
        """By island: one of its ends has no load, no source and no shunt to speak of. It only saves opening
        a switch, so the most service is found without it.
        """

    def copy(self) -> "Catalogue":
        other = copy(self)
        for name in ("others_min", "others_max", "least_loss", "most_loss"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def _idle_ends(self) -> Flags:
        feeder, sections = self.feeder, self.feeder.sections
        shunts = np.abs(self.totals.shunts_give) + np.abs(feeder.shunt_draw).sum(axis=1)
        idle = (shunts < TOLERANCE * feeder.supply.size.min()) & ~feeder.has_loads[: sections.count]
        idle[feeder.supply.section] = idle[feeder.group_section[sections.count :]] = False
        idle[sections.link_ends[~sections.is_switch]] = False
        touching = self.links @ (sections.link_ends[..., None] == np.arange(sections.count)).sum(axis=1)
        return (idle & (touching == 1)).any(axis=1)

    @property
    def possible(self) -> Flags:
        return self.others_min <= self.others_max

    def rule_out(self, place: Place) -> None:
        where = place[0], self.number[place[1]]
        self.others_min[where], self.others_max[where] = 1, 0

    def narrow(
        self,
        islands: int | slice,
        low: ArrayLike,
        high: ArrayLike,
        loss: ArrayLike = -np.inf,
        intervals: int | slice = slice(None),
    ) -> None:
        where = intervals, islands
        self.others_min[where] = np.maximum(self.others_min[where], low)
        self.others_max[where] = np.minimum(self.others_max[where], high)
        self.least_loss[where] = np.maximum(self.least_loss[where], loss)

    def output_range(self, interval: Ints, island: Ints) -> tuple[Floats, Floats]:
        """By place and source: the least and the most active power."""
        holds = self.holder[island, None] == np.arange(self.others.shape[1])
        low, high = (each.real[interval] * (holds | self.others[island]) for each in self.totals.output_range)
        left = (self.demand + self.least_loss - self.others_max)[interval, island]
        low[holds] = np.minimum(np.maximum(low[holds], left), high[holds])
        return low, high
