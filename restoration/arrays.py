"""Names for the array types that the models pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

OpenLines = frozenset[int]
"""The positions of the lines that are open. Where they leave no loop, they stand for that tree."""
