"""A pytest plugin for tests and docstring examples alike."""

import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# The matrices are small, and test workers already fill the cores.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
