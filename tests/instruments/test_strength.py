"""The strength of the instruments for several treatments."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.instruments._first_stage import first_stage
from sm_causal.instruments._lewis_mertens import g_min, g_min_critical
from sm_causal.instruments._problem import Equation
from sm_causal.instruments._strength import conditional_f, lewis_mertens, rank_f
from tests.instruments.treatments import arrays, equation

PLAIN, WHITE = CovSpec("nonrobust"), CovSpec("HC1", use_correction=True)
SPECS = [PLAIN, WHITE, CovSpec("HC3"), CovSpec(floor=True), CovSpec("EWC")]


def statistics(equation, spec):
    return np.r_[
        conditional_f(equation, spec), rank_f(equation, spec), lewis_mertens(equation, spec)
    ]


def test_without_heteroskedasticity_both_rank_statistics_are_cragg_and_donalds():
    y, d, z = arrays(1, 3, 5)
    statistic, _ = pytest.importorskip("ivmodels.tests").rank_test(z, d)
    assert_allclose(statistics(equation(y, d, z), PLAIN)[3:5], statistic / 5)


def test_the_conditional_f_is_that_of_what_the_other_treatments_leave():
    peer = pytest.importorskip("linearmodels.iv")
    y, d, z = arrays(2, 3, 5)
    rest = peer.IV2SLS(d[:, 0], np.ones(len(y)), d[:, 1:], z).fit().resids.to_numpy()
    fvalue = sm.OLS(rest, sm.add_constant(z)).fit(cov_type="HC1").fvalue
    assert conditional_f(equation(y, d, z), WHITE)[0] == pytest.approx(fvalue * 5 / 3)


@given(st.integers(0, 10_000), st.sampled_from(SPECS))
def test_units_and_order_change_no_statistic(seed, spec):
    y, d, z = arrays(seed)
    found = statistics(equation(y, d, z), spec)
    other = equation(1e4 * (y - d[:, 0]), d[:, ::-1] * [1e-5, -30], z[:, ::-1] + z[:, :1])
    assert_allclose(statistics(other, spec), found[[1, 0, 2, 3, 4]], rtol=1e-5)


@pytest.mark.parametrize("spec", SPECS)
def test_an_exogenous_treatment_counts_as_a_control(spec):
    y, d, z = arrays(1)
    x = np.random.default_rng(0).normal(size=len(y)) + z[:, 0]
    found = statistics(equation(y, np.column_stack([x, d]), np.column_stack([z, x])), spec)
    assert_allclose(found, np.r_[np.inf, statistics(equation(y, d, z, x), spec)])


@pytest.mark.parametrize("spec", SPECS)
def test_with_one_treatment_g_min_is_the_effective_f(spec):
    y, d, z = arrays(2, 1, 4)
    one = equation(y, d[:, 0], z)
    stage = first_stage(one, spec, list("abcd"), False)
    found, critical = lewis_mertens(one, spec)
    assert found == pytest.approx(stage.effective_f)
    assert critical > 1


@pytest.mark.parametrize(("count", "q"), [(1, 6), (2, 8), (3, 12)])
def test_the_homoskedastic_critical_value_is_a_noncentral_chi_squared_quantile(count, q):
    """With many instruments the bias is then at most one over the concentration, which is 10."""
    errors = np.eye(count + 1) + 0.5
    cov = np.einsum("ab,kl->akbl", errors, np.eye(q))
    expected = stats.ncx2.ppf(0.95, q, 10 * q) / q
    assert g_min_critical(cov, errors) == pytest.approx(expected, rel=2e-3)


def test_many_regressions_at_once_equal_each_alone():
    rng = np.random.default_rng(0)
    roots, slopes = rng.normal(size=(4, 12, 30)), rng.normal(size=(4, 2, 4))
    cov = (roots @ roots.swapaxes(1, 2)).reshape(4, 3, 4, 3, 4)
    errors = cov[:, :, 0, :, 0]
    assert_allclose(g_min_critical(cov, errors), list(map(g_min_critical, cov, errors)))
    assert_allclose(g_min(slopes, cov[:, 1:, :, 1:]), list(map(g_min, slopes, cov[:, 1:, :, 1:])))


def test_effects_that_are_nested_in_the_clusters_leave_a_sound_critical_value():
    y, d, z = arrays(1, rows=600)
    unit = np.arange(600) // 6
    effects, clock = np.eye(100)[unit], Clock(np.arange(600) % 6, unit)
    within = Equation.of(y, d, z, effects, clock, 600)
    found, white = lewis_mertens(within, CovSpec("cluster")), lewis_mertens(within, WHITE)
    assert found[1] == pytest.approx(white[1], rel=0.2)


def test_fewer_clusters_than_series_leave_a_critical_value_of_the_usual_size():
    y, d, z = arrays(1, 2, 2)
    clock = Clock(np.arange(200) % 67, np.arange(200) // 67)
    few = Equation.of(y, d, z, np.ones((200, 1)), clock, 200)
    assert 10 < lewis_mertens(few, CovSpec("cluster"))[1] < 200
