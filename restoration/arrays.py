"""Names for the array types that the models pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

Tree = frozenset[int]
"""A topology, given by the positions of its open lines."""
