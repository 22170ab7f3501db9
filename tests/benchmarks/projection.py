"""Local projections with an instrument."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import sm_causal as smc
from tests.benchmarks.case import Footprint, Race, Scaling

PEER = "`tsecon.lp_iv`"


def sample(rows, outcomes):
    rng = np.random.default_rng(0)
    z, e = rng.normal(size=(2, rows))
    y = 0.2 * rng.normal(size=(rows, outcomes)).cumsum(axis=0) + (z + e)[:, None]
    return pd.DataFrame(y).add_prefix("y").assign(d=z + e, z=z)


def against_lp_iv(outcomes, robust=False):
    import tsecon

    data, names = sample(500, outcomes), [f"y{j}" for j in range(outcomes)]
    # The peer takes each outcome's own lags; one formula for all takes every outcome's.
    formula = f"{' + '.join(names)} ~ {' + '.join(f'lags({y}, 4)' for y in names)} + [d ~ z]"
    *ys, d, z = (data[name].to_numpy() for name in [*names, "d", "z"])

    def ours():
        fit = smc.IVImpulseResponse.from_formula(formula, data, horizons=48).fit()
        return fit.robust_band(progress=False) if robust else fit.bse

    return ours, lambda: [tsecon.lp_iv(y, d, z, horizons=48, n_lag_controls=4) for y in ys]


def long_series(rows):
    data = sample(rows, 1)
    return lambda: smc.IVImpulseResponse.from_formula("y0 ~ lags(y0, 4) + [d ~ z]", data).fit()


def wide_panel(rows):
    data = sample(rows, 1).assign(unit=np.arange(rows) // 30, year=1990 + np.arange(rows) % 30)
    options = {"absorb": ["unit", "year"], "groups": "unit", "time": "year", "horizons": 10}
    return lambda: smc.IVImpulseResponse.from_formula(
        "y0 ~ lags(y0, 2) + [d ~ z]", data, **options
    ).fit()


def firm_panel(firms, industries, unbalanced=True):
    """80 quarters. Unbalanced firms enter and leave."""
    rng = np.random.default_rng(0)
    firm, date = np.divmod(np.arange(firms * 80), 80)
    shock, e = rng.normal(size=(2, len(firm)))
    data = pd.DataFrame({"firm": firm, "date": date, "industry": firm % industries})
    y = lfilter([1], [1, -0.6], (0.3 * shock + e).reshape(firms, 80)).ravel()
    data = data.assign(
        y=y + rng.normal(size=firms)[firm], shock=shock, size=rng.normal(size=len(y))
    )
    first, last = rng.integers(-20, 25, firms)[firm], rng.integers(55, 100, firms)[firm]
    return data[(date >= first) & (date <= last)].reset_index(drop=True) if unbalanced else data


def fit_firms(data, dates, horizons=12):
    return smc.IVImpulseResponse.from_formula(
        "y ~ lags(y, 2) + size + [shock]",
        data,
        horizons=horizons,
        groups="firm",
        time="date",
        absorb=["firm", dates],
    ).fit()


def against_feols(dates):
    import pyfixest

    data = firm_panel(3000, 30)
    formula = f"ahead ~ shock + y1 + y2 + size | firm + {dates.replace(':', '^')}"

    def peer():
        y = data.groupby("firm")["y"]
        frame = data.assign(y1=y.shift(1), y2=y.shift(2))
        frames = (frame.assign(ahead=y.shift(-h)) for h in range(13))
        options = {"vcov": {"CRV1": "firm"}, "lean": True, "copy_data": False}
        return [pyfixest.feols(formula, each, **options).coef()["shock"] for each in frames]

    assert_allclose(fit_firms(data, dates).params, peer(), atol=1e-6)
    return lambda: fit_firms(data, dates).bse, peer


def large_panel(firms, industries, dates):
    data = firm_panel(firms, industries, unbalanced=False)
    return data, fit_firms(data, dates)


def many_days():
    data = sample(100_000, 1)
    return data, smc.IVImpulseResponse.from_formula(
        "y0 ~ lags(y0, 4) + [d ~ z]", data, horizons=250
    ).fit()


FEOLS = "a loop of pyfixest"
RACES = [
    Race(
        "projection",
        "LP-IV from a formula: one outcome, four lags, 48 horizons, n = 500, HAC",
        PEER,
        3,
        partial(against_lp_iv, 1),
    ),
    Race("projection-outcomes", "The same, seven outcomes", PEER, 10, partial(against_lp_iv, 7)),
    Race(
        "projection-robust",
        "The same, one outcome with its robust band",
        f"{PEER}, with no band",
        1,
        partial(against_lp_iv, 1, robust=True),
    ),
    Race(
        "projection-firms",
        "Unbalanced panel of 3,000 firms by 80 quarters, 13 horizons, firm and date effects",
        FEOLS,
        2,
        partial(against_feols, "date"),
        rounds=3,
    ),
    Race(
        "projection-industries",
        "The same, with firm and industry-by-date effects",
        FEOLS,
        2,
        partial(against_feols, "industry:date"),
        rounds=3,
    ),
]
FOOTPRINTS = [
    Footprint(
        "footprint-firms",
        "50,000 firms by 80 quarters, 13 horizons, firm and date effects",
        partial(large_panel, 50_000, 150, "date"),
    ),
    Footprint(
        "footprint-industries",
        "8,000 firms by 80 quarters, 13 horizons, firm and 12,000 industry-by-date effects",
        partial(large_panel, 8_000, 150, "industry:date"),
    ),
    Footprint("footprint-days", "LP-IV on 100,000 days, 250 horizons", many_days),
]
SCALING = [
    Scaling("projection-series", "`IVImpulseResponse.fit()`, 12 horizons", long_series),
    Scaling(
        "projection-panel",
        "The same on 30 years of a panel, unit and year effects absorbed, 10 horizons",
        wide_panel,
        (15_000, 150_000),
    ),
]
