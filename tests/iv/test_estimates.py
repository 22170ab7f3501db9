"""Estimates, first stages and dynamic effects against linearmodels and statsmodels."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import IV2SLS, IVLIML
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import sm_causal as smc
from tests.instruments.brute_force import is_admissible

DATA, TRUTH = smc.datasets.simulate_iv(200, beta=0.5, n_instruments=3, variant="ar")
FORMULA = "y ~ 1 + z3 + [d ~ z1 + z2]"
MODEL = smc.SubsampleIV.from_formula(FORMULA, DATA)
COVARIANCES = [
    ({"cov_type": "nonrobust"}, {"cov_type": "unadjusted", "debiased": True}),
    ({"cov_type": "HC0"}, {"cov_type": "robust"}),
    ({"cov_type": "HC1"}, {"cov_type": "robust", "debiased": True}),
    *(
        (
            {"cov_kwds": {"maxlags": 4, "kernel": kernel}},
            {"cov_type": "kernel", "kernel": kernel, "bandwidth": 4},
        )
        for kernel in ("bartlett", "parzen", "qs")
    ),
]


@pytest.mark.parametrize(("method", "peer"), [("2sls", IV2SLS), ("liml", IVLIML)])
@pytest.mark.parametrize(("ours", "theirs"), COVARIANCES)
def test_all_rows_equal_linearmodels(method, peer, ours, theirs):
    fit, expected = (
        MODEL.fit("full", method=method, **ours),
        peer.from_formula(FORMULA, DATA).fit(**theirs),
    )
    assert_allclose(fit.params, expected.params, rtol=1e-8)
    assert_allclose(fit.cov_params(), expected.cov, rtol=1e-7)
    assert_allclose(fit.resid, expected.resids, atol=1e-9)


@pytest.mark.parametrize("subsample", [TRUTH.subsample, "ols", "fgls"], ids=["mask", "ols", "fgls"])
@pytest.mark.parametrize("outside", ["drop", "zero"])
def test_both_forms_on_a_subsample_equal_linearmodels(subsample, outside):
    fit = MODEL.fit(subsample, outside=outside, cov_type="HC0", bias_aware=False)
    kept = fit.subsample
    data = (
        DATA[kept] if outside == "drop" else DATA.assign(z1=DATA["z1"] * kept, z2=DATA["z2"] * kept)
    )
    expected = IV2SLS.from_formula(FORMULA, data).fit()
    assert_allclose([fit.params, fit.bse], [expected.params, expected.std_errors], rtol=1e-8)
    assert (fit.nobs, fit.share) == (len(data), kept.mean())
    assert is_admissible(kept.to_numpy(), MODEL._problem.limits, None)
    assert_allclose(fit.full_sample.bse, MODEL.fit("full", cov_type="HC0").bse)


def test_dropped_rows_keep_their_place_in_time():
    kept = DATA.index % 10 < 6
    zeroed = DATA.assign(one=1.0).mul(kept, axis=0)
    expected = IV2SLS.from_formula("y ~ one + z3 + [d ~ z1 + z2]", zeroed).fit(
        cov_type="kernel", bandwidth=6
    )
    assert_allclose(MODEL.fit(kept, cov_kwds={"maxlags": 6}).bse, expected.std_errors)


@pytest.mark.parametrize("options", [ours for ours, _ in COVARIANCES[:4]])
def test_the_first_stage_equals_statsmodels(options):
    options = {"cov_type": "HAC"} | options
    stage = MODEL.fit("full", **options).first_stage
    expected = smf.ols("d ~ z3 + z1 + z2", DATA).fit(**options)
    names = ["z1", "z2"]
    assert_allclose([stage.params, stage.bse], [expected.params[names], expected.bse[names]])
    assert_allclose(stage.fvalue, expected.f_test("z1 = 0, z2 = 0").fvalue)
    z = np.column_stack([smf.ols(f"{name} ~ z3", DATA).fit().resid for name in names])
    spread = np.trace(expected.cov_params().loc[names, names] @ (z.T @ z))
    assert_allclose(stage.effective_f, np.sum((z @ stage.params) ** 2) / spread)


def test_the_critical_value_applies_only_without_a_search():
    model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", DATA)
    assert model.fit(TRUTH.subsample).first_stage.effective_f_critical == pytest.approx(
        23.109, abs=0.001
    )
    assert np.isnan(model.fit().first_stage.effective_f_critical)
    assert "fixed in advance" in model.fit(TRUTH.subsample, cov_type="HC0").summary().as_text()
    assert model.fit().search_exact and not MODEL.fit().search_exact


def test_liml_maximises_the_likelihood():
    fit = MODEL.fit(TRUTH.subsample, method="liml")
    away = fit.params.to_numpy() + 0.1
    assert_allclose(fit.model.score(fit.params), 0, atol=1e-8)
    assert_allclose(
        fit.model.score(away), approx_fprime(away, fit.model.loglike, centered=True), rtol=1e-6
    )
    assert_allclose(
        fit.model.hessian(away), approx_fprime(away, fit.model.score, centered=True), rtol=1e-5
    )
    assert MODEL.fit(TRUTH.subsample).llf < fit.llf


def test_regimes_are_the_kept_runs_with_their_own_first_stages():
    dated = DATA.assign(year=DATA.index + 1800)
    regimes = (
        smc.SubsampleIV.from_formula("y ~ [d ~ z1]", dated, time="year")
        .fit(TRUTH.subsample)
        .regimes
    )
    assert_array_equal(regimes[["start", "end", "nobs"]], [[1800, 1849, 50], [1930, 1999, 70]])
    assert_allclose(
        regimes["z1"],
        [smf.ols("d ~ z1", rows).fit().params["z1"] for rows in (DATA[:50], DATA[130:])],
    )


def test_regimes_are_dated_by_a_year_and_a_month():
    dated = DATA.assign(year=2000 + DATA.index // 12, month=1 + DATA.index % 12)
    model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", dated, time=["year", "month"])
    starts = model.fit(TRUTH.subsample).regimes["start"]
    assert starts.dt.strftime("%Y-%m").tolist() == ["2000-01", "2010-11"]


def test_a_control_that_vanishes_on_the_subsample_is_nan_with_a_warning():
    data = DATA.assign(crisis=1.0 * (DATA.index // 10 == 8))
    with pytest.warns(smc.DataWarning, match="'crisis' are NaN"):
        fit = smc.SubsampleIV.from_formula(FORMULA + " + crisis", data).fit(TRUTH.subsample)
    expected = MODEL.fit(TRUTH.subsample)
    assert_allclose(fit.summary_frame().drop("crisis"), expected.summary_frame())
    assert_allclose([fit.llf, fit.test_clr(0).pvalue], [expected.llf, expected.test_clr(0).pvalue])


def test_an_instrument_that_vanishes_on_the_subsample_has_no_first_stage():
    data = DATA.assign(z2=DATA["z2"] * ~TRUTH.subsample)
    with pytest.warns(smc.DataWarning, match="Only 1 of the instruments"):
        fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1 + z2]", data).fit(TRUTH.subsample)
    stage, alone = fit.first_stage, smf.ols("d ~ z1", data[TRUTH.subsample]).fit()
    assert_allclose(stage.params, [alone.params["z1"], np.nan])
    assert (
        stage.bse.isna().tolist()
        == fit.regimes[["z1", "z2"]].isna().all().tolist()
        == [False, True]
    )


def test_default_errors_are_at_least_the_jackknife_s_with_a_sparse_instrument():
    ratios = []
    for seed in range(12):
        z, e, u = np.random.default_rng(seed).normal(size=(3, 120))
        z *= np.arange(120) % 12 == 0
        y, d = 10 * z + u, 10 * z + e / 10
        left_out = [np.delete([y, d, z], row, axis=1) for row in range(120)]
        estimates = [np.divide(*np.cov(rest)[2, :2]) for rest in left_out]
        fit = smc.SubsampleIV(y, np.ones(120), d, z).fit("full")
        slopes = [np.divide(*np.cov(rest)[2, 1:]) for rest in left_out]
        errors = [fit.bse.iloc[-1], fit.first_stage.bse.iloc[0]]
        ratios.append(errors / (np.sqrt(119) * np.std([estimates, slopes], axis=1)))
    assert np.min(ratios) > 0.98 and np.median(ratios) < 1.05


def test_the_paper_s_errors_have_keywords():
    plain = {"floor": False, "use_correction": False}
    fit = MODEL.fit("full", cov_kwds=plain | {"prewhiten": False})
    expected = IV2SLS.from_formula(FORMULA, DATA).fit(
        cov_type="kernel", bandwidth=int(fit.bandwidth)
    )
    assert_allclose(fit.bse, expected.std_errors)


def test_cosines_come_with_students_law():
    fit = smc.SubsampleIV.from_formula("y ~ 0 + [d ~ z1]", DATA).fit("full", cov_type="EWC")
    basis = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, 15), np.arange(200) + 0.5) / 200)
    error = np.sqrt(np.mean((basis @ (DATA["z1"] * fit.resid)) ** 2)) / (DATA["z1"] @ DATA["d"])
    assert_allclose(fit.conf_int().loc["d"], stats.t.interval(0.95, 14, fit.params["d"], error))
    assert "P>|t|" in fit.summary().as_text()


def test_the_first_stage_f_under_cosines_has_hotellings_law():
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        y, d, *z = rng.normal(size=(6, 600))
        model = smc.SubsampleIV(y, None, d, np.transpose(z))
        found.append(model.fit("full", cov_type="EWC", cov_kwds={"df": 6}).first_stage.fvalue)
    assert np.median(found) == pytest.approx(stats.f.median(4, 3), rel=0.3)


def test_a_constant_can_be_an_instrument():
    data = DATA.assign(d=DATA["d"] + 2, one=1.0)
    model = smc.SubsampleIV.from_formula("y ~ 0 + [d ~ 1 + z1]", data)
    expected = IV2SLS.from_formula("y ~ [d ~ one + z1]", data).fit()
    assert_allclose(model.fit("full").params, expected.params)
    weights = model.fit("weighted").weights
    expected = IV2SLS.from_formula(
        "y ~ [d ~ one + z1]", data.assign(one=weights, z1=weights * data["z1"])
    )
    assert_allclose(model.fit("weighted").params, expected.fit().params)


def test_an_exact_number_of_regimes_reaches_the_search():
    assert len(smc.SubsampleIV.from_formula("y ~ [d ~ z1]", DATA, n_regimes=3).fit().regimes) == 3


@settings(max_examples=6)
@given(
    st.floats(-1e4, 1e4),
    st.floats(-6, 6),
    st.sampled_from([-1, 1]),
    st.sampled_from(["z1", "z1 + z2"]),
)
def test_shifting_or_rescaling_an_instrument_changes_nothing(shift, power, sign, instruments):
    def figures(data):
        fit = smc.SubsampleIV.from_formula(f"y ~ z3 + [d ~ {instruments}]", data).fit()
        tests = [fit.test_ar(0.3), fit.test_clr(0.3), fit.test_identification([0.7], reps=19)]
        return [
            *fit.params,
            *fit.bse,
            fit.first_stage.effective_f,
            *(test.pvalue for test in tests),
        ]

    assert_allclose(
        figures(DATA.assign(z1=sign * 10**power * (DATA["z1"] + shift))), figures(DATA), rtol=1e-6
    )


@pytest.mark.parametrize("horizon", [0, 3])
def test_multipliers_equal_linearmodels_with_enough_lags(horizon):
    fit = MODEL.fit("full", cov_kwds={"maxlags": 2})
    effects = fit.impulse_response(3, response="cumulative", cumulate_treatment=True, alpha=0.1)
    sums = DATA.assign(**DATA[["y", "d"]].rolling(horizon + 1).sum().shift(-horizon)).dropna()
    expected = IV2SLS.from_formula(FORMULA, sums).fit(
        cov_type="kernel", bandwidth=max(2, horizon + 1)
    )
    row = effects.summary_frame().loc[horizon]
    assert_allclose(
        row[["coef", "std_err", "nobs"]],
        [expected.params["d"], expected.std_errors["d"], len(sums)],
    )
    assert_allclose(row[["lower", "upper"]], expected.conf_int(0.9).loc["d"])


def test_robust_dynamic_sets_search_again_at_each_horizon():
    options = {"cov_kwds": {"maxlags": 3}}
    fit, ahead = (
        smc.SubsampleIV.from_formula(f"{y} ~ [d ~ z1]", DATA[:100], max_regimes=2).fit(**options)
        for y in ("y", "lead(y, 2)")
    )
    effects = fit.impulse_response([2], robust=True)
    assert_allclose(effects.conf_sets[2].intervals, ahead.conf_set().intervals, atol=1e-4)
    assert len(effects.plot().axes[0].collections) == 2
    assert str(effects.conf_sets[2]) in effects.summary().as_text()


def test_the_subsample_plot_shows_rolling_slopes():
    fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", DATA).fit(TRUTH.subsample)
    line = fit.plot_subsample(21).axes[0].lines[0].get_ydata()
    assert line[100] == pytest.approx(smf.ols("d ~ z1", DATA[90:111]).fit().params["z1"])


@pytest.mark.parametrize(
    ("rows", "variant", "warns"), [(200, "ar", True), (200, "iid", False), (800, "ar", False)]
)
def test_several_persistent_instruments_on_few_rows_warn(rows, variant, warns, recwarn):
    data, _ = smc.datasets.simulate_iv(rows, variant=variant, n_instruments=4)
    smc.SubsampleIV.from_formula("y ~ [d ~ z1 + z2 + z3 + z4]", data).fit("full")
    assert any("serially correlated" in str(warning.message) for warning in recwarn) == warns
