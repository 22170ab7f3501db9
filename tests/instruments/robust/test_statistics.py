"""The tests on given rows against other programs, exact laws and simulated truths."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.sandbox.regression.gmm import LinearIVGMM
from statsmodels.stats import multivariate

import sm_causal as smc
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run
from sm_causal.datasets._noise import autoregressive
from sm_causal.instruments._problem import Equation
from sm_causal.instruments.robust._long_run import paired_long_run
from sm_causal.instruments.robust._moments import Moments, moments_of
from sm_causal.instruments.robust._statistics import clr_pvalue, robust_test

DEFAULT = CovSpec(use_correction=True, floor=True)


def arrays(count, rows=200, **options):
    values = smc.datasets.simulate_iv(rows, n_instruments=count, **options)[0].to_numpy()
    return values[:, 0], values[:, 1], values[:, 2:]


def verdict(y, d, z, spec=DEFAULT, test="ar", beta0=0.0, x=None, clock=None):
    x = np.ones((len(y), 1)) if x is None else x
    equation = Equation.of(y, d, z, x, clock or Clock.rows(len(y)), len(y))
    return robust_test(moments_of(equation, test, "null", spec), beta0, test)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    "options", [{"cov_type": "HC1"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}]
)
def test_reduced_form_ar_is_statsmodels_wald_test(count, options):
    y, d, z = arrays(count, variant="ar")
    fit = smc.SubsampleIV(y, np.ones(200), d, z).fit("full", **options)
    regression = sm.OLS(y - 0.1 * d, sm.add_constant(z)).fit(**options)
    expected = regression.wald_test(np.eye(count + 1)[1:], use_f=False, scalar=True)
    found = fit.test_ar(0.1, residuals="reduced-form")
    assert_allclose([*found], [expected.statistic, expected.pvalue])


def test_lm_is_zero_where_the_continuously_updated_criterion_is_least():
    y, d, z = (part - part.mean(axis=0) for part in arrays(4, strength=3, rho=0.95))
    peer = LinearIVGMM(y, d[:, None], z)
    options = {"weights_method": "hac", "wargs": {"maxlag": 3, "centered": False}}
    least = optimize.minimize_scalar(
        lambda b: peer.gmmobjective_cu(np.array([b]), **options),
        bounds=(-1, 0.6),
        method="bounded",
        options={"xatol": 1e-9},
    )
    fit = smc.SubsampleIV(y, np.ones(200), d, z).fit("full", cov_kwds={"maxlags": 3})
    assert fit.test_lm(least.x).statistic < 1e-10


@pytest.mark.parametrize("count", [1, 3])
def test_ar_with_few_clusters_is_hotellings_test_on_their_sums(count):
    y, d, z = arrays(count)
    unit, step = np.divmod(np.arange(200), 25)
    sums = ((z - z.mean(axis=0)) * (y - y.mean())[:, None]).reshape(8, 25, count).sum(axis=1)
    expected = stats.ttest_1samp(sums[:, 0], 0) if count == 1 else multivariate.test_mvmean(sums)
    plain, corrected = (
        verdict(y, d, z, CovSpec("cluster", use_correction=factor), clock=Clock(step, unit))
        for factor in (False, True)
    )
    assert plain.pvalue == pytest.approx(expected.pvalue)
    assert corrected.statistic == pytest.approx(plain.statistic * (199 - count) / 199)


def test_ar_with_no_lags_and_several_instruments_is_hotellings_test_on_the_rows():
    y, d, z = arrays(3, rows=40)
    scores = (z - z.mean(axis=0)) * (y - y.mean())[:, None]
    found = verdict(y, d, z, CovSpec("HC0"))
    assert found.statistic == pytest.approx(multivariate.test_mvmean(scores).t2 * 40 / 39)
    assert found.df == (3, 38)


def test_few_dates_get_students_law():
    unit, step = np.divmod(np.arange(200), 20)
    found = verdict(*arrays(1), CovSpec("driscoll-kraay"), clock=Clock(step, unit))
    assert found.pvalue == pytest.approx(2 * stats.t.sf(found.statistic**0.5, 19))


@pytest.mark.parametrize("strength", [0, 3, 100])
def test_pvalues_are_uniform_under_a_wishart_covariance(strength):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(1000):
        draws = rng.normal(size=(11, 8)) @ np.kron([[1, 0.9], [0, 0.4]], np.eye(4))
        sums = draws[0].reshape(2, 4) + np.array([[0], [0.2 * strength]])
        moments = Moments(0.0, 1.0, sums, draws[1:].T @ draws[1:] / 10, df=10.0)
        pvalues.append([robust_test(moments, 0.0, test).pvalue for test in ("ar", "lm", "clr")])
    for column in np.transpose(pvalues):
        assert stats.kstest(column, "uniform").pvalue > 0.002
    # CLR follows AR when the instruments are irrelevant, and LM when they are strong.
    with_ar, with_lm, _ = np.corrcoef(np.transpose(pvalues))[2]
    assert (with_ar > with_lm + 0.05) == (strength == 0)


def test_few_cosines():
    y, d, z = arrays(4)
    model = smc.SubsampleIV(y, np.ones(200), d, z)
    fit = model.fit("full", cov_type="EWC", cov_kwds={"df": 7})
    assert fit.test_clr().pvalue == fit.test_ar().pvalue
    assert (fit.test_ar().df, fit.test_lm().df) == ((4, 4), (1, 4))
    with pytest.raises(smc.InputError, match="4 instruments.* has 3 here"):
        verdict(y, d, z, CovSpec("EWC", df=3))


@pytest.mark.parametrize(("r", "q"), [(0.01, 2), (3, 2), (10, 5), (1e6, 4)])
def test_the_clr_integral_equals_a_simulation(r, q):
    rng = np.random.default_rng(0)
    one, others = rng.chisquare(1, 200_000), rng.chisquare(q - 1, 200_000)
    draws = (one + others - r + np.sqrt((one + others + r) ** 2 - 4 * others * r)) / 2
    for lr in (0.01, 1, 5):
        assert clr_pvalue(lr, r, q) == pytest.approx((draws > lr).mean(), abs=0.004)


@pytest.mark.parametrize(
    "spec", [CovSpec(maxlags=3), CovSpec(kernel="qs", prewhiten=False), CovSpec(min_lags=20)]
)
def test_one_pair_has_the_covariance_of_any_two_series(spec):
    scores = autoregressive(np.random.default_rng(0).normal(size=(300, 2)), 0.6)
    scores[1:, 1] += 0.5 * scores[:-1, 0]
    scores -= scores.mean(axis=0)
    clock = Clock(np.arange(300) + (np.arange(300) > 100))
    cov, bandwidth = long_run(scores, clock, spec)
    assert_allclose(paired_long_run(scores, clock, spec)[0], cov)
    # A mean is evidence against the null, and no sign of persistence.
    assert paired_long_run(scores + 5, clock, spec)[1] == pytest.approx(bandwidth)


def test_the_covariance_is_right_when_one_mix_of_instruments_is_persistent():
    rng, rows = np.random.default_rng(0), 20_000
    z, (u, e) = rng.normal(size=(rows, 4)), rng.normal(size=(2, rows))
    z[:, 0], u = autoregressive(z[:, 0], 0.9), autoregressive(u, 0.9)
    z = z @ stats.ortho_group.rvs(4, random_state=0)
    equation = Equation.of(u, e, z, np.ones((rows, 1)), Clock.rows(rows), rows)
    cov = moments_of(equation, "clr", "null", DEFAULT).cov * rows
    assert_allclose(np.linalg.eigvalsh(cov), [1] * 7 + [1.81 / 0.19], rtol=0.15)


def mean_statistic(draw, count=400):
    rng = np.random.default_rng(0)
    return np.mean([draw(rng).statistic for _ in range(count)])


def test_many_lags_do_not_shrink_ar_with_several_instruments():
    def draw(rng):
        y, d, *z = rng.normal(size=(8, 120))
        return verdict(y, d, np.transpose(z), replace(DEFAULT, min_lags=8))

    assert mean_statistic(draw, 800) == pytest.approx(6, rel=0.05)


def test_many_controls_do_not_inflate_the_statistic():
    def draw(rng):
        y, d, z, *x = rng.normal(size=(43, 100))
        return verdict(y, d, z[:, None], x=np.transpose(x))

    assert mean_statistic(draw) == pytest.approx(1, abs=0.2)


def test_a_large_first_row_counts_in_the_variance():
    def draw(rng):
        y, d, z = rng.normal(size=(3, 100))
        return verdict(y, d, np.r_[30, z[1:]][:, None])

    assert mean_statistic(draw, 200) == pytest.approx(1, abs=0.25)


def test_eight_irrelevant_instruments_leave_lm_chi_squared():
    def draw(rng):
        return verdict(*arrays(8, strength=0, rho=0.95, seed=rng), test="lm")

    assert mean_statistic(draw) == pytest.approx(1, abs=0.2)


def test_the_floor_applies_only_at_the_users_lags():
    y, d, z = arrays(1)
    y, z = np.diff(y, prepend=0), autoregressive(z, 0.9)
    white, fixed = verdict(y, d, z, CovSpec("HC0")), CovSpec(maxlags=5, prewhiten=False)
    assert verdict(y, d, z, fixed).statistic > 1.5 * white.statistic
    assert verdict(y, d, z, replace(fixed, floor=True)).pvalue == pytest.approx(white.pvalue)
    assert verdict(y, d, z).pvalue == verdict(y, d, z, replace(DEFAULT, floor=False)).pvalue
    test = smc.SubsampleIV(y, np.ones(200), d, z).fit("full").test_ar()
    assert "White" not in test.summary().as_text()


@given(st.integers(0, 10**6), st.sampled_from(["ar", "lm", "clr"]), st.booleans())
def test_units_and_mixes_of_instruments_change_nothing(seed, test, spaced):
    rng = np.random.default_rng(seed)
    y, d, z = arrays(4, strength=4, variant="ar", seed=seed)
    z = z * (np.arange(200) % (1 + 2 * spaced) == 0)[:, None]
    mixed = z @ (rng.normal(size=(4, 4)) * 10.0 ** rng.integers(-4, 5, 4)) + 3
    changed = verdict(1e5 * (y + 7 * d), -1e-3 * d, mixed, test=test, beta0=-1e8 * 7.2)
    assert changed.pvalue == pytest.approx(verdict(y, d, z, test=test, beta0=0.2).pvalue, abs=1e-6)


def test_rows_without_information_reject_nothing():
    y, d, z = arrays(2, rows=4)
    assert verdict(y, d, z, test="clr").pvalue == 1
