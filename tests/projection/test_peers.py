"""Projections against linearmodels and statsmodels, on leads built by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IVGMM
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import S_hac_simple

import sm_causal as smc
from tests.projection.samples import ahead, by_hand, effect, panel, row, series, shifted

DATA, PANEL = series(), panel()
FORMULA = "y ~ x + [d ~ z1 + z2]"
UNITS = {"groups": "unit", "time": "t"}
model = smc.IVImpulseResponse.from_formula


@pytest.mark.parametrize("response", ["level", "change", "long_difference", "cumulative"])
@pytest.mark.parametrize("method", ["2sls", "liml"])
def test_each_response_equals_linearmodels(response, method):
    fit = model("w + y ~ x + [d ~ z1 + z2]", DATA, horizons=[7, 1], response={"y": response}).fit(
        method=method, cov_kwds={"maxlags": 3}
    )
    for name, horizon, kind in [("y", 1, response), ("y", 7, response), ("w", 7, "level")]:
        frame = DATA.assign(y=ahead(DATA, name, horizon, kind))
        expected = by_hand(frame, method=method, cov_type="kernel", bandwidth=3)
        found = row(fit, f"{name}[h={horizon}]")
        assert_allclose(found[::2], effect(expected)[::2], rtol=1e-9)
        # linearmodels builds LIML's scores from another instrument, with the same limit.
        assert_allclose(found[1], effect(expected)[1], rtol=1e-9 if method == "2sls" else 0.02)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cov_type": "HC0"}, {"cov_type": "robust"}),
        ({"cov_type": "HC1"}, {"cov_type": "robust", "debiased": True}),
        ({"cov_type": "nonrobust"}, {"cov_type": "unadjusted", "debiased": True}),
        ({"cov_kwds": {"maxlags": "h+1"}}, {"cov_type": "kernel", "bandwidth": 5}),
        (
            {"cov_kwds": {"maxlags": 6, "kernel": "parzen", "use_correction": True}},
            {"cov_type": "kernel", "kernel": "parzen", "bandwidth": 6, "debiased": True},
        ),
    ],
)
@pytest.mark.parametrize("instruments", ["z1", "z1 + z2"])
def test_multipliers_and_their_f_under_each_covariance(ours, theirs, instruments):
    formula = f"y ~ 1 + x + [d ~ {instruments}]"
    fit = model(formula, DATA, horizons=4, response="cumulative", cumulate_treatment=True).fit(
        **ours
    )
    sums = DATA.assign(**{name: ahead(DATA, name, 4, "cumulative") for name in "yd"})
    assert_allclose(row(fit, "y[h=4]"), effect(by_hand(sums, formula, **theirs)))
    first = by_hand(sums, f"d ~ 1 + x + {instruments}", **theirs)
    slopes = first.params.filter(like="z")
    wald = slopes @ np.linalg.solve(first.cov.loc[slopes.index, slopes.index], slopes)
    assert fit.summary_frame()["fvalue"].iloc[-1] == pytest.approx(wald / len(slopes))


@given(st.lists(st.tuples(st.integers(0, 159), st.sampled_from(["y", "d", "x", "z1"])), max_size=8))
def test_missing_rows_keep_their_place_in_time(holes):
    data = DATA.copy()
    for at, name in holes:
        data.loc[at, name] = np.nan
    fit = model(FORMULA, data, horizons=3).fit(cov_kwds={"maxlags": 2})
    frame = data.assign(y=ahead(data, "y", 3), one=1.0).drop(columns="state")
    # A row of zeros adds nothing to any sum, and keeps its neighbours apart.
    zeroed = frame.mul(frame.notna().all(axis=1), axis=0).fillna(0)
    expected = by_hand(zeroed, "y ~ 0 + one + x + [d ~ z1 + z2]", cov_type="kernel", bandwidth=2)
    assert_allclose(row(fit, "y[h=3]"), [*effect(expected)[:2], len(frame.dropna())])


@pytest.mark.parametrize("horizon", [-3, 0, 5])
def test_least_squares_equals_statsmodels(horizon):
    fit = model("y ~ lag(y) + x + [d]", DATA, horizons=[horizon]).fit(cov_kwds={"maxlags": 4})
    frame = DATA.assign(y=ahead(DATA, "y", horizon), past=DATA["y"].shift())
    ols = smf.ols("y ~ past + x + d", frame).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert_allclose(row(fit, f"y[h={horizon}]"), [ols.params["d"], ols.bse["d"], ols.nobs])
    assert "OLS" in fit.summary().as_text()
    assert "F" not in fit.summary().tables[1].data[0]


@pytest.mark.parametrize(("bracket", "instruments"), [("d", "now"), ("d ~ d + z1", "now + z1")])
def test_a_summed_treatment_is_instrumented_by_its_value_at_t(bracket, instruments):
    options = {"horizons": [3], "response": "cumulative", "cumulate_treatment": True}
    fit = model(f"y ~ x + [{bracket}]", DATA, **options).fit(cov_type="HC0")
    sums = DATA.assign(now=DATA["d"], **{name: ahead(DATA, name, 3, "cumulative") for name in "yd"})
    assert_allclose(row(fit, "y[h=3]"), effect(by_hand(sums, f"y ~ 1 + x + [d ~ {instruments}]")))


def test_a_placebo_multiplier_keeps_the_treatment_at_t():
    options = {"horizons": [-2, 2], "response": "cumulative", "cumulate_treatment": True}
    frame = DATA.assign(y=DATA["y"].shift(1) + DATA["y"].shift(2))
    fit = model(FORMULA, DATA, **options).fit(cov_type="HC0")
    assert_allclose(row(fit, "y[h=-2]"), effect(by_hand(frame)))


def test_a_control_that_vanishes_at_a_late_horizon_is_not_counted():
    data = DATA.assign(late=1.0 * (DATA.index >= 156))
    fit = model("y ~ x + late + [d ~ z1 + z2]", data, horizons=[1, 6]).fit(cov_type="HC1")
    for horizon, extra in [(1, "+ late"), (6, "")]:
        frame, formula = (
            data.assign(y=ahead(data, "y", horizon)),
            f"y ~ 1 + x {extra} + [d ~ z1 + z2]",
        )
        assert_allclose(row(fit, f"y[h={horizon}]"), effect(by_hand(frame, formula, debiased=True)))


@pytest.mark.parametrize(
    ("effects", "dummies"),
    [
        (None, ""),
        ("unit", "+ C(unit)"),
        (["unit", "t"], "+ C(unit) + C(t)"),
        ("unit + t + sector", "+ C(unit) + C(t)"),
        ("sector:t", "+ C(cell)"),
    ],
)
def test_unbalanced_panels_equal_linearmodels_with_dummies(effects, dummies):
    formula, options = "y ~ lag(y) + [d ~ z1 + z2]", {"horizons": 3, "response": "change"}
    fit = model(formula, PANEL, absorb=effects, **options, **UNITS).fit(
        cov_type="cluster", cov_kwds={"count_nested": True}
    )
    frame = PANEL.assign(
        y=ahead(PANEL, "y", 3, "change"),
        past=shifted(PANEL, "y", -1),
        cell=PANEL["sector"] * 100 + PANEL["t"],
    )
    if effects == "sector:t":
        # A row that is alone in its cell does not count.
        frame = frame.dropna(subset=["y", "past", "d", "z1", "z2"])
        frame = frame[frame.duplicated("cell", keep=False)]
    formula = f"y ~ 1 + past {dummies} + [d ~ z1 + z2]"
    expected = by_hand(frame, formula, cov_type="clustered", clusters="unit", debiased=True)
    assert_allclose(row(fit, "y[h=3]"), effect(expected))
    assert fit.t_test("y[h=3]").df_denom == 13


@pytest.mark.parametrize("cov_type", ["cluster", "driscoll-kraay", "HAC", "HC1"])
def test_absorbed_effects_give_all_that_dummies_give(cov_type):
    options = {"horizons": 2, "by": "state", **UNITS}
    data = panel(12, 40)
    counted = {"count_nested": True} if cov_type == "cluster" else None
    fits = [
        model(FORMULA, data, absorb="unit", **options).fit(cov_type=cov_type, cov_kwds=counted),
        model(f"{FORMULA} + C(unit)", data, **options).fit(cov_type=cov_type),
    ]
    for part in (
        lambda fit: fit.cov_params(),
        lambda fit: fit.robust_band()[["coef", "lower", "upper", "fvalue"]],
        lambda fit: fit.test_overidentification().summary_frame()["statistic"],
    ):
        assert_allclose(*map(part, fits), rtol=1e-6, atol=1e-12)


def test_driscoll_kraay_equals_statsmodels():
    fit = model("y ~ x + [d]", PANEL, horizons=[2], absorb="unit", **UNITS).fit(
        cov_type="driscoll-kraay", cov_kwds={"maxlags": 3}
    )
    frame = PANEL.assign(y=ahead(PANEL, "y", 2)).dropna()
    options = {"time": frame["t"].to_numpy(), "maxlags": 3, "use_correction": False}
    ols = smf.ols("y ~ x + d + C(unit)", frame).fit(cov_type="hac-groupsum", cov_kwds=options)
    assert_allclose(row(fit, "y[h=2]"), [ols.params["d"], ols.bse["d"], ols.nobs])


@pytest.mark.parametrize(("maxlags", "lags"), [(2, 2), ("h+1", 7)])
def test_states_equal_one_regression_with_every_term_interacted(maxlags, lags):
    fit = model("y ~ lag(y) + [d ~ z1]", DATA, horizons=[0, 6], by="state").fit(
        cov_kwds={"maxlags": maxlags}
    )
    frame = pd.DataFrame({"y": ahead(DATA, "y", 6)})
    for tag, on in [("a", 1.0 - DATA["state"]), ("b", 1.0 * DATA["state"])]:
        frame[[tag, f"p{tag}", f"d{tag}", f"z{tag}"]] = np.column_stack(
            [on, on * DATA["y"].shift(), on * DATA["d"], on * DATA["z1"]]
        )
    formula = "y ~ 0 + a + b + pa + pb + [da + db ~ za + zb]"
    expected = by_hand(frame, formula, cov_type="kernel", bandwidth=lags)
    names = ["y[state=False,h=6]", "y[state=True,h=6]"]
    assert_allclose(fit.params[names], expected.params[["da", "db"]])
    assert_allclose(fit.cov_params(column=names), expected.cov.loc[["da", "db"], ["da", "db"]])
    pvalue = fit.test_states().summary_frame()["pvalue"][1]
    assert pvalue == pytest.approx(expected.wald_test(formula="da = db").pval)
    assert np.linalg.eigvalsh(fit.cov_params()).min() > -1e-12


def test_the_covariance_across_outcomes_and_horizons_is_that_of_stacked_regressions():
    fit = model("y + w ~ x + [d]", DATA, horizons=[0, 3]).fit(cov_kwds={"maxlags": 4})
    scores = []
    for name, horizon in [("y", 0), ("y", 3), ("w", 0), ("w", 3)]:
        ols = smf.ols("y ~ x + d", DATA.assign(y=ahead(DATA, name, horizon))).fit()
        scores.append(
            (ols.resid * np.linalg.pinv(ols.model.exog)[-1]).reindex(DATA.index).fillna(0)
        )
    assert_allclose(fit.cov_params(), S_hac_simple(np.column_stack(scores), 4))


def test_the_sum_of_responses_on_common_rows_is_the_response_of_the_sum():
    options = {"cov_kwds": {"maxlags": 3}}
    summed = model(FORMULA, DATA, horizons=4, sample="common").fit(**options).cumulate()
    direct = model(FORMULA, DATA, horizons=[4], response="cumulative").fit(**options)
    assert_allclose(row(summed, "y[h=4]"), row(direct, "y[h=4]"))


def test_hansens_j_equals_linearmodels():
    found = model(FORMULA, DATA, horizons=[3]).fit(cov_type="HC0").test_overidentification()
    frame = DATA.assign(y=ahead(DATA, "y", 3)).dropna()
    expected = IVGMM.from_formula("y ~ 1 + x + [d ~ z1 + z2]", frame).fit().j_stat
    assert_allclose(
        found.summary_frame().loc[0, ["statistic", "df", "pvalue"]].to_numpy(dtype=float),
        [expected.stat, 1, expected.pval],
    )


@pytest.mark.parametrize("instruments", ["z1", "z1 + z2"])
@pytest.mark.parametrize("options", [{}, {"cov_type": "EWC"}, {"cov_type": "nonrobust"}])
@pytest.mark.parametrize("residuals", ["null", "reduced-form"])
def test_robust_bands_equal_the_sets_of_a_static_fit_on_the_lead(instruments, options, residuals):
    side = f"x + [d ~ {instruments}]"
    fit = model(f"y ~ {side}", DATA, horizons=[3]).fit(**options)
    static = smc.SubsampleIV.from_formula(f"lead(y, 3) ~ {side}", DATA).fit("full", **options)
    band = fit.robust_band(0.1, residuals=residuals).iloc[0]
    expected = static.conf_set(0.1, residuals=residuals).intervals
    assert_allclose([[band["lower"], band["upper"]]], expected, rtol=1e-6)
    assert_allclose(band["conf_set"].intervals, expected, rtol=1e-6)


def test_cosines_follow_each_horizons_own_rows():
    fit = model(FORMULA, DATA, horizons=[0, 30]).fit(cov_type="EWC")
    static = smc.SubsampleIV.from_formula("lead(y, 30) ~ x + [d ~ z1 + z2]", DATA).fit(
        "full", cov_type="EWC"
    )
    assert_allclose(fit.conf_int().iloc[1], static.conf_int().loc["d"])
    assert [fit.t_test(name).df_denom for name in fit.params.index] == [12, 10]
    assert fit.summary_frame()["fvalue"].iloc[1] == pytest.approx(static.first_stage.fvalue)
