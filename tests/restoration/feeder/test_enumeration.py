"""Every method against an enumeration of switch states, on seeded balanced networks."""

import pytest
from referee.enumeration import Enumeration
from referee.networks import network, odd_network
from referee.verdict import METHODS, faults_of

from gridmend.restoration import Bus, Case, Line, Load, Source

SEEDS = range(20)


@pytest.mark.parametrize("seed", SEEDS)
def test_exact_is_the_best_and_every_bound_holds(seed):
    assert faults_of(network(seed), alone=[METHODS[seed % len(METHODS)]]) == []


@pytest.mark.parametrize("seed", [*range(1000, 1008), 1021, 1030, 1034])
def test_the_same_holds_on_odd_data(seed):
    assert faults_of(odd_network(seed), alone=()) == []


@pytest.mark.parametrize("seed", SEEDS[:10])
def test_the_form_for_large_graphs_is_sound(seed, monkeypatch):
    monkeypatch.setattr("gridmend.restoration.feeder.strategy.listed.MAX_ISLANDS", 0)
    faults = faults_of(network(seed), alone=())
    assert [fault for fault in faults if not fault.startswith(("service", "operations"))] == []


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
