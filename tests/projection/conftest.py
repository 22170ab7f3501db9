import warnings

import pytest

import sm_causal as smc


@pytest.fixture(autouse=True)
def _quiet():
    """Small samples draw cautions; the tests of those ask for them with `pytest.warns`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.DataWarning)
        yield
