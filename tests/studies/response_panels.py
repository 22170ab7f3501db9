"""Weighted responses in panels whose units share shocks."""

import numpy as np

import sm_causal as smc
from tests.studies.panel_designs import (
    DESCRIPTION,
    KINDS,
    SIZES,
    autoregressive,
    long_frame,
    shocks,
)
from tests.studies.response_stress import watched
from tests.studies.study import Quick, Study

HORIZONS, EFFECT = [1, 3], 0.5


def simulate_panel(rng, kind, units, dates):
    """A policy that acts when the shock and a covariate `z` are high, and adds EFFECT to `y`."""
    shock, error = shocks(rng, kind, units, dates)
    z = autoregressive(rng.normal(size=shock.shape), 0.6)
    if kind == "sparse":
        d = np.abs(shock) > 0.5 * np.abs(shock).max(axis=1, keepdims=True) * np.exp(-0.4 * z)
    else:
        d = 0.4 * z + shock > 0.5
    growth = np.roll(EFFECT * d + 0.4 * z, 1, axis=0) + error
    return long_frame(d=1 * d, y=growth.cumsum(axis=0), z=z)


def model_of(data):
    return smc.IPWImpulseResponse.from_formula(
        "y ~ d", data, propensity="z", horizons=HORIZONS, groups="unit", time="t"
    )


def draw(rng, shock, units, dates):
    """A refusal counts as a warning, and as a miss."""
    data = simulate_panel(rng, shock, units, dates)
    fit, warned = watched(lambda: model_of(data).fit("aipw"))
    if fit is None:
        return dict.fromkeys(["h = 1", "h = 3", "band", "by unit"], False) | {"warned": True}
    band = fit.conf_band(reps=499, seed=rng, progress=False)
    covered = (fit.conf_int()[0] < EFFECT) & (fit.conf_int()[1] > EFFECT)
    figures = {
        "h = 1": covered.iloc[0],
        "h = 3": covered.iloc[1],
        "band": ((band["lower"] < EFFECT) & (band["upper"] > EFFECT)).all(),
        "by unit": fit.cov_type == "cluster",
        "warned": warned,
    }
    if shock == "own":
        ends = fit.model.fit("aipw", cov_kwds={"floor": False}).conf_int()
        figures["no floor"] = ((ends[0] < EFFECT) & (ends[1] > EFFECT)).mean()
    return figures


def target(cell, measure):
    if measure == "warned":
        return (0, 0.05) if cell["shock"] == "own" else None
    if measure == "by unit":
        return (0.95, 1) if cell["shock"] == "own" else None
    return (0.92, 0.965 if cell["shock"] == "own" else 1)


STUDIES = [
    Study(
        "stress-response-shared",
        "Stress: weighted responses when units share shocks",
        """
The default errors of "aipw" for a binary policy that adds 0.5 to the outcome. The policy acts when
the shock plus 0.4 times a unit's own covariate exceeds 0.5; under "sparse", at the six dates, in the
more exposed units. "by unit" is the share of fits that kept their errors by unit, and "no floor"
the pointwise coverage with `cov_kwds={"floor": False}`. Coverage counts the fits that warned too.
"""
        + DESCRIPTION,
        draw,
        [{"shock": kind, "units": n, "dates": t} for kind in KINDS for n, t in SIZES],
        [Quick({"shock": "common", "units": 50, "dates": 40}, 40, {"band": (0.85, 1)})],
        draws=500,
        target=target,
        notes="""
        With 17 independent units the intervals are too wide, since the floor at the error for
        independent rows adds to Student's law. The floor stays, since without it short panels with
        unit effects cover too little. Under a persistent
        shock the allowance for persistence errs far on the safe side. Six dates always bring the
        warning of few dates.
        """,
    )
]
