"""What the totals of an island's power prove, on any circuit, and what they suggest about its phases."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.circuit.elements import NONE
from gridmend.restoration.feeder.circuit.power_flow import add_up
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.proof.discs import Box
from gridmend.restoration.feeder.proof.holder_phases import Burden, shared_output
from gridmend.restoration.feeder.proof.voltages import BEYOND_BAND_PU


class Totals:
    def __init__(self, feeder: Feeder) -> None:
        self.feeder, supply = feeder, feeder.supply
        slack = TOLERANCE * supply.size
        self.most_kva = rated = supply.kva * (1 + TOLERANCE) + slack
        low = np.maximum(supply.p_min - slack, -rated) - 1j * (supply.q_max + slack)
        self.output_range: tuple[Phasors, Phasors] = (
            np.tile(low, (feeder.intervals, 1)),
            np.minimum(feeder.p_max + slack, rated) + 1j * (supply.q_max + slack),
        )
        """The least and the most that the AC check lets each source give, by interval."""

    @cached_property
    def voltage_max(self) -> float:
        return float(self.feeder.v_max.max(initial=self.feeder.case.v_max_pu)) + BEYOND_BAND_PU

    @cached_property
    def bus_gives(self) -> Phasors:
        """By bus: the most that its shunts and banks can put into the network."""
        shunts, count = self.feeder.circuit.shunts, len(self.feeder.sections.of_bus)
        own, bus = shunts.node == shunts.other, self.feeder.circuit.node_bus[shunts.node]
        # The shunts of lines and banks are passive, so only a bus's own can make active power.
        active = (-shunts.value.real).clip(0) * (own & (shunts.line == NONE) & (shunts.bank == NONE))
        reactive = np.where(own, shunts.value.imag.clip(0), np.abs(shunts.value.imag))
        return add_up(bus, active + 1j * reactive, count) * self.voltage_max**2

    @cached_property
    def shunts_give(self) -> Phasors:
        """The same by section."""
        return add_up(self.feeder.sections.of_bus, self.bus_gives, self.feeder.sections.count)

    def members(self, islands: Sequence[Island]) -> tuple[Floats, Floats, np.ndarray]:
        """By island: its groups that are on, its sources besides the holder, and the holder."""
        feeder = self.feeder
        on = np.zeros((len(islands), len(feeder.weight)))
        on[
            np.repeat(np.arange(len(islands)), [len(each.groups) for each in islands]),
            [group for each in islands for group in each.groups],
        ] = 1
        holder = np.array([each.holder for each in islands], dtype=np.intp)
        others = on[:, feeder.supply.section]
        others[np.arange(len(islands)), holder] = 0
        return on, others, holder

    def facts(self, islands: Sequence[Island]) -> tuple[Floats, Floats, Floats]:
        """By interval and island: the least and most from its other sources, and the least loss."""
        on, others, holder = self.members(islands)
        low, high = self.output_range
        gift = on[:, : self.feeder.sections.count] @ self.shunts_give
        need = self.feeder.group_demand.sum(axis=2) @ on.T - gift
        least = np.maximum(low.real @ others.T, need.real - high.real[:, holder])
        lacks_reactive = self.feeder.circuit.is_inductive & (
            need.imag > high.imag @ others.T + high.imag[:, holder]
        )
        most = np.where(lacks_reactive, least - 1, high.real @ others.T)
        return least, most, np.tile(-gift.real, (len(need), 1))

    def estimate(self, islands: Sequence[Island], slack: float) -> tuple[Floats, Floats]:
        """The same range from each phase's balance without losses, with the holder's rating raised by
        `slack`.
        """
        feeder, count = self.feeder, self.feeder.sections.count
        on, others, holder = self.members(islands)
        intervals, phases = feeder.intervals, feeder.circuit.phases
        banks = on[:, feeder.bank_section] @ feeder.bank_draw * 1.1
        middle = (
            np.einsum("kgp,ig->kip", feeder.group_demand, on, optimize=True)
            + on[:, :count] @ feeder.shunt_draw
            + banks / 2
        )
        is_even = np.ptp(np.abs(feeder.source_shares), axis=1) < 1e-9
        low, high = self.output_range
        uneven = Box.between(
            *(
                np.einsum(
                    "ks,is,sp->kip", each, others * ~is_even, np.abs(feeder.source_shares), optimize=True
                )
                for each in (low, high)
            )
        )
        half = uneven.half + (np.abs(banks.real) + 1j * np.abs(banks.imag)) / 2
        rating = feeder.phase_rating[holder]
        burden = Burden(
            Box((middle - uneven.middle).reshape(-1, phases), half.reshape(-1, phases)),
            np.tile(slack * np.minimum(rating, feeder.supply.size[holder])[:, None], (intervals, phases)),
            np.tile(rating, intervals),
            low[:, holder].ravel(),
            high[:, holder].ravel(),
        )
        least, most = ((each @ (others * is_even).T).ravel() for each in (low, high))
        least, most = shared_output(burden, least, most, zooms=3)
        possible = (least.real <= most.real).reshape(intervals, -1)
        least, most = (
            total.real.reshape(intervals, -1) + each.real @ (others * ~is_even).T
            for total, each in ((least, low), (most, high))
        )
        return np.where(possible, least, 1), np.where(possible, most, 0)
