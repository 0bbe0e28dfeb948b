"""The audit passes a sound plan, and names the fault in each spoiled one."""

from dataclasses import replace

import pytest
from referee.audit import audit

from gridmend.restoration import Bus, Case, Line, Load, Source, restore
from gridmend.restoration.plan import Island, SwitchOperation

# The fault darkens a and b. The tie feeds c from the grid, and the diesel holds d.
CASE = Case(
    "audited",
    tuple(Bus(name, 11) for name in ("station", "a", "b", "c", "d")),
    (
        Line("Head", "station", "a", 1, 1),
        Line("Down", "a", "b", 1, 1, switchable=False, damaged=True),
        Line("Middle", "b", "c", 1, 1),
        Line("Tie", "station", "c", 4, 4, normally_open=True),
        Line("Spare", "station", "c", 40, 40, limit_kw=10, normally_open=True),
        Line("Cut", "c", "d", 1, 1, damaged=True),
    ),
    (Load("A", "a", 50, 10), Load("C", "c", 300, 100), Load("D", "d", 100, 20)),
    (Source("Grid", "station", "grid"), Source("Diesel", "d", "generator", 200, energy_kwh=400)),
    periods=3,
    model="feeder",
)


@pytest.fixture(scope="module")
def plan():
    return restore(CASE, "exact")


def edited(table, name, **fields):
    rows = tuple(replace(row, **fields) if row.name == name else row for row in getattr(CASE, table))
    return replace(CASE, **{table: rows})


def staged(plan, **fields):
    return replace(plan, stages=(replace(plan.stages[0], **fields),), **fields)


def steps(*words):
    return tuple(SwitchOperation(0, *each.split()) for each in words)


def test_a_sound_plan_passes(plan):
    assert (plan.objective, len(plan.switching)) == (6, 3)
    assert audit(CASE, plan) == []


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (edited("lines", "Cut", switchable=False), "faulted or lost"),
        (edited("sources", "Grid", lost=True), "faulted or lost"),
        (edited("lines", "Head", switchable=False), "cannot be switched"),
        (edited("lines", "Tie", limit_kw=290), "Tie: forward rating"),
        (edited("lines", "Tie", r_ohm=25), "C: low voltage"),
        (edited("lines", "Tie", r_ohm=5), "stated voltages"),
        (edited("loads", "D", p_kw=110), "not the stated output"),
        (edited("sources", "Diesel", energy_kwh=290), "leaves its range"),
        (edited("sources", "Diesel", p_max_kw=99), "Diesel: p_max_kw"),
        (edited("sources", "Diesel", q_max_kvar=19), "Diesel: kvar made"),
        (edited("sources", "Diesel", kva=101), "Diesel: kva"),
        (edited("sources", "Diesel", grid_forming=False), "cannot hold"),
        (edited("sources", "Grid", v_pu=1.02), "Grid holds"),
        (replace(CASE, max_switch_operations=2), "max_switch_operations"),
    ],
)
def test_a_plan_fails_on_a_case_that_it_does_not_fit(plan, case, words):
    assert words in " ".join(audit(case, plan))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda plan: replace(plan, served={**plan.served, "C": (0, 0, 0)}), "has no switch"),
        (lambda plan: replace(plan, served={**plan.served, "A": (1, 1, 1)}), "served on a dark bus"),
        (lambda plan: replace(plan, served={**plan.served, "D": (1, 0, 1)}), "service is broken"),
        (lambda plan: replace(plan, objective=7), "the objective is"),
        (lambda plan: replace(plan, upper_bound=5), "the bound"),
        (lambda plan: replace(plan, open_lines=()), "first stage"),
        (lambda plan: replace(plan, voltage_pu={**plan.voltage_pu, "a": (1, 1, 1)}), "voltage_pu"),
        (lambda plan: staged(plan, open_lines=("Head", "Middle")), "has a loop"),
        (lambda plan: staged(plan, open_lines=("Head", "Spare")), "not what the closed lines join"),
        (lambda plan: staged(plan, islands=(*plan.islands, Island(("d",), "Diesel"))), "two holders"),
        (lambda plan: replace(plan, switching=plan.switching[:-1]), "does not lead"),
        (
            lambda plan: replace(plan, switching=steps("open Head", "close Tie", "open Middle")),
            "feeds a fault",
        ),
        (
            lambda plan: replace(plan, switching=(*plan.switching, *steps("close Spare", "open Spare"))),
            "a loop",
        ),
        (lambda plan: replace(plan, switching=(*plan.switching, *steps("open Down"))), "cannot open"),
    ],
)
def test_a_spoiled_plan_fails(plan, spoil, words):
    assert words in " ".join(audit(CASE, spoil(plan)))
