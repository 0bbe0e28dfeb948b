"""Alternatives in a study file, and the storms that they meet."""

import math
from dataclasses import replace

import pytest
from decisions_support import DIESEL, listed
from storms_support import WIND, stormy_town, study_of

from gridmend.cases import Study, sample_scenario
from gridmend.restoration import InputError

TIE = {"line": "T", "from_bus": "a", "to_bus": "d", "r_ohm": 0.1, "x_ohm": 0.1}
STEEL = "[fragility.steel]\nmedian_mps = 60\nbeta = 0.2\n"
STORM = WIND.format([40, 60], "") + STEEL


def damaged(study, index, *names):
    return {
        line.name for line in sample_scenario(study, index, alternatives=names).case.lines if line.damaged
    }


@pytest.mark.parametrize(
    "vary",
    [
        "damage_probability = 0.4",
        "damage_count = 2",
        "contingencies = 2",
        'events = "events.csv"\ndemand = [0.5, 1]',
        "line_limits_kw = [500, 900]\ndamage_count = 3\n[vary.repairs]\ncrews = 9\nhours = [1, 3]",
        WIND.format([45, 65], "radius = 0.8"),
    ],
)
def test_hardening_or_adding_a_line_changes_no_other_draw(tmp_path, vary):
    built = {
        "name": "A",
        "harden": ["ab"],
        "add_lines": [TIE],
        "add_sources": [DIESEL],
        "add_switches": ["cd"],
    }
    events = "event,line,repair_hours\nA,ab,2\nA,cd,1\nB,s1,\n"
    study = study_of(tmp_path, f"[vary]\n{vary}\n{listed(built)}", stormy_town(periods=4), events)
    assert any("ab" in damaged(study, k) for k in range(15))
    for k in range(15):
        base, upgraded = (sample_scenario(study, k, alternatives=names).case for names in ([], ["A"]))
        assert (upgraded.loads, upgraded.sources[:-1]) == (base.loads, base.sources)
        changes = {"ab": {"damaged": False, "repair_hours": math.inf}, "cd": {"switchable": True}}
        assert upgraded.lines[:-1] == tuple(
            replace(line, **changes.get(line.name, {})) for line in base.lines
        )
        assert upgraded.lines[-1].normally_open


def test_a_construction_or_a_tie_meets_the_storm_as_it_would_in_the_case(tmp_path):
    tie = TIE | {"length_km": 1.5, "construction": "overhead"}
    alternatives = listed(
        {"name": "steel", "harden": ["ab"], "construction": "Steel", "add_lines": [tie]},
        {"name": "never", "harden": ["ab"]},
    )
    study = study_of(tmp_path, STORM + alternatives)
    lines = [replace(line, construction="steel") if line.name == "ab" else line for line in study.case.lines]
    new = replace(sample_scenario(study, 0, alternatives=["steel"]).case.lines[-1], damaged=False)
    by_hand = replace(study, case=replace(study.case, lines=(*lines, new)))
    failures = [damaged(study, k, "steel") for k in range(60)]
    assert failures == [damaged(by_hand, k) for k in range(60)]
    counts = [sum(name in each for each in failures) for name in ("ab", "T")]
    assert 0 < counts[0] < sum("ab" in damaged(study, k) for k in range(60)) and counts[1] > 0
    assert [damaged(study, k, "steel", "never") for k in range(60)] == [each - {"ab"} for each in failures]


def test_an_added_source_has_the_scenarios_fuel(tmp_path):
    case = stormy_town()
    case = replace(case, sources=(case.sources[0], replace(case.sources[1], energy_kwh=100)))
    added = listed({"name": "A", "add_sources": [DIESEL | {"energy_kwh": 200}]})
    scenario = sample_scenario(
        study_of(tmp_path, f"[vary]\nfuel = [0.2, 0.8]\n{added}", case), 1, alternatives="A"
    )
    assert scenario.case.sources[-1].energy_kwh == 200 * scenario.draws.fuel_factor


def test_they_are_stored_with_the_study(tmp_path):
    study = study_of(tmp_path, listed({"name": "A", "add_sources": [DIESEL | {"energy_kwh": math.inf}]}))
    stored = Study.from_json(study.to_json())
    assert stored == study
    assert sample_scenario(stored, 0, alternatives=["A"]).case.sources[-1].energy_kwh == math.inf


@pytest.mark.parametrize(
    ("keys", "field", "words"),
    [
        ({"harden": ["cb", "abb"]}, "harden", "did you mean 'ab'"),
        ({"harden": "ab"}, "harden", "square brackets"),
        ({"hardn": ["ab"]}, "hardn", "did you mean 'harden'"),
        ({"add_switches": ["s9"]}, "add_switches", "unknown line 's9'"),
        ({"cost": -1}, "cost", "greater than or equal to 0"),
        ({"cost": "dear"}, "cost", "number"),
        ({"name": "first"}, "name", "alternative 1 is named 'first' too"),
        ({"construction": "steel"}, "construction", "needs harden"),
        ({"harden": ["ab"], "construction": "steal"}, "construction", "did you mean 'steel'"),
        ({"add_sources": [DIESEL | {"bus": "z"}]}, "add_sources[1].bus", "unknown bus 'z'"),
        ({"add_sources": [DIESEL | {"source": "diesel"}]}, "add_sources[1].source", "duplicate name"),
        ({"add_sources": [DIESEL | {"kind": "storage"}]}, "add_sources[1].energy_kwh", "capacity"),
        ({"add_sources": [{"source": "G"}]}, "add_sources[1].bus", "required"),
        ({"add_lines": [TIE, TIE | {"line": "U", "to_bus": "a"}]}, "add_lines[2].to_bus", "both ends"),
        ({"add_lines": [TIE | {"r_ohm": "some"}]}, "add_lines[1].r_ohm", "some"),
        ({"add_lines": [TIE | {"switchable": False}]}, "add_lines[1].switchable", "a tie has a switch"),
        ({"add_lines": [TIE | {"code": "336"}]}, "add_lines[1].code", "unknown code"),
        ({"add_lines": [TIE | {"construction": "wood"}]}, "add_lines[1].construction", "no curve"),
    ],
)
def test_a_fault_names_the_alternative_and_its_key(tmp_path, keys, field, words):
    with pytest.raises(InputError) as caught:
        study_of(tmp_path, STORM + listed({"name": "first"}, {"name": "second"} | keys))
    found = [each.message for each in caught.value.problems if each.field == f"alternatives[2].{field}"]
    assert any(words in message for message in found), caught.value
    assert {each.file for each in caught.value.problems} == {"storm.toml"}
