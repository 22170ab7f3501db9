"""Weighted responses with a wrong outcome regression, and how often each warning fires."""

import warnings

import numpy as np
import pandas as pd

import sm_causal as smc
from tests.studies.panel_designs import autoregressive
from tests.studies.response_panels import simulate_panel
from tests.studies.response_stress import simulate, watched
from tests.studies.study import Quick, Study

WARNINGS = {
    "overlap": "Poor overlap",
    "few rows": "too few rows",
    "few clusters or dates": "are behind",
    "unit effects": "Nickell",
    "wrong regression": "regression looks wrong",
}


def garch(shocks):
    """GARCH(1, 1) noise of variance 1, with the coefficients 0.15 and 0.8."""
    noise, variance = np.empty(len(shocks)), 1.0
    for t, shock in enumerate(shocks):
        noise[t] = np.sqrt(variance) * shock
        variance = 0.05 + 0.15 * noise[t] ** 2 + 0.8 * variance
    return noise


def draw_regression(rng, rows, regression, noise):
    z1, z2, choice, shocks = rng.normal(size=(4, rows))
    if noise == "GARCH":
        z1, shocks = autoregressive(z1, 0.6), garch(shocks)
    push = z1**2 if regression == "wrong" else z1
    d = np.digitize(0.6 * z1 + choice, [-0.8, 0.8]) - 1
    data = pd.DataFrame({"z1": z1, "z2": z2, "d": d, "y": (np.roll(push, 1) + shocks).cumsum()})
    model = smc.IPWImpulseResponse.from_formula(
        "y ~ d", data, propensity="z1 + z2", horizons=[1, 4], levels=1
    )
    figures = {}
    for name, options in {
        "aipw": {"method": "aipw"},
        "aipw, no allowance": {"method": "aipw", "bias_aware": False},
        "aipw, interacted": {"method": "aipw", "interact": True},
        "ipwra": {"method": "ipwra"},
        "ipw": {},
    }.items():
        fit, warned = watched(model.fit, **options)
        figures |= {(name, f"h = {h}"): p > 0.05 for h, p in zip(model.horizons, fit.pvalues)}
        figures |= {(name, "widened"): "a cubic" in " ".join(fit._notes), (name, "warned"): warned}
    return figures


def draw_warnings(rng, design):
    options = {"propensity": "z1 + z2", "horizons": [-2, 1, 2, 4, 8, 12]}
    fits = {"aipw": {}, "ra": {}}
    if design.startswith("series"):
        data = simulate(rng, "")
        options |= {"by": "s"} if design == "series, by state" else {}
    else:
        data = simulate_panel(rng, "own", 20, 60)
        options = {"propensity": "z", "horizons": [1, 2, 4], "groups": "unit", "time": "t"}
        fits = {"aipw": {"adjust": "z + C(unit)"}} if "effects" in design else fits
    model, figures = smc.IPWImpulseResponse.from_formula("y ~ d", data, **options), {}
    for method, settings in fits.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.fit(method, **settings)
        said = [str(each.message) for each in caught]
        found = {name: any(words in text for text in said) for name, words in WARNINGS.items()}
        found["any"] = bool(said)
        figures |= {(method, name): value for name, value in found.items()}
    return figures


def regression_target(cell, measure):
    return (0.92, 1) if measure.startswith("h =") else None


STUDIES = [
    Study(
        "stress-response-regression",
        "Stress: a right score and a wrong regression",
        """
        Coverage for a rise that has no effect. The ordered policy follows 0.6 times one covariate.
        The outcome grows by that covariate, or by its square, which makes the linear regression
        wrong. Under "GARCH" the noise has the coefficients 0.15 and 0.8, and the covariate an
        autocorrelation of 0.6. "widened" is the share of fits in which the cubic in the score's index
        raised an error, and "no allowance" is `bias_aware=False`.
        """,
        draw_regression,
        [
            dict(zip(("rows", "regression", "noise"), cell))
            for cell in [
                (240, "wrong", "normal"),
                (1000, "wrong", "normal"),
                (240, "wrong", "GARCH"),
                (240, "right", "GARCH"),
            ]
        ],
        [
            Quick(
                {"rows": 240, "regression": "wrong", "noise": "GARCH"},
                40,
                {("aipw", "h = 1"): (0.85, 1), ("aipw", "widened"): (0.05, 0.5)},
            )
        ],
        draws=1000,
        target=regression_target,
        notes="""
        The misses are those of the errors with no allowance, which a longer sample does not mend. With
        a right regression the allowance almost never acts. The warnings are of poor overlap.
        """,
    ),
    Study(
        "response-warnings",
        "How often each warning fires when all is well",
        """
        The series is the plain design of the [stress study](response_stress.md), with 240 rows and
        six horizons. The panel has 20 independent units and 60 dates, and the effect of
        [its own study](response_panels.md). "any" includes the warnings that have no column.
        """,
        draw_warnings,
        [{"design": d} for d in ("series", "series, by state", "panel", "panel, unit effects")],
        [Quick({"design": "series"}, 30, {("aipw", "any"): (0, 0.15), ("ra", "any"): (0, 0.15)})],
        draws=500,
        target=lambda cell, measure: (0, 0.05),
        notes="""
        By state, six arms of about 40 rows are checked, and the warning of poor overlap means that one
        of them is worth under about eight.
        """,
    ),
]
