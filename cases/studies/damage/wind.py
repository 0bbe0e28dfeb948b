"""Wind damage: a storm's gust at each line, and the line's chance of failing in it."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from gridmend.cases.studies.streams import Stream
from gridmend.cases.studies.study_file import Fragility, Storm
from gridmend.restoration.case import Case, Line

UNDERGROUND = "underground"
_DEVICE_KM = 0.002
_DEVICE_OHM = 0.01

Point = tuple[float, float]


@dataclass(frozen=True)
class Wind:
    peak_mps: float
    centre: Point | None = None
    radius: float = math.inf
    """In the unit of the buses' coordinates."""

    @classmethod
    def drawn(cls, storm: Storm, case: Case, stream: Stream) -> "Wind":
        peak_mps = stream.between(storm.gust_mps)
        if storm.radius is None:
            return cls(peak_mps)
        across, along = (
            (min(values), max(values)) for values in zip(*given_places(case).values(), strict=True)
        )
        width = max(across[1] - across[0], along[1] - along[0])
        return cls(peak_mps, (stream.between(across), stream.between(along)), storm.radius * width)

    def gusts_mps(self, case: Case, lines: Sequence[Line]) -> Iterator[float]:
        """At the middle of each line."""
        places = bus_places(case) if self.centre else {}
        for line in lines:
            if self.centre is None:
                yield self.peak_mps
                continue
            middle = [(a + b) / 2 for a, b in zip(places[line.from_bus], places[line.to_bus], strict=True)]
            radii = math.dist(middle, self.centre) / self.radius
            yield self.peak_mps * math.exp(-radii * radii / 2)


def failure_probability(gust_mps: float, curve: Fragility, length_km: float) -> float:
    if gust_mps == 0:
        return 0.0
    km_stands = math.erfc((math.log(gust_mps) - math.log(curve.median_mps)) / curve.beta / math.sqrt(2)) / 2
    return 1 - km_stands**length_km


def construction_key(name: str) -> str:
    return name.strip().casefold()


def curves_by_key(fragility: Mapping[str, Fragility]) -> dict[str, Fragility]:
    return {construction_key(name): curve for name, curve in fragility.items()}


def exposed_lines(case: Case, lines: Sequence[Line]) -> list[Line]:
    """Without cables, and without switches, transformers and the like unless both their fields are given."""
    kv = {bus.name: bus.kv for bus in case.buses}

    def is_device(line: Line) -> bool:
        is_other_element = "." in (name := line.script_name or "") and not name.lower().startswith("line.")
        is_short = (line.length_km or 0) <= _DEVICE_KM and math.hypot(line.r_ohm, line.x_ohm) < _DEVICE_OHM
        return line.transforms(kv) or is_other_element or is_short

    return [
        line
        for line in lines
        if construction_key(line.construction or "") != UNDERGROUND
        and line.length_km != 0
        and ((line.length_km and line.construction) or not is_device(line))
    ]


def given_places(case: Case) -> dict[str, Point]:
    return {bus.name: (bus.x, bus.y) for bus in case.buses if bus.x is not None and bus.y is not None}


def bus_places(case: Case) -> dict[str, Point]:
    """A bus without coordinates is at the nearest with some. Ties do not count, so a new one moves none."""
    places = given_places(case)
    if len(places) < len(case.buses):
        neighbours = defaultdict(list)
        for line in case.lines:
            if not line.normally_open:
                neighbours[line.from_bus].append(line.to_bus)
                neighbours[line.to_bus].append(line.from_bus)
        queue = deque(places)
        while queue:
            for other in neighbours[bus := queue.popleft()]:
                if other not in places:
                    places[other] = places[bus]
                    queue.append(other)
    return places
