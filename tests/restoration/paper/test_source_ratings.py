import pytest

from gridmend.restoration import restore
from gridmend.restoration.case import Bus, Case, Line, Load, Source


@pytest.mark.parametrize(
    "source",
    [
        Source("S", "a", "generator", 500, kva=250),
        Source("S", "a", "storage", 500, 500, 5000, kva=250),
        Source("S", "a", "grid", kva=250),
        Source("S", "a", "solar", 200, 200, grid_forming=True, profile="sun", kva=250),
    ],
    ids=lambda source: source.kind,
)
def test_a_stated_kva_holds_under_the_papers_model(source):
    loads = tuple(Load(f"D{number}", "b", 60, 45) for number in range(6))
    line = Line("L", "a", "b", 0.1, 0.1)
    case = Case(
        "rated", (Bus("a", 11), Bus("b", 11)), (line,), loads, (source,), {"sun": (2, 0.7)}, periods=2
    )
    plan = restore(case, "ih")
    assert abs(complex(plan.dispatch["S"].p_kw[0], plan.dispatch["S"].q_kvar[0])) == pytest.approx(
        225, abs=0.5
    )
    assert plan.dispatch["S"].p_kw[1] == pytest.approx(120 if source.profile else 180, abs=0.5)
