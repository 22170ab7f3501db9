"""The simulators against regressions on long samples."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sm_causal as smc


def test_growth_follows_its_equation():
    data, _ = smc.datasets.simulate_policy(30_000, effect=-0.5, effect_cut=0.2)
    x = data[["z2", "z3"]].assign(rise=1.0 * (data["z1"] == 1), cut=1.0 * (data["z1"] == -1))
    fit = sm.OLS(data["g"], x).fit()
    assert (abs(fit.params - [0.4, 0.4, -0.5, 0.2]) < 4 * fit.bse).all()
    assert_allclose([fit.scale, data["z4"].autocorr(), data["z4"].var()], [0.64, 0.6, 1], atol=0.04)
    assert_allclose(data[["z1", "z2"]][1:], data[["d", "g"]][:-1])
    assert_allclose(data["y"].diff()[1:], data["g"][1:], atol=1e-9)


def test_the_true_response_equals_weighting_by_the_true_score():
    data, truth = smc.datasets.simulate_policy(100_000, strength=0.5, effect=-1.0)
    weights = pd.get_dummies(data["d"]).to_numpy() / truth.probabilities.to_numpy()
    terms = ((data["y"].shift(-4) - data["y"]) * (weights[:, 2] - weights[:, 1])).dropna()
    assert abs(terms.mean() - truth.irf([4], reps=20_000).loc[4, 1]) < 4 * terms.sem()


@pytest.mark.parametrize(
    ("variant", "slope", "spread", "persistence"),
    [("iid", 0, 1, 0), ("ar", 0, 1, 0.5), ("volatile", 0, 3, 0), ("reversed", -1, 1, 0)],
)
def test_the_iv_variants(variant, slope, spread, persistence):
    data, truth = smc.datasets.simulate_iv(40_000, strength=200, beta=2, variant=variant)
    assert np.flatnonzero(~truth.subsample)[[0, -1]].tolist() == [10_000, 25_999]
    for rows, expected in [(truth.subsample, [1, 1]), (~truth.subsample, [slope, spread])]:
        fit = sm.OLS(data["d"][rows], data["z1"][rows]).fit()
        assert_allclose([fit.params["z1"], fit.resid.std()], expected, atol=0.08)
        assert_allclose(fit.resid.corr(data["y"] - 2 * data["d"]), 0.75, atol=0.02)
    assert_allclose(data["z1"].autocorr(), persistence, atol=0.02)


def test_the_example_frames_are_complete_and_match_macrodata():
    policy, euler = smc.datasets.load_policy(), smc.datasets.load_euler()
    assert policy.notna().all().all() and euler.notna().all().all()
    assert policy.loc["1980Q2", ["move", "rate"]].tolist() == [-0.5, 7.9]
    assert euler.loc["1980Q4", "z1"] == 7.9
