"""Local projections with an instrument."""

from functools import partial

import numpy as np
import pandas as pd

import sm_causal as smc
from tests.benchmarks.case import Race, Scaling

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
