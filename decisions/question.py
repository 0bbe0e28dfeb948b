"""What `gridmend advise` is asked."""

import math
from dataclasses import dataclass

from gridmend.restoration.errors import InputError

MAX_PORTFOLIOS = 256
"""All those of eight alternatives."""


@dataclass(frozen=True)
class Question:
    budget: float | None = None
    """None where the study lists no alternatives."""
    fresh_scenarios: int | None = None
    """None is as many as the study has."""
    max_portfolios: int = MAX_PORTFOLIOS

    def __post_init__(self) -> None:
        if self.budget is not None and not 0 <= self.budget < math.inf:
            raise InputError(f"the budget must be a finite number, 0 or more, not {self.budget:g}")
        if self.fresh_scenarios is not None and self.fresh_scenarios < 0:
            raise InputError(f"the number of fresh scenarios must be 0 or more, not {self.fresh_scenarios}")
        if self.max_portfolios < 1:
            raise InputError(f"the most portfolios to try must be at least 1, not {self.max_portfolios}")
