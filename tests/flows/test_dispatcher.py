import heapq
import itertools
import random
from collections import Counter

import numpy as np
import pytest

from gridmend.flows.batches.backlog import FULL_BATCH_S, Backlog
from gridmend.flows.batches.dispatcher import (
    BatchSolved,
    Dispatcher,
    PartPublished,
    PublishingFailed,
    WorkerDied,
)
from gridmend.storage.progress import Progress


class Play:
    """An executor on made-up time. A death takes every batch that is running with it."""

    queues_ahead = False

    def __init__(self, costs_s, slots, killers=(), per_part=10**9, submission_s=0.0):
        self.costs_s, self.workers, self.killers = np.array(costs_s), slots, set(killers)
        self.per_part, self.submission_s = per_part, submission_s
        self.time, self.running, self.order = 0.0, [], itertools.count()
        self.solved, self.blamed, self.lengths_s, self.announced = [], [], [], []
        self.journal, self.publications = set(), Counter()

    def run(self, in_journal=(), failures=None):
        failures = np.full(len(self.costs_s), -1) if failures is None else failures
        self.journal.update(in_journal)
        Dispatcher(self, Progress(failures, 0), self.per_part, in_journal).solve_all(self.on_progress)
        return self

    def on_progress(self, *progress):
        self.progress = progress

    def now(self):
        return self.time

    def slots(self):
        return self.workers

    def announce(self, work_s, tasks):
        self.announced.append(work_s)

    def under_way(self):
        return 0

    def record_killer(self, scenario):
        self.blamed.append(scenario)

    def start(self, seconds, outcome):
        self.time += self.submission_s
        heapq.heappush(self.running, (self.time + seconds, next(self.order), outcome))

    def solve(self, assignment):
        elapsed_s = np.cumsum(self.costs_s[assignment.scenarios])
        done = min(np.searchsorted(elapsed_s, assignment.budget_s) + 1, len(elapsed_s))
        self.start(elapsed_s[done - 1], BatchSolved(assignment, done, 0, elapsed_s[done - 1]))

    def publish(self, part):
        self.publications[part] += 1
        self.journal.remove(part)
        self.start(0.1, PartPublished(part, 0.1))

    def outcomes(self, wait_s):
        self.time = max(self.time, min([self.time + wait_s, *(entry[0] for entry in self.running[:1])]))
        while self.running and self.running[0][0] <= self.time:
            outcome = heapq.heappop(self.running)[2]
            if isinstance(outcome, BatchSolved):
                scenarios = outcome.assignment.scenarios[: outcome.done]
                if self.killers & set(scenarios.tolist()):
                    lost, self.running = [outcome, *(entry[2] for entry in self.running)], []
                    yield from (WorkerDied(e.assignment) if isinstance(e, BatchSolved) else e for e in lost)
                    return
                self.solved += scenarios.tolist()
                self.lengths_s.append(outcome.seconds)
                self.journal.update((scenarios // self.per_part).tolist())
            yield outcome


def drawn_costs(count, mean_s):
    draw = random.Random(1)
    return [mean_s * draw.lognormvariate(-0.5, 1) for _ in range(count)]


@pytest.mark.parametrize(
    ("count", "mean_s", "slots"), [(20_000, 0.01, 2), (1_000, 0.3, 2), (100_000, 0.3, 50), (200, 60, 4)]
)
def test_batches_are_few_and_workers_end_together(count, mean_s, slots):
    costs_s = drawn_costs(count, mean_s)
    play = Play(costs_s, slots).run()
    assert sorted(play.solved) == list(range(count))
    assert play.time < 1.01 * sum(costs_s) / slots + max(costs_s) + 3
    assert len(play.lengths_s) < sum(costs_s) / FULL_BATCH_S * 1.2 + 10 * slots
    assert max(play.lengths_s) < 1.25 * FULL_BATCH_S + max(costs_s)


@pytest.mark.parametrize("submission_s", [0.02, 0.1])
def test_a_slow_driver_keeps_a_large_cluster_busy_and_each_part_is_merged_about_once(submission_s):
    costs_s = drawn_costs(300_000, 0.5)
    play = Play(costs_s, 1_000, per_part=5_000, submission_s=submission_s).run()
    # No schedule avoids the wait for the first batch, which is half a round on average.
    assert play.time < 1.35 * (sum(costs_s) / 1_000 + 500 * submission_s)
    assert not play.journal
    assert play.publications.total() <= 60 + play.time / 10 + 1


def test_only_the_scenarios_that_kill_are_blamed():
    play = Play([0.1] * 500, slots=3, killers=(0, 137, 138)).run()
    assert sorted(play.blamed) == [0, 137, 138]
    assert sorted(play.solved + play.blamed) == list(range(500))
    assert play.progress == (500, 3)


def test_what_an_earlier_driver_left_is_published_too():
    play = Play([0.1] * 30, slots=1, per_part=10).run(in_journal=[0], failures=np.repeat([0, 0, -1], 10))
    assert (play.publications.keys(), play.journal) == ({0, 2}, set())


@pytest.mark.parametrize(
    ("answer", "tries"), [(PublishingFailed(0), range(1, 2)), (PartPublished(0, None), range(5, 12))]
)
def test_solving_goes_on_while_a_part_cannot_be_published(answer, tries):
    class Refusing(Play):
        def publish(self, part):
            self.publications[part] += 1
            self.start(0.1, answer)

    play = Refusing([1.0] * 200, slots=2).run()
    assert len(play.solved) == 200
    assert play.publications[0] in tries


def test_the_work_that_is_announced_grows_while_no_batch_ends_and_then_follows_the_cost():
    announced = Play([10.0] * 20, slots=1).run().announced
    assert announced[:30] == sorted(announced[:30])
    assert (announced[0], max(announced), announced[-1]) == (0, pytest.approx(200, rel=0.06), 0)


def test_without_workers_batches_start_only_to_show_the_backlog():
    assert Backlog([1, 2]).take(0, now=0.0) is None
    assert Backlog([1, 2]).take(0, now=0.0, ahead=2) is not None
