"""The effect of a rare event on the treated, and the bounds on an omitted variable's bias."""

from functools import cache

import numpy as np
from scipy import stats

import sm_causal as smc
from tests.studies.panel_designs import BURN, autoregressive, long_frame
from tests.studies.response_stress import watched
from tests.studies.study import Quick, Study

SHAPES = {"series": (400, 1), "panel": (30, 40)}
SLOPES = 0.4, 0.4
SPREAD = np.sqrt(1 + np.dot(SLOPES, SLOPES))
METHODS = ["aipw", "aipw, interacted", "ipwra", "ipwra, interacted"]


def covariates(rng, data, count):
    dates, units = SHAPES[data]
    return [autoregressive(rng.normal(size=(dates + BURN, units)), 0.6) for _ in range(count)]


def model_of(frame, data, propensity):
    panel = {"groups": "unit", "time": "t"} if data == "panel" else {}
    return smc.IPWImpulseResponse.from_formula(
        "y ~ d", frame, propensity=propensity, horizons=[1, 4], **panel
    )


def draw_rare(rng, data, treated, wrong):
    z, w = covariates(rng, data, 2)
    cut = stats.norm.isf(treated)
    d = SLOPES[0] * z + SLOPES[1] * w + rng.normal(size=z.shape) > SPREAD * cut
    truth = 1 + SLOPES[1] / SPREAD * stats.norm.pdf(cut) / treated
    push = d * (1 + w) + 0.5 * (z + w) + (wrong == "regression") * 0.5 * z**2
    y = (np.roll(push, 1, axis=0) + rng.normal(size=z.shape)).cumsum(axis=0)
    model = model_of(long_frame(d=1 * d, y=y, z=z, w=w), data, "z" if wrong == "score" else "z + w")
    figures = {}
    for name in METHODS:
        method, *interact = name.split(", ")
        options = {"adjust": "z" if wrong == "regression" else "z + w", "interact": bool(interact)}
        fit, warned = watched(model.fit, method, estimand="treated", **options)
        covered = (fit.conf_int()[0] < truth) & (truth < fit.conf_int()[1])
        figures |= {
            (name, "h = 1"): covered.iloc[0],
            (name, "h = 4"): covered.iloc[1],
            (name, "warned"): warned,
        }
    return figures


def confounded(rng, data, slope):
    """The covariate `z` and the `hidden` variable both sway the policy, which adds 1 to `y`."""
    z, hidden = covariates(rng, data, 2)
    d = 0.3 * z + slope * hidden + rng.normal(size=z.shape) > 0.5
    push = d + 0.5 * z + 2 * slope * hidden
    y = (np.roll(push, 1, axis=0) + rng.normal(size=z.shape)).cumsum(axis=0)
    return long_frame(d=1 * d, y=y, z=z, hidden=hidden)


@cache
def true_strength(slope, estimand):
    """The hidden variable's two shares at horizon 1, from the design's own probabilities."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    weights /= weights.sum()
    z, hidden = nodes[:, None], nodes
    long = stats.norm.cdf(0.3 * z + slope * hidden - 0.5).clip(1e-12, 1 - 1e-12)
    short = (long @ weights)[:, None]
    # The outcome's regression on z and d sees the hidden variable's mean in each arm.
    seen = (((long * hidden) @ weights)[:, None] ** 2 / (short * (1 - short))).ravel() @ weights
    unseen = 4 * slope**2 * (1 - seen)
    squares = [p / (1 - p) if estimand == "treated" else 1 / (p * (1 - p)) for p in (short, long)]
    means = [weights @ np.broadcast_to(x, long.shape) @ weights for x in squares]
    return unseen / (1 + unseen), 1 - means[0] / means[1]


def draw_bounds(rng, data, slope):
    model, figures = model_of(confounded(rng, data, slope), data, "z"), {}
    for method, estimand in [("aipw", "all"), ("ipwra", "all"), ("aipw", "treated")]:
        fit, strength = model.fit(method, estimand=estimand), true_strength(slope, estimand)
        row, usual = fit.sensitivity(*strength).summary_frame().iloc[0], fit.conf_int().iloc[0]
        found = {
            "R2 y": strength[0],
            "R2 d": strength[1],
            "bias": row["coef"] - 1,
            "bound": row["bias"],
            "usual interval": usual[0] < 1 < usual[1],
            "with the bound": row["lower"] < 1 < row["upper"],
        }
        figures |= {(f"{method}, {estimand}", name): value for name, value in found.items()}
    return figures


def rare_target(cell, measure):
    if measure == "warned":
        return (0, 0.05) if cell["wrong"] == "neither" else None
    return (0.92, 1)


RARE = [
    {"data": data, "treated": share, "wrong": wrong}
    for data in SHAPES
    for share in (0.05, 0.15)
    for wrong in ("score", "regression")
] + [{"data": data, "treated": 0.1, "wrong": "neither"} for data in SHAPES]
STUDIES = [
    Study(
        "response-rare-events",
        "Rare events: the effect on the treated",
        """
        Coverage of the default 95% intervals with `estimand="treated"`, in a series of 400 rows and
        a panel of 40 units by 30 dates. Two covariates z and w, with an autocorrelation of 0.6, each
        have a slope of 0.4 in the score's index and of 0.5 in the outcome, against a noise of 1. The
        effect is 1 + w. A wrong score omits w. A wrong regression omits w and misses a term of 0.5 in
        the square of z. "warned" is the share of fits that warned; coverage counts them too.
        """,
        draw_rare,
        RARE,
        [
            Quick(
                {"data": "panel", "treated": 0.15, "wrong": "score"},
                30,
                {("ipwra", "h = 1"): (0.85, 1), ("aipw, interacted", "h = 1"): (0.85, 1)},
            )
        ],
        draws=500,
        target=rare_target,
    ),
    Study(
        "response-sensitivity",
        "Bounds on the bias from an omitted variable",
        """
        A hidden variable enters the score's index with the given slope, and the outcome with twice
        that. `sensitivity()` is given its true strength, "R2 y" and "R2 d", found by quadrature. At
        horizon 1, "bias" is the mean error of the estimate and "bound" the mean of the reported bound.
        The last two columns are the coverage of the fit's own interval, and of `lower` and `upper`.
        """,
        draw_bounds,
        [{"data": data, "slope": slope} for data in SHAPES for slope in (0.2, 0.4)],
        [
            Quick(
                {"data": "series", "slope": 0.4},
                30,
                {
                    ("aipw, all", "with the bound"): (0.9, 1),
                    ("aipw, all", "usual interval"): (0, 0.3),
                },
            )
        ],
        draws=200,
        target=lambda cell, measure: (0.95, 1) if measure == "with the bound" else None,
        notes="""
        The bias is 0.6 to 0.8 of the bound, so the bounds hold the truth where the usual interval does
        not.
        """,
    ),
]
