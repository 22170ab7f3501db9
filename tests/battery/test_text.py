"""Every character of a formula or an option is used, or the user is told."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sm_causal as smc
from tests.battery.cases import (
    ALL,
    HETEROSKEDASTIC,
    IV,
    ORDERED,
    PROJECTION,
    RESPONSE,
    RESPONSES,
    ROWS,
    assert_same,
    clean_frame,
    each,
    warns_exactly,
)

RNG = np.random.default_rng(1)
DATA = clean_frame().assign(g=RNG.integers(3, size=ROWS), k=RNG.integers(2, 5, ROWS))
DATA = DATA.assign(calm=DATA["x"] > 0, year=DATA.index.year)
FOREIGN = {
    "x#w": "write a:b",
    "c.x##c.w": r"write a\*b",
    "i.g": r"write C\(g\)",
    "ib2.g": r"C\(g, Treatment\(2\)\)",
    "c.x": "write x",
    "L.x": r"write lag\(x\)",
    "L2D.x": r"write lag\(diff\(x\), 2\)",
    "F.x": r"write lead\(x\)",
    "D2.x": r"write diff\(diff\(x\)\)",
    "L(1/4).x": r"write lags\(x, 4\)",
    "L(0/4).x": r"write lags\(x, range\(0, 5\)\)",
    "l(x, 1:4)": r"write lags\(x, 4\)",
    "i(g)": r"write C\(g\)",
    "x + (d = z)": r"write \[d ~ z\]",
    "x | g": "absorb='g'",
    "calm | g": "absorb='g'",
    "g[k]": r"C\(g\):k",
    "g[[k]]": r"C\(g\):k",
    "x w": r"by '\+'",
    "x^2": r"I\(x\*\*2\)",
}


@each()
def test_the_message_gives_our_spelling(case):
    for theirs, ours in FOREIGN.items():
        with pytest.raises(smc.InputError, match=ours):
            case.model(DATA, theirs)


@each()
def test_a_number_in_a_condition_of_its_own_counts_as_true(case):
    with pytest.warns(smc.DataWarning, match="counts as true unless it is 0"):
        found = case.fit(DATA, "I(calm & g)")
    assert_same(found, case.fit(DATA, "I(calm & (g != 0))"))


@each()
def test_a_comment_ends_with_its_line(case):
    commented = "lag(x)  # last month's (final) value ~ as known\n + w  # baseline\n"
    assert_same(case.fit(DATA, commented), case.fit(DATA))


def test_a_comment_before_the_bracket():
    formula = "y ~ x +  # controls\n [d ~ z]  # treatment"
    assert smc.IVImpulseResponse.from_formula(formula, DATA).exog_names == ["Intercept", "x", "d"]


@pytest.mark.parametrize(
    "comment", ["# the paper's IV", "# Romer(2004)", "# baseline", "# + w", "#"]
)
def test_a_trailing_comment_runs_in_silence(comment):
    with warns_exactly():
        iv = smc.SubsampleIV.from_formula(
            f"y ~ x + [d ~ z]  {comment}", DATA, subset=f"k > 2 {comment}"
        )
        events = smc.HeteroskedasticIV.from_formula(f"y ~ [news] {comment}", DATA, event="event")
    assert iv.exog_names == ["Intercept", "x", "d"] and iv.nobs == (DATA["k"] > 2).sum()
    assert events.exog_names == ["news"]


def test_a_column_may_have_a_hash_in_its_name():
    named = DATA.rename(columns={"y": "# sold", "g": "region#"})
    found = PROJECTION.fit(named, names={"y": "# sold"}, absorb="region# + k")
    assert_same(found, PROJECTION.fit(DATA, absorb=["g", "k"]))
    named = DATA.assign(**{"x#": DATA["w"], "#": 0})
    assert_same(IV.fit(named, "x# + lag(x#) + k"), IV.fit(DATA, "w + lag(w) + k"))
    with pytest.raises(smc.InputError, match="write a:b"):
        IV.model(named, "x#w")


@pytest.mark.parametrize("absorb", ["g#k", "g^k", "g # k", "g##k", ["g#k"], "g:k  # g-by-k cells"])
def test_crossed_effects_in_every_spelling(absorb):
    found = PROJECTION.fit(DATA, absorb=absorb)
    assert_same(found, PROJECTION.fit(DATA, absorb=10 * DATA["g"] + DATA["k"]))
    assert "g:k (9)" in str(found.summary())


@pytest.mark.parametrize("absorb", ["g[year]", "g#c.year", "i.g##c.year"])
def test_slopes_in_absorb_are_sent_to_the_controls(absorb):
    with pytest.raises(smc.InputError, match=r"C\(g\):year to the controls"):
        PROJECTION.model(DATA, absorb=absorb)


def test_a_list_of_absorb_may_mix_sums_and_series():
    expected = PROJECTION.fit(DATA, absorb=["g", "k", "year"])
    assert_same(PROJECTION.fit(DATA, absorb=["g + k", DATA["year"]]), expected)
    assert_same(
        PROJECTION.fit(DATA, absorb=[DATA[c].to_numpy() for c in ("g", "k", "year")]), expected
    )


def test_a_sum_in_parentheses_in_absorb_says_so():
    with pytest.warns(smc.DataWarning, match="read as a sum"):
        PROJECTION.model(DATA, absorb="g:(k + event)")


@each(RESPONSES)
def test_a_sum_of_states_is_not_taken_for_both(case):
    with pytest.warns(smc.DataWarning, match="read as a sum"):
        case.model(DATA, by="event + calm")


@each()
def test_a_subset_that_is_no_condition(case):
    with pytest.warns(smc.DataWarning, match="not a condition"):
        case.model(DATA.assign(kind=1 + (DATA["g"] == 0)), subset="kind")


def formula_of(model, **options):
    return lambda text: model.from_formula(text, DATA, **options)


def full(model):
    return model.fit("full").params


# Each place that takes text, with a valid text and the numbers that it leads to.
SCORE = ORDERED.fit(DATA)
PLACES = {
    "ordered": (
        "move ~ lag(x) + C(g)",
        lambda t: formula_of(smc.OrderedPropensity)(t).fit().params,
    ),
    "multinomial": (
        "move ~ x + w",
        lambda t: formula_of(smc.MultinomialPropensity)(t).fit().params,
    ),
    "response": (
        "y + d ~ move",
        lambda t: formula_of(smc.IPWImpulseResponse, propensity=SCORE, horizons=1)(t).fit().params,
    ),
    "iv": ("y ~ x + [d ~ z + w]", lambda t: full(formula_of(smc.SubsampleIV)(t))),
    "events": (
        "y ~ x + [news]",
        lambda t: full(formula_of(smc.HeteroskedasticIV, event="event")(t)),
    ),
    "projection": (
        "y ~ lags([y, x], 2) + [d ~ z]",
        lambda t: formula_of(smc.IVImpulseResponse, horizons=0)(t).fit().params,
    ),
    "absorb": ("g + year", lambda t: PROJECTION.fit(DATA, absorb=t, horizons=0).params),
    "by": ("lag(x) > w", lambda t: PROJECTION.fit(DATA, by=t, horizons=0).params),
    "weights": ("k / year", lambda t: PROJECTION.fit(DATA, weights=t, horizons=0).params),
    "clusters": (
        "g:year",
        lambda t: PROJECTION.model(DATA, horizons=0).fit(cov_kwds={"groups": t}).bse,
    ),
    "subset": ("x < w or g == 1", lambda t: full(IV.model(DATA, subset=t))),
    "event": ("event", lambda t: full(HETEROSKEDASTIC.model(DATA, names={"event": t}))),
    "propensity": ("~ lag(x) + w", lambda t: RESPONSE.fit(DATA, t, horizons=1).params),
    "adjust": (
        "~ lag(y) + w",
        lambda t: RESPONSE.model(DATA, horizons=1).fit("aipw", adjust=t).params,
    ),
    "outcomes": (
        "y + diff(d)",
        lambda t: SCORE.test_sims(t, horizons=1).summary_frame()["statistic"],
    ),
}
# None of these is blank, or an operation that leaves some model as it is, as "+" and "-" can be.
STRAY = [
    *"|^&!@$%;=?\\`'\"{}[]()<>~*/:\0−",
    *[
        "#k",
        "##k",
        " # k",
        "#c.k",
        "|k",
        " | k",
        "^k",
        "[k]",
        "[[k]]",
        ",k",
        " k",
        ";k",
        "=k",
        "//k",
    ],
    *["i.", "c.", "L.", "D.", "L(1/2).", " if k", " %in% k", "@k", ".k", "*+", "(k = z)"],
]


def outcome_of(numbers, text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = np.asarray(numbers(text), dtype=float)
    return found, {str(w.message) for w in caught if w.category is smc.DataWarning}


@pytest.mark.parametrize("place", PLACES)
def test_a_closing_backslash_is_refused(place):
    text, numbers = PLACES[place]
    with pytest.raises(smc.InputError):
        numbers(text + "\\")


@pytest.mark.parametrize("place", PLACES)
def test_a_stray_character_is_used_or_reported(place):
    text, numbers = PLACES[place]
    expected, usual = outcome_of(numbers, text)
    cuts = sorted({len(text), *(found.start() for found in re.finditer(r"\b|[^\w ]", text))})

    @settings(max_examples=80)
    @given(st.sampled_from(cuts), st.sampled_from(STRAY))
    def check(at, stray):
        try:
            found, said = outcome_of(numbers, text[:at] + stray + text[at:])
        except smc.InputError:
            return
        assert said - usual or found.shape != expected.shape or not np.allclose(found, expected)

    check()


@each(ALL)
def test_lists_in_lags(case):
    assert_same(
        case.fit(DATA, "lags([x, w], [0, 2])"), case.fit(DATA, "x + lag(x, 2) + w + lag(w, 2)")
    )
    with pytest.warns(smc.DataWarning, match=r"lags\(\[x, w\], 2\)"):
        case.model(DATA, "lags(x + w, 2)")
