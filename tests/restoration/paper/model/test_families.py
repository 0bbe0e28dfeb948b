"""Each rule stands under one name in the cvxpy model, the direct programs, the AC check and the manual."""

from pathlib import Path

import pytest

from gridmend.restoration.paper.check import ac_check
from gridmend.restoration.paper.model import constraints, equations

MODEL_PAGE = (Path(__file__).parents[4] / "docs" / "model.md").read_text(encoding="utf-8")
CHECKED = [family.__name__ for family in ac_check.LIMITS]
SOLVED_BY_THE_POWER_FLOW = ["power_balance", "voltage_drop", "line_current"]


@pytest.mark.parametrize("name", CHECKED + SOLVED_BY_THE_POWER_FLOW)
def test_a_family_has_one_name_everywhere(name):
    direct = getattr(constraints, name)
    assert direct.__doc__ and getattr(equations, name).__doc__
    assert name in CHECKED or f"`{name}`" in ac_check.check.__doc__
    assert f"`{name}`" in MODEL_PAGE
