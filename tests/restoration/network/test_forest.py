import numpy as np

from gridmend.restoration.network.forest import Forest, Loops

# A square 0-1-2-3 with the diagonal 0-2, and bus 4 hanging from bus 1.
ENDS = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (4, 1)]


def test_sums_follow_the_tree():
    forest, values = Forest.grow(5, ENDS, [0], {2, 4}), np.array([1.0, 2, 4, 8, 16])
    assert forest.chords == []
    assert forest.subtree_sums(values).tolist() == [31, 22, 4, 8, 16]
    assert forest.path_sums(values).tolist() == [1, 3, 7, 9, 19]


def test_opening_a_shared_line_joins_two_loops():
    loops = Loops.of(Forest.grow(5, ENDS, [0]))
    assert loops.lines == {0, 1, 2, 3, 4}
    assert loops.without(4).basis == ({0, 1, 2, 3},)
    assert not loops.without(4).without(0)


def test_a_path_between_two_roots_is_a_loop():
    assert Loops.of(Forest.grow(3, [(0, 1), (1, 2)], [0, 2])).basis == ({0, 1},)
