"""The bracket formula parses, or says why not."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sm_causal as smc
from sm_causal.iv._formula import split_iv_formula

DATA = smc.datasets.simulate_iv(60, n_instruments=3)[0]
DATA["a ~ b]"] = DATA["z1"]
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
