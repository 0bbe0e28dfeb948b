"""Set-points where a grid source holds the island: they take little work, and no fuel that taps can save."""

from dataclasses import replace

import pytest
from referee.audit import audit

from gridmend.cases import load_case
from gridmend.restoration import Bus, Case, Line, Load, Source, restore
from gridmend.restoration.feeder.circuit import power_flow
from gridmend.restoration.feeder.dispatch import descent, track


def long_feeder(*ends):
    """The town sags under its band unless its regulator is raised."""
    return Case(
        "long",
        (Bus("station", 11), Bus("pole", 11), Bus("boost", 11), Bus("town", 11)),
        (
            Line("Main", "station", "pole", 4, 3),
            Line("Regulator", *ends, 0.001, 0.01, regulator=True, switchable=False),
            Line("Spur", "boost", "town", 0.2, 0.2),
        ),
        (Load("Town", "town", 2000, 500, profile="day"),),
        (Source("Grid", "station", "grid"), Source("Diesel", "town", "generator", 1500, 10)),
        profiles={"day": (0.2, 0.8, 1.0, 0.9)},
        periods=4,
        model="feeder",
    )


@pytest.mark.parametrize("ends", [("pole", "boost"), ("boost", "pole")], ids=["forwards", "backwards"])
def test_a_regulator_holds_the_band_by_itself_and_no_further(ends, monkeypatch):
    monkeypatch.setattr(descent, "ConeStep", None)
    case = long_feeder(*ends)
    plan = restore(case, "ih_plus")
    assert (plan.objective, audit(case, plan)) == (4, [])
    assert plan.dispatch["Diesel"].p_kw == (0, 0, 0, 0)
    assert plan.taps["Regulator"][0] == 1
    assert 0.95 - 1e-4 <= plan.voltage_pu["town"][2] < 0.95 + 0.00625


def test_a_tap_stays_through_a_lull_unless_a_limit_calls_it_back():
    case = replace(long_feeder("pole", "boost"), profiles={"day": (0.5, 1.0, 0.5, 1.0)})
    normal, raised, *later = restore(case, "ih_plus").taps["Regulator"]
    assert (normal, later) == (1, [raised, raised])
    assert raised < 0.97  # The ratio is on the station's side.

    case = replace(case, profiles={"day": (0.5, 1.0, 0.1, 1.0)}, v_max_pu=1.02)
    plan = restore(case, "ih_plus")
    assert (plan.taps["Regulator"], audit(case, plan)) == ((1, raised, 1, raised), [])


def test_taps_move_before_fuel_is_burnt(monkeypatch):
    monkeypatch.setattr(track, "REGULATING_ROUNDS", 0)
    plan = restore(long_feeder("pole", "boost"), "ih_plus")
    assert plan.objective == 4
    assert max(plan.dispatch["Diesel"].p_kw) < 1


@pytest.fixture(scope="module")
def fed_through_the_tie():
    case = replace(load_case("ieee-123-feeder"), periods=3)
    lines = tuple(replace(line, damaged=line.name == "sw2") for line in case.lines)
    case = replace(case, lines=lines, loads=tuple(replace(load, profile=None) for load in case.loads))
    return case, restore(case, "ih_plus")


@pytest.mark.parametrize(
    ("module", "name", "value"), [(track, "FEW_CONTROLS", 2), (power_flow, "FACTORISED_NODES", 1)]
)
def test_the_savings_for_large_feeders_cost_no_service(fed_through_the_tie, module, name, value, monkeypatch):
    case, plan = fed_through_the_tie
    monkeypatch.setattr(module, name, value)
    saving = restore(case, "ih_plus")
    assert (saving.objective, saving.switching) == (plan.objective, plan.switching)
    assert audit(case, saving) == []
    assert any(len(set(ratios)) > 1 or ratios[0] != 1 for ratios in saving.taps.values())


def test_an_empty_battery_charges_at_night_to_relieve_a_line_at_the_peak():
    case = Case(
        "peak",
        (Bus("station", 11), Bus("town", 11)),
        (Line("Main", "station", "town", 0.1, 0.1, limit_kw=500),),
        (Load("Town", "town", 600, 0, profile="day"),),
        (
            Source("Grid", "station", "grid"),
            Source("Battery", "town", "storage", 200, 0, energy_kwh=400, soc_initial=0, grid_forming=False),
        ),
        profiles={"day": (0.3, 0.4, 1.0, 0.5)},
        periods=4,
        model="feeder",
    )
    plan = restore(case, "ih_plus")
    assert (plan.served["Town"], audit(case, plan)) == ((1, 1, 1, 1), [])
    assert plan.dispatch["Battery"].p_kw[2] == pytest.approx(100, abs=1)
