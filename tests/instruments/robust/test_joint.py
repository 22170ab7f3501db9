"""Robust tests and sets with several treatments."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.instruments.robust._joint import JointTests
from sm_causal.instruments.robust._tester import MomentTester
from tests.instruments.treatments import arrays, equation

PLAIN, WHITE, DEFAULT = CovSpec("nonrobust"), CovSpec("HC0"), CovSpec(floor=True)


def white_ar(u, z):
    """The Wald statistic of z in a regression of each column of u on a constant and z."""
    z, u = z - z.mean(axis=0), u - u.mean(axis=0)
    rest = u - z @ np.linalg.lstsq(z, u, rcond=None)[0]
    sums, meat = u.T @ z, np.einsum("tb,ti,tj->bij", rest**2, z, z, optimize=True)
    return np.einsum("bi,bij,bj->b", sums, np.linalg.inv(meat), sums)


def least_white_ar(series, z):
    """Its minimum over the combinations of some series: many directions, and the best polished."""
    basis = np.linalg.qr(series - series.mean(axis=0))[0]
    points = np.random.default_rng(0).normal(size=(3000, basis.shape[1]))
    best = points[white_ar(basis @ points.T, z).argsort()[:3]]
    return min(optimize.minimize(lambda a: white_ar(basis @ a[:, None], z)[0], a).fun for a in best)


@pytest.mark.parametrize("shape", [(2, 2), (2, 4), (3, 3), (3, 5)])
@pytest.mark.parametrize("seed", range(3))
def test_nonrobust_tests_and_sets_equal_ivmodels(shape, seed):
    peer = pytest.importorskip("ivmodels.tests")
    y, d, z = arrays(seed, *shape, strengths=(0.1, 0.4, 1))
    (count, q), tests = shape, JointTests(equation(y, d, z), PLAIN)
    beta = np.linspace(0.8, 1.1, count)
    ar, pvalue = peer.anderson_rubin_test(z, d, y, beta)
    assert_allclose([q * ar, pvalue], list(vars(tests.joint(beta, "ar")).values())[:2], atol=1e-9)
    lm = tests.joint(beta, "lm")
    assert_allclose(
        [lm.statistic, lm.pvalue], peer.lagrange_multiplier_test(z, d, y, beta), atol=1e-8
    )
    tester = tests.tester(np.eye(count)[0], "subset")
    ar, pvalue = peer.anderson_rubin_test(z, d[:, :1], y, np.array([0.7]), W=d[:, 1:])
    found = tester(0.7)
    assert_allclose([found.statistic, found.pvalue], [(q - count + 1) * ar, pvalue], atol=1e-7)
    quadric = peer.inverse_anderson_rubin_test(z, d[:, :1], y, W=d[:, 1:])
    expected = pytest.importorskip("ivmodels.confidence_set").ConfidenceSet.from_quadric(quadric)
    assert_allclose(np.ravel(tester.solve(0.05)), np.ravel(expected.boundaries), rtol=1e-6)
    projected = tests.tester(np.eye(count)[0], "projection")(0.7)
    assert projected.pvalue == pytest.approx(stats.chi2.sf(found.statistic, q))


@pytest.mark.parametrize("shape", [(2, 2), (2, 5), (3, 4)])
@pytest.mark.parametrize("seed", range(4))
def test_the_minimum_over_the_other_effects_is_global(shape, seed):
    y, d, z = arrays(seed, *shape)
    tester = JointTests(equation(y, d, z), WHITE, "reduced-form").tester(
        np.eye(shape[0])[0], "subset"
    )
    expected = least_white_ar(np.column_stack([y + d[:, 0], d[:, 1:]]), z)
    assert tester(-1.0).statistic == pytest.approx(expected, rel=1e-5, abs=1e-7)


@given(st.integers(0, 10_000), st.integers(2, 5), st.sampled_from(["projection", "subset"]))
def test_a_set_holds_the_values_that_its_test_accepts(seed, q, test):
    tester = JointTests(equation(*arrays(seed, 2, q)), WHITE).tester(np.array([1.0, 0]), test)
    intervals, (centre, scale) = tester.solve(0.05), tester.units
    ends = [end for end in np.ravel(intervals) if np.isfinite(end)]
    assert_allclose([tester(end).pvalue for end in ends], 0.05, atol=1e-7)
    for value in [1, *(centre + scale * np.tan(np.linspace(-1.57, 1.57, 40)))]:
        assert (tester(value).pvalue > 0.05) == any(a <= value <= b for a, b in intervals)


@given(st.integers(0, 10_000), st.sampled_from([PLAIN, WHITE, DEFAULT]))
def test_a_sum_of_effects_is_one_effect_of_recombined_treatments(seed, spec):
    y, d, z = arrays(seed)
    summed = JointTests(equation(y, d, z), spec).tester(np.array([2.0, -1]), "projection")
    # y = (2 b1 - b2) d1 / 2 + b2 (d2 + d1 / 2), in any units and with any basis of the instruments.
    other = np.column_stack([(d[:, 1] + d[:, 0] / 2) * 1e-6, d[:, 0] / 2])
    tests = JointTests(equation(y, other, z[:, ::-1] * [1e3, 1, -1]), spec)
    expected = tests.tester(np.array([0.0, 1]), "projection").solve(0.1)
    assert_allclose(np.ravel(summed.solve(0.1)), np.ravel(expected), rtol=1e-5)


@pytest.mark.parametrize("spec", [PLAIN, WHITE, DEFAULT, CovSpec("EWC")])
@pytest.mark.parametrize("q", [1, 3])
def test_an_exogenous_treatment_is_a_control_and_costs_nothing(spec, q):
    y, d, z = arrays(1, 1, q, strengths=[0.4])
    x = np.random.default_rng(0).normal(size=len(y)) + z[:, 0]
    tests = JointTests(equation(y, np.column_stack([d, x]), np.column_stack([x, z])), spec)
    found = tests.tester(np.array([1.0, 0]), "projection")(0.5)
    expected = MomentTester.of(equation(y, d[:, 0], z, x), spec, "ar", "null")(0.5)
    assert (found.pvalue, found.df) == (pytest.approx(expected.pvalue), expected.df)


@pytest.mark.parametrize("residuals", ["null", "reduced-form"])
def test_an_exogenous_treatment_has_a_set_of_its_own(residuals):
    y, d, z = arrays(1, 1, 2, rows=2000, strengths=[1])
    x = np.random.default_rng(0).normal(size=len(y)) + z[:, 0]
    whole = equation(y + 3 * x, np.column_stack([d, x]), np.column_stack([x, z]))
    [(low, high)] = (
        JointTests(whole, DEFAULT, residuals).tester(np.array([0.0, 1]), "subset").solve(0.01)
    )
    assert 2.8 < low < 3 < high < 3.2


def test_equal_effects_are_tested_by_the_least_statistic_of_a_common_one():
    y, d, z = arrays(4, 3, 4, strengths=[0.4])
    tests = JointTests(equation(y + 0.3 * d[:, 0], d, z), WHITE, "reduced-form")
    found = tests.partial(np.array([[1.0, -1, 0], [0, 1, -1]]), np.zeros(2), "subset")
    expected = least_white_ar(np.column_stack([y + 0.3 * d[:, 0], d.sum(axis=1)]), z)
    assert (found.statistic, found.df) == (pytest.approx(expected, rel=1e-6), 3)
    pair = np.array([1.0, -1, 0])
    for test in ("projection", "subset"):
        found = tests.partial(pair[None], np.array([0.2]), test)
        assert found.pvalue == pytest.approx(tests.tester(pair, test)(0.2).pvalue)


def test_the_score_statistic_is_zero_where_ar_is_least():
    tests = JointTests(equation(*arrays(1, 2, 4, strengths=[0.4])), WHITE)
    least = optimize.minimize(lambda beta: tests.joint(beta, "lm").statistic, np.ones(2)).x
    ar = optimize.minimize(lambda beta: tests.joint(beta, "ar").statistic, np.ones(2)).x
    assert_allclose(least, ar, atol=1e-3)


@given(st.integers(0, 10_000), st.sampled_from([1, 1e2, 1e4]), st.sampled_from([PLAIN, WHITE]))
def test_a_set_is_sound_beside_its_estimate_however_strong_the_instruments(seed, strength, spec):
    whole = equation(*arrays(seed, 2, 2, strengths=[strength]))
    estimate = np.linalg.solve(whole.z.T @ whole.d, whole.z.T @ whole.y)[0]
    tester = JointTests(whole, spec, "reduced-form").tester(np.array([1.0, 0]), "projection")
    assert any(low <= estimate <= high for low, high in tester.solve(0.05))
    for gap in np.logspace(-14, -9, 6):
        assert tester(estimate + gap).pvalue > 0.99


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_treatment_that_is_exogenous_but_for_rounding_leaves_the_set_whole(seed):
    y, d, z = arrays(seed, 1, 2, strengths=[0.5])
    x = np.random.default_rng(99).normal(size=len(y))
    found, expected = (
        JointTests(equation(y, np.c_[d, other], np.c_[z, x]), WHITE, "reduced-form")
        .tester(np.array([1.0, 0]), "subset")
        .solve(0.05)
        for other in (x.round(5), x.round(2))
    )
    assert_allclose(found, expected, atol=0.005)
