"""Hansen's J, and the test of a constant effect."""

import numpy as np
import pytest
from linearmodels import IV2SLS, IVGMM
from numpy.testing import assert_allclose
from scipy import stats

import sm_causal as smc

DATA, TRUTH = smc.datasets.simulate_iv(300, beta=0.5, n_instruments=4, variant="ar")
FORMULA = "y ~ 1 + z4 + [d ~ z1 + z2 + z3]"
MODEL = smc.SubsampleIV.from_formula(FORMULA, DATA)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cov_type": "HC0"}, {"weight_type": "robust"}),
        ({"cov_kwds": {"maxlags": 4}}, {"weight_type": "kernel", "bandwidth": 4}),
    ],
)
def test_j_equals_linearmodels(ours, theirs):
    expected = IVGMM.from_formula(FORMULA, DATA, **theirs).fit().j_stat
    found = MODEL.fit("full", **ours).test_overidentification()
    assert_allclose([*found, found.df], [expected.stat, expected.pval, expected.df])


def test_without_heteroskedasticity_j_is_sargans_statistic():
    expected = IV2SLS.from_formula(FORMULA, DATA[TRUTH.subsample]).fit().sargan
    found = MODEL.fit(TRUTH.subsample, cov_type="nonrobust").test_overidentification()
    assert_allclose([*found], [expected.stat, expected.pval])


def test_j_under_cosines_has_the_f_law():
    found = MODEL.fit("full", cov_type="EWC", cov_kwds={"df": 10}).test_overidentification()
    assert found.df == (2, 9)
    assert found.pvalue == pytest.approx(stats.f.sf(found.statistic * 9 / 20, 2, 9))
    with pytest.raises(smc.InputError, match="rank is 2"):
        MODEL.fit("full", cov_type="EWC", cov_kwds={"df": 2}).test_overidentification()


def test_j_finds_an_invalid_instrument_and_avoids_searched_rows():
    model = smc.SubsampleIV.from_formula(FORMULA, DATA.assign(y=DATA["y"] + DATA["z1"]))
    found = model.fit().test_overidentification()
    assert found.pvalue < 0.01
    assert found.statistic == model.fit("weighted").test_overidentification().statistic


def test_j_needs_a_second_instrument():
    with pytest.raises(smc.InputError, match="exactly identified"):
        smc.SubsampleIV.from_formula("y ~ [d ~ z1]", DATA).fit("full").test_overidentification()


@pytest.mark.parametrize("cov_type", ["HC0", "nonrobust"])
def test_the_variance_of_the_gap_equals_its_spread_over_new_outcomes(cov_type):
    # The weights never see the outcome, so they are the same in every draw.
    data, _ = smc.datasets.simulate_iv(2000, strength=100)
    fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("weighted", cov_type=cov_type)
    z = data["z1"] - data["z1"].mean()
    zs = np.array([z, fit.weights * z - (fit.weights * z).mean()])
    estimates = zs @ np.random.default_rng(0).normal(size=(2000, 2000)) / (zs @ data["d"])[:, None]
    gap = fit.full_sample.params["d"] - fit.params["d"]
    error = abs(gap) / np.sqrt(fit.test_constant_effect().statistic)
    assert error == pytest.approx(np.diff(estimates, axis=0).std(), rel=0.1)


def test_an_effect_that_differs_in_the_volatile_stretch_is_found():
    rng, late = np.random.default_rng(0), np.arange(800) >= 400
    z, e, u = rng.normal(size=(3, 800))
    d = 2 * z + e * (1 + 3 * late)
    fit = smc.SubsampleIV(d * (1 + late) + u, np.ones(800), d, z).fit("weighted")
    assert fit.test_constant_effect().pvalue < 0.001
    assert fit.full_sample.test_constant_effect().pvalue == fit.test_constant_effect().pvalue


@pytest.mark.parametrize("method", ["2sls", "gmm"])
def test_on_event_days_the_statistic_has_the_spread_of_its_law(method):
    found = []
    for seed in range(60):
        data, _ = smc.datasets.simulate_events(1000, strength=30, seed=seed)
        fit = smc.HeteroskedasticIV(*data.to_numpy().T).fit("full", method=method, cov_type="HC0")
        found.append(fit.test_constant_effect().statistic)
    assert 0.6 < np.mean(found) < 1.5


def test_the_statistic_allows_for_relevance_weights_that_are_only_noise():
    # Without the allowance, the mean is near 1 + 0.95 ** 2.
    rng, size, found = np.random.default_rng(0), np.where(np.arange(200) % 150 < 70, 1, 4), []
    for _ in range(200):
        z, e, v = rng.normal(size=(3, 200))
        y, d = (0.95 * e + 0.31 * v) * size, z + e * size
        fit = smc.SubsampleIV(y, np.ones(200), d, z).fit("relevance", cov_type="HC0")
        found.append(fit.test_constant_effect().statistic)
    assert 0.5 < np.mean(found) < 1.3
