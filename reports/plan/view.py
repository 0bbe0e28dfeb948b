"""What one plan does for each load and section, and when: all that its text and its page draw on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

from gridmend.reports.figures.priorities import Level, level_of, priority_levels
from gridmend.reports.plan.reasons import Why, paper_reasons
from gridmend.reports.plan.sections import SectionOutcome, sections_and_reasons
from gridmend.reports.render.wording import listed
from gridmend.restoration.case import Case, Load
from gridmend.restoration.plan import Plan, Stage


@dataclass(frozen=True)
class LoadOutcome:
    load: Load
    level: Level
    served: tuple[int, ...]
    demand_kw: tuple[float, ...]
    drawn_kw: tuple[float, ...]
    """What it takes from the network: nothing while it is off, and more than its demand while cold."""
    hours_served: float
    energy_not_served_kwh: float
    why: Why | None
    """Why it is off for some or all of the time; None if it is served throughout."""

    @property
    def reason(self) -> str:
        return self.why.text if self.why else ""


@dataclass(frozen=True)
class PlanView:
    case: Case
    plan: Plan
    loads: list[LoadOutcome]
    """By priority level, and then with the least served first."""
    sections: list[SectionOutcome]
    """Empty under the paper's model."""

    @property
    def has_sections(self) -> bool:
        return self.plan.stages is not None

    @cached_property
    def stages(self) -> list[tuple[Stage, range]]:
        """Each with its periods. A plan of the paper's model is one stage."""
        stages = self.plan.stages or (Stage(0, self.plan.open_lines, self.plan.islands),)
        edges = [*(stage.from_period for stage in stages), self.case.periods]
        return [(stage, range(*ends)) for stage, ends in zip(stages, pairwise(edges), strict=True)]

    @cached_property
    def shortfalls(self) -> list[LoadOutcome]:
        """The critical loads that are ever off."""
        return [outcome for outcome in self.loads if outcome.level.critical and outcome.why]

    @property
    def has_priorities(self) -> bool:
        return not all(outcome.level.critical for outcome in self.loads)

    @property
    def leads_with_sections(self) -> bool:
        """Where no load stands out, a few dark sections say more than their hundreds of loads."""
        return self.has_sections and not self.has_priorities

    @cached_property
    def cold_extra_kw(self) -> list[float]:
        """By period: what cold loads draw beyond their ordinary demand."""
        return [
            sum(max(each.drawn_kw[at] - each.demand_kw[at], 0) for each in self.loads if each.served[at])
            for at in range(self.case.periods)
        ]

    def back_at(self, hours: float) -> str:
        """When the plan can first use what is ready after these hours."""
        return f"{self.case.period_after(hours) * self.case.period_hours:g} h"

    def hours(self, periods: range) -> str:
        return f"{periods.start * self.case.period_hours:g} to {periods.stop * self.case.period_hours:g} h"

    def when(self, on: Sequence[int]) -> str:
        """The times at which something is on."""
        if all(on) or not any(on):
            return ("no", "yes")[on[0]] if self.case.periods == 1 else ("never", "throughout")[on[0]]
        runs = (list(run) for is_on, run in groupby(range(len(on)), on.__getitem__) if is_on)
        return listed([self.hours(range(run[0], run[-1] + 1)) for run in runs])


def view_of(case: Case, plan: Plan) -> PlanView:
    sections, reasons = (
        ([], paper_reasons(case, plan)) if plan.stages is None else sections_and_reasons(case, plan)
    )
    levels = priority_levels(load.weight for load in case.loads)
    outcomes = []
    for load in case.loads:
        served = tuple(plan.served[load.name])
        demand_kw = tuple(load.p_kw * multiplier for multiplier in case.multipliers(load.profile))
        factor, cold = case.cold_load(load)[0], (plan.cold or {}).get(load.name, (0,) * case.periods)
        drawn_kw = tuple(
            kw * on * (factor if is_cold else 1)
            for kw, on, is_cold in zip(demand_kw, served, cold, strict=True)
        )
        missed_kw = sum(max(kw, 0.0) for kw, on in zip(demand_kw, served, strict=True) if not on)
        level, hours = level_of(load.weight, levels), sum(served) * case.period_hours
        outcomes.append(
            LoadOutcome(
                load,
                level,
                served,
                demand_kw,
                drawn_kw,
                hours,
                missed_kw * case.period_hours,
                reasons.get(load.name),
            )
        )
    outcomes.sort(key=lambda outcome: (outcome.level.number, outcome.hours_served))
    return PlanView(case, plan, outcomes, sections)
