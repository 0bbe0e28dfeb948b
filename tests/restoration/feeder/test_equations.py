"""The plain statement of the model agrees with the search where losses do not matter."""

from dataclasses import replace

import pytest
from referee.networks import network, storm_network

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import Bus, Case, Line, Load, Options, Source, restore
from gridmend.restoration.feeder.equations import solve_plainly


def assert_agrees(case):
    plain = solve_plainly(case, Options(gap=0))
    assert plain.is_optimal
    assert plain.service == pytest.approx(restore(case, "exact", options=Options(gap=0)).objective, abs=1e-4)


def nearly_lossless(case):
    lines = (replace(line, r_ohm=line.r_ohm / 1000, x_ohm=line.x_ohm / 1000) for line in case.lines)
    return replace(case, lines=tuple(lines))


@pytest.mark.parametrize("seed", range(16))
def test_balanced_networks(seed):
    assert_agrees(nearly_lossless(network(seed)))


@pytest.mark.parametrize("seed", range(12))
def test_repairs_and_cold_load(seed):
    assert_agrees(nearly_lossless(storm_network(seed)))


@pytest.mark.parametrize("index", range(2))
def test_the_ieee_123_on_its_phases(index):
    assert_agrees(nearly_lossless(replace(sample_scenario(load_study("feeder-123"), index).case, periods=1)))


@pytest.mark.parametrize("phases", [None, "b"])
@pytest.mark.parametrize(
    ("drop", "regulator", "service"), [(0.04, False, 1), (0.06, False, 0), (0.06, True, 1)]
)
def test_the_voltage_drop_decides(phases, drop, regulator, service):
    case = Case(
        "long line",
        (Bus("station", 10), Bus("head", 10), Bus("end", 10)),
        (
            Line("Head", "station", "head", 0, 0.001, switchable=False, regulator=regulator),
            Line("Long", "head", "end", 1000 * drop, 0, phases=phases),
        ),
        (Load("Farm", "end", 100, 0, phases=phases),),
        (Source("Grid", "station", "grid"),),
        model="feeder",
    )
    assert solve_plainly(case).service == pytest.approx(service)
    assert_agrees(case)
