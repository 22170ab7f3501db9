"""What the search under the null sees, against known covariances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_causal.datasets._noise import autoregressive
from sm_causal.instruments.robust._null_search import Purge

ROWS = 40_000
LATE = np.arange(ROWS) >= ROWS // 2
THIRDS = slice(0, ROWS // 3), slice(-ROWS // 3, None)


def slopes(u, d, z, beta0=0.0):
    """The multiple of u that is taken from d, in the first and the last third."""
    seen = Purge(u + beta0 * d, d, z[:, None] / np.linalg.norm(z), np.ones(ROWS, dtype=bool))(beta0)
    found = [np.linalg.lstsq(np.c_[d, u][part], seen[part], rcond=None)[0] for part in THIRDS]
    return [-on_u / on_d for on_d, on_u in found]


@pytest.mark.parametrize("beta0", [0.0, -30.0])
def test_the_slope_follows_the_errors_covariance(beta0):
    z, u, w = np.random.default_rng(0).normal(size=(3, ROWS))
    assert_allclose(slopes(u, np.where(LATE, -2, 0.5) * u + w, z, beta0), [0.5, -2], atol=0.05)


def test_the_rows_with_large_instruments_decide_the_slope():
    z, u, w = np.random.default_rng(0).normal(size=(3, ROWS))
    active = np.arange(ROWS) % 5 == 0
    assert_allclose(slopes(u, np.where(active, 1, -1) * u + w, z * active), 1, atol=0.1)


@pytest.mark.parametrize("root", [0.8, -0.8])
def test_a_lead_is_purged_through_the_instruments_persistence(root):
    z, e, w = np.random.default_rng(0).normal(size=(3, ROWS))
    assert_allclose(slopes(np.roll(e, -1), e + w / 2, autoregressive(z, root)), root, atol=0.15)


def test_a_false_null_leaves_a_changing_first_stage_alone():
    z, u, e = np.random.default_rng(0).normal(size=(3, ROWS))
    signal = 2 * LATE * z
    assert_allclose(slopes(u + signal, e + signal, z), 0, atol=0.05)


def test_the_outcomes_origin_in_the_treatment_changes_nothing():
    rng = np.random.default_rng(0)
    z, y, d = autoregressive(rng.normal(size=(60, 3)), 0.9).T
    z, searched = z[:, None] / np.linalg.norm(z), np.arange(60) > 4
    one, two = Purge(y, d, z, searched)(0.3), Purge(5 * (y - d), d, z, searched)(-3.5)
    assert_allclose(one, two)


def test_scores_that_cancel_in_the_long_run_do_not_blow_up_the_slope():
    rng = np.random.default_rng(0)
    for _ in range(50):
        u, d = np.diff(rng.normal(size=101)), rng.normal(size=100)
        z = np.linspace(-1, 1, 100)[:, None]
        seen = Purge(u, d, z / np.linalg.norm(z), np.ones(100, dtype=bool))(0.0)
        assert 0.5 < np.linalg.norm(seen) < 3
