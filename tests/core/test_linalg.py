import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sm_causal import InputError
from sm_causal.core.inference._linalg import check_rank, is_constant, orthonormal, residualise

A, B, C, Y = np.random.default_rng(0).normal(size=(4, 50))
ONE = np.ones(50)


@given(st.floats(-9, 9), st.floats(-1e6, 1e6))
def test_residuals_ignore_units_origins_and_redundant_columns(power, shift):
    x = np.column_stack([ONE, A, B])
    expected = Y - x @ np.linalg.lstsq(x, Y, rcond=None)[0]
    moved = np.column_stack([A * 10**power, 3 * ONE, B + shift, 0 * A, A - B])
    assert_allclose(residualise(Y, moved), expected, atol=1e-8)
    basis, back = orthonormal(moved)
    assert_allclose(moved @ back, basis, atol=1e-8)


@pytest.mark.parametrize("rows", [50, 2000])
def test_a_column_that_moves_only_at_the_end_is_not_constant(rows):
    t = np.arange(rows)
    x = np.column_stack([0 * t, np.where(t % 2, 0.3, 0.1 + 0.2), t == rows - 1, t])
    assert is_constant(x).tolist() == [True, True, False, False]
    assert is_constant(x[:, 3:]).tolist() == [False]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (A - 2 * C, "'d' is a linear combination of 'a', 'c'"),
        ((A - 2 * C).astype("float32"), "'d' is a linear combination of 'a', 'c'"),
        (B + 1, "'d' is a linear combination of 'one', 'b'"),
        (0 * A, "'d' is constant"),
    ],
)
def test_collinear_columns_are_named(last, message):
    with pytest.raises(InputError, match=message):
        check_rank(np.column_stack([ONE, A, B, C, last]), ["one", "a", "b", "c", "d"])
