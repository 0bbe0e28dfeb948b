"""The search on seeded gains with overlaps, partners and harms, against enumeration."""

from itertools import combinations

import numpy as np
import pytest

from gridmend.decisions.portfolio_search import PortfolioSearch


def problem(seed, count):
    """Each of some losses is avoided by any one of a few recipes, each of which takes one or two members."""
    chance = np.random.default_rng(seed)
    costs = chance.integers(0, 10, count).tolist()
    harms = (chance.random(count) < 0.2) * chance.integers(1, 4, count)
    losses = [
        (
            chance.integers(1, 20),
            [set(chance.integers(count, size=chance.integers(1, 3)).tolist()) for _ in range(2)],
        )
        for _ in range(count)
    ]

    def gain(members):
        avoided = sum(size for size, recipes in losses if any(recipe <= members for recipe in recipes))
        return float(avoided - harms[list(members)].sum())

    return costs, {frozenset((0, 1))}, sum(costs) * chance.uniform(0.1, 0.9), gain, harms


def searched(costs, clashes, budget, gain, harms, most=256):
    def gains_of(portfolios):
        assert not any(pair <= each for pair in clashes for each in portfolios)
        return list(map(gain, portfolios))

    return PortfolioSearch(costs, clashes, budget, gains_of, harms=harms, rounding=1e-9, most=most).run()


def rank(costs, gain, members):
    return gain(members), -sum(costs[each] for each in members)


def enumerated(costs, clashes, budget, gain, _):
    portfolios = (
        frozenset(each) for size in range(len(costs) + 1) for each in combinations(range(len(costs)), size)
    )
    return max(
        rank(costs, gain, each)
        for each in portfolios
        if sum(costs[member] for member in each) <= budget and not any(pair <= each for pair in clashes)
    )


def test_with_eight_it_is_the_cheapest_of_the_best_after_far_fewer_tries():
    tried = []
    for seed in range(150):
        posed = costs, _, _, gain, _ = problem(seed, 8)
        choice = searched(*posed)
        assert (rank(costs, gain, choice.members), choice.exhaustive) == (enumerated(*posed), True), seed
        tried.append(choice.tried)
    assert np.mean(tried) < 50


def test_with_too_many_to_try_it_comes_close_and_says_that_it_is_not_sure():
    shares = []
    for seed in range(12):
        posed = costs, _, budget, gain, _ = problem(seed, 14)
        choice = searched(*posed, most=100)
        assert sum(costs[each] for each in choice.members) <= budget
        assert choice.tried <= 100 + 4 * 14  # with each alone, and the last check of each member
        shares.append(gain(choice.members) / enumerated(*posed)[0])
        assert shares[-1] == 1 or not choice.exhaustive
    assert np.mean(shares) > 0.96


def test_costs_that_add_up_to_the_budget_fit_it():
    choice = searched([0.1, 0.2], set(), 0.3, len, [0, 0])
    assert choice.members == {0, 1}


@pytest.mark.parametrize("budget", [0, 25])
def test_many_alternatives_need_no_list_of_their_sets(budget):
    choice = searched([1] * 60, set(), budget, lambda members: float(sum(members)), [0] * 60)
    assert choice.members == set(range(60 - budget, 60))
