"""`outcome()` and `horizon()`, against a regression for each outcome and horizon."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_causal as smc

model = smc.IVImpulseResponse.from_formula
CLEAN = "diff(post) == 1 or lead(post, max(horizon(), 0)) == 0"

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")


def series():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(150, 4)), columns=["a", "b", "shock", "z"])
    return data.assign(a=(data["a"] + data["shock"]).cumsum() + 500, b=data["b"].shift(9))


def staggered():
    """Adoption at different dates, with an effect that grows by one in each period."""
    rng = np.random.default_rng(6)
    unit, t = np.divmod(np.arange(90 * 16), 16)
    since = t - rng.choice([5, 7, 9, 11, 99], 90)[unit]
    y = rng.normal(size=90)[unit] + np.sin(t) + np.maximum(since + 1, 0) + rng.normal(size=len(t))
    return pd.DataFrame({"unit": unit, "t": t, "post": (since >= 0).astype(int), "y": y})


def test_each_outcome_gets_its_own_lags_and_rows_under_one_covariance():
    data, influence = series(), []
    fit = model("a + b ~ lags(outcome(), 2) + [shock]", data, horizons=[0, 3]).fit(cov_type="HC0")
    for (_, row), name in zip(fit.summary_frame().iterrows(), fit.params.index):
        y = data[row["outcome"]]
        frame = data.assign(y=y.shift(-row["horizon"]), y1=y.shift(1), y2=y.shift(2))
        ols = smf.ols("y ~ y1 + y2 + shock", frame).fit()
        assert_allclose([fit.params[name], row["nobs"]], [ols.params["shock"], ols.nobs], rtol=1e-8)
        own = np.linalg.pinv(ols.model.exog)[-1] * ols.resid
        influence.append(own.reindex(data.index, fill_value=0))
    influence = np.array(influence)
    assert_allclose(fit.cov_params(), influence @ influence.T, rtol=1e-6)
    assert ("Controls", "Intercept, lags(outcome(), 2)") in fit._all_facts()
    alone = model("a ~ lags(outcome(), 2) + [shock]", data, horizons=1).fit()
    assert ("Controls", "Intercept, lags(a, 2)") in alone._all_facts()


def test_controls_may_follow_the_horizon_even_where_they_repeat_another():
    data = series()
    fit = model("a ~ z + lead(z, horizon()) + [shock]", data, horizons=2).fit(cov_type="HC1")
    for h in range(3):
        frame = data.assign(y=data["a"].shift(-h), later=data["z"].shift(-h))
        ols = smf.ols("y ~ z + later + shock" if h else "y ~ z + shock", frame).fit(cov_type="HC1")
        found = fit.params.iloc[h], fit.bse.iloc[h]
        assert_allclose(found, [ols.params["shock"], ols.bse["shock"]], rtol=1e-8)


def test_clean_controls_take_one_fit_and_equal_a_regression_for_each_horizon():
    data, horizons = staggered(), [-3, -2, 0, 1, 4]
    fit = model(
        "y ~ [diff(post)]",
        data,
        horizons=horizons,
        response="long_difference",
        subset=CLEAN,
        absorb="t",
        groups="unit",
        time="t",
    ).fit(cov_type="cluster")
    post, y = data.groupby("unit")["post"], data.groupby("unit")["y"]
    for h, coef, error in zip(horizons, fit.params, fit.bse):
        frame = data.assign(new=post.diff(), change=y.shift(-h) - y.shift(1))
        frame = frame[(frame["new"] == 1) | (post.shift(-max(h, 0)) == 0)].dropna()
        ols = smf.ols("change ~ new + C(t)", frame)
        ols = ols.fit(cov_type="cluster", cov_kwds={"groups": frame["unit"]})
        assert_allclose([coef, error], [ols.params["new"], ols.bse["new"]], rtol=1e-8)
        assert abs(coef - max(h + 1, 0)) < 4 * error
    assert {("Subset", CLEAN), ("Controls", "none")} <= set(fit._all_facts())


def test_a_common_sample_is_common_to_the_horizons_subsets_too():
    data, options = series(), {"horizons": 2, "sample": "common"}
    found = model("a ~ [shock]", data, subset="lead(z, horizon()) > -1", **options).fit()
    fine = pd.concat([data["z"].shift(-h) > -1 for h in range(3)], axis=1).all(axis=1)
    wanted = model("a ~ [shock]", data, subset=fine, **options).fit()
    assert_allclose(found.params, wanted.params)
    assert found.summary_frame()["nobs"].tolist() == [fine.sum()] * 3


def test_own_lags_give_the_robust_bands_of_separate_fits_after_saving():
    data, file = series().assign(d=lambda x: x["shock"] + x["z"]), io.BytesIO()
    model("a + b ~ lag(outcome()) + [d ~ z]", data, horizons=1).fit(cov_type="HC1").save(file)
    found = smc.IVImpulseResponseResults.load(io.BytesIO(file.getvalue())).robust_band()
    fits = [model(f"{y} ~ lag({y}) + [d ~ z]", data, horizons=1).fit(cov_type="HC1") for y in "ab"]
    wanted = pd.concat([fit.robust_band() for fit in fits])
    assert_allclose(found[["lower", "upper", "fvalue"]], wanted[["lower", "upper", "fvalue"]])


def test_a_hole_in_a_control_of_some_regressions_is_reported():
    data = series()
    data.loc[70, "z"] = np.nan
    with pytest.warns(smc.DataWarning, match=r"missing values in 'lead\(z, 0\)', 'lead\(z, 1\)'"):
        model("a ~ lead(z, horizon()) + [shock]", data, horizons=1)


def test_an_outcome_on_another_calendar_has_no_lags_to_offer():
    data = series().set_axis(pd.date_range("2000-01-01", periods=150, freq="MS"))
    with pytest.raises(smc.InputError, match="outcome_data"):
        model("a ~ lag(outcome()) + [shock]", data[::3], outcome_data=data[["a"]], horizons=1)
