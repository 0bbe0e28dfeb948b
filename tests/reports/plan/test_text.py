import math
import subprocess
import sys
from dataclasses import replace

import networkx as nx
import pytest
from reports_support import feeder, invented_plan

from gridmend.reports.plan.switching import switching_steps
from gridmend.reports.plan.view import view_of
from gridmend.reports.plan_text import describe_plan
from gridmend.restoration import restore
from gridmend.restoration.case import Bus, Case, Line, Load, Source
from gridmend.restoration.plan import Status

STORM = Case(
    "storm",
    tuple(Bus(name, 10) for name in "abcd"),
    (
        Line("ab", "a", "b", 0.1, 0.1),
        Line("bc", "b", "c", 0.1, 0.1, damaged=True),
        Line("cd", "c", "d", 0.1, 0.1, damaged=True),
        Line("tie", "a", "c", 0.1, 0.1, normally_open=True),
    ),
    (
        Load("hospital", "c", 60, 0, 100),
        Load("pumps", "d", 10, 0, 100),
        Load("mill", "b", 500, 0, 10),
        Load("school", "b", 60, 0, 10),
        Load("homes", "a", 70, 0, 0.2),
    ),
    (Source("diesel", "a", "generator", 100, 100),),
)


def words(text):
    return " ".join(text.split())


def test_each_dark_load_gets_its_own_reason():
    outcomes = {outcome.load.name: outcome for outcome in view_of(STORM, restore(STORM)).loads}
    assert outcomes["hospital"].reason == ""
    assert outcomes["pumps"].reason == "cut off from every source"
    assert outcomes["mill"].reason == "too large for its island, whose sources give 100 kW"
    assert outcomes["school"].reason == "shed, limited by source power"
    assert outcomes["school"].energy_not_served_kwh == 60


def test_fuel_in_another_island_is_not_given_as_the_reason():
    case = replace(STORM, sources=(*STORM.sources, Source("spare", "d", "generator", 50, 50, energy_kwh=5)))
    plan = restore(case)
    reasons = {outcome.load.name: outcome.reason for outcome in view_of(case, plan).loads}
    assert "fuel" in plan.binding
    assert "fuel" in reasons["pumps"]
    assert reasons["school"] == "shed, limited by source power"


def test_the_summary_names_who_is_dark_and_what_to_switch():
    text = words(describe_plan(STORM, restore(STORM)))
    assert "serves 1 of 4 critical loads. Cut off from every source: pumps. Shed: mill and school." in text
    assert "1 isolate (damaged) bc b to c 2 isolate (damaged) cd c to d 3 close tie a to c" in text
    assert "it is near-optimal" in text


def test_a_plan_short_of_its_bound_says_how_far_and_why():
    plan = replace(restore(STORM), objective=75.0, upper_bound=100.0, status=Status.TIME_LIMIT)
    text = words(describe_plan(STORM, plan))
    assert "at most 25% below" in text
    assert "time limit" in text
    assert "near-optimal" not in text
    assert "no bound was proven" in words(describe_plan(STORM, replace(plan, upper_bound=math.inf)))


def test_a_given_tree_is_not_called_near_optimal():
    text = words(describe_plan(STORM, restore(STORM, open_lines=[])))
    assert "with these lines open" in text
    assert "near-optimal" not in text


@pytest.mark.parametrize("seed", range(25))
def test_no_switching_step_makes_a_loop_and_the_last_leaves_the_plan(seed):
    case = feeder(20, ties=5, seed=seed)
    case = replace(
        case, lines=tuple(replace(line, damaged=k % 11 == seed % 11) for k, line in enumerate(case.lines))
    )
    plan = invented_plan(case, "ih", seed)
    closed = {line for line in case.lines if not line.normally_open}
    for step in switching_steps(case, plan):
        assert (step.line in closed) != (step.action == "close")
        closed ^= {step.line}
        assert nx.is_forest(nx.MultiGraph([(line.from_bus, line.to_bus) for line in closed]))
        assert step.action != "close" or not any(line.damaged for line in closed)
    assert closed == {line for line in case.lines if not line.damaged and line.name not in plan.open_lines}


def test_describing_a_plan_imports_nothing_heavy():
    heavy = {"pandas", "matplotlib", "pyarrow", "jinja2"}
    script = f"import sys, gridmend.reports.plan.text; print(*({heavy} & set(sys.modules)))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b""
    )


def test_a_plan_on_another_tree_says_so():
    text = words(describe_plan(STORM, replace(restore(STORM, "mst"), fell_back=True)))
    assert "mst's own tree cannot be operated within the limits, so this plan uses another tree" in text


def test_a_part_that_cannot_run_is_not_said_to_lack_a_source():
    case = replace(STORM, buses=(Bus("a", 10, shunt_kw=500), *STORM.buses[1:]))
    text = words(describe_plan(case, restore(case)))
    assert "3 buses stay dark because their part cannot run as one tree: a source's kW or kvar" in text
    assert "Cut off from every source: pumps." in text
    assert "no grid-forming source" not in text
