import numpy as np
import pytest
from scipy.sparse import csc_matrix

from gridmend.restoration.solvers.program import sparse


@pytest.mark.parametrize("entries", [0, 1, 40])
def test_triplets_add_up_as_in_scipy(entries):
    draw = np.random.default_rng(entries)
    values, rows, columns = (
        draw.normal(size=entries),
        draw.integers(0, 4, entries),
        draw.integers(0, 6, entries),
    )
    expected = csc_matrix((values, (rows, columns)), shape=(5, 7)).toarray()
    assert sparse(values, rows, columns, (5, 7)).toarray() == pytest.approx(expected)
