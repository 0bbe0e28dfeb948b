import hashlib
import json
from collections import Counter
from dataclasses import asdict, astuple, replace

import pytest
from cases_support import FORMAT_1

from gridmend.cases import load_study, sample_scenario
from gridmend.cases.checks.validation import check_case
from gridmend.cases.studies.sampling import Draws
from gridmend.restoration.errors import InputError

STUDY = load_study(FORMAT_1 / "study.toml")
NIGHTLY = load_study("nightly")


def varied(study, **changes):
    return replace(study, vary=study.vary.model_copy(update=changes))


def test_draws_never_change():
    """Stored runs are resumed and replayed by drawing again."""
    assert sample_scenario(STUDY, 5).draws == Draws(
        moved_sources=("G1", "G2"),
        source_buses=("Mühle", "3"),
        critical_loads=("Café", "=D3"),
        critical_weights=(100.0, 10.0),
        line_limits_kw=(500.0, 500.0, 500.0, 500.0, 500.0),
        damaged_lines=("L2",),
        demand_factor=1.0216182828753777,
        sun_factor=0.43342560106173234,
        fuel_factor=0.5703100541456536,
        initial_charge=0.5201647570159529,
    )
    assert sample_scenario(NIGHTLY, 0).draws.damaged_lines == ("L65", "Sw4")


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("nightly", "76157d25adc15de6"),
        ("paper-123", "ec22e84b75f1bf6e"),
        ("paper-32", "768a322262117ee8"),
        ("paper-62", "53354ad625f930eb"),
        ("paper-62-solar", "53354ad625f930eb"),
        ("paper-high-impedance", "768a322262117ee8"),
        ("paper-large-load", "768a322262117ee8"),
        ("paper-thermal", "620ab0a900f6306f"),
        (FORMAT_1 / "study.toml", "3ffb98f77baa11b5"),
        ("feeder-123", "f6f3f3c0b5e4ee9b"),
    ],
)
def test_studies_draw_what_they_drew_before_there_were_storms(name, digest):
    """The digests are those of commit 9e6be30, but for feeder-123, which came later."""
    study = load_study(name)
    draws = [astuple(sample_scenario(study, index).draws) for index in range(20)]
    assert hashlib.sha256(json.dumps([each[:10] for each in draws]).encode()).hexdigest()[:16] == digest
    assert {each[10:] for each in draws} == {astuple(Draws())[10:]}


def test_scenario_depends_on_seed_and_index_alone():
    scenario = sample_scenario(NIGHTLY, 9)
    assert sample_scenario(replace(NIGHTLY, scenarios=2, methods=("mst",), name="other"), 9) == scenario
    assert sample_scenario(replace(NIGHTLY, seed=2), 9).draws != scenario.draws
    assert sample_scenario(replace(NIGHTLY, seed=2), 8).draws != scenario.draws


def test_one_kind_of_draw_does_not_shift_another():
    full = asdict(sample_scenario(NIGHTLY, 0).draws)
    fewer = asdict(sample_scenario(varied(NIGHTLY, move_sources=(), demand=None), 0).draws)
    assert {key for key in full if full[key] != fewer[key]} == {
        "moved_sources",
        "source_buses",
        "demand_factor",
    }


def test_case_shows_what_was_drawn():
    scenario = sample_scenario(STUDY, 5)
    case, draws, base = scenario.case, scenario.draws, STUDY.case
    check_case(case)
    generator, battery, solar, added = case.sources
    assert (generator.bus, added.bus) == draws.source_buses
    assert generator.energy_kwh == 1500 * draws.fuel_factor
    assert (solar.p_max_kw, battery.soc_initial) == (60 * draws.sun_factor, draws.initial_charge)
    assert tuple(line.limit_kw for line in case.lines) == draws.line_limits_kw
    assert {line.name for line in case.lines if line.damaged} == {"L5", *draws.damaged_lines}
    weights = dict(zip(draws.critical_loads, (100, 10), strict=True))
    for load, before in zip(case.loads, base.loads, strict=True):
        assert (load.p_kw, load.q_kvar) == (
            before.p_kw * draws.demand_factor,
            before.q_kvar * draws.demand_factor,
        )
        assert load.weight == weights.get(load.name, 0.2)


def test_initial_charge_stays_in_its_band_and_unlimited_fuel_stays_so():
    case = sample_scenario(varied(STUDY, initial_charge=(0.0, 0.0), fuel=(0.0, 0.0)), 0).case
    assert [source.energy_kwh for source in case.sources if source.kind == "generator"] == [0, float("inf")]
    assert case.sources[1].soc_initial == 0.1


def test_draws_are_uniform():
    draws = [sample_scenario(STUDY, index).draws for index in range(1200)]
    for counts, outcomes in (
        (Counter(each.source_buses for each in draws), 6),
        (Counter(each.critical_loads for each in draws), 6),
        (Counter(each.damaged_lines for each in draws), 3),
        (Counter(each.line_limits_kw[:2] for each in draws), 4),
        (Counter((each.demand_factor > 1, each.sun_factor > 0.5) for each in draws), 4),
    ):
        assert list(counts.values()) == pytest.approx([1200 / outcomes] * outcomes, rel=0.2)


def test_damage_by_probability():
    hits = sum(len(sample_scenario(NIGHTLY, index).draws.damaged_lines) for index in range(400))
    assert hits == pytest.approx(400 * 124 * 0.02, rel=0.1)


def test_negative_index():
    with pytest.raises(InputError, match="numbered from 0"):
        sample_scenario(STUDY, -1)
