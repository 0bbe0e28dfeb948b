"""Set-points for a schedule of islands, or the reason why none exist."""

import time
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.feeder.check.ac_check import Operation, checked
from gridmend.restoration.feeder.check.limits import IslandCircuits, Limits
from gridmend.restoration.feeder.circuit.power_flow import IslandCircuit
from gridmend.restoration.feeder.dispatch.descent import Descent
from gridmend.restoration.feeder.dispatch.failure import Failure
from gridmend.restoration.feeder.dispatch.regulators import Zones
from gridmend.restoration.feeder.dispatch.track import Track
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Schedule


def find_set_points(
    feeder: Feeder,
    circuits: IslandCircuits,
    schedule: Schedule,
    p: Floats,
    deadline: float = np.inf,
    *,
    every_obstacle: bool = True,
) -> Operation | Failure:
    """`p` is a first guess of the active power, by interval and source."""
    tracks = [
        Track(
            Limits(feeder, interval, island, circuits.of(island, feeder.first_period[interval])), p[interval]
        )
        for interval, islands in enumerate(schedule)
        for island in islands
    ]
    failures = list(islice(_failures(feeder, tracks, deadline), None if every_obstacle else 1))
    operation = None if failures else checked(feeder, schedule, [track.state for track in tracks])
    return operation or Failure.of(feeder, failures)


def _failures(feeder: Feeder, tracks: Sequence[Track], deadline: float) -> Iterator[Failure]:
    """Under a grid source, energy seldom binds. So those tracks go first, one by one, each from the last."""
    zones: dict[IslandCircuit, Zones] = {}
    latest: dict[IslandCircuit, Track] = {}
    failed = []
    for track in tracks:
        if not track.is_grid_fed:
            continue
        net = track.limits.net
        if track.state.passes:
            if net in latest and not track.keep_positions(latest[net]):
                del latest[net]
            continue
        if net in latest:
            track.follow(latest[net])
        if not track.state.passes and net.regulators.size:
            zones[net] = zones.get(net) or Zones(net)
            track.regulate(zones[net])
        if not track.state.passes or track.burnt(track.values):
            track.narrow_controls()
            failure = Descent(feeder, [track]).run(deadline)
            # What a battery lacks may come from the grid in other intervals, which only its group can tell.
            if failure and not (feeder.intervals > 1 and _lacks_only_charge(feeder, failure)):
                failed.append(track)
                yield failure
                if time.monotonic() > deadline:
                    return
        latest[net] = track
    for group in _coupled(feeder, tracks):
        # A battery that is islanded in some intervals may have to charge from the grid in the others.
        descent = Descent(feeder, group)
        is_done = all(track.is_grid_fed for track in group) and descent.passes()
        if not is_done and set(failed).isdisjoint(group) and (failure := descent.run(deadline)):
            yield failure


def _lacks_only_charge(feeder: Feeder, failure: Failure) -> bool:
    is_short = (failure.shortfall > feeder.supply.energy_tolerance) & feeder.supply.is_limited
    has_battery = any(
        feeder.supply.is_storage[each.model.state.limits.others].any() for each in failure.obstacles
    )
    return bool(is_short.any() and has_battery and not any(each.fails for each in failure.obstacles))


def _coupled(feeder: Feeder, tracks: Sequence[Track]) -> list[list[Track]]:
    """Groups that share no source whose energy is limited."""
    supply = feeder.supply
    groups: list[tuple[set[int], list[Track]]] = []
    for track in tracks:
        sources = np.append(track.limits.others, track.limits.island.holder)
        limited = set(sources[supply.is_limited[sources]].tolist())
        joined = [group for group in groups if group[0] & limited]
        groups = [group for group in groups if not group[0] & limited]
        groups.append(
            (
                limited.union(*(each for each, _ in joined)),
                [*(each for _, members in joined for each in members), track],
            )
        )
    return [members for _, members in groups]
