import numpy as np
import pytest
from restoration_support import chain

from gridmend.restoration import Load, Source
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.dispatch.schedule import longest_stretches, schedule


def part_with(sizes_kw, periods):
    loads = [Load(f"D{index}", "2", kw, 0) for index, kw in enumerate(sizes_kw)]
    return energised_parts(chain(loads, [Source("G", "0", "generator", 100)], periods=periods))[0]


@pytest.mark.parametrize("seed", range(5))
def test_each_load_gets_its_periods_in_one_stretch(seed):
    draw = np.random.default_rng(seed)
    periods = draw.integers(0, 9, 12)
    served = schedule(part_with(draw.uniform(1, 50, 12), 8), periods)
    assert served.sum(axis=0).tolist() == periods.tolist()
    assert (np.diff(served.astype(int), axis=0, prepend=0) > 0).sum(axis=0).max() == 1


def test_loads_take_turns_to_keep_the_demand_level():
    sizes = [60, 30, 30, 10]
    assert (schedule(part_with(sizes, 4), np.array([2, 2, 2, 4])) @ sizes).tolist() == [70] * 4


def test_only_the_longest_stretch_is_kept():
    served = np.array([[1, 0, 1, 1, 0], [0, 0, 0, 0, 0], [1, 1, 0, 0, 1], [1, 1, 1, 1, 1]]).T
    assert longest_stretches(served).T.tolist() == [[0, 0, 1, 1, 0], [0] * 5, [1, 1, 0, 0, 0], [1] * 5]
