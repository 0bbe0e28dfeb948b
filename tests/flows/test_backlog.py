import heapq
import itertools
import random

import pytest

from gridmend.flows.backlog import FULL_BATCH_S, Backlog


def simulate(costs_s, slots, killers=()):
    """Play a backlog against simulated workers. A death takes every batch that is running with it."""
    backlog, running, order = Backlog(range(len(costs_s))), [], itertools.count()
    now, solved, blamed, lengths_s = 0.0, [], [], []
    while backlog or running:
        while share := backlog.take(slots, [entry[2] for entry in running]):
            seconds = done = 0
            while done < len(share.scenarios) and seconds <= share.budget_s:
                seconds, done = seconds + costs_s[share.scenarios[done]], done + 1
            heapq.heappush(running, (now + seconds, next(order), share, done, seconds))
        now, _, share, done, seconds = heapq.heappop(running)
        if set(share.scenarios[:done]) & set(killers):
            lost, running = [share, *(entry[2] for entry in running)], []
            blamed += [culprit for each in lost if (culprit := backlog.worker_died(each)) is not None]
        else:
            backlog.finished(share, done, seconds)
            solved += share.scenarios[:done].tolist()
            lengths_s.append(seconds)
    return now, solved, blamed, lengths_s


@pytest.mark.parametrize(
    ("count", "mean_s", "slots"), [(20_000, 0.01, 2), (1_000, 0.3, 2), (100_000, 0.3, 50), (200, 60, 4)]
)
def test_batches_are_few_and_workers_end_together(count, mean_s, slots):
    draw = random.Random(1)
    costs_s = [mean_s * draw.lognormvariate(-0.5, 1) for _ in range(count)]
    elapsed_s, solved, _, lengths_s = simulate(costs_s, slots)
    assert sorted(solved) == list(range(count))
    assert elapsed_s < sum(costs_s) / slots + max(costs_s) + 3
    assert len(lengths_s) < sum(costs_s) / FULL_BATCH_S * 1.2 + 10 * slots
    assert max(lengths_s) < 1.25 * FULL_BATCH_S + max(costs_s)


def test_only_the_scenarios_that_kill_are_blamed():
    _, solved, blamed, _ = simulate([0.1] * 500, slots=3, killers=(0, 137, 138))
    assert sorted(blamed) == [0, 137, 138]
    assert sorted(solved + blamed) == list(range(500))


def test_nothing_starts_without_workers():
    assert Backlog([1, 2]).take(0, []) is None
