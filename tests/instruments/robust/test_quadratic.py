"""The closed form of one-instrument sets against a grid."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sm_causal.instruments.robust._quadratic import ar_intervals


@given(st.integers(0, 10**6), st.booleans())
def test_intervals_hold_the_values_that_a_grid_accepts(seed, floored):
    rng = np.random.default_rng(seed)
    sums, roots = 3 * rng.normal(size=(20, 2)), rng.normal(size=(2, 20, 2, 3))
    cov, least = roots @ roots.swapaxes(2, 3)
    critical = rng.uniform(1, 7)
    found = ar_intervals(sums, cov, critical, least if floored else None)
    values = np.tan(np.linspace(-1.57, 1.57, 501))
    for j, intervals in enumerate(found):
        mix = np.column_stack([np.ones(501), -values])
        variance = np.max([(mix @ v[j] * mix).sum(axis=1) for v in [cov, least][: 1 + floored]], 0)
        inside = [any(a <= x <= b for a, b in intervals) for x in values]
        assert inside == ((mix @ sums[j]) ** 2 <= critical * variance).tolist()
        assert (np.diff(np.ravel(intervals)) > 0).all()


def test_degenerate_problems():
    sums = np.array([[0, 1], [0, 0], [1, 0], [3, 2], [-3, 2]])
    cov = np.array([np.diag([0, 0.1]), *np.zeros((2, 2, 2)), *[np.eye(2)] * 2])
    exact, no_information, impossible, right, left = ar_intervals(sums, cov, 4)
    assert (exact, no_information, impossible) == ([(0, 0)], [(-np.inf, np.inf)], [])
    np.testing.assert_allclose([*right, *left], [(5 / 12, np.inf), (-np.inf, -5 / 12)])
