"""The slopes of every reading, against central differences of the power flow."""

from dataclasses import replace

import numpy as np
import pytest
from feeder_support import random_islands
from referee.networks import odd_network

from gridmend.cases import load_case
from gridmend.restoration.feeder.dispatch.linear_model import LinearModel
from gridmend.restoration.feeder.graph.feeder import feeder_of

STEP = 1e-2


def compared(case, seed, islands):
    """The kinds of control whose slopes were compared."""
    draw, kinds = np.random.default_rng(seed), set()
    for controls in random_islands(feeder_of(case), draw, islands):
        values = controls.rest

        def readings(at, controls=controls):
            return controls.limits.state(controls.set_points(at)).readings

        state = controls.limits.state(controls.set_points(values))
        model = LinearModel.at(controls, values, state, np.ones(len(values), dtype=bool)).with_discrete()
        slopes = model.slopes(np.arange(len(state.readings)))
        moving = {name: getattr(controls, name) for name in ("active", "reactive", "taps", "banks")}
        moving["level"] = [controls.level] if controls.limits.net.held.level is None else []
        for kind, columns in moving.items():
            for column in columns:
                step = STEP * np.eye(len(values))[column]
                expected = (readings(values + step) - readings(values - step)) / (2 * STEP)
                assert slopes[:, column] == pytest.approx(
                    expected, abs=2e-3 * np.abs(expected).max() + 1e-6
                ), kind
                kinds.add(kind)
    return kinds


def test_on_the_phases_of_the_ieee_123():
    case = replace(load_case("ieee-123-feeder"), periods=1)
    assert compared(case, 0, islands=12) == {"active", "reactive", "taps", "banks", "level"}


def test_on_balanced_networks():
    kinds = set().union(*(compared(odd_network(seed), seed, islands=2) for seed in range(12)))
    assert kinds >= {"active", "reactive", "level", "banks"}
