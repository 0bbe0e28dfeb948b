"""Stage 2: the best loads on one tree. Its result depends on the tree alone, whichever method asks."""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import OpenLines
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.search.budget import Budget, Stopwatch
from gridmend.restoration.paper.search.dispatch import operate
from gridmend.restoration.paper.search.search import Problem, Search
from gridmend.restoration.plan import Status


@dataclass(frozen=True)
class Pickup:
    operation: Operation | None
    bound: float
    """Of this tree."""
    status: Status
    seconds: float
    search: Search

    def continued(self, budget: Budget) -> "Pickup":
        """What the search finds with a further budget. This result stays as it is."""
        clock = Stopwatch(self.seconds)
        with clock.running():
            status = self.search.run(budget)
        return Pickup(self.search.best, self.search.bound, status, clock.seconds, self.search)


def pick_up(problem: Problem, opened: OpenLines, budget: Budget) -> Pickup:
    clock = Stopwatch()
    with clock.running():
        search = Search.on_lines(problem, opened)
        status = search.run(budget)
        if search.best is None:
            search.round_relaxation()
        if search.best is None:
            nothing = np.zeros(problem.part.demand_p.shape, dtype=bool)
            search.offer(operate(problem.solve_flow, problem.part, opened, nothing))
    return Pickup(search.best, search.bound, status, clock.seconds, search)
