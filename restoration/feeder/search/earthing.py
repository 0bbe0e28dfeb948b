"""A holder behind a delta winding gives the mains no earth, and so cannot carry loads that need one."""

import numpy as np

from gridmend.restoration.feeder.check.limits import IslandCircuits, Limits
from gridmend.restoration.feeder.dispatch.controls import Controls
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island

MOST_SECTIONS = 12


def lacks_earth(limits: Limits) -> bool:
    controls = Controls(limits)
    return limits.state(controls.set_points(controls.rest), iterations=1).lacks_earth


def unearthed_holders(feeder: Feeder, circuits: IslandCircuits) -> list[int]:
    """Those whose star point the nearest unbalanced loads shift. It is an estimate: an earth may lie
    beyond.
    """
    sections, found = feeder.sections, []
    ways, demand = sections.ways_out(feeder.ever_usable), feeder.group_demand[0]
    is_unbalanced = np.abs(demand - demand.mean(axis=1, keepdims=True)).sum(axis=1) > 1e-9
    for holder, root in sections.holders.items():
        if feeder.circuit.phases == 1 or feeder.supply.is_grid[holder]:
            continue
        queue, feeds = [root], []
        for section in queue:
            if is_unbalanced[queue].any() or len(queue) > MOST_SECTIONS:
                break
            for link, other in ways[section]:
                if other not in queue:
                    queue.append(other)
                    feeds.append((other, link, section))
        island = Island(holder, root, frozenset(feeds))
        if lacks_earth(Limits(feeder, 0, island, circuits.of(island, feeder.case.periods))):
            found.append(holder)
    return found
