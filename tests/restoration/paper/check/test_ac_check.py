from dataclasses import replace

import numpy as np
import pandapower
import pytest
from restoration_support import chain, random_case

from gridmend.cases import load_case
from gridmend.cases.importers import to_pandapower
from gridmend.restoration import Load, Source, restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.check.ac_check import Operation, Rejection, SetPoints, check

CASES = [load_case("baran-wu-33"), load_case("ieee-123-solar")]
CASES += [random_case(seed, buses=10, loads=8, periods=2, exotic=True) for seed in range(6)]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_pandapower_finds_the_same_voltages(case):
    plan, period = restore(case), case.periods // 2
    net = to_pandapower(case, plan, period)
    pandapower.runpp(net, numba=False, tolerance_mva=1e-8)
    voltages = dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True))
    for bus, by_period in plan.voltage_pu.items():
        assert by_period[period] == pytest.approx(voltages[bus], abs=1e-5)


def test_pandapower_finds_the_same_losses():
    case = load_case("baran-wu-32")
    plan = restore(case)
    net = to_pandapower(case, plan)
    pandapower.runpp(net, numba=False, tolerance_mva=1e-9)
    assert plan.loss_kwh == pytest.approx(-1000 * net.res_bus.p_mw.sum(), abs=1e-3)


GOOD = chain(
    [Load("D", "2", 100, 30)],
    [Source("G", "0", "generator", 200, 100, 250), Source("B", "1", "storage", 50, 50, 100, soc_initial=0.5)],
    periods=3,
)


def checked(case=GOOD, *, served=(1, 1, 0), battery_kw=(0, 0, 0), voltage=1.0, tree=()):
    (part,) = energised_parts(case)
    p = np.column_stack([np.zeros(3), battery_kw]) / part.base_kw
    points = SetPoints(
        frozenset(tree), np.array(served, dtype=bool)[:, None], p, 0 * p, np.full((3, 3), voltage)
    )
    return check(part, points)


def with_generator(**changes):
    return replace(GOOD, sources=(replace(GOOD.sources[0], **changes), GOOD.sources[1]))


def test_sound_set_points_pass_with_the_slack_covering_the_losses():
    operation = checked()
    assert isinstance(operation, Operation)
    loss_kw = 0.2 * (100**2 + 30**2) / 10**2 / 1000
    assert operation.objective == pytest.approx(2 - 0.001 * 2 * loss_kw, abs=1e-7)


@pytest.mark.parametrize(
    ("fault", "spoiled"),
    [
        ("source_limits", {"case": with_generator(p_max_kw=99)}),
        ("source_limits", {"battery_kw": (0, 0, 5)}),
        ("source_limits", {"case": with_generator(q_max_kvar=29)}),
        ("fuel_limit", {"served": (1, 1, 1)}),
        ("state_of_charge", {"battery_kw": (50, 5, -20)}),
        ("state_of_charge", {"battery_kw": (-30, -30, 0), "served": (0, 0, 0)}),
        ("line_limits", {"case": replace(GOOD, lines=(GOOD.lines[0], replace(GOOD.lines[1], limit_kw=99)))}),
        ("voltage_band", {"voltage": 0.949}),
        ("voltage_band", {"voltage": 1.051}),
        ("unbroken_service", {"served": (1, 0, 1)}),
        ("radiality", {"tree": (1,)}),
        ("radiality", {"case": replace(GOOD, lines=(*GOOD.lines, replace(GOOD.lines[0], name="c")))}),
        ("power_balance", {"case": replace(GOOD, lines=(GOOD.lines[0], replace(GOOD.lines[1], r_ohm=900)))}),
    ],
)
def test_spoiled_set_points_are_rejected(fault, spoiled):
    assert checked(**spoiled) == Rejection((fault,))


def test_a_small_line_in_a_large_part_is_held_to_its_own_rating():
    case = chain([Load("Works", "0", 1e6, 0), Load("D", "2", 30.2, 0)], [Source("S", "0", "grid")])
    plan = restore(replace(case, lines=(case.lines[0], replace(case.lines[1], limit_kw=30))))
    assert plan.served == {"Works": (1,), "D": (0,)}
