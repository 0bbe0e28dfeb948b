"""Cases solved by a separate implementation."""

import json
from pathlib import Path

import numpy as np
import pytest
from restoration_support import assert_sound

from gridmend.cases import load_case
from gridmend.restoration import Options, Status, compare_methods, restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.model.engines import engine_for

FOLDERS = sorted(Path(__file__).with_name("known-answers").glob("*/expected.json"))
# The answers' own accuracy.
ACCURACY = 0.002


@pytest.fixture(params=FOLDERS, ids=lambda path: path.parent.name)
def known(request):
    return load_case(request.param.parent), json.loads(request.param.read_text())


@pytest.mark.parametrize("engine", ["direct", "cvxpy"])
def test_first_flows(known, engine):
    case, expected = known
    for part in (part for part in energised_parts(case) if part.lines):
        flows_kw = engine_for(Options(engine=engine)).mesh(part)(frozenset()).T * part.base_kw
        assert flows_kw == pytest.approx(
            np.array([expected["mesh"]["flow_kw"][line.name] for line in part.lines]), abs=0.5
        )


def test_stage_2_on_the_given_tree(known):
    case, expected = known
    plan = restore(case, open_lines=expected["tree"]["open_lines"])
    assert plan.objective == pytest.approx(expected["tree"]["objective"], rel=Options().gap_for(case.periods))


def test_methods(known):
    case, expected = known
    gap, best = Options().gap_for(case.periods), expected["best_known"]
    alone = restore(case, "ih")
    plans = compare_methods(
        case, ["ih_plus", "exact"], Options(node_limit=0 if "voltage" in case.name else None)
    ).plans
    if expected["ih_must_pick_tree"]:
        assert {opening.line for opening in alone.cuts} == set(expected["tree"]["open_lines"])
    for plan in (alone, *plans.values()):
        assert_sound(case, plan)
        assert plan.upper_bound >= best - ACCURACY
        assert plan.objective <= expected["upper_bound"] + ACCURACY
    assert plans["ih_plus"].objective >= best * (1 - 5 * gap)
    assert plans["exact"].objective >= best * (1 - gap)
    assert plans["exact"].status == Status.OPTIMAL or "voltage" in case.name
