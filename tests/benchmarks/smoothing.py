"""Smoothing a path, against the fit that gave it."""

import sm_causal as smc
from sm_causal.paths._smoothing import _roughness
from tests.benchmarks.case import Race
from tests.benchmarks.projection import sample


def against_the_fit():
    model = smc.IVImpulseResponse.from_formula(
        "y0 ~ lags(y0, 4) + [d ~ z]", sample(500, 1), horizons=48
    )
    fit = model.fit()

    def first_call():
        _roughness.cache_clear()
        return fit.smooth()

    return first_call, model.fit


RACES = [
    Race(
        "smoothing",
        "`smooth()` with its automatic penalty: 49 horizons, n = 500",
        "our own `fit()` of that path",
        1,
        against_the_fit,
    )
]
