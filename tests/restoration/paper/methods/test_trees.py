"""The rules by which IH, MST and MDST choose."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from restoration_support import all_trees, chain, graph_of, random_case

from gridmend.cases import load_case
from gridmend.restoration import Line, Load, Options, Source, restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.methods.heuristics import maximum_spanning_tree
from gridmend.restoration.paper.methods.mdst import minimum_diameter_tree
from gridmend.restoration.paper.methods.trees import HEURISTICS, choose_tree
from gridmend.restoration.paper.search.tree_sets import TreeSet


def meshed_parts(seed):
    return [
        part for part in energised_parts(random_case(seed, buses=8, loops=4, exotic=seed % 2)) if part.loops
    ]


@pytest.mark.parametrize("seed", range(40))
def test_mdst_equals_brute_force(seed):
    for part in meshed_parts(seed):
        diameters = {tree: nx.diameter(graph_of(part, tree), weight="weight") for tree in all_trees(part)}
        assert diameters[minimum_diameter_tree(part)] == pytest.approx(min(diameters.values()), abs=1e-11)


@pytest.mark.parametrize("seed", range(10))
def test_mst_opens_the_least_total_flow(seed):
    for part in meshed_parts(seed):
        flows = np.random.default_rng(seed).permutation(len(part.lines))[None] * 1.0
        least = min(all_trees(part), key=lambda tree: flows[0, list(tree)].sum())
        assert set(maximum_spanning_tree(part, lambda _, flows=flows: flows)) == least


@pytest.mark.parametrize("seed", range(20))
def test_tree_sets_hold_every_tree_once(seed):
    for part in meshed_parts(seed):
        flows = np.random.default_rng(seed).normal(size=(1, len(part.lines)))
        tree_sets, trees = [TreeSet.whole(part, None)], []
        for tree_set in tree_sets:
            if tree_set.only_tree is None:
                tree_sets += tree_set.split(flows)
            else:
                trees.append(tree_set.only_tree)
        assert sorted(map(sorted, trees)) == sorted(map(sorted, all_trees(part)))


@pytest.mark.parametrize(
    ("changes", "opened"), [({}, "a"), ({"r_ohm": 0.2}, "c"), ({"r_ohm": 0.05, "normally_open": True}, "c")]
)
def test_ties_go_to_a_normally_open_line_then_resistance_then_order(changes, opened):
    case = chain([Load("D", "0", 50, 0)], [Source("G", "0", "generator", 100)])
    case = replace(case, lines=(*case.lines, replace(Line("c", "2", "0", 0.1, 0.1), **changes)))
    assert restore(case).open_lines == (opened,)


@pytest.mark.parametrize("method", ["ih", "ih_plus"])
def test_baran_and_wu_loss_minimum(method):
    plan = restore(load_case("baran-wu-33"), method, options=Options(gap=1e-5))
    assert plan.open_lines == ("L7", "L9", "L14", "L32", "L37")
    assert plan.loss_kwh == pytest.approx(139.55, abs=0.005)


@pytest.mark.parametrize("method", HEURISTICS)
def test_a_tree_alone_is_the_plans_tree(method):
    case = load_case("baran-wu-32")
    opened = {opening.line for opening in choose_tree(case, method, Options())}
    assert opened == set(restore(case, method).open_lines)


@pytest.mark.parametrize("method", HEURISTICS)
def test_a_tree_alone_leaves_a_loop_without_a_switch_closed(method):
    case = chain([Load("D", "2", 50, 0)], [Source("G", "0", "generator", 100)])
    fixed = tuple(replace(line, switchable=False) for line in (*case.lines, Line("c", "1", "2", 1, 1)))
    case = replace(case, lines=(*fixed, Line("tie", "0", "2", 1, 1)))
    assert [opening.line for opening in choose_tree(case, method, Options())] == ["tie"]


@pytest.mark.parametrize("method", ["ih", "mst"])
def test_without_a_solution_of_the_qp_the_normally_open_lines_open(method):
    case = chain([], [Source("G", "0", "generator", 100)])
    case = replace(
        case,
        buses=(*case.buses[:2], replace(case.buses[2], shunt_kw=500)),
        lines=(*case.lines, Line("tie", "0", "2", 0.01, 0.01, normally_open=True)),
    )
    assert [opening.line for opening in choose_tree(case, method, Options())] == ["tie"]
