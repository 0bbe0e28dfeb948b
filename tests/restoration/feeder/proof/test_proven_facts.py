"""Nothing that the proofs state is false of a power flow that keeps the limits."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from feeder_support import passing_states, random_islands
from referee.networks import network, odd_network, storm_network

from gridmend.cases import load_case
from gridmend.restoration.feeder.graph.feeder import feeder_of
from gridmend.restoration.feeder.proof.branches import Branches
from gridmend.restoration.feeder.proof.discs import Box, least_size
from gridmend.restoration.feeder.proof.enclosure import enclose
from gridmend.restoration.feeder.proof.grove import Ranges
from gridmend.restoration.feeder.proof.narrowing import Cases
from gridmend.restoration.feeder.proof.prover import Prover

ROUNDING_PU = 1e-6


def by_bus(state, tree, values):
    """From the island's nodes to the tree's buses and phases."""
    net = state.limits.net
    table = np.zeros((len(state.limits.feeder.case.buses), net.circuit.phases), dtype=complex)
    table[net.circuit.node_bus[net.nodes], net.circuit.node_phase[net.nodes]] = values
    return table[tree.bus]


def delivered(state, tree):
    """What the series part of each branch gives to the bus that it feeds."""
    net, voltage = state.limits.net, state.flow.voltage[:, 0]
    circuit, ends = net.circuit, state.limits.feeder.sections.line_ends
    position = np.full(len(state.limits.feeder.case.buses), np.inf)
    position[tree.bus] = np.arange(len(tree.bus))
    is_series = net.stamps < len(circuit.stamps.node) - len(circuit.shunts.node)
    nearer = position[ends[circuit.stamps.line[net.stamps]]].min(axis=1) if len(ends) else 0
    feeds = is_series & (nearer < position[circuit.node_bus[net.nodes[net.row]]])
    current = np.zeros(net.size, dtype=complex)
    np.subtract.at(current, net.row[feeds], (state.setting.values * voltage[net.column])[feeds])
    current[net.holder_nodes] = state.flow.holder_current[:, 0]
    return by_bus(state, tree, voltage[:-1] * current.conj())


def around(state, whole, draw):
    """Narrow ranges that hold these set-points, off centre. They leave the enclosure little room."""
    half = whole.output.half * draw.choice([0, 0.01, 0.1])
    shift = half.real * draw.uniform(-1, 1, half.shape) + 1j * half.imag * draw.uniform(-1, 1, half.shape)
    points = state.points
    level = points.level + draw.choice([0, 0.01]) * draw.random((1, 2)) * [-1, 1]
    return Ranges(
        whole.demand, Box(points.output + shift, half), points.banks_on[None, :, None].repeat(2, 2), level
    )


def rest_of(state, tree, found):
    """What the branches deliver beyond their loads, shunts and sources."""
    drawn, given = (found.shunts, found.banks), (found.uneven, found.shared)
    middle = found.loads + sum(box.middle for box in drawn) - sum(box.middle for box in given)
    return Box(delivered(state, tree) - middle, found.loads_half + sum(box.half for box in (*drawn, *given)))


def assert_enclosed(state, branches, tree, ranges, by_unbalance):
    found = enclose(branches, [tree], ranges, by_unbalance=by_unbalance)
    assert not found.impossible[0]
    rest = rest_of(state, tree, found)
    assert least_size(Box(rest.middle - found.rest.middle, rest.half), found.rest.radius).max() < ROUNDING_PU

    # The set-points themselves tell the rest far more closely.
    points = state.points
    only = Ranges(
        ranges.demand,
        Box(points.output[None], 0 * ranges.output.half),
        points.banks_on[None, :, None].repeat(2, 2),
        np.full((1, 2), points.level),
    )
    rest = rest_of(state, tree, enclose(branches, [tree], only))
    assert least_size(Box(rest.middle - found.rest.middle, rest.half), found.rest.radius).max() < ROUNDING_PU
    assert ((rest.middle + rest.half).real >= found.least_rest - ROUNDING_PU).all()

    net = state.limits.net
    turn = np.exp(2j * np.pi / 3 * net.circuit.node_phase)
    voltage = by_bus(state, tree, state.flow.voltage[:-1, 0] * turn[net.nodes])
    voltage /= net.held.phasors[0] * turn[net.held.nodes[0]]
    there, inverse = voltage != 0, found.inverse_voltage
    assert (np.abs(voltage) <= found.voltage_max + ROUNDING_PU).all()
    assert (np.abs(1 / voltage[there] - inverse.middle[there]) <= inverse.radius[there] + ROUNDING_PU).all()


def assert_facts_hold(state, prover, draw):
    limits, p = state.limits, state.output.real
    island, interval = limits.island, limits.interval
    others, loss = p[limits.others].sum(), p.sum() - limits.demand.real.sum()
    for facts in filter(None, (prover.screen([island]), prover.facts(island))):
        assert facts.others_min[interval] - ROUNDING_PU <= others <= facts.others_max[interval] + ROUNDING_PU
        assert facts.least_loss[interval] <= loss + ROUNDING_PU
    if prover.covers(island):
        for touching in (p, p * draw.uniform(-1, 2, len(p))):
            constant, slopes = prover.loss_tangent(interval, island, touching)
            assert constant + slopes @ p <= loss + ROUNDING_PU
    assert not prover.refutes(interval, island)


def checked(case, seed, islands):
    """How many power flows were checked, and how many of them had an enclosure."""
    feeder, draw, count = feeder_of(case), np.random.default_rng(seed), Counter()
    prover, branches = Prover(feeder), Branches(feeder)
    for controls in random_islands(feeder, draw, islands):
        island, interval = controls.limits.island, controls.limits.interval
        for state in passing_states(controls, draw):
            assert_facts_hold(state, prover, draw)
            count["flows"] += 1
            if prover.covers(island):
                tree = branches.tree(island)
                whole = Cases.whole(prover.totals, [tree], np.array([interval])).ranges
                for ranges in (whole, around(state, whole, draw)):
                    for by_unbalance in {False, feeder.circuit.phases == 3}:
                        assert_enclosed(state, branches, tree, ranges, by_unbalance)
                count["enclosed"] += 1
    return count


def ieee_123(*, lost):
    case = load_case("ieee-123-feeder")
    sources = (replace(each, lost=lost) if each.kind == "grid" else each for each in case.sources)
    return replace(case, sources=tuple(sources), periods=2)


@pytest.mark.parametrize("lost", [False, True])
def test_islands_of_the_ieee_123(lost):
    assert checked(ieee_123(lost=lost), seed=1, islands=8)["enclosed"] >= 9


@pytest.mark.parametrize("make", [network, odd_network, storm_network])
def test_balanced_networks(make):
    assert sum(checked(make(seed), seed, islands=3)["enclosed"] for seed in range(8)) >= 15


def test_three_phase_circuits(tmp_path):
    pytest.importorskip("opendssdirect")
    from referee.circuits import circuit

    counts = sum((checked(circuit(seed, tmp_path)[0], seed, islands=3) for seed in range(5)), Counter())
    assert counts["flows"] > counts["enclosed"] >= 9
