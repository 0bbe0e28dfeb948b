"""Learning for listed islands: a failure rules an island out, or raises what it costs in energy."""

import time
from collections.abc import Iterable, Sequence
from copy import copy

import numpy as np

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.feeder.dispatch.failure import Failure, Obstacle
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule
from gridmend.restoration.feeder.master.by_islands import IslandMaster
from gridmend.restoration.feeder.master.catalogue import Catalogue
from gridmend.restoration.feeder.master.cuts import Place
from gridmend.restoration.feeder.master.energy import EnergyRow, merit_order_cost, share_energy, subset_rows
from gridmend.restoration.feeder.master.master import Goal
from gridmend.restoration.feeder.proof.prover import Prover
from gridmend.restoration.feeder.search.learner import Learner

# Losses and delta loads shift power between phases, so the lossless estimate gives the holder this much more.
ESTIMATE_SLACK = 0.02
# The estimate of the most that an island can lose, as a share of what it draws and gives.
MOST_LOSS_SHARE = 0.1
LOOKS_AHEAD, LOOKS_BEFORE_SCREENING, BOXES = 10, 5, 16
# An energy row joins the master once the relaxation comes this near to it.
NEARLY_SPENT = 0.9
# Up to this many, all islands are examined at once. That costs less than one more proposal.
EXAMINED_AT_ONCE = 200
# Between two looks at the clock.
PLACES_AT_ONCE = 400


class IslandLearner(Learner):
    def __init__(self, feeder: Feeder, prover: Prover, islands: list[Island]) -> None:
        super().__init__(feeder, prover)
        self.catalogue = Catalogue(feeder, prover.totals, islands, prover.screen)
        self._examined: set[Island] = set()
        self._were_split: set[Place] = set()
        self._energy_rows: list[EnergyRow] = []
        self._has_looked = self._is_cautious = False

    def cautious(self) -> "IslandLearner":
        """A copy that goes by estimates which seldom fail. It finds a plan quickly, but may miss the best."""
        learner = copy(self)
        learner.catalogue, learner.lessons, learner._energy_rows = (
            self.catalogue.copy(),
            self.lessons.copy(),
            [*self._energy_rows],
        )
        learner._examined, learner._is_cautious, learner.estimates = set(), True, 1
        learner.give_up_proof()
        learner._examine(island for island in self.catalogue.islands if island in self._examined)
        return learner

    def master(self, goal: Goal) -> IslandMaster:
        return IslandMaster(self.catalogue, self.lessons, goal, self._energy_rows)

    def give_up_proof(self) -> None:
        super().give_up_proof()
        catalogue, feeder = self.catalogue, self.feeder
        catalogue.narrow(slice(None), *self.prover.totals.estimate(catalogue.islands, ESTIMATE_SLACK))
        shunts = catalogue.on[:, : feeder.sections.count] @ feeder.shunt_draw.real.sum(axis=1).clip(0)
        catalogue.most_loss[:] = (
            MOST_LOSS_SHARE * np.abs(feeder.group_demand).sum(axis=2) @ catalogue.on.T + 1.3 * shunts
        )

    def _examine(self, islands: Iterable[Island]) -> bool:
        """Take the prover's closer look at these islands. Says whether any was new."""
        new = [island for island in dict.fromkeys(islands) if island not in self._examined]
        self._examined.update(new)
        self.prover.examine(new)
        for island in new:
            if facts := self.prover.facts(island, estimated=self._is_cautious):
                self.catalogue.narrow(
                    self.catalogue.number[island], facts.others_min, facts.others_max, facts.least_loss
                )
        return any(map(self.prover.covers, new))

    def _split(self, places: Sequence[Place]) -> bool:
        """Narrow these by halving their set-points' ranges. Says whether that ruled any out."""
        catalogue, new = self.catalogue, [place for place in places if place not in self._were_split]
        self._were_split.update(new)
        ranges = self.prover.split(new, BOXES)
        for (interval, island), (low, high) in zip(new, ranges, strict=True):
            catalogue.narrow(catalogue.number[island], low, high, intervals=interval)
        return any(low > high for low, high in ranges)

    def _refute_doubtful(self, numbers: Iterable[int]) -> bool:
        """Try to rule these islands out wherever the estimate does."""
        if not self.lessons.proven:
            return False
        catalogue, possible, places = self.catalogue, self.catalogue.possible, []
        for number in sorted(set(numbers)):
            if guess := self.prover.facts(island := catalogue.islands[number], estimated=True):
                places += [
                    (each, island) for each in np.flatnonzero(possible[:, number] & ~guess.possible).tolist()
                ]
        return self._split(places)

    def look_ahead(self, deadline: float) -> None:
        """The relaxation shows the islands and energy rows that matter, for a fraction of a proposal's
        cost.
        """
        if self._has_looked:
            return
        self._has_looked, catalogue = True, self.catalogue
        essential = [
            island for island, idle in zip(catalogue.islands, catalogue.has_idle_end, strict=True) if not idle
        ]
        if self.feeder.intervals > 1 and len(essential) <= EXAMINED_AT_ONCE:
            lot = max(PLACES_AT_ONCE // self.feeder.intervals, 1)
            for start in range(0, len(essential), lot):
                if time.monotonic() < deadline:
                    self._examine(essential[start : start + lot])
        subsets = subset_rows(catalogue) if self.feeder.energy_can_bind else []
        self._energy_rows += subsets
        for look in range(LOOKS_AHEAD):
            if look == LOOKS_BEFORE_SCREENING and self.feeder.intervals == 1:
                # One by one is too slow where most of the attractive islands break a voltage or a rating.
                facts = self.prover.screen(catalogue.islands, every=True)
                catalogue.narrow(slice(None), facts.others_min, facts.others_max)
            master = self.master(Goal())
            if (x := master.solve(None, relaxed=True, deadline=deadline).result.x) is None:
                return
            share, is_new = x[master.chosen], False
            if subsets:
                spent = (
                    master.energy_costs[: len(subsets)] @ share
                    >= NEARLY_SPENT * master.budgets[: len(subsets)]
                )
                self._energy_rows, subsets = (
                    [row for row, near in zip(subsets, spent, strict=True) if near],
                    [],
                )
            interval, island = master.interval[share > 1e-6], master.island[share > 1e-6]
            is_new = self._examine(catalogue.islands[number] for number in island.tolist())
            is_new |= self._refute_doubtful(island.tolist())
            if not is_new and self._dispatch(interval, island, share[share > 1e-6]) is not None:
                return

    def _dispatch(self, interval: Ints, island: Ints, share: Floats) -> Floats | None:
        p, row = share_energy(self.catalogue, self.lessons.reserve, interval, island, share)
        if row is None:
            return p
        self._energy_rows.append(row)
        return None

    def first_guess(self, schedule: Schedule, p: Floats) -> Floats | None:
        places = [
            (interval, self.catalogue.number[island])
            for interval, islands in enumerate(schedule)
            for island in islands
        ]
        self._examine(island for islands in schedule for island in islands)
        self._refute_doubtful(number for _, number in places)
        if not places:
            return p
        interval, island = np.array(places).T
        return (
            self._dispatch(interval, island, np.ones(len(places)))
            if self.catalogue.possible[interval, island].all()
            else None
        )

    def _proves(self, failure: Failure) -> bool:
        if not self.lessons.proven:
            return False
        if failing := [obstacle.place for obstacle in failure.obstacles if obstacle.fails]:
            refuted = [place for place in failing if self.prover.refutes(*place)]
            for place in refuted:
                self.catalogue.rule_out(place)
            return bool(refuted)
        floors = {
            self._where(obstacle): self._loss_floor_cost(obstacle, failure.energy_prices)
            for obstacle in failure.obstacles
        }
        return self._add_if_broken(EnergyRow(failure.energy_prices, floors), failure)

    def _where(self, obstacle: Obstacle) -> tuple[int, int]:
        return obstacle.place[0], self.catalogue.number[obstacle.place[1]]

    def _loss_floor_cost(self, obstacle: Obstacle, prices: Floats) -> float:
        """The least that the place can cost, with the losses that come of this way to share the load."""
        if (tangent := self.prover.loss_tangent(*obstacle.place, obstacle.output.real)) is None or tangent[
            1
        ].max() > 0.5:
            return -np.inf
        interval, island = np.array(self._where(obstacle))[:, None]
        return float(
            merit_order_cost(
                self.catalogue, interval, island, prices, 1 - tangent[1], np.array([tangent[0]])
            )[0]
        )

    def _add_if_broken(self, row: EnergyRow, failure: Failure) -> bool:
        if not failure.obstacles:
            return False
        interval, island = np.array([self._where(obstacle) for obstacle in failure.obstacles]).T
        is_broken = (
            row.costs(self.catalogue, interval, island).sum()
            > row.budget(self.feeder, self.lessons.reserve) + 1e-6
        )
        self._energy_rows += [row] * bool(is_broken)
        return bool(is_broken)

    def _rule_out_larger(self, island: Island) -> None:
        """With the same holder and no further source, more sections bring no earth."""
        catalogue, number = self.catalogue, self.catalogue.number[island]
        same = (catalogue.holder == island.holder) & (catalogue.others == catalogue.others[number]).all(
            axis=1
        )
        for other in np.flatnonzero(same & catalogue.on[:, island.groups].all(axis=1)).tolist():
            catalogue.narrow(other, 1, 0)

    def _estimate(self, failure: Failure, overshoot: float) -> bool:
        catalogue, feeder, costs = self.catalogue, self.feeder, {}
        for obstacle in failure.obstacles:
            if obstacle.fails:
                catalogue.rule_out(obstacle.place)
                if obstacle.model.state.lacks_earth:
                    self._rule_out_larger(obstacle.place[1])
            elif obstacle.answer.energy_price:
                (interval, island), p = self._where(obstacle), obstacle.output.real
                costs[interval, island] = float(
                    failure.energy_prices[interval] @ feeder.supply.drain(p) * feeder.hours[interval]
                )
                demand, loss = catalogue.demand[:, island], p.sum() - catalogue.demand[interval, island]
                if obstacle.answer.energy_price > 0 and self.estimates > 1:
                    # Losses go with the square of the demand, so this tells about the other intervals too.
                    scaled = loss * np.minimum(demand / max(demand[interval], 1e-9), 1).clip(0) ** 2
                    catalogue.least_loss[:, island] = np.maximum(catalogue.least_loss[:, island], scaled)
        is_short = bool(costs) and not any(obstacle.fails for obstacle in failure.obstacles)
        return is_short and self._add_if_broken(EnergyRow(failure.energy_prices, costs), failure)
