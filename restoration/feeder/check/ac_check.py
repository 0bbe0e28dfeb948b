"""The AC check. No schedule becomes a plan without passing it in every interval."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.check.limits import SetPoints, State
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule, groups_on, service, with_cold_loads
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.graph.switching import link_states, operation_count


@dataclass(frozen=True)
class Operation:
    """A schedule that passed the check, with the power flow of each island in each interval."""

    feeder: Feeder
    schedule: Schedule
    states: Sequence[State]
    output: Phasors
    """By interval and source."""
    service: float
    switch_operations: int

    def set_points(self, period: int) -> dict[Island, SetPoints]:
        interval = np.searchsorted(self.feeder.first_period, period, side="right") - 1
        return {
            state.limits.island: state.points for state in self.states if state.limits.interval == interval
        }

    @property
    def rank(self) -> tuple[float, int, float]:
        """Higher is better: more service, then fewer operations, then less fuel and charge."""
        burnt = self.feeder.hours @ self.output.real.clip(0) @ self.feeder.supply.burns
        return float(f"{self.service:.12g}"), -self.switch_operations, -float(burnt)


def outputs(feeder: Feeder, states: Iterable[State]) -> Phasors:
    output = np.zeros(feeder.p_max.shape, dtype=complex)
    for state in states:
        output[state.limits.interval] += state.output
    return output


def energy_left(feeder: Feeder, output: Phasors) -> Floats:
    """The fuel, or the charge above the least allowed, after each interval."""
    supply = feeder.supply
    return supply.energy_initial - np.cumsum(supply.drain(output.real) * feeder.hours[:, None], axis=0)


def fuel_and_charge(feeder: Feeder, output: Phasors) -> bool:
    supply, left = feeder.supply, energy_left(feeder, output)
    return bool(
        (np.maximum(-left, left - supply.energy_max.clip(max=1e30)) <= supply.energy_tolerance)[
            :, supply.is_limited
        ].all()
    )


def source_power(feeder: Feeder, output: Phasors) -> bool:
    supply = feeder.supply
    excess = (
        output.real - feeder.p_max,
        supply.p_min - output.real,
        np.abs(output.imag) - supply.q_max,
        np.abs(output) - supply.kva * (1 + TOLERANCE),
    )
    return all((each <= TOLERANCE * supply.size).all() for each in excess)


def unbroken_service(feeder: Feeder, schedule: Schedule) -> bool:
    """Between two repairs, a load is on for one stretch at most."""
    on = groups_on(feeder, schedule)[:, feeder.has_loads].astype(int)
    spans = np.split(on, np.flatnonzero(np.diff(feeder.repairs_done)) + 1)
    return all(((np.diff(span, axis=0, prepend=0) > 0).sum(axis=0) <= 1).all() for span in spans)


def radiality(feeder: Feeder, schedule: Schedule) -> bool:
    """Islands share no section, use only what is back, and open only switches."""
    sections, on = feeder.sections, groups_on(feeder, schedule)
    apart = on[:, : sections.count].sum() == sum(
        len(island.sections) for islands in schedule for island in islands
    )
    are_back = all(
        feeder.link_is_back[interval, island.links].all()
        for interval, islands in enumerate(schedule)
        for island in islands
    )
    return bool(
        apart
        and are_back
        and (feeder.may_be_on | ~on).all()
        and link_states(feeder, schedule)[:, ~sections.is_switch].all()
    )


def cold_load(feeder: Feeder, schedule: Schedule) -> bool:
    return with_cold_loads(feeder, schedule) == schedule


def taps_and_banks(state: State) -> bool:
    points, regulators = state.points, state.limits.feeder.circuit.regulators
    in_range = (
        each.lowest <= at <= each.highest for each, at in zip(regulators, points.positions, strict=True)
    )
    return all(in_range) and not (points.positions % 1).any() and bool(np.isin(points.banks_on, (0, 1)).all())


def checked(feeder: Feeder, schedule: Schedule, states: Sequence[State]) -> Operation | None:
    output, operations = outputs(feeder, states), operation_count(feeder, schedule)
    most = feeder.most_operations
    passes = (
        all(state.passes and taps_and_banks(state) for state in states)
        and source_power(feeder, output)
        and fuel_and_charge(feeder, output)
        and radiality(feeder, schedule)
        and unbroken_service(feeder, schedule)
        and cold_load(feeder, schedule)
        and (most is None or operations <= most)
    )
    return (
        Operation(feeder, schedule, states, output, service(feeder, schedule), operations) if passes else None
    )
