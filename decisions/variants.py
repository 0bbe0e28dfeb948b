"""A variant is one scenario with the effect of a portfolio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridmend.cases import Study
from gridmend.cases.studies.alternatives.effects import Effect
from gridmend.cases.studies.sampling import sample_variant
from gridmend.reports.tolerances import ROUNDING
from gridmend.restoration.case import Case, Line
from gridmend.restoration.feeder.graph.feeder import feeder_of
from gridmend.restoration.network.part import energised_parts
from gridmend.storage.schemas import FAILED


@dataclass(frozen=True)
class Variant:
    scenario: int
    effect: Effect
    base_weighted_hours_lost: float = math.nan
    """NaN where the variant is the base itself."""

    def row(self, **columns: Any) -> dict[str, Any]:
        return {"scenario": self.scenario, "digest": self.effect.digest, **columns}

    def failed_row(self, error: str) -> dict[str, Any]:
        return self.row(status=FAILED, error=error)


def is_as_base(study: Study, variant: Variant, case: Case) -> bool:
    """Whether the base's plan still runs in `case`, and already serves every load within its reach."""
    if variant.effect.spared or math.isnan(variant.base_weighted_hours_lost):
        return False
    full_score = sum(load.weight for load in case.loads) * case.periods
    unreached_hours = (full_score - _service_within_reach(case)) * case.period_hours
    rounding = ROUNDING * full_score * case.period_hours
    if abs(unreached_hours - variant.base_weighted_hours_lost) > rounding:
        return False
    # Under the paper's model a tie that joins two parts makes them run as one tree.
    if case.model == "paper" and variant.effect.ties:
        return False
    base = sample_variant(study, variant.scenario, Effect()).case
    return _periods_out(base.lines, base) == _periods_out(case.lines[: len(base.lines)], case)


def _periods_out(lines: Sequence[Line], case: Case) -> dict[str, int]:
    return {line.name: case.period_after(line.repair_hours) for line in lines if line.damaged}


def _service_within_reach(case: Case) -> float:
    if case.model == "feeder":
        return feeder_of(case).ceiling
    return case.periods * sum(load.weight for part in energised_parts(case) for load in part.loads)
