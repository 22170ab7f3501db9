"""The simulated frames against the truths that they state, by statsmodels on many samples."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sm_causal as smc
from sm_causal.datasets import load_countries, load_firms, load_fiscal, load_monetary


def slopes(y, *x):
    return (
        sm.OLS(y, sm.add_constant(np.column_stack(x)), missing="drop").fit().params.to_numpy()[1:]
    )


def check(load, estimate, truth, samples=100):
    """The mean estimate is within four of its errors of the truth, and those errors are small."""
    found = np.array([estimate(load(seed=seed)) for seed in range(samples)])
    error = found.std(axis=0) / np.sqrt(samples)
    assert (abs(found.mean(axis=0) - truth) < 4 * error).all()
    assert (error < 0.05 * np.where(truth, np.abs(truth), 0.05)).all()


def test_monetary():
    def estimate(data):
        change, early = data["ip"].shift(-3) - data["ip"].shift(), data.index.year < 2000
        return [
            *slopes(change, data["surprise"], data["oil"].clip(lower=0), data["oil"].clip(upper=0)),
            *slopes(data["rate"].diff(), data["reserves"] * early, data["reserves"] * ~early),
            slopes(data["rate"].shift(-3), data["surprise"], data["rate"].shift())[0],
        ]

    check(load_monetary, estimate, [-3 * (1 - 0.7**4), -0.1 * (1 - 0.7**4), 0, -0.25, 0, 0.95**3])


def test_fiscal():
    def estimate(data):
        before, news = data.shift(), data["news"]
        weight, slack = 1 / (1 + np.exp(-3 * (before["unemp"] - 6.5))), before["unemp"] >= 6.5
        laws = data["income_law"], data["corporate_law"]
        moved = [slopes(data[x], *laws, before[x])[:2] for x in ("income_tax", "corporate_tax")]
        *reduced, good, added, _ = slopes(data["gdp"], *laws, news, news * weight, before["gdp"])
        return [
            good,
            added,
            *np.linalg.solve(np.transpose(moved), reduced),
            *slopes(data["gdp"], news * ~slack, news * slack, before["gdp"])[:2],
            slopes(data["spending"].shift(-2), news, before["spending"])[0],
        ]

    check(load_fiscal, estimate, [0.5, 1, -1.2, -0.4, 0.62, 1.38, 0.8**2])


def test_firms():
    def estimate(data):
        capital, shock = data.groupby("firm")["capital"], data["shock"]
        return slopes(capital.shift(-1) - capital.shift(), shock, shock * data["leverage"])

    check(load_firms, estimate, [-2 * 0.75, -10 * 0.75], samples=40)


def test_countries():
    def estimate(data):
        before, later = (data.groupby("country").shift(k) for k in (1, -2))
        adopts = data["reform"] - before["reform"]
        exports = (later["exports"] - before["exports"]).where(
            (adopts == 1) | (later["reform"] == 0)
        )
        loss = slopes(later["gdp"] - before["gdp"], data["crisis"], before["credit"])[0]
        return [loss, *slopes(exports, adopts)]

    check(load_countries, estimate, [-5 * 0.85**2, 6], samples=40)


@pytest.mark.parametrize("load", [load_monetary, load_fiscal, load_firms, load_countries])
def test_a_frame_is_complete_repeats_and_says_that_it_is_simulated(load):
    data = load()
    pd.testing.assert_frame_equal(data, load())
    assert data.notna().all().all() and not data.equals(load(seed=1))
    assert "simulated" in load.__doc__.strip().splitlines()[0].lower()
    assert all(column in load.__doc__ for column in data)
    with pytest.raises(smc.InputError, match="seed"):
        load(seed="one")
