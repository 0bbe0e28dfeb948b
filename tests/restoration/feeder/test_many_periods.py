"""Long outages with little time, or on a large feeder."""

import gc

import numpy as np
import pytest
from referee.audit import audit

from gridmend.cases import load_case
from gridmend.restoration import Bus, Case, Line, Load, Options, Source, Status, restore
from gridmend.restoration.feeder.circuit.power_flow import IslandCircuit
from gridmend.restoration.feeder.graph.feeder import feeder_of
from gridmend.restoration.feeder.graph.islands import all_islands
from gridmend.restoration.feeder.methods import trees
from gridmend.restoration.feeder.search.search import Budget
from gridmend.restoration.feeder.strategy import listed, plain, shared, unlisted
from gridmend.restoration.feeder.strategy.listed import rough_plan


def test_with_no_time_at_all_the_grid_still_feeds_what_it_reaches(monkeypatch):
    """In some periods that takes set-points, which a search would no longer look for."""
    monkeypatch.setattr(plain, "GRACE_S", 0)
    monkeypatch.setattr(shared, "GRACE_S", 0)
    case = Case(
        "late",
        (Bus("station", 11), Bus("town", 11), Bus("farm", 11)),
        (
            Line("Main", "station", "town", 4, 3),
            Line("Spur", "town", "farm", 1, 1, damaged=True),
            Line("Tie", "station", "farm", 1, 1, normally_open=True),
        ),
        (Load("Town", "town", 2000, 500, profile="day"), Load("Farm", "farm", 100, 0)),
        (
            Source("Grid", "station", "grid"),
            Source("Diesel", "town", "generator", 1500, 10, grid_forming=False),
        ),
        profiles={"day": (0.2, 0.8, 1.0, 0.9)},
        periods=4,
        model="feeder",
    )
    plan = restore(case, "ih_plus", options=Options(time_limit_s=1e-9))
    assert (plan.status, plan.served["Town"], audit(case, plan)) == (Status.TIME_LIMIT, (1, 1, 1, 1), [])


def test_a_plan_in_blocks_rations_the_fuel_and_comes_near_the_best(monkeypatch):
    case = Case(
        "blocks",
        (Bus("clinic", 11), Bus("town", 11)),
        (Line("Spur", "clinic", "town", 0.1, 0.1),),
        (Load("Clinic", "clinic", 100, 0, 10, profile="day"), Load("Town", "town", 200, 0, profile="day")),
        (Source("Diesel", "clinic", "generator", 400, energy_kwh=3600),),
        profiles={"day": tuple(np.linspace(0.8, 1, 24).tolist())},
        periods=24,
        model="feeder",
    )
    feeder = feeder_of(case)
    rough = rough_plan(shared.Shared(feeder), feeder, Budget(20, 3000, 1e-4, np.inf), blocks=8)
    assert (rough.service, restore(case, "exact").objective) == (240 + 6, 240 + 8)
    monkeypatch.setattr(listed, "MAX_CHOICES", 30)
    plan = restore(case, "ih_plus")
    assert (plan.status, audit(case, plan)) == (Status.FEASIBLE, [])
    assert all(first == second for first, second in np.reshape(plan.served["Town"], (12, 2)))
    assert 240 + 6 <= plan.objective <= 240 + 8 <= plan.upper_bound


def test_ih_finds_the_same_tree_from_a_few_blocks_of_periods(monkeypatch):
    feeder = feeder_of(load_case("ieee-123-feeder"))
    links, openings = trees.heuristic_trees(feeder, "ih", Options())
    monkeypatch.setattr(trees, "MOST_BUS_PERIODS", 1)
    rough_links, rough_openings = trees.heuristic_trees(feeder, "ih", Options())
    assert (rough_links == links).all()
    flows, rough_flows = ([each.flow_kw for each in these] for these in (openings, rough_openings))
    assert rough_flows != flows
    assert rough_flows == pytest.approx(flows, rel=0.25)


def two_villages():
    """The sun is high at the peak. At night, the west's diesel is too small for the farm."""
    return Case(
        "villages",
        tuple(Bus(name, 11) for name in ("west", "farm", "east")),
        (Line("Spur", "west", "farm", 0.1, 0.1), Line("Link", "west", "east", 1, 1, damaged=True)),
        (
            Load("West", "west", 100, 0, 10, profile="demand"),
            Load("Farm", "farm", 100, 0, profile="demand"),
            Load("East", "east", 100, 0, 5, profile="demand"),
        ),
        (
            Source("West diesel", "west", "generator", 150),
            Source("Panels", "west", "solar", 100, profile="sun"),
            Source("East diesel", "east", "generator", 150),
        ),
        profiles={"demand": (1.0, 0.9), "sun": (1.0, 0.0)},
        periods=2,
        model="feeder",
    )


def test_a_feeder_too_large_to_search_over_time_keeps_a_state_that_lasts_the_night(monkeypatch):
    monkeypatch.setattr(listed, "MAX_SECTIONS", 0)
    case = two_villages()
    assert restore(case, "ih_plus").served["Farm"] == (1, 0)
    monkeypatch.setattr(unlisted, "MOST_PLACES", 0)
    plan = restore(case, "ih_plus")
    assert (plan.served, audit(case, plan)) == ({"West": (1, 1), "Farm": (0, 0), "East": (1, 1)}, [])
    assert plan.upper_bound >= 31


def test_an_island_that_cannot_last_costs_no_other():
    feeder = feeder_of(two_villages())
    whole = {len(island.sections): island for island in all_islands(feeder, 10) if island.holder == 0}[2]
    (east,) = (island for island in all_islands(feeder, 10) if island.holder == 2)
    lasting = unlisted._lasting(shared.Shared(feeder), feeder, (whole, east), np.inf)
    assert lasting.schedule == ((east,), (east,))


def test_a_plan_leaves_no_circuit_to_the_garbage_collector():
    """Their factorisations are large, and the collector cannot see that."""
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is IslandCircuit for each in gc.get_objects())
        restore(two_villages(), "exact")
        assert sum(type(each) is IslandCircuit for each in gc.get_objects()) == before
    finally:
        gc.enable()
