"""The advice against an enumeration that builds each portfolio by hand, and proposals."""

import tomllib
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from decisions_support import by_name, decide, listed
from storms_support import stormy_town, study_file, study_of

from gridmend.cases import load_study, sample_scenario
from gridmend.decisions.adviser import fresh_scenarios
from gridmend.decisions.question import Question
from gridmend.reports.summary import summarise
from gridmend.restoration import InputError, Line, Source, restore

VARY = (
    'scenarios = 8\nseed = 3\n[vary]\ndamage_count = 2\ndamageable_lines = ["ab", "cd", "tie", "breaker"]\n'
)
SOLAR = {"source": "roof", "kind": "solar", "bus": "e", "p_max_kw": 5}
# The hospital's generator is in a faulted section whenever it is needed, unless cd has a switch.
GENERATOR = {"source": "G", "kind": "generator", "bus": "d", "p_max_kw": 90}
TIE = {"line": "T", "from_bus": "sub", "to_bus": "c", "r_ohm": 0.1, "x_ohm": 0.1}
EIGHT = [
    {"name": "generator", "cost": 2, "add_sources": [GENERATOR]},
    {"name": "switch", "cost": 1, "add_switches": ["cd"]},
    {"name": "harden cd", "cost": 9, "harden": ["cd"]},
    {"name": "harden ab", "cost": 4, "harden": ["ab"]},
    {"name": "harden tie", "cost": 5, "harden": ["tie"]},
    {"name": "tie", "cost": 3, "add_lines": [TIE]},
    {"name": "roof", "cost": 1, "add_sources": [SOLAR]},
    {"name": "switch ab", "cost": 2, "add_switches": ["ab"]},
]
solved_once = cache(
    lambda lines, sources: restore(replace(stormy_town(), lines=lines, sources=sources), "exact")
)


def served(study, scenario, members):
    case = sample_scenario(study, scenario).case
    hardened, switched = (
        {name for each in members for name in each.get(key, ())} for key in ("harden", "add_switches")
    )
    lines = [
        replace(
            line,
            damaged=line.damaged and line.name not in hardened,
            switchable=line.switchable or line.name in switched,
        )
        for line in case.lines
    ]
    lines += [
        Line(*tie.values(), normally_open=True) for each in members for tie in each.get("add_lines", ())
    ]
    added = [new for each in members for new in each.get("add_sources", ())]
    sources = (
        *case.sources,
        *(Source(new["source"], new["bus"], new["kind"], new["p_max_kw"]) for new in added),
    )
    return solved_once(tuple(lines), sources).objective


def gain(study, members, scenarios):
    return np.mean([served(study, k, members) - served(study, k, []) for k in scenarios])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("advice")


@pytest.mark.parametrize("budget", [0, 3, 7, 10])
def test_it_finds_the_set_that_enumeration_finds(folder, budget):
    study = study_of(folder, VARY + listed(*EIGHT))
    run, _ = decide(folder / "lake", study, Question(budget))
    advice = run.read("advice").to_pylist()[-1]

    def cost(members):
        return sum(each["cost"] for each in members)

    affordable = [each for size in range(9) for each in combinations(EIGHT, size) if cost(each) <= budget]
    best = max(affordable, key=lambda members: (gain(study, members, range(8)), -cost(members)))
    assert (advice["alternatives"], advice["cost"]) == ([each["name"] for each in best], cost(best))
    assert advice["chosen_on_weighted_hours"] == pytest.approx(gain(study, best, range(8)))
    assert advice["weighted_hours_avoided"] == pytest.approx(gain(study, best, range(8, 16)))
    assert advice["exhaustive"] and advice["fresh"]
    assert summarise(run).decision.startswith(f"Within a budget of {budget}, build ")
    assert decide(folder / "lake", study, Question(budget))[1] == []
    if budget == 3:
        assert advice["alternatives"] == ["generator", "switch"]
        assert by_name(run)["generator"]["weighted_hours_avoided"] == 0


def test_advice_goes_when_a_cost_changes(tmp_path):
    run, _ = decide(tmp_path / "lake", study_of(tmp_path, VARY + listed(EIGHT[2])), Question(9, 0))
    assert "no fresh scenarios" in summarise(run).decision
    run, _ = decide(tmp_path / "lake", study_of(tmp_path, VARY + listed(EIGHT[2] | {"cost": 10})))
    assert run.read("advice").num_rows == 0
    assert summarise(run).decision.startswith("Built alone, ")


def test_two_sizes_of_one_source_are_never_both_advised(tmp_path):
    sizes = [
        {
            "name": f"{kw} kW",
            "add_sources": [{"source": "G", "kind": "generator", "bus": "e", "p_max_kw": kw}],
        }
        for kw in (300, 350)
    ]
    study = study_of(tmp_path, "scenarios = 1\n[changes]\nlose_substation = true\n" + listed(*sizes))
    run, _ = decide(tmp_path / "lake", study, Question(2))
    assert run.read("advice")["alternatives"].to_pylist() == [[]]
    with pytest.raises(InputError, match="cannot both be built"):
        sample_scenario(study, 0, alternatives=["300 kW", "350 kW"])


@pytest.mark.parametrize(
    ("vary", "size", "fresh"),
    [
        ("damage_count = 1", "scenarios = 3", [3, 4, 5]),
        ("contingencies = 1", "", []),
        ('events = "events.csv"', "", []),
        ('events = "events.csv"', "scenarios = 2", [2]),
        ('events = "events.csv"\ndemand = [0.5, 1]', "", [3, 4, 5]),
    ],
)
def test_fresh_scenarios_follow_the_studys_own_where_there_are_any(tmp_path, vary, size, fresh):
    study = study_of(tmp_path, f"{size}\n[vary]\n{vary}", events="event,line\nA,ab\nB,cd\nC,\n")
    assert list(fresh_scenarios(study, None)) == fresh


def test_proposals_are_the_best_single_changes_and_can_be_pasted(tmp_path):
    path = study_file(tmp_path, VARY)
    run, _ = decide(tmp_path / "lake", study := load_study(path), Question())
    printed = summarise(run).decision
    toml = printed[printed.index("[[alternatives]]") :]
    singles = [{"harden": [line.name]} for line in study.case.lines] + [
        {"add_switches": [n]} for n in ("ab", "cd")
    ]
    gains = sorted((gain(study, [each], range(8)) for each in singles), reverse=True)
    proposed = [gain(study, [each], range(8)) for each in tomllib.loads(toml)["alternatives"]]
    assert proposed == pytest.approx([each for each in gains if each > 0])

    path.write_text(f"{path.read_text()}\n{toml}")
    run, solved = decide(tmp_path / "lake", load_study(path))
    assert solved == []
    assert [row["weighted_hours_avoided"] for row in by_name(run).values()] == pytest.approx(proposed)
