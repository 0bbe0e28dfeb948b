"""The slopes of every reading, against central differences of the power flow."""

from dataclasses import replace

import numpy as np
import pytest
from feeder_support import random_islands
from referee.networks import odd_network

from gridmend.cases import load_case
from gridmend.restoration.feeder.check.limits import ACTIVE
from gridmend.restoration.feeder.dispatch import sensitivities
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


def models(count):
    feeder = feeder_of(replace(load_case("ieee-123-feeder"), periods=1))
    for controls in random_islands(feeder, np.random.default_rng(3), count):
        state = controls.limits.state(controls.set_points(controls.rest))
        if state.flow.converged[0] and controls.banks.size and controls.separate.size:
            yield LinearModel.at(
                controls, controls.rest, state, np.ones(len(controls.rest), bool)
            ).with_discrete()


def test_the_curvature_gives_the_losses_of_a_bank_and_a_source_together():
    errors = []
    for model in models(20):
        controls, step = model.controls, np.zeros(len(model.values))
        step[controls.banks[0]], step[controls.reactive[0]] = 0.2, 0.2
        ends = [controls.limits.state(controls.set_points(model.values + each)) for each in (step, -step)]
        bend = sum(end.readings[ACTIVE].real for end in ends) / 2 - model.state.readings[ACTIVE].real
        errors.append(step @ model.curvature @ step / bend - 1)
    assert len(errors) >= 5
    assert np.abs(errors).max() < 0.35


def test_a_large_feeder_gets_the_same_slopes_for_fewer_readings_and_controls(monkeypatch):
    whole = list(models(12))
    monkeypatch.setattr(sensitivities, "MANY_RATINGS", 0)
    monkeypatch.setattr(sensitivities, "ENTRIES_AT_ONCE", 1)
    for full in whole:
        movable, readings = np.arange(len(full.values)) % 3 > 0, np.arange(len(full.state.readings))
        movable[full.controls.level] = True
        model = LinearModel.at(full.controls, full.values, full.state, movable).with_discrete()
        has_slopes = model.slopes(readings).any(axis=1)
        assert len(model.ratings) < len(full.ratings) / 2
        assert has_slopes[full.state.excess > -0.1].all()
        assert model.slopes(readings)[has_slopes] == pytest.approx(
            (full.slopes(readings) * movable)[has_slopes]
        )
        assert model.curvature == pytest.approx(full.curvature * np.outer(movable, movable))
    assert whole


def test_one_solve_gives_the_slopes_of_all_broken_limits_together():
    broken = [model for model in models(20) if not model.state.passes]
    for model in broken:
        controls, state = model.controls, model.state

        def excess(values, model=model):
            return model.state.limits.excess(model.readings(values))[model.state.excess > 0].sum()

        steps = model.values + 1e-6 * np.eye(len(model.values))
        expected = (np.array([excess(each) for each in steps]) - excess(model.values)) / 1e-6
        by_output, by_discrete = sensitivities.of_excess(state)
        slopes = (by_output.conj() @ controls.output).real
        assert slopes == pytest.approx(expected[: controls.level], abs=0.01 * np.abs(expected).max())
        assert by_discrete[len(controls.taps) :] == pytest.approx(
            expected[controls.banks], abs=0.01 * np.abs(expected).max()
        )
    assert len(broken) >= 3
