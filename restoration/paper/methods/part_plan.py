"""What a method ends with in one part."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridmend.restoration.arrays import OpenLines
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.plan import Status


@dataclass(frozen=True)
class PartPlan:
    part: Part
    operation: Operation | None
    bound: float
    """Over all trees."""
    topology_seconds: float
    """All that the method needed, except stage 2 on its final tree."""
    pickup_seconds: float
    openings: Mapping[int, float] = field(default_factory=dict)
    """The lines that IH opened, in order, each with its flow in kW."""
    stopped: Status | None = None
    """The limit that ended a search."""
    kept_start: bool = False
    fell_back: bool = False
    pieces: "tuple[PartPlan, ...] | None" = None
    """For a part that cannot run as one tree, the plans of those pieces of it that can."""
    cause: tuple[str, ...] = ()
    """The kinds of limit that keep it from running as one tree."""

    def with_pieces(self) -> "list[PartPlan]":
        return [self, *(plan for piece in self.pieces or () for plan in piece.with_pieces())]

    @property
    def objective(self) -> float:
        if self.pieces is not None:
            return sum((piece.objective for piece in self.pieces), 0.0)
        return -np.inf if self.operation is None else self.operation.objective

    @property
    def opened(self) -> OpenLines | None:
        return None if self.operation is None else self.operation.opened

    @property
    def seconds(self) -> float:
        return self.topology_seconds + self.pickup_seconds


def first_limit(*statuses: Status | None) -> Status | None:
    """The limit to report. The clock comes first, since it makes a result depend on the machine."""
    return next((limit for limit in (Status.TIME_LIMIT, Status.NODE_LIMIT) if limit in statuses), None)
