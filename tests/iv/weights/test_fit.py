"""Weighted fits, errors that allow for bias, and what the summary says of both."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import IV2SLS, IVLIML
from numpy.testing import assert_allclose, assert_array_equal

import sm_causal as smc

DATA, TRUTH = smc.datasets.simulate_iv(200, strength=10, beta=0.5, n_instruments=3)
DATA["x"] = 2 + np.cos(np.arange(200)) + DATA["z1"] / 3
FORMULA = "y ~ 1 + x + [d ~ z1 + z2 + z3]"
MODEL = smc.SubsampleIV.from_formula(FORMULA, DATA)
EVENTS, _ = smc.datasets.simulate_events(400)
EVENT_MODEL = smc.HeteroskedasticIV.from_formula("y ~ d", EVENTS, event="event")


def words(fit):
    return " ".join(fit.summary().as_text().split())


def by_hand(weights):
    names = ["z1", "z2", "z3"]
    return DATA.assign(**{z: smf.ols(f"{z} ~ x", DATA).fit().resid * weights for z in names})


@pytest.mark.parametrize(("method", "peer"), [("2sls", IV2SLS), ("liml", IVLIML)])
def test_the_fit_equals_linearmodels_on_weighted_instruments(method, peer):
    fit = MODEL.fit("weighted", method=method, cov_kwds={"maxlags": 3})
    expected = peer.from_formula(FORMULA, by_hand(fit.weights)).fit(cov_type="kernel", bandwidth=3)
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.cov_params(), expected.cov)
    assert_allclose(fit.resid, expected.resids)
    assert fit.llf == fit.model.loglike(fit.params) != MODEL.loglike(fit.params)


def test_tests_and_sets_are_those_of_the_weighted_instruments():
    fit = MODEL.fit("weighted")
    expected = smc.SubsampleIV.from_formula(FORMULA, by_hand(fit.weights)).fit("full")
    for name in ("test_ar", "test_lm", "test_clr"):
        assert_allclose([*getattr(fit, name)(0.4)], [*getattr(expected, name)(0.4)])
    assert_allclose(fit.conf_set().intervals, expected.conf_set().intervals, rtol=1e-5)
    assert fit.first_stage.effective_f_critical == pytest.approx(
        expected.first_stage.effective_f_critical
    )


def test_the_members_of_every_kind_of_fit():
    fit, searched = MODEL.fit("weighted", cov_type="HC1"), MODEL.fit(cov_type="HC1")
    assert fit.weighted is fit and fit.weights.max() == 1 and fit.nobs == 200
    assert fit.weights[TRUTH.subsample].mean() > 4 * fit.weights[~TRUTH.subsample].mean()
    assert_array_equal(fit.subsample, fit.weights >= 0.5)
    assert fit.regimes["nobs"].sum() == fit.subsample.sum() == round(200 * fit.share)
    assert_array_equal(searched.weights, searched.subsample)
    assert (searched.bias_aware, fit.bias_aware) == (True, False)
    for other in (searched, fit.full_sample, fit.model.fit("full", cov_type="HC1")):
        pd.testing.assert_frame_equal(other.weighted.summary_frame(), fit.summary_frame())
        assert_allclose(other.full_sample.bse, MODEL.fit("full", cov_type="HC1").bse)


def test_the_weights_see_neither_the_outcome_nor_the_limits_of_the_search():
    limits = {"share": 0.9, "max_regimes": 1, "keep": ~TRUTH.subsample}
    other = smc.SubsampleIV.from_formula(FORMULA, DATA.assign(y=DATA["y"] ** 2), **limits)
    assert_array_equal(other.fit("weighted").weights, MODEL.fit("weighted").weights)


@settings(max_examples=8)
@given(
    st.lists(st.floats(-6, 6), min_size=5, max_size=5),
    st.lists(st.floats(-100, 100), min_size=5, max_size=5),
    st.permutations(["z1", "z2", "z3"]),
    st.sampled_from([1, 3]),
)
def test_units_origins_and_order_change_nothing(powers, shifts, order, count):
    def figures(data, names, unit):
        fit = smc.SubsampleIV.from_formula(f"y ~ x + [d ~ {'+'.join(names)}]", data).fit("weighted")
        effect = fit.params["d"] / unit, fit.bse["d"] / abs(unit), fit.test_clr(0.4 * unit).pvalue
        return [*fit.weights, *effect, fit.first_stage.fvalue, fit.test_constant_effect().pvalue]

    columns, units = ["y", "d", "z1", "z2", "z3"], np.copysign(10.0 ** np.array(powers), shifts)
    moved = DATA.assign(**(DATA[columns] + shifts) * units)
    expected = figures(DATA, sorted(order[:count]), 1)
    assert_allclose(figures(moved, order[:count], units[0] / units[1]), expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["2sls", "gmm"])
def test_units_and_origins_change_nothing_on_event_days(method):
    moved = smc.HeteroskedasticIV(EVENTS["y"] + 9, 5 - 1e4 * EVENTS["d"], EVENTS["event"])
    one, other = (model.fit("weighted", method=method) for model in (EVENT_MODEL, moved))
    assert_allclose(other.weights, one.weights)
    assert_allclose(other.tvalues, -one.tvalues)
    assert other.test_ar(-0.9e-4).pvalue == pytest.approx(one.test_ar(0.9).pvalue)


def test_event_days_compare_weighted_means():
    fit = EVENT_MODEL.fit("weighted", cov_type="HC0")
    w, groups = fit.weights, EVENTS["event"]
    y, d = (smf.wls(f"{name} ~ event", EVENTS, weights=w).fit().resid for name in "yd")
    moments = [
        np.cov([y[groups == g], d[groups == g]], aweights=w[groups == g], ddof=0) for g in (1, 0)
    ]
    shift = np.subtract(*moments)
    assert fit.params["d"] == pytest.approx(shift[0, 1] / shift[1, 1])
    assert_allclose(fit.resid, y - fit.params["d"] * d)
    z = d * (groups - np.average(groups, weights=w))
    assert fit.bse["d"] == pytest.approx(IV2SLS(y, None, d, z, weights=w).fit().std_errors.iloc[0])
    # The score of the robust test is a weighted difference of means.
    score = w * z / d * smf.wls("p ~ 1", (d * (y - 0.8 * d)).to_frame("p"), weights=w).fit().resid
    assert fit.test_ar(0.8).statistic == pytest.approx(score.sum() ** 2 / (score @ score))
    b, a = EVENT_MODEL.fit("weighted", method="gmm").params
    assert_allclose([np.array([1, -b]) @ m @ [-a, 1] for m in moments], 0, atol=1e-10)


@pytest.mark.parametrize("kind", ["iv", "events"])
def test_too_few_rows_give_the_full_sample_with_a_warning(kind):
    model = smc.SubsampleIV.from_formula(FORMULA, DATA[:39])
    if kind == "events":
        model = smc.HeteroskedasticIV.from_formula("y ~ d", EVENTS[:39], event="event")
    with pytest.warns(smc.DataWarning, match="at least 40 rows, and there are 39"):
        fit = model.fit("weighted")
    pd.testing.assert_frame_equal(fit.summary_frame(), model.fit("full").summary_frame())
    assert (fit.weights == 1).all() and "this is the full-sample fit" in words(fit)
    with pytest.warns(smc.DataWarning, match="full-sample fit"):
        _ = model.fit("full").weighted
    with pytest.raises(smc.InputError, match="at least 40 rows"):
        fit.test_constant_effect()


def test_a_long_strong_sample_finds_the_true_subsample():
    data, truth = smc.datasets.simulate_iv(100_000, strength=600)
    fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("weighted", scale_weights=False)
    assert (fit.subsample == truth.subsample).mean() >= 0.96


@pytest.mark.parametrize("subsample", ["ols", "fgls"])
def test_errors_after_a_search_add_the_gap_from_the_weighted_estimate(subsample):
    fit, usual = (MODEL.fit(subsample, cov_type="HC0", bias_aware=flag) for flag in (True, False))
    twin = MODEL.fit("weighted", cov_type="HC0")
    assert fit.params.equals(usual.params) and fit.bse["d"] > usual.bse["d"]
    assert fit.bse["d"] == pytest.approx(np.hypot(twin.bse["d"], (fit.params - twin.params)["d"]))
    # The controls' coefficients are those of y - effect * d, so only that direction grows.
    slope = np.r_[-smf.ols("d ~ x", DATA[fit.subsample]).fit().params, 1]
    added = fit.bse["d"] ** 2 - usual.bse["d"] ** 2
    assert_allclose(fit.cov_params() - usual.cov_params(), added * np.outer(slope, slope))
    assert fit.t_test("d = 0").sd == pytest.approx(fit.bse["d"])
    assert "allow for bias" in words(fit) and "ignore bias" in words(usual)


def test_errors_after_a_search_are_never_below_the_usual_ones():
    # The outcome is noisy where the first stage is, so the weighted fit is the more precise.
    data, truth = smc.datasets.simulate_iv(400, strength=60, variant="volatile", rho=0)
    data["y"] *= np.where(truth.subsample, 1, 10)
    model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data, min_share=0.95)
    fit = model.fit(cov_type="HC0")
    twin = fit.weighted
    assert np.hypot(twin.bse["d"], (fit.params - twin.params)["d"]) < fit.bse["d"]
    assert_allclose(fit.bse, model.fit(cov_type="HC0", bias_aware=False).bse)


def test_gmm_errors_after_a_search_allow_for_bias_in_both_coefficients():
    fit, usual = (EVENT_MODEL.fit(method="gmm", bias_aware=flag) for flag in (True, False))
    twin = EVENT_MODEL.fit("weighted", method="gmm")
    assert_allclose(fit.bse, np.maximum(np.hypot(twin.bse, fit.params - twin.params), usual.bse))
    assert (fit.bse > usual.bse).any()


def test_without_a_choice_there_is_no_bias_to_allow_for():
    for fit in (
        MODEL.fit(TRUTH.subsample),
        smc.SubsampleIV.from_formula(FORMULA, DATA, share=1).fit(),
    ):
        assert not fit.bias_aware
        assert_allclose(fit.bse, MODEL.fit(fit.subsample, bias_aware=False).bse)


def test_the_summary_sets_three_fits_side_by_side():
    data = smc.datasets.load_euler()
    fit = smc.SubsampleIV.from_formula("dc ~ [r ~ z1]", data).fit()
    text, fits = words(fit), (fit, fit.weighted, fit.full_sample)
    assert "Searched Weighted Full sample" in text and "Use fit('relevance') in place" in text
    assert "Estimate " + " ".join(f"{one.params['r']:.4f}" for one in fits) in text
    first, last, _, printed = fit.summary().tables[-1].data[-2][:4]
    mass = fit.weighted.weights * (data[["z1", "r"]] - data[["z1", "r"]].mean()).prod(axis=1)
    assert first > "1978" and printed == f"{mass[first:last].sum() / mass.sum():.0%}"
    assert fit.weighted.first_stage.fvalue > 1.5 * fit.full_sample.first_stage.fvalue


def test_a_calm_stretch_without_shocks_is_not_where_the_weight_lies():
    z, e, u = np.random.default_rng(0).normal(size=(3, 300))
    late = np.arange(300) >= 200
    z, e = z * ~late, e * np.where(late, 0.1, 1)
    fit = smc.SubsampleIV(u, np.ones(300), z + e, z).fit("weighted")
    assert fit.weights[late].sum() > fit.weights[~late].sum()
    assert fit.summary().tables[-1].data[1][0] == "row 0"


@pytest.mark.parametrize("subsample", ["full", "weighted"])
def test_an_estimate_that_rests_on_one_row_warns(subsample):
    e, u = np.random.default_rng(0).normal(size=(2, 200))
    z = 1.0 * (np.arange(200) == 70)
    with pytest.warns(smc.DataWarning, match="row 70 alone holds"):
        fit = smc.SubsampleIV(u, np.ones(200), 5 * z + e, z).fit(subsample)
    assert not fit.conf_set().is_bounded


def test_the_plot_draws_the_weights():
    fit = MODEL.fit("weighted")
    heights = fit.plot_subsample().axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert set(heights) == {0, *fit.weights}
    assert_array_equal(MODEL.fit().plot_subsample().axes[1].lines[0].get_ydata(), fit.weights)


@pytest.mark.parametrize("model", [MODEL, EVENT_MODEL], ids=["iv", "events"])
@pytest.mark.parametrize("bare", [False, True])
def test_a_weighted_fit_is_saved_whole(model, bare):
    fit, file = model.fit("weighted"), io.BytesIO()
    fit.save(file, remove_data=bare)
    loaded = type(fit).load(io.BytesIO(file.getvalue()))
    assert words(loaded) == words(fit)
    assert (fit.weights.iloc[100].tobytes() in file.getvalue()) != bare
    if not bare:
        assert loaded.test_ar(0.3).pvalue == fit.test_ar(0.3).pvalue
