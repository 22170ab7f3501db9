"""One regression in full, against statsmodels and linearmodels."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS, IVLIML
from numpy.testing import assert_allclose

import sm_causal as smc
from tests.projection.test_engine import UNITS, panel

model = smc.IVImpulseResponse.from_formula

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")


def shifted(data):
    y = data.groupby("unit")["y"]
    return data.assign(y=y.shift(-2), past=y.shift(1)).dropna()


@pytest.mark.parametrize("weights", [None, "pop"])
@pytest.mark.parametrize(("absorb", "dummies"), [(None, ""), ("unit + t", "+ C(unit) + C(t)")])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3"])
def test_least_squares_equals_statsmodels(weights, absorb, dummies, cov_type):
    data, options = panel(), {"horizons": 2, "weights": weights, "absorb": absorb, **UNITS}
    found = model("d + y ~ lag(y) + x + [z]", data, **options).fit(cov_type=cov_type).scale(-3)
    found, frame = found.regression("y", 2), shifted(data)
    wls = smf.wls(f"y ~ past + x + z {dummies}", frame, weights=frame["pop"] if weights else 1.0)
    wls, names = wls.fit(cov_type=cov_type), ["Intercept", "past", "x", "z"][bool(absorb) :]
    assert_allclose(found.params, wls.params[names], rtol=1e-8)
    assert_allclose(found.cov_params(), wls.cov_params().loc[names, names], rtol=1e-7)
    pd.testing.assert_series_equal(found.resid, wls.resid, check_index_type=False)
    for name in ("nobs", "df_resid", "rsquared", "llf", "aic", "bic"):
        assert getattr(found, name) == pytest.approx(getattr(wls, name), rel=1e-9), name


@pytest.mark.parametrize(("method", "peer"), [("2sls", IV2SLS), ("liml", IVLIML)])
def test_two_instrumented_treatments_in_a_state_equal_linearmodels(method, peer):
    data = panel().assign(b=lambda f: f["x"] + f["pop"] + f["y"] / 4, high=lambda f: f["t"] > 9)
    fit = model("y ~ lag(y) + [d + b ~ z + x + pop]", data, horizons=2, by="high", **UNITS)
    found = fit.fit(method=method, cov_type="nonrobust").regression("y", 2, state=True)
    wanted = peer.from_formula("y ~ 1 + past + [d + b ~ z + x + pop]", shifted(data).query("high"))
    wanted, names = (
        wanted.fit(cov_type="unadjusted", debiased=True),
        ["Intercept", "past", "d", "b"],
    )
    assert_allclose(found.params, wanted.params[names], rtol=1e-8)
    assert_allclose(found.cov_params(), wanted.cov.loc[names, names], rtol=1e-7)
    assert found.rsquared == pytest.approx(wanted.rsquared)
    assert "horizon 2, when high = True" in found.summary().as_text()


def test_clusters_with_nested_effects_and_the_within_share_equal_pyfixest():
    pyfixest = pytest.importorskip("pyfixest")
    data = panel()
    fit = model("y ~ lag(y) + x + [d]", data, horizons=2, absorb="unit", **UNITS)
    found = fit.fit(cov_type="cluster").regression("y", 2)
    wanted = pyfixest.feols("y ~ past + x + d | unit", shifted(data), vcov={"CRV1": "unit"})
    assert_allclose(found.conf_int(), wanted.confint(), rtol=1e-6)
    within = shifted(data).groupby("unit")["y"].transform(lambda y: y - y.mean())
    assert found.rsquared_within == pytest.approx(
        1 - np.sum(wanted.resid() ** 2) / (within @ within)
    )


@pytest.mark.parametrize("way", ["full", "relevance", "ols"])
def test_the_treatment_keeps_the_default_interval_of_its_response(way):
    fit = model(
        "y + x ~ lags(outcome(), 2) + [d ~ z]" if way == "full" else "x ~ lags(x, 2) + [d ~ z]",
        panel(1, 150),
        horizons=3,
    ).fit(way)
    found = fit.regression("x", 3)
    assert list(found.params.index) == ["Intercept", "lag(x, 1)", "lag(x, 2)", "d"]
    assert_allclose(found.conf_int().loc["d"], fit.conf_int().loc["x[h=3]"], rtol=1e-8)
    assert found.wald_test_terms().table.loc["lags(x, 2)", "df_constraint"] == 2
    found.save(file := io.BytesIO(), remove_data=True)
    assert found.load(io.BytesIO(file.getvalue())).summary().as_text() == found.summary().as_text()


def test_a_control_that_is_common_to_the_units_is_not_clustered_by_unit_alone():
    data, rng = panel(60, 50), np.random.default_rng(1)
    data["gdp"], cycle = rng.normal(size=(2, 50))[:, data["t"]]
    data["y"] += cycle
    fit = model("y ~ gdp + [z]", data, horizons=0, absorb="unit", **UNITS).fit()
    dated = smf.ols("y ~ gdp + z + C(unit)", data).fit(
        cov_type="cluster", cov_kwds={"groups": data["t"]}
    )
    assert fit.regression("y", 0).bse["gdp"] == pytest.approx(dated.bse["gdp"], rel=0.3)


def test_a_contrast_under_shared_shocks_is_no_narrower_than_by_unit():
    data, rng = panel(60, 50), np.random.default_rng(2)
    data["gdp"], cycle = rng.normal(size=(2, 50))[:, data["t"]]
    data["twin"] = data["gdp"] + 0.1 * data["x"]
    data["y"] += 3 * cycle
    both = model("y ~ gdp + twin + [z]", data, horizons=0, absorb="unit", **UNITS)
    default, by_unit = (both.fit(cov_type=kind).regression("y", 0) for kind in (None, "cluster"))
    for contrast in ("gdp + twin = 0", "gdp - twin = 0", "twin - z = 0"):
        widths = [np.ptp(fit.t_test(contrast).conf_int()) for fit in (default, by_unit)]
        assert widths[0] >= widths[1] * (1 - 1e-9)
    assert default.t_test("gdp + twin = 0").sd > 3 * by_unit.t_test("gdp + twin = 0").sd


def test_correlated_treatments_keep_the_covariance_of_their_responses():
    fit = model("y ~ lag(y) + [z + I(z + x / 9)]", panel(1, 150), horizons=[3]).fit()
    assert_allclose(fit.regression("y", 3).cov_params().iloc[2:, 2:], fit.cov_params(), rtol=1e-6)


def test_a_control_that_a_state_fixes_has_no_coefficient():
    data = panel(1, 150).assign(late=lambda frame: 1.0 * (frame["t"] > 100))
    fit = model("y ~ late + x + [d]", data, horizons=0, by="t > 60").fit()
    assert fit.regression("y", 0, state=False).bse.isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.regression("gdp", 0), "outcome must be one of 'y', 'd'"),
        (lambda fit: fit.regression("y", 9), "horizon must be one of 0, 1, 2, 3, 4"),
        (lambda fit: fit.regression("y", 0, state=True), "needs a model with by="),
        (lambda fit: fit.regression("d", 0), "fitted exactly"),
        (lambda fit: fit.cumulate().regression("y", 0), "summed over horizons"),
    ],
)
def test_what_has_no_regression_is_refused(call, message):
    with pytest.raises(smc.InputError, match=message):
        call(model("y + d ~ [d ~ z]", panel(1, 80), horizons=4).fit())
