import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sm_causal as smc


@given(st.floats(-3, 3), st.sampled_from([0.1, 0.25, 0.5]))
def test_a_change_goes_to_the_nearest_level_and_signs_are_treated_alike(x, step):
    grid = np.arange(-round(1 / step), round(1 / step) + 1) * step
    level = smc.discretize(x, step=step, limit=1)
    assert abs(level - x) <= np.abs(grid - x).min() + 1e-8
    assert smc.discretize(-x, step=step, limit=1) == -level


def test_labels_and_missing_values_stay():
    result = smc.discretize(pd.Series([0.125, pd.NA, -0.01, 2], list("abcd"), "Float64", "x"))
    pd.testing.assert_series_equal(
        result, pd.Series([0.25, np.nan, 0, 0.5], list("abcd"), name="x")
    )
    assert not np.signbit(result["c"])


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [([1], {"limit": 0.3}, "multiple"), (["0,5"], {}, "decimal"), ([np.inf], {}, "infinite")],
)
def test_bad_input(x, options, message):
    with pytest.raises(smc.InputError, match=message):
        smc.discretize(x, **options)
