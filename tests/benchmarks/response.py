"""Weighted impulse responses."""

from functools import partial

import numpy as np

import sm_causal as smc
from tests.benchmarks.case import Race, Scaling

SCORE = "z1 + z2 + z3 + z4 + z5 + z6"


def against_local_projections():
    from statsmodels.tsa.vector_ar.local_proj import LocalProjections

    data, _ = smc.datasets.simulate_policy(240)
    outcomes = [f"y{j}" for j in range(7)]
    data[outcomes] = np.random.default_rng(0).normal(size=(240, 7)).cumsum(axis=0)
    formula = f"{' + '.join(outcomes)} ~ d"
    return (
        lambda: (
            smc.IPWImpulseResponse.from_formula(formula, data, propensity=SCORE, horizons=24)
            .fit()
            .bse
        ),
        lambda: LocalProjections(data[["d", *outcomes]], shock_idx=0, lags=1, horizons=24).fit(),
    )


def long_sample(method, rows):
    data, _ = smc.datasets.simulate_policy(rows)
    return lambda: smc.IPWImpulseResponse.from_formula("y ~ d", data, propensity=SCORE).fit(method)


RACES = [
    Race(
        "responses",
        "Score and responses from formulas: 7 outcomes, 24 horizons, n = 240, HAC",
        "statsmodels' LocalProjections, one lag",
        6,
        against_local_projections,
    )
]
SCALING = [
    Scaling(
        method, f'`IPWImpulseResponse.fit("{method}")`, 12 horizons', partial(long_sample, method)
    )
    for method in ("ipw", "aipw", "ipwra", "overlap", "ra")
]
