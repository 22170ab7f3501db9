"""Marginal effects of variables that enter several terms, against differences of predict()."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import sm_causal as smc


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, z = 4 + rng.normal(size=400).clip(-3, 3), rng.normal(size=400)
    d = np.digitize(0.3 * (x - 4) ** 2 - 0.5 * z + rng.normal(size=400), [-0.3, 0.8]) - 1
    return pd.DataFrame({"d": d, "x": x, "z": z, "g": np.arange(400) % 3, "a b": x, "yield": x})


def slope(predict, data, column, step=1e-5):
    high, low = (predict(data.assign(**{column: data[column] + by})) for by in (step, -step))
    return np.nanmean(np.asarray(high - low), axis=0) / (2 * step)


def cube(x):
    return x**3


@pytest.mark.parametrize(
    ("terms", "row", "column"),
    [
        ("x + I(x**2)", "x", "x"),
        ("x * z", "z", "z"),
        ("x + z + I(x * z) + cube(x)", "x", "x"),
        ("x * C(g)", "x", "x"),
        ("center(x) + I(center(x)**2)", "center(x)", "x"),
        ("x + I(standardize(x)**2)", "x", "x"),
        ("np.log(x) + I(x**2)", "x", "x"),
        ("lag(x) + I(lag(x, 1)**2)", "lag(x)", "x"),
        ("x.shift(2) + lag(x**2, 2)", "x.shift(2)", "x"),
        ("lags(x, 1) + I(lag(x)**2)", "lag(x, 1)", "x"),
        ("I(lag(x)**2) + I(lag(x)**3)", "lag(x)", "x"),
        ('Q("a b") + I(Q("a b")**2)', 'Q("a b")', "a b"),
        ("lag(yield) + I(lag(yield)**2)", "lag(yield)", "yield"),
        ("x + I(x - z)", "x", "x"),
        ("x + np.maximum(x - 4, 0)", "x", "x"),
        ("cr(x, df=3, constraints='center')", "x", "x"),
    ],
)
def test_the_effect_is_the_slope_of_predict(data, terms, row, column):
    fit = smc.OrderedPropensity.from_formula(f"d ~ {terms}", data).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        effects = fit.get_margeff()
    assert_allclose(effects.margeff.loc[row], slope(fit.predict, data, column), atol=1e-6)
    assert "total through every term" in " ".join(effects.summary().as_text().split())


@pytest.mark.parametrize("model", [smc.OrderedPropensity, smc.MultinomialPropensity])
def test_errors_follow_the_delta_method(data, model):
    fit = model.from_formula("d ~ x * z + I(x**2)", data).fit(cov_type="HC0")

    def effect(params):
        return slope(lambda frame: fit.model.predict(params, frame), data, "x", 1e-3)

    change = approx_fprime(fit.params.to_numpy(), effect, 1e-5, centered=True)
    found = fit.get_margeff()
    assert_allclose(found.margeff.loc["x"], effect(fit.params), atol=1e-6)
    errors = np.sqrt(np.diag(change @ fit.cov_params() @ change.T))
    assert_allclose(found.margeff_se.loc["x"], errors, rtol=1e-3)


def test_a_spline_is_not_pushed_past_its_knots(data):
    spline, cubic = (
        smc.OrderedPropensity.from_formula(f"d ~ {terms}", data).fit().get_margeff().summary_frame()
        for terms in ("bs(x, df=3)", "x + I(x**2) + I(x**3)")
    )
    assert_allclose(spline.loc[(1, "x")], cubic.loc[(1, "x")], atol=1e-4)


@pytest.mark.parametrize(
    ("terms", "row", "plain", "name"),
    [
        ("np.log(x) + I(np.log(x)**2)", "np.log(x)", "log + I(log**2)", "log"),
        ("diff(x) + I(diff(x)**2) + x", "diff(x)", "dx + I(dx**2) + x", "dx"),
        ("lags(x, 2) + I(lag(x) * lag(x, 2))", "lag(x, 2)", "x1 * x2", "x2"),
        ("x + I((x - x.mean())**2)", "x", "x + I(x**2)", "x"),
        ("C(g == 1) * z", "C(g == 1)[T.True]", "one * z", "one"),
    ],
)
def test_a_term_counts_as_the_column_that_holds_its_values(data, terms, row, plain, name):
    x = data["x"]
    data = data.assign(
        log=np.log(x), dx=x.diff(), x1=x.shift(), x2=x.shift(2), one=1.0 * (data.g == 1)
    )
    found, expected = (
        smc.OrderedPropensity.from_formula(f"d ~ {text}", data).fit().get_margeff().margeff
        for text in (terms, plain)
    )
    assert_allclose(found.loc[row], expected.loc[name], atol=1e-7)
    assert len(found) == len(expected)


@pytest.mark.parametrize(
    "terms",
    [
        "x + lag(x) + diff(x, 2)",
        "lags(x, 3) + C(g)",
        "x + I(x > 4)",
        "I(z / x) + I(g / x)",
        "x.groupby(g).shift() + z.groupby(g).shift()",
    ],
)
def test_other_dates_and_comparisons_are_other_variables(data, terms):
    fit = smc.OrderedPropensity.from_formula(f"d ~ {terms}", data).fit()
    assert (
        fit.get_margeff().summary().as_text() == fit.get_margeff(by_column=True).summary().as_text()
    )


def test_by_column_equals_a_fit_on_the_columns(data):
    fit = smc.OrderedPropensity.from_formula("d ~ x + I(x**2)", data).fit()
    expected = smc.OrderedPropensity(data["d"], fit.model.exog).fit().get_margeff("mean").margeff
    assert_allclose(fit.get_margeff("mean", by_column=True).margeff, expected)
    with pytest.warns(smc.DataWarning, match="'x' enter.* several terms.*at='overall'"):
        assert_allclose(fit.get_margeff("mean").margeff, expected)


@pytest.mark.parametrize("terms", ["g + np.floor(g / 2)", "C(g) + C(g):z"])
def test_a_total_that_cannot_be_found_is_named(data, terms):
    fit = smc.OrderedPropensity.from_formula(f"d ~ {terms}", data).fit()
    with pytest.warns(smc.DataWarning, match="No total could be found"):
        assert np.isfinite(fit.get_margeff().margeff).all().all()


def test_totals_survive_saving(data):
    fit = smc.OrderedPropensity.from_formula("d ~ center(x) + cube(center(x))", data).fit()
    fit.save(file := io.BytesIO())
    loaded = smc.PropensityResults.load(io.BytesIO(file.getvalue()))
    assert_allclose(loaded.get_margeff().margeff, fit.get_margeff().margeff)
