"""Decides which variants to solve: for the study's alternatives, for a budget, or for proposals."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from gridmend.cases import Study
from gridmend.cases.files.limits import MAX_NAME_LENGTH, MAX_SCENARIOS
from gridmend.cases.studies.alternatives.upgrades import Upgrade
from gridmend.cases.studies.damage.drawing import listed_scenarios
from gridmend.decisions.comparison import (
    avoided_columns,
    compared,
    current_rows,
    estimate,
    upgrades_of,
    write_rows,
)
from gridmend.decisions.outcomes import Outcomes, Portfolio, basis_of
from gridmend.decisions.portfolio_search import Members, PortfolioSearch
from gridmend.decisions.question import Question
from gridmend.decisions.screening import screened_lines
from gridmend.decisions.variants import Variant
from gridmend.reports.tolerances import ROUNDING
from gridmend.restoration.arrays import Floats
from gridmend.storage.run import Run
from gridmend.storage.variants import merge_variants

# A switch changes every scenario, and a hardened line only those in which it fails.
PROPOSED_HARDENINGS, PROPOSED_SWITCHES = 16, 4

Solve = Callable[[Sequence[Variant], str], None]
"""Puts these variants into the lake, and tells the user what for."""


def fresh_scenarios(study: Study, count: int | None) -> range:
    """Those that follow the study's own. A list of events or contingencies may have none left."""
    listed = None if study.vary.reuses_events else listed_scenarios(study.case, study.vary, study.events)
    end = study.scenarios + (study.scenarios if count is None else count)
    return range(study.scenarios, 0 if study.is_enumerated else min(end, listed or MAX_SCENARIOS))


def has_variants_to_solve(run: Run) -> bool:
    outcomes = Outcomes(run)
    return bool(outcomes.lacking([[each] for each in upgrades_of(run.study)], outcomes.scenarios))


class Adviser:
    """For the holder of the driver's lease, once the base is solved."""

    def __init__(self, run: Run, solve: Solve) -> None:
        self._run, self._study, self._solve = run, run.study, solve
        self._outcomes, self._upgrades = Outcomes(run), upgrades_of(run.study)
        self._own = self._outcomes.scenarios

    def answer(self, question: Question | None) -> None:
        """Without a question, each alternative is only compared with the base."""
        self._complete([[each] for each in self._upgrades], self._own, "solving alternatives")
        if question and not self._upgrades:
            self._propose()
        elif question and question.budget is not None:
            self._choose(question.budget, question)

    def _complete(self, portfolios: Sequence[Portfolio], scenarios: range, purpose: str) -> None:
        while variants := self._outcomes.lacking(portfolios, scenarios):
            self._outcomes.hand_out(variants)
            self._solve(variants, purpose)
            merge_variants(self._run)
            self._outcomes.refresh()

    def _portfolio(self, members: Members) -> Portfolio:
        return [self._upgrades[each] for each in sorted(members)]

    def _avoided(self, members: Members) -> Floats:
        """Weighted hours, by scenario. A variant that failed counts as no gain."""
        return np.nan_to_num(self._outcomes.paired(self._portfolio(members), self._own).avoided[:, 0])

    def _gains(self, portfolios: list[Members]) -> list[float]:
        purpose = f"trying {len(portfolios)} portfolio" + "s" * (len(portfolios) > 1)
        self._complete(list(map(self._portfolio, portfolios)), self._own, purpose)
        return [float(self._avoided(each).mean()) for each in portfolios]

    def _choose(self, budget: float, question: Question) -> None:
        upgrades, numbers = self._upgrades, range(len(self._upgrades))
        choice = PortfolioSearch(
            [each.cost for each in upgrades],
            {frozenset((a, b)) for a, b in combinations(numbers, 2) if upgrades[a].clashes_with(upgrades[b])},
            budget,
            self._gains,
            harms=[float(-self._avoided(frozenset({each})).clip(max=0).mean()) for each in numbers],
            rounding=ROUNDING * np.nan_to_num(self._outcomes.paired([], self._own).base[:, 0]).mean(),
            most=question.max_portfolios,
        ).run()
        portfolio, avoided = self._portfolio(choice.members), self._avoided(choice.members)
        adds = [
            estimate(self._study, avoided - self._avoided(choice.members - {each}))
            for each in sorted(choice.members)
        ]
        fresh = fresh_scenarios(self._study, question.fresh_scenarios)
        self._complete([portfolio], fresh or self._own, "solving fresh scenarios")
        row = avoided_columns(self._study, self._outcomes.paired(portfolio, fresh or self._own)) | {
            "budget": budget,
            "alternatives": [each.name for each in portfolio],
            "cost": sum(each.cost for each in portfolio),
            "fresh": bool(fresh),
            "chosen_on_weighted_hours": avoided.mean(),
            "member_weighted_hours": [mean for mean, _, _ in adds],
            "member_weighted_hours_low": [low for _, low, _ in adds],
            "portfolios_tried": choice.tried,
            "exhaustive": choice.exhaustive,
            "basis": basis_of(self._study),
        }
        others = [each for each in current_rows(self._run, "advice") if each["budget"] != budget]
        write_rows(self._run, "advice", [*others, row])

    def _propose(self) -> None:
        hardened, switched = screened_lines(self._run, PROPOSED_HARDENINGS, PROPOSED_SWITCHES)
        asked = [*(("harden", line) for line in hardened), *(("add_switches", line) for line in switched)]
        upgrades = [
            Upgrade(f"Harden {line}"[:MAX_NAME_LENGTH], 0, hardened=frozenset({line}))
            if kind == "harden"
            else Upgrade(f"Switch on {line}"[:MAX_NAME_LENGTH], 0, switches=frozenset({line}))
            for kind, line in asked
        ]
        self._complete([[each] for each in upgrades], self._own, "trying proposals")
        rows = [
            row | {"cost": None, "kind": kind, "line": line, "basis": basis_of(self._study)}
            for row, (kind, line) in zip(compared(self._outcomes, upgrades), asked, strict=True)
        ]
        write_rows(self._run, "proposals", rows)
