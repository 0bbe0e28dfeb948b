from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from gridmend.restoration.solvers.linear_solver import LinearSolver, Rows
from gridmend.restoration.solvers.program import Program


def knapsack():
    """Maximise 3a + 2b with a + b <= 1.5, each from 0 to 1."""
    program = Program()
    program.add(program.rows((1,), upper=1.5), program.variables((2,), 0, 1, [-3, -2]), 1)
    return program.matrices()


def at_most(variable, value):
    return Rows(np.array([0]), np.array([variable]), np.array([-1.0]), np.array([-value]))


@pytest.mark.parametrize("seed", range(10))
def test_the_proven_cost_is_the_optimum(seed):
    draw, program = np.random.default_rng(seed), Program()
    cost, matrix, sides = draw.normal(size=8), draw.normal(size=(5, 8)), draw.uniform(0, 2, 5)
    program.add(program.rows((5,), upper=sides)[:, None], program.variables((8,), -1, 2, cost), matrix)
    result = LinearSolver(program.matrices()).solve()
    assert result.least_cost == pytest.approx(linprog(cost, matrix, sides, bounds=(-1, 2)).fun)


def test_bounds_change_between_solves():
    solver = LinearSolver(knapsack())
    assert solver.solve().x == pytest.approx([1, 0.5])
    solver.set_bounds(np.array([1]), np.ones(1), np.ones(1))
    assert solver.solve().least_cost == pytest.approx(-3.5)
    solver.set_bounds(np.array([0]), np.ones(1), np.ones(1))
    assert (solver.solve().least_cost, solver.solve().x) == (np.inf, None)


def test_rows_come_and_go():
    solver, first, second = LinearSolver(knapsack()), at_most(0, 0.25), at_most(1, 0.25)
    for rows, best in (([first], 2.75), ([first, second], 1.25), ([second], 3.5), ([], 4)):
        solver.set_rows(rows)
        assert solver.solve().least_cost == pytest.approx(-best)


def test_a_solver_that_errs_only_weakens_the_bound():
    solver = LinearSolver(knapsack())
    solver._highs = LinearSolver(replace(knapsack(), cost=np.array([-0.3, -0.2])))._highs
    assert -np.inf < solver.solve().least_cost < -4


def test_a_false_claim_of_infeasibility_is_not_believed():
    solver = LinearSolver(knapsack())
    solver._highs = LinearSolver(replace(knapsack(), row_upper=np.array([-1.0])))._highs
    assert solver.solve().least_cost == pytest.approx(-4)
