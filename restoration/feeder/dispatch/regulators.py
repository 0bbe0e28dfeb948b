"""What regulators do by themselves: each keeps in their band the loads that lie before the next one."""

from collections import defaultdict

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.feeder.check.limits import State
from gridmend.restoration.feeder.circuit.joining import components
from gridmend.restoration.feeder.circuit.power_flow import IslandCircuit
from gridmend.restoration.feeder.graph.supply import TOLERANCE


class Zones:
    """A zone is the nodes of one phase that stay joined without the regulators."""

    def __init__(self, net: IslandCircuit) -> None:
        circuit, series = net.circuit, net.circuit.series
        joins = circuit.joins[net.closed_line[circuit.joins[:, 0]]]
        lines = [circuit.regulators[each].line for each in net.regulators]
        regulated = np.isin(joins[:, 0], lines)
        self._of_node = components(net.size + 1, net.local[joins[~regulated, 1:]])
        ways: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        for index, (regulator, line) in enumerate(zip(net.regulators.tolist(), lines, strict=True)):
            tapped = set(series.node[series.regulator == regulator].tolist())
            for ends in joins[regulated][joins[regulated, 0] == line, 1:].tolist():
                for start, end in (ends, ends[::-1]):
                    before, after = self._of_node[net.local[[start, end]]].tolist()
                    ways[before].append((index, after, 1 if end in tapped else -1))

        self._fed: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """By regulator of the island, from the holder outwards: the zone before it and after it, by phase."""
        self._sign: dict[int, int] = {}
        """-1 where a regulator is fed backwards."""
        queue = list(dict.fromkeys(self._of_node[net.holder_nodes].tolist()))
        for before in queue:
            for index, after, sign in ways[before]:
                if after not in queue:
                    queue.append(after)
                    self._fed[index].append((before, after))
                    self._sign[index] = sign

    def positions(self, state: State) -> Floats:
        """By regulator of the island: the nearest position at which its zones should be in their bands."""
        limits, net, count = state.limits, state.limits.net, self._of_node.max() + 1
        voltage, zone = np.abs(state.readings[limits.voltages]), self._of_node[limits.plus]
        least, most, shift = np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count)
        np.maximum.at(least, zone, limits.low[limits.voltages] - voltage - TOLERANCE / 2)
        np.minimum.at(most, zone, limits.high[limits.voltages] - voltage + TOLERANCE / 2)
        positions = state.points.positions[net.regulators]
        for index, pairs in self._fed.items():
            regulator, (before, after) = net.circuit.regulators[net.regulators[index]], np.array(pairs).T
            step, sign, steps = regulator.step, self._sign[index], 0.0
            if step:
                low, high = (least[after] - shift[before]).max(), (most[after] - shift[before]).min()
                lowest, highest = np.ceil(low / step), np.floor(high / step)
                steps = (
                    np.clip(0, lowest, highest) if lowest <= highest else np.round((low + high) / 2 / step)
                )
            moved = np.clip(positions[index] + sign * steps, regulator.lowest, regulator.highest)
            shift[after] = shift[before] + sign * (moved - positions[index]) * step
            positions[index] = moved
        return positions
