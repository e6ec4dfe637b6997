"""Run from the checkout, as `python -m benchmarks.NAME`. Everything is measured on one thread."""

import os

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"
