"""Designs against patsy's own, and the time functions against pandas."""

import pickle
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sm_causal as smc
from sm_causal.core.data._sample import read_subset, select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._parsing import regressors
from sm_causal.core.formula._prediction import Predictor
from sm_causal.core.formula._text import split_top
from tests.battery.cases import warns_exactly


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
        ("lags(x)", "and then the lags"),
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


@given(
    st.lists(st.tuples(st.sampled_from(["lag", "lead", "diff"]), st.integers(0, 9)), max_size=3),
    st.integers(0, 3),
    st.booleans(),
)
def test_plain_lags_equal_pandas_by_either_path(steps, lags, panel):
    frame = pd.DataFrame({"x": np.arange(24.0) ** 2, "t": np.arange(24), "u": np.arange(24) // 8})
    table = Table.from_frame(frame.drop(5), time="t", groups="u" if panel else None)
    code, x, ahead = "x", frame["x"].mask(frame["t"] == 5), 0
    for function, k in steps:
        moved = x.groupby(frame["u"] * panel).shift(-k if function == "lead" else k)
        code, x = f"{function}({code}, {k})", x - moved if function == "diff" else moved
        ahead += {"lead": k, "lag": -k, "diff": 0}[function]
    columns = [x.groupby(frame["u"] * panel).shift(j + 1) for j in range(lags)] or [x]
    code = f"lags({code}, {lags})" if lags else code
    for text in (code, code.replace("x", "I(x)")):
        (factor,) = regressors(text, table, {}).factors.values()
        assert_allclose(factor.values, np.column_stack(columns))
        assert factor.looks_ahead == (ahead > bool(lags))


@pytest.mark.parametrize(
    "term",
    [
        "lead(x > 0)",
        "I(lead(x, k=2) - x)",
        "lag(lead(x, k))",
        "x.shift(-k)",
        "x.shift(periods=1)",
        "x.diff(-1)",
        "x.diff()",
        "x.pct_change(-2)",
        "x.rolling(3, center=True).mean()",
        "x.rolling(3).mean()",
        "lag(x.rolling(3, center=True).mean())",
        "x.where(w > 0).bfill()",
        "x.where(w > 0).ffill()",
        "x.groupby(g).shift(-1)",
        "np.roll(x, -1)",
    ],
)
def test_a_term_looks_ahead_if_the_future_moves_it(data, term):
    def read(frame):
        return regressors(term, Table.from_frame(frame[["x", "w", "g"]]), {"k": 2})

    def past(frame, t):
        return read(frame).factors[term].numbers("")[5:t]

    later = [
        (t, data.assign(x=data["x"].mask(data.index >= t, -9 * data["x"]))) for t in range(30, 40)
    ]
    moved = any(not np.allclose(past(f, t), past(data, t), equal_nan=True) for t, f in later)
    terms = read(data)
    assert terms.leads == [term] * moved
    assert terms.design(np.flatnonzero(~terms.factors[term].missing)).recipe.leads == terms.leads


@pytest.mark.parametrize("method", [".shift(2)", ".groupby(k > 0).shift(2)"])
@pytest.mark.parametrize("series", ["(1.0 * (x > 0))", "(x > 0)"])
def test_a_shift_carries_the_gap_of_a_comparison(data, series, method):
    table = Table.from_frame(data.assign(x=data["x"].mask(data.index == 20)))
    (found,) = regressors(f"I(2.0 * {series}{method})", table, {}).factors.values()
    assert np.flatnonzero(found.missing).tolist() == [0, 1, 22]


@pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")
@pytest.mark.parametrize(
    "term",
    [
        "I(frame.index.month)",
        "I(x.index.month)",
        "I(index.month)",
        "I(dates.month)",
        "months",
        "I(coded.astype(float))",
        "held['month']",
        "owner.month",
        "arrow",
    ],
)
def test_whatever_holds_rows_is_sorted_with_the_frame(data, term):
    frame = data.set_axis(pd.period_range("2000-01", periods=61, freq="M").delete(30))[::-1]
    months = frame.index.month
    scope = {
        "frame": frame,
        "dates": frame.index,
        "months": months,
        "coded": pd.Categorical(months),
    }
    scope |= {"held": {"month": months.to_numpy()}, "arrow": pa.array(months)}
    scope["owner"] = SimpleNamespace(
        month=pd.Series(months, frame.index).sample(frac=1, random_state=0)
    )
    expected, _ = build("lag(month)", frame.assign(month=months))
    assert_allclose(build(f"lag({term})", frame, scope)[0], expected)


@pytest.mark.parametrize(
    "query",
    [
        "-1 < x <= 0.5",
        "x > 0 and not flag or k == 1",
        "x > 0 & k > 1 | flag",
        "hole > 0 or w > 0",
        "(hole > 0) | (w > 0)",
        "hole not in [1, 2] and g in ['a', 'b']",
        "k == [1, 3]",
        "x + w / 2 > @x",
        "`a b` > 0 and index < 40",
        "g.str.contains('a|b')",
        "day >= '2000-01-20' and day.dt.day < 28",
    ],
)
def test_a_subset_chooses_the_rows_of_a_query(data, query):
    frame = data.assign(hole=data["k"].mask(data.index % 4 == 0) - 2, **{"a b": data["w"]})
    frame["day"] = pd.date_range("2000", periods=60)
    x = 0.3  # noqa: F841
    chosen = read_subset(Table.from_frame(frame), query)
    assert_array_equal(np.flatnonzero(chosen), frame.query(query, engine="python").index)


@pytest.mark.parametrize(
    "name",
    [
        "yield",
        "gdp.growth",
        "\N{MICRO SIGN}",
        "policy rate",
        "S&P",
        "10y",
        "e\N{COMBINING ACUTE ACCENT}",
    ],
)
def test_names_that_python_cannot_read(data, name):
    frame = data.rename(columns={"x": name}).assign(**{"\N{GREEK SMALL LETTER MU}": 1.0})
    found, _ = build(f"lag({name}) + I(2 * lead({name}))", frame)
    assert_allclose(found, build("lag(x) + I(2 * lead(x))", data)[0])


def test_a_name_that_reads_as_two_terms_is_shown_in_quotes(data):
    with pytest.raises(smc.InputError, match='Q."gdp-real".'):
        build("gdp-real", data.rename(columns={"x": "gdp-real"}))


def test_a_long_sum_keeps_its_order_intercept_and_removals():
    names = [f"v{j}" for j in range(900)]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(3, 900)), columns=names)
    text = " + ".join([*names[:450], "0", *names[450:]]) + " - v7 + v1:v2"
    assert list(build(text, frame)[0]) == [*names[:7], *names[8:], "v1:v2"]


def test_too_many_lags_are_refused_before_any_is_made():
    table = Table.from_frame(pd.DataFrame({"x": np.zeros(300_000)}))
    with pytest.raises(smc.InputError, match="limit is 250,000,000"):
        regressors("lags(x, 500) + lags(absent, k)", table, {"k": 500})


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("x + x**2", "I(x**2)"),
        ("g:(w + lag(x)**3)", "I(lag(x)**3)"),
        ("x + x*x", "I(x**2)"),
        ("k + x - w", "I(x - w)"),
        ("x/w", "I(x/w)"),
    ],
)
def test_operators_that_are_not_arithmetic_warn(data, text, remedy):
    with warns_exactly(re.escape(remedy)):
        build(text, data)


@pytest.mark.parametrize(
    "text", ["(x + w)**2", "x*w - w - 1", "-1 + x", "g/x", "one/x", "I(x**2 - w/x)", "x:g + g:w"]
)
def test_the_formula_language_itself_is_silent(data, text):
    with warns_exactly():
        build(text, data.assign(one=1.0 * data["flag"]))
