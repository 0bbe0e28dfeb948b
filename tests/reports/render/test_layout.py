from dataclasses import replace

import numpy as np
import pytest
from reports_support import feeder

from gridmend.reports.render.layout import bus_positions
from gridmend.restoration.case import Bus


@pytest.mark.parametrize("buses", [1, 2, 3, 40, 5000])
def test_an_automatic_layout_gives_each_bus_a_place_of_its_own(buses):
    case = feeder(buses, ties=2 * (buses > 3))
    positions = bus_positions(case)
    assert positions.keys() == {bus.name for bus in case.buses}
    assert np.isfinite(list(positions.values())).all()
    assert len(set(positions.values())) == buses


@pytest.mark.parametrize("buses", [60, 1000])
def test_neighbours_are_drawn_close_together(buses):
    case = feeder(buses, ties=0)
    positions = bus_positions(case)
    lengths = [
        np.hypot(*np.subtract(positions[line.from_bus], positions[line.to_bus])) for line in case.lines
    ]
    assert max(lengths) < np.ptp(list(positions.values()), axis=0).max() / 5


def test_given_coordinates_are_kept_and_gaps_filled():
    case = feeder(10)
    placed = tuple(replace(bus, x=float(k), y=k % 3) if k < 7 else bus for k, bus in enumerate(case.buses))
    positions = bus_positions(replace(case, buses=(*placed, Bus("alone", 10))))
    assert [positions[f"b{k}"] for k in range(7)] == [(k, k % 3) for k in range(7)]
    assert len(set(positions.values())) == 11


def test_coordinates_that_are_all_zero_count_as_none():
    case = feeder(10)
    positions = bus_positions(replace(case, buses=tuple(replace(bus, x=0, y=0) for bus in case.buses)))
    assert positions == bus_positions(case)
