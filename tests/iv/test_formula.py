"""The bracket formula parses, or says why not."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import IV2SLS
from numpy.testing import assert_allclose

import sm_causal as smc
from sm_causal.core.data._table import Table
from sm_causal.core.formula._bracket import exogenous_columns, read_iv_formula, split_iv_formula
from tests.battery.cases import warns_exactly

DATA = smc.datasets.simulate_iv(60, n_instruments=3)[0]
DATA["a ~ b]"], DATA["s"] = DATA["z1"], np.arange(60) % 2
NAMES = st.sampled_from(
    ["z1", 'Q("a ~ b]")', "Q('[')", "m[:, 0]", "f([1, [2]])[0]", "a:b", "I(~g + 1)", '"\\""']
)
TOKENS = [
    "y",
    "d",
    "z1",
    "z2",
    "z3",
    "0",
    "1",
    "~",
    "[",
    "]",
    "(",
    ")",
    "+",
    "-",
    ":",
    "*",
    "/",
    "**",
    "|",
    ",",
    "'",
    '"',
    " ",
    "\n",
    "#",
    "lag",
    "C",
    "I",
    'Q("a ~ b]")',
    "[d ~ z1]",
]


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y~[d~z1]", ["Intercept", "d"]),
        ("y ~ [d ~ z1] + z2", ["Intercept", "z2", "d"]),
        ("y ~ z2 + [d ~ z1] - 1", ["z2", "d"]),
        ("y ~ 0 + [d ~ z1]", ["d"]),
        ("y ~ [d ~ z1] - 1", ["d"]),
        ("y ~ z2 +\n [lag(d) ~ z1:z3 + C(z1 > 0)] + z2:z3", ["Intercept", "z2", "z2:z3", "lag(d)"]),
        ("y ~ np.c_[z2, z3][:, 0] + [d ~ lags(z1, 2)]", ["Intercept", "np.c_[z2, z3][:, 0]", "d"]),
    ],
)
def test_formulas_that_parse(formula, names):
    assert list(smc.SubsampleIV.from_formula(formula, DATA).fit("full").params.index) == names


def test_a_quoted_name_may_hold_the_syntax():
    fits = [
        smc.SubsampleIV.from_formula(f"y ~ [d ~ {z}]", DATA).fit("full")
        for z in ('Q("a ~ b]")', "z1")
    ]
    assert_allclose(fits[0].params, fits[1].params)


@given(
    NAMES,
    st.lists(NAMES, max_size=2),
    NAMES,
    st.lists(NAMES, min_size=1, max_size=3),
    st.lists(NAMES, max_size=2),
)
def test_the_parts_come_back_whatever_they_hold(y, before, d, z, after):
    formula = f"{y} ~ " + " + ".join([*before, f"[{d} ~ {' + '.join(z)}]", *after])
    assert split_iv_formula(formula) == (y, " + ".join(before + after) or "1", d, " + ".join(z))


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, 11), st.sampled_from(TOKENS), st.booleans()),
        min_size=1,
        max_size=3,
    )
)
@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::sm_causal.DataWarning")
def test_a_damaged_formula_parses_or_gives_our_error(edits):
    tokens = ["y", "~", "z3", "+", "[", "d", "~", "z1", "+", "z2", "]"]
    for at, token, replace in edits:
        tokens[at : at + replace] = [token]
    with contextlib.suppress(smc.InputError):
        assert smc.SubsampleIV.from_formula(" ".join(tokens), DATA).nobs > 50


@pytest.mark.parametrize(
    ("formula", "theirs"),
    [
        ("y ~ 0 + [d ~ 1 + z1]", "y ~ [d ~ one + z1]"),
        ("y ~ 0 + [d ~ z1]", "y ~ [d ~ z1]"),
        ("y ~ [d ~ 1 + z1]", "y ~ 1 + [d ~ z1]"),
        ("y ~ 0 + C(s) + [d ~ 1 + z1]", "y ~ 1 + s + [d ~ z1]"),
        ("y ~ s + [d:s ~ z1:s]", "y ~ 1 + s + [d:s ~ z1:s]"),
        ("y ~ [100*d ~ z1]", "y ~ 1 + [I(100*d) ~ z1]"),
        ("y ~ [d - z2 ~ z1]", "y ~ 1 + [I(d - z2) ~ z1]"),
    ],
)
@pytest.mark.filterwarnings("error::sm_causal.DataWarning")
def test_the_effect_equals_linearmodels(formula, theirs):
    data = DATA.assign(d=DATA["d"] + 2, one=1.0)
    expected = IV2SLS.from_formula(theirs, data).fit().params.iloc[-1]
    assert_allclose(
        smc.SubsampleIV.from_formula(formula, data).fit("full").params.iloc[-1], expected
    )


@pytest.mark.parametrize(
    ("side", "flagged"),
    [
        ("s + d:s + [d ~ z1]", True),
        ("I(d**2) + [d ~ z1]", True),
        ("diff(Q('d')) + [d ~ z1]", True),
        ("d + s + [d:s ~ z1:s]", True),
        ("lag(d):s + lags(diff(d), 2) + [d ~ z1]", False),
        ("lag(d) + [diff(d) ~ z1]", False),
        ("s + [d:s ~ z1]", False),
        ("d:s + [d]", False),
    ],
)
def test_a_control_that_holds_the_treatment(side, flagged):
    with warns_exactly(*["endogenous too"] * flagged):
        read_iv_formula(f"y ~ {side}", Table.from_frame(DATA), {}, bare=True)


def test_a_bare_treatment_only_where_it_is_allowed():
    table = Table.from_frame(DATA)
    assert read_iv_formula("y ~ [d]", table, {}, bare=True)[1].own_instrument
    with pytest.raises(smc.InputError, match="names no instrument"):
        read_iv_formula("y ~ [d]", table, {})


def several(side, data=DATA):
    table = Table.from_frame(data.assign(move=np.arange(60) % 3 - 1))
    return read_iv_formula(f"y ~ {side}", table, {}, bare=True)[1]


@pytest.mark.parametrize(
    ("side", "names"),
    [
        ("[d + z1]", ["d", "z1"]),
        ("[d + d:s]", ["d", "d:s"]),
        ("[d * s]", ["d", "s", "d:s"]),
        ("[d:C(s)]", ["d:C(s)[0]", "d:C(s)[1]"]),
        ("[C(move)]", ["C(move)[T.0]", "C(move)[T.1]"]),
        ("0 + [C(move)]", ["C(move)[-1]", "C(move)[0]", "C(move)[1]"]),
        ("0 + C(s) + [C(move, Treatment(0))]", [f"C(move, Treatment(0))[T.{j}]" for j in (-1, 1)]),
        ("[lags(d, [0, 1]) ~ z1 + z2]", ["lag(d, 0)", "lag(d, 1)"]),
        *[(f"[{one}]", [one]) for one in ("100 * d", "d:s", "d - s", "d > 0", "C(s)", "d / z1")],
    ],
)
def test_the_bracket_expands_to_several_treatments(side, names):
    terms, rows = several(side), np.arange(1, 60)
    d = terms.designs(rows)[1]
    assert d.names == names
    factors = terms.treatment_factors(d)
    assert [factor.code for factor in factors] == names
    assert_allclose(np.hstack([factor.values[rows] for factor in factors]), d.values)


def test_each_treatment_is_missing_only_where_it_has_no_value():
    terms = several("[d + lag(z1):s]")
    first, second = terms.treatment_factors(terms.designs(np.arange(10, 20))[1])
    assert_allclose(first.values[:, 0], DATA["d"])
    assert_allclose(second.values[:, 0], DATA["z1"].shift() * DATA["s"])


def test_a_sum_in_parentheses_is_one_treatment_and_says_so():
    with warns_exactly("one variable, the sum"):
        assert several("[(d + s)]").designs(np.arange(60))[1].names == ["(d + s)"]


def test_several_treatments_need_as_many_instruments():
    rows = np.arange(60)
    with pytest.raises(smc.InputError, match="need at least 2 instruments"):
        several("[d + d:s ~ z1]").designs(rows)
    _, d, z = several("[d + z2:s ~ z1 + s:z2]").designs(rows)
    assert exogenous_columns(d, z).tolist() == [False, True]
    with warns_exactly("Move it into the bracket"):
        several("d:s + [d + z2 ~ z1 + z2]")
