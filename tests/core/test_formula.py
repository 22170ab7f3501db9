"""Designs against patsy's own, and the time functions against pandas."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sm_causal as smc
from sm_causal.core.data._sample import select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._parsing import regressors
from sm_causal.core.formula._prediction import Predictor
from sm_causal.core.formula._text import split_top


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 2)), columns=["x", "w"])
    frame["g"] = pd.Series(rng.choice(["a", "b", "c"], 60), dtype=object)
    return frame.assign(k=rng.integers(1, 4, 60), flag=rng.random(60) < 0.5)


def build(text, frame, scope=None, **calendar):
    table = Table.from_frame(frame, **calendar)
    terms = regressors(text, table, scope or {})
    sample = select_sample(table, terms.factors.values())
    design = terms.design(sample.rows)
    return pd.DataFrame(design.values, sample.index, design.names), Predictor.of(
        table, design.recipe
    )


@pytest.mark.parametrize(
    "text",
    [
        "x + w",
        "0 + x*w",
        "x + g + flag",
        "0 + g + C(k)",
        "g*C(k) + x:g",
        "x + C(g, Treatment('b')) + C(k, Sum)",
        "C(k, Poly) + C(g, levels=['c', 'a', 'b'])",
        "center(x) + standardize(w) + scale(I(x * w))",
        "bs(x, df=4) + cr(w, df=3):g",
        "(x + w + g)**2 - x:w",
        "np.log(abs(x) + 1) + I(x > 0) + Q('w') + np.where(g == 'a', x, 0)",
        "x.clip(upper=1) + I(~flag & (w < 1))",
    ],
)
def test_designs_equal_patsys_also_on_new_data_after_pickling(data, text):
    expected = patsy.dmatrix(text, data, return_type="dataframe")
    ours, predictor = build(text, data)
    assert list(ours) == list(expected)
    assert_allclose(ours, expected, atol=1e-12)
    values, labels = pickle.loads(pickle.dumps(predictor)).design(data.iloc[[7, 3]])
    assert_allclose(values, expected.loc[labels], atol=1e-12)


def test_time_functions_equal_pandas(data):
    ours, _ = build("0 + lag(x) + lag(w, 3) + lead(x, k=2) + diff(w, 2) + lags(diff(x), 2)", data)
    x, w = data["x"], data["w"]
    shifts = [x.shift(1), w.shift(3), x.shift(-2), w.diff(2), x.diff().shift(1), x.diff().shift(2)]
    expected = pd.concat(shifts, axis=1).dropna()
    assert_array_equal(ours.index, expected.index)
    assert_allclose(ours, expected)
    assert list(ours)[-2:] == ["lag(diff(x), 1)", "lag(diff(x), 2)"]


@pytest.mark.parametrize(
    "term", ["I(lag(x) > 0)", "lag(x > 0)", "np.where(lag(x) > 0, 1, 0)", "lag(C(x > 0))"]
)
def test_a_comparison_with_a_missing_value_is_missing(data, term):
    ours, _ = build(term, data)
    assert_allclose(ours.iloc[:, 1], (data["x"] > 0)[:-1])


def test_centring_a_lag_keeps_the_rows(data):
    lagged = data["x"].shift(1).dropna()
    assert_allclose(build("0 + center(lag(x))", data)[0].iloc[:, 0], lagged - lagged.mean())


def test_lags_stay_within_a_unit(data):
    ours, _ = build("0 + lag(x) + lead(w)", data, groups="g")
    by_unit = data.groupby("g")
    expected = pd.concat([by_unit["x"].shift(1), by_unit["w"].shift(-1)], axis=1).dropna()
    assert_allclose(ours.sort_index(), expected)
    with pytest.raises(smc.InputError, match="from one group into the next"):
        build("x.shift(1)", data, groups="g")


def test_columns_and_variables_do_not_hide_functions(data):
    renamed = data.rename(columns={"x": "lag", "w": "C"})
    ours, _ = build("lag(lag, diff) + C(k) + diff(C)", renamed, {"diff": 2, "lag": 5})
    assert_allclose(ours, build("lag(x, 2) + C(k) + diff(w)", data)[0])
    assert_allclose(build("diff(x)", data, {"diff": np.diff})[0], build("diff(x)", data)[0])


def test_a_lambda_binds_its_own_names(data):
    ours, _ = build("0 + x.apply(lambda w: w**power)", data, {"power": 2})
    assert_allclose(ours, data[["x"]] ** 2)


def test_a_users_own_function_wins(data):
    assert_allclose(build("0 + lag(x)", data, {"lag": lambda x: 2 * x})[0], 2 * data[["x"]])


def test_side_data_from_the_scope_are_sorted_with_the_frame(data):
    dated = data.set_axis(pd.period_range("2000-01", periods=60, freq="M")).iloc[::-1]
    scope = {"array": dated["x"].to_numpy(), "series": dated["w"].sort_values()}
    assert_allclose(build("lag(array) + series", dated, scope)[0], build("lag(x) + w", data)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("xx", "Did you mean 'x'"),
        ("id", "'id' is not a column"),
        ("nothing(x)", "not a function in scope"),
        ("lag(x, -1)", "whole number of at least 0"),
        ("lag(x", "lacks a closing"),
        ("x +", "cannot be parsed"),
        ("lags(x)", "cannot be evaluated"),
        ("diff(g)", "must be numeric"),
        ("np.diff(x)", "one value for each"),
        ("I(1)", "a single value"),
        ("y ~ x", "right-hand side alone"),
        ("lags(x, 10**7)", "the limit is"),
        ("C(g, levels=['a'])", "does not list"),
    ],
)
def test_bad_formulas_name_the_cause(data, text, message):
    with pytest.raises(smc.InputError, match=message):
        build(text, data)


def test_splitting_respects_quotes_and_brackets():
    assert split_top('Q("a ~ b]") ~ x[0] + [d ~ z]', "~") == ['Q("a ~ b]")', "x[0] + [d ~ z]"]


def test_prediction_refuses_a_new_level(data):
    with pytest.raises(smc.InputError, match="never saw: 'z'"):
        build("g", data)[1].design(pd.DataFrame({"g": ["a", "z"]}))
