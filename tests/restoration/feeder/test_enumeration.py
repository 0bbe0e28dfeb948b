"""Every method against an enumeration of switch states, on seeded balanced networks."""

import pytest
from referee.enumeration import Enumeration
from referee.networks import network, odd_network, storm_network
from referee.verdict import LARGE_PATHS, METHODS, faults_of

from gridmend.restoration import Bus, Case, Line, Load, Source

SEEDS = range(20)
STORM_SEEDS = range(8, 18)
# The substation returns to a faulted section.
ONCE_WRONG = (54,)


@pytest.mark.parametrize("seed", SEEDS)
def test_exact_is_the_best_and_every_bound_holds(seed):
    assert faults_of(network(seed), alone=[METHODS[seed % len(METHODS)]]) == []


@pytest.mark.parametrize("seed", [*range(1000, 1008), 1021, 1030, 1034])
def test_the_same_holds_on_odd_data(seed):
    assert faults_of(odd_network(seed), alone=()) == []


@pytest.mark.parametrize("seed", [*STORM_SEEDS, *ONCE_WRONG])
def test_the_same_holds_through_repairs_and_cold_load(seed):
    assert faults_of(storm_network(seed), alone=()) == []


def unsound(case, thresholds, monkeypatch):
    """What is wrong, besides falling short of the best, when the case is taken for a large one."""
    for name in thresholds:
        monkeypatch.setattr(f"gridmend.restoration.feeder.strategy.{name}", 0)
    return [fault for fault in faults_of(case, alone=()) if not fault.startswith(("service", "operations"))]


@pytest.mark.parametrize("threshold", ["listed.MAX_ISLANDS", "listed.SMALL"])
@pytest.mark.parametrize("seed", SEEDS[:10])
def test_the_forms_for_large_graphs_are_sound(seed, threshold, monkeypatch):
    assert unsound(network(seed), [threshold], monkeypatch) == []


@pytest.mark.parametrize("path", LARGE_PATHS)
@pytest.mark.parametrize("seed", STORM_SEEDS[:5])
def test_the_paths_for_large_outages_are_sound(seed, path, monkeypatch):
    assert unsound(storm_network(seed), LARGE_PATHS[path], monkeypatch) == []


@pytest.mark.parametrize(("fuel_kwh", "best"), [(500, (22, 0)), (310, (21, 1)), (210, (20, 1)), (90, (0, 0))])
def test_the_enumeration_finds_what_fuel_allows(fuel_kwh, best):
    case = Case(
        "two loads",
        (Bus("near", 11), Bus("far", 11)),
        (Line("Switch", "near", "far", 0.1, 0.1),),
        (Load("Clinic", "near", 100, 0, 10), Load("Shop", "far", 100, 0)),
        (Source("Diesel", "near", "generator", 300, energy_kwh=fuel_kwh),),
        periods=2,
        model="feeder",
    )
    assert Enumeration(case).best() == best


@pytest.mark.parametrize("seed", [52, 133])
def test_switches_side_by_side_are_operated_together_and_the_bound_allows_for_that(seed):
    faults = faults_of(storm_network(seed), alone=())
    assert [fault for fault in faults if not fault.startswith(("service: exact", "operations: exact"))] == []
