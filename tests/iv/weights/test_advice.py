"""fit("relevance"), the periods behind a weighted estimate, and the summary's advice."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sm_causal as smc
from tests.iv.weights.test_fit import EVENT_MODEL, MODEL, words

ROWS = np.arange(1200)
LATE = ROWS >= 700
Z, E, U = np.random.default_rng(0).normal(size=(3, 1200))


def fitted(d, noise, way):
    return smc.SubsampleIV(noise, np.ones(1200), d, Z).fit(way, cov_type="HC1")


def first_period(fit):
    """Its rows, and its shares in the weighted and in the full sample's estimate."""
    first, last, _, *shares = fit.summary().tables[-1].data[1][:5]
    rows = (int(first[4:]) <= ROWS) & (int(last[4:]) >= ROWS)
    return rows, [float(share[:-1]) / 100 for share in shares]


@pytest.mark.parametrize("model", [MODEL, EVENT_MODEL], ids=["iv", "events"])
def test_relevance_is_short_for_weights_without_calm(model):
    fit = model.fit("relevance")
    assert words(fit) == words(model.fit("weighted", scale_weights=False))
    assert fit.weighted is fit and not fit.weights.equals(model.fit("weighted").weights)
    with pytest.raises(smc.InputError, match="cannot have scale_weights=True"):
        model.fit("relevance", scale_weights=True)


@settings(max_examples=5)
@given(st.floats(0.3, 3), st.floats(3, 6))
def test_a_period_s_share_is_the_estimate_of_an_effect_of_one_there(slope, volatility):
    d = Z * np.where(LATE, slope, 1) + E * np.where(LATE, volatility, 1)
    rows, shares = first_period(fitted(d, U, "weighted"))
    fit = fitted(d, rows * d + 1e-4 * U, "weighted")
    assert shares == pytest.approx([fit.params.iloc[1], fit.full_sample.params.iloc[1]], abs=0.011)


def test_on_event_days_too():
    event = 1.0 * (ROWS % 4 == 0)
    d = E * np.sqrt(1 + 8 * event) * np.where(LATE, 3, 1)
    rows, shares = first_period(smc.HeteroskedasticIV(U, d, event).fit("weighted"))
    fit = smc.HeteroskedasticIV(rows * d + 1e-4 * U, d, event).fit("weighted")
    assert shares == pytest.approx([fit.params.iloc[0], fit.full_sample.params.iloc[0]], abs=0.011)
    assert "describe different periods: those" in words(fit)


@pytest.mark.parametrize(
    ("d", "noise", "way", "said"),
    [
        (Z + E, U, "relevance", ["about as precise", "report either"]),
        (Z * ~LATE + E, U, "relevance", ["is more precise", "report the weighted fit"]),
        ((Z + E) * (1 + 3 * LATE), U, "weighted", ["is less precise", "fit('relevance') leaves"]),
        (Z + E * (1 + 5 * LATE), U * (1 + 5 * LATE), "weighted", ["more precise", "report both"]),
        (0.02 * Z + E, U, "relevance", ["compare their robust sets"]),
    ],
)
def test_the_advice_follows_from_the_two_fits(d, noise, way, said):
    fit = fitted(d, noise, way)
    text, ratio = words(fit), fit.bse.iloc[1] / fit.full_sample.bse.iloc[1]
    assert all(phrase in text for phrase in [*said, f"{ratio:.2f} times"]), text
    assert way == "weighted" or "fit('relevance')" not in text


def test_on_fomc_days_calm_moves_the_estimate_and_the_summary_says_so(real_data):
    data = real_data("nakamura_steinsson_2018_daily.csv").query("sample_2004 == 1")
    model = smc.HeteroskedasticIV.from_formula("dnf2 ~ dny2", data)
    assert model.fit("relevance").params["dny2"] == pytest.approx(1.14, abs=0.05)
    text = words(model.fit("weighted"))
    assert "is less precise" in text and "report both" in text


def test_a_sample_too_short_for_weights_is_not_sent_to_them():
    text = words(smc.SubsampleIV(U[:36], np.ones(36), (2 * Z + E)[:36], Z[:36]).fit())
    assert "Use fit('full')" in text and "relevance" not in text


def test_a_summary_does_not_warn_of_the_fits_that_it_sets_beside_the_user_s():
    z = Z + 200 * (ROWS == 900)
    fit = smc.SubsampleIV(U, np.ones(1200), z + E, z).fit(~LATE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.summary()
    with pytest.warns(smc.DataWarning, match="row 900 alone"):
        _ = fit.full_sample
