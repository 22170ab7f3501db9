"""Coverage of the impulse responses, and the size and power of their tests."""

from functools import cache

import numpy as np

import sm_causal as smc
from tests.studies.study import COVERAGE, SIZE, Quick, Study

METHODS = ("ipw", "aipw", "ipwra", "overlap")
SCORE = "z1 + z2 + z3 + z4 + z5 + z6"


@cache
def true_response(strength, effect, overlap):
    if effect == 0:
        return np.zeros(24)
    truth = smc.datasets.simulate_policy(1, strength=strength, effect=effect)[1]
    return truth.irf(24, weights="overlap" if overlap else "equal")[1].to_numpy()


def model_of(rng, horizons, levels=None, **design):
    data, _ = smc.datasets.simulate_policy(240, seed=rng, **design)
    return smc.IPWImpulseResponse.from_formula(
        "y ~ d", data, propensity=SCORE, horizons=horizons, levels=levels
    )


def draw_coverage(rng, strength, effect):
    model, figures = model_of(rng, 24, 1, strength=strength, effect=effect), {}
    for method in METHODS:
        band = model.fit(method).conf_band(reps=999, seed=rng, progress=False)
        coef, std_err, upper = (band[name].to_numpy() for name in ("coef", "std_err", "upper"))
        error = np.abs(coef - true_response(strength, effect, method == "overlap"))
        covered = error <= 1.959964 * std_err
        figures |= {
            **{(method, f"h = {h}"): covered[h - 1] for h in (1, 12, 24)},
            (method, "all h"): covered.mean(),
            (method, "band"): (error <= upper - coef).all(),
            (method, "RMSE, h = 1"): error[0] ** 2,
        }
    return figures


def draw_tests(rng, rise, cut):
    model, figures = model_of(rng, 12, effect=rise, effect_cut=cut), {}
    options = {"reps": 499, "seed": rng, "progress": False}
    for method in ("ipw", "aipw"):
        fit = model.fit(method)
        figures |= {
            (method, "no effect"): fit.test_no_effect(**options).summary_frame()["pvalue"][0]
            <= 0.05,
            (method, "symmetry"): fit.test_symmetry(**options).summary_frame()["pvalue"][0] <= 0.05,
            (method, "linear restriction"): fit.restrict("linear")
            .test_restriction(**options)
            .pvalue
            <= 0.05,
        }
    return figures


def coverage_target(cell, measure):
    return None if measure.startswith("RMSE") else COVERAGE


def tests_target(cell, measure):
    true_null = cell["rise"] == 0 if measure == "no effect" else cell["rise"] == -cell["cut"]
    return SIZE if true_null else None


STUDIES = [
    Study(
        "response-coverage",
        "Impulse responses: coverage",
        """
        The response to a rise in the policy design at n = 240, with six covariates and the default
        HAC errors. Overlap is good at strength 0.5, moderate at 1 and poor at 1.8. "all h" averages
        the pointwise coverage over 24 horizons, and "band" is that of the simultaneous band, from
        999 normal draws. "overlap" is judged against its own estimand.
        """,
        draw_coverage,
        [{"strength": s, "effect": effect} for s in (0.5, 1.0, 1.8) for effect in (0.0, -0.5)],
        [
            Quick(
                {"strength": 0.5, "effect": 0.0}, 50, {(m, "all h"): (0.9, 0.985) for m in METHODS}
            )
        ],
        target=coverage_target,
        notes="""
        The errors of "ipw" allow for its bias, so they over-cover, most where overlap is poor and the
        estimator is three times as noisy as "aipw". Use "aipw" or "overlap". The band of "ipwra"
        falls short under poor overlap, a condition that the fit warns of.
        """,
    ),
    Study(
        "response-tests",
        "Impulse responses: tests over horizons",
        """
        Rejection rates in the policy design at n = 240, over 12 horizons and both levels, with 499
        normal draws. "rise" and "cut" are their effects on growth, so symmetry and linearity hold
        where the two are opposite.
        """,
        draw_tests,
        [{"rise": rise, "cut": cut} for rise, cut in [(0.0, 0.0), (-0.5, 0.5), (-1.0, 0.0)]],
        [
            Quick({"rise": -0.5, "cut": 0.5}, 50, {("aipw", "symmetry"): (0, 0.12)}),
            Quick({"rise": -1.0, "cut": 0.0}, 20, {("aipw", "symmetry"): (0.6, 1)}),
        ],
        draws=1000,
        target=tests_target,
        notes="""
        The variance floor makes the tests slightly conservative. Those of "ipw" also pay for its
        allowance for bias, with about 0.2 less power than "aipw".
        """,
    ),
]
