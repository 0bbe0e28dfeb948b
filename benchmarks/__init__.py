"""Speed and memory, measured side by side. Each module's `measure(quick)` returns Markdown lines."""

import os

# Before numpy loads, so that product and baseline each get one thread.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
