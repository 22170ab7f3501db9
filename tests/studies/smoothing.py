"""Smooth responses: their error and coverage, and the size of tests on them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sm_causal as smc
from tests.studies.study import Quick, Study

ROWS, LAST, REPS = 240, 20, 499
_H = np.arange(LAST + 1)
SHAPES = {
    "decaying": 0.8**_H,
    "humped": _H / 5 * np.exp(1 - _H / 5),
    "flat": np.full(LAST + 1, 0.3),
    "waving": 0.93**_H * np.sin(_H * np.pi / 6),
    "spiked": 1.0 * (_H == 4),
}
NOISE = {"low": 0.7, "high": 2.0}
ESTIMATORS = ("least squares", "IV", "weighted")


def fitted(rng, estimator, truth, noise, by=None):
    z, v, e, x, state = rng.normal(size=(5, ROWS + 50))
    if estimator == "weighted":
        shock = 2.0 * (0.5 * x + z > 0)
        e = (e + x) / np.sqrt(2)
    elif estimator == "IV":
        shock, e = (z + v) / np.sqrt(2), 0.5 * v + np.sqrt(0.75) * e
    else:
        shock = z
    y = lfilter(truth, [1], shock) + noise * lfilter([1], [1, -0.5], e)
    data = pd.DataFrame({"y": y, "d": shock, "z": z, "x": x, "s": state > 0})[50:]
    options = {"horizons": range(LAST + 1), "response": "level", "by": by}
    if estimator == "weighted":
        model = smc.IPWImpulseResponse.from_formula(
            "y ~ d", data, propensity="x + lags(y, 2)", **options
        )
        return model.fit("aipw").scale(0.5)
    bracket = "[d ~ z]" if estimator == "IV" else "[d]"
    model = smc.IVImpulseResponse.from_formula(f"y ~ lags(y, 2) + {bracket}", data, **options)
    return model.fit(bias_correction=estimator == "corrected")


def covers(frame, truth):
    return (frame["lower"].to_numpy() <= truth) & (truth <= frame["upper"].to_numpy())


def width(band):
    return (band["upper"] - band["lower"]).mean()


def draw_shapes(rng, estimator, shape, noise):
    truth = SHAPES[shape]
    raw = fitted(rng, estimator, truth, NOISE[noise])
    smooth = raw.smooth()
    covered = covers(smooth.summary_frame(), truth)
    raw_band, band = raw.conf_band(reps=REPS), smooth.conf_band(reps=REPS)
    return {
        "RMSE, raw": np.mean((raw.params.to_numpy() - truth) ** 2),
        "RMSE, smooth": np.mean((smooth.params.to_numpy() - truth) ** 2),
        "length": smooth.bse.mean() / raw.bse.mean(),
        "bias, raw": ((raw.params - truth) / raw.bse).mean(),
        "coverage, raw": covers(raw.summary_frame(), truth).mean(),
        "coverage": covered.mean(),
        "worst horizon": covered,
        "band, raw": covers(raw_band, truth).all(),
        "band": covers(band, truth).all(),
        "band's width": width(band) / width(raw_band),
        "worst, bias ignored": covers(raw.smooth(bias_aware=False).summary_frame(), truth),
    }


def draw_tests(rng, estimator, shape):
    truth = np.zeros(LAST + 1) if shape == "none" else SHAPES[shape]
    raw = fitted(rng, estimator, truth, NOISE["high"], by="s")
    found = {}
    for name, fit in {"raw": raw, "smooth": raw.smooth()}.items():
        states = fit.test_states(horizons=[4], reps=REPS).summary_frame()["pvalue"] < 0.05
        found[name, "states, h = 4"], found[name, "states, all"] = states
        covered = fit.t_test(np.kron([-1, 1], np.eye(LAST + 1))).pvalue > 0.05
        found[name, "difference"], found[name, "worst difference"] = covered.mean(), covered
        found[name, "sum to 4"] = covers(fit.cumulate().summary_frame(), truth[:5].sum())[4]
        if shape == "none":
            found[name, "no effect"] = (
                fit.test_no_effect(reps=REPS).summary_frame()["pvalue"][0] < 0.05
            )
    return found


def shapes_target(cell, measure):
    return (0.92, 1) if measure in ("coverage", "band") else None


def size_target(cell, measure):
    if measure == "worst difference":
        return None
    return (0.92, 1) if measure in ("sum to 4", "difference") else (0, 0.075)


STUDIES = [
    Study(
        "smoothing",
        "Error and coverage",
        """`smooth()` with its automatic penalty, on 240 rows at horizons 0 to 20. The outcome is a
        moving average of an independent shock with unit variance, plus AR(1) noise with root 0.5 whose
        innovations have a standard deviation of 0.7 ("low") or 2 ("high"). The true response decays
        from 1 at the rate 0.8; has a hump of 1 at horizon 5; is flat at 0.3; is a damped wave with a
        period of 12; or is 1 at horizon 4 and otherwise 0. Every fit controls for two lags of the
        outcome. The instrument's F is near 240, and "weighted" is `"aipw"` for a binary policy with
        one confounder. "Corrected" is least squares with `bias_correction=True`.

        RMSE is over all horizons. "Length" is that of the smooth intervals over the raw ones.
        "Bias" is in standard errors, and "coverage" is that of 95% intervals; both are means over
        horizons. "Band" is the coverage of `conf_band()`, whose width is given over the raw band's.
        The last column is the worst horizon under `bias_aware=False`.""",
        draw_shapes,
        [
            {"estimator": estimator, "shape": shape, "noise": noise}
            for estimator in ESTIMATORS
            for shape in SHAPES
            for noise in NOISE
        ]
        + [{"estimator": "corrected", "shape": x, "noise": "low"} for x in ("humped", "flat")],
        [
            Quick(
                {"estimator": "IV", "shape": "spiked", "noise": "high"},
                100,
                {
                    "coverage": (0.92, 0.985),
                    "worst horizon": (0.75, 1),
                    "worst, bias ignored": (0, 0.7),
                },
            ),
            Quick(
                {"estimator": "IV", "shape": "waving", "noise": "high"}, 100, {"band": (0.92, 1)}
            ),
        ],
        draws=500,
        target=shapes_target,
        notes="""Smoothing lowers the RMSE on every smooth shape, and changes it little at a spike.
        The band contains the raw path's, so it covers at least as often, and is a little wider.

        Mean coverage falls short where noise is low and the response lasts, and the raw intervals
        cover as little there. The cause is the small-sample bias of the raw estimates, which
        smoothing keeps. `bias_correction=True` removes most of it from projections; weighted
        responses have no such correction. The raw band suffers from that bias too, and the smooth
        band can miss its target where the raw one does.""",
    ),
    Study(
        "smoothing-tests",
        "Tests and sums after smoothing",
        """The designs above, with high noise and no effect, a spike or a wave, split into two states
        that have the same response and a penalty each. The columns give the size at 5% of
        `test_states()` at horizon 4 and over all; the coverage of the difference between the states, as
        `t_test` and a table give it, on average and at the worst horizon; the coverage of `cumulate()`
        at horizon 4 in one state; and the size of `test_no_effect()`.""",
        draw_tests,
        [
            {"estimator": e, "shape": shape}
            for e in ESTIMATORS
            for shape in ("none", "spiked", "waving")
        ],
        [
            Quick(
                {"estimator": "least squares", "shape": "none"},
                60,
                {("smooth", "no effect"): (0, 0.12), ("smooth", "sum to 4"): (0.87, 1)},
            )
        ],
        draws=500,
        target=size_target,
        notes="""`test_states()` and `test_no_effect()` use the raw estimates, so smoothing leaves their
        size as it is. A difference of smooth responses covers well on average, and less at the worst
        horizon, since one state's peak may be smoothed away and the other's kept. A sum up
        to the wave's crest covers less too, since the biases of its terms have one sign.""",
        variant="path",
    ),
]
