"""Local projections with two instrumented treatments."""

from functools import partial

import numpy as np
import pandas as pd

import sm_causal as smc
from tests.benchmarks.case import Race

PEER = "a loop of linearmodels"
FORMULA = "y ~ lags([y, a, b], 4) + [a + b ~ z1 + z2]"


def sample(rows):
    z1, z2, e, v, w, noise = np.random.default_rng(0).normal(size=(6, rows))
    a, b = 0.5 * z1 + 0.1 * z2 + 0.5 * e + v, 0.1 * z1 + 0.5 * z2 - 0.5 * e + w
    y = a - b + e + 0.2 * noise.cumsum()
    return pd.DataFrame({"y": y, "a": a, "b": b, "z1": z1, "z2": z2})


def against_a_loop(robust):
    from linearmodels.iv import IV2SLS

    data = sample(500)
    lags = {f"{name}{k}": data[name].shift(k) for name in "yab" for k in range(1, 5)}
    controls = pd.DataFrame(lags).assign(one=1.0)

    def ours():
        fit = smc.IVImpulseResponse.from_formula(FORMULA, data, horizons=48).fit()
        return fit.robust_band(progress=False) if robust else fit.bse

    def one(h):
        rows = slice(4, len(data) - h)
        parts = data["y"].shift(-h), controls, data[["a", "b"]], data[["z1", "z2"]]
        model = IV2SLS(*(part[rows] for part in parts))
        return model.fit(cov_type="kernel", bandwidth=h + 1).std_errors

    return ours, lambda: [one(h) for h in range(49)]


RACES = [
    Race(
        "treatments",
        "LP-IV with two treatments and two instruments: four lags of three series, 48 horizons, "
        "n = 500, HAC",
        PEER,
        20,
        partial(against_a_loop, robust=False),
    ),
    Race(
        "treatments-robust",
        "The same, with the robust bands of both",
        f"{PEER}, with no band",
        1,
        partial(against_a_loop, robust=True),
    ),
]
