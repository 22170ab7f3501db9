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
    return smc.IVImpulseResponse.from_formula(f"y ~ lags(y, 2) + {bracket}", data, **options).fit()


def covers(frame, truth):
    return (frame["lower"].to_numpy() <= truth) & (truth <= frame["upper"].to_numpy())


def draw_shapes(rng, estimator, shape, noise):
    truth = SHAPES[shape]
    raw = fitted(rng, estimator, truth, NOISE[noise])
    smooth = raw.smooth()
    covered = covers(smooth.summary_frame(), truth)
    return {
        "RMSE, raw": np.mean((raw.params.to_numpy() - truth) ** 2),
        "RMSE, smooth": np.mean((smooth.params.to_numpy() - truth) ** 2),
        "length": smooth.bse.mean() / raw.bse.mean(),
        "coverage, raw": covers(raw.summary_frame(), truth).mean(),
        "coverage": covered.mean(),
        "worst horizon": covered,
        "band": covers(smooth.conf_band(reps=REPS), truth).all(),
        "worst, bias ignored": covers(raw.smooth(bias_aware=False).summary_frame(), truth),
    }


def draw_tests(rng, estimator, shape):
    truth = np.zeros(LAST + 1) if shape == "none" else SHAPES[shape]
    raw = fitted(rng, estimator, truth, NOISE["high"], by="s")
    found = {}
    for name, fit in {"raw": raw, "smooth": raw.smooth()}.items():
        states = fit.test_states(horizons=[4], reps=REPS).summary_frame()["pvalue"] < 0.05
        found[name, "states, h = 4"], found[name, "states, all"] = states
        found[name, "sum to 4"] = covers(fit.cumulate().summary_frame(), truth[:5].sum())[4]
        if shape == "none":
            found[name, "no effect"] = (
                fit.test_no_effect(reps=REPS).summary_frame()["pvalue"][0] < 0.05
            )
    return found


def shapes_target(cell, measure):
    return (0.92, 1) if measure in ("coverage", "band") else None


def size_target(cell, measure):
    return (0.92, 1) if measure == "sum to 4" else (0, 0.075)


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
        one confounder.

        RMSE is over all horizons. "Length" is that of the smooth intervals over the raw ones.
        "Coverage" is the mean over horizons for 95% intervals, and "band" that of the smooth path's
        `conf_band()`. The last column is the worst horizon under `bias_aware=False`.""",
        draw_shapes,
        [
            {"estimator": estimator, "shape": shape, "noise": noise}
            for estimator in ESTIMATORS
            for shape in SHAPES
            for noise in NOISE
        ],
        [
            Quick(
                {"estimator": "IV", "shape": "spiked", "noise": "high"},
                100,
                {
                    "coverage": (0.92, 0.985),
                    "worst horizon": (0.75, 1),
                    "worst, bias ignored": (0, 0.7),
                },
            )
        ],
        draws=500,
        target=shapes_target,
        notes="""Smoothing lowers the RMSE on every smooth shape, by 1% to 34%, and raises it by at
        most 3% at a spike. Mean coverage misses 0.92 in three rows, all with low noise and
        a lasting response. The raw intervals cover as little there, so the shortfall is
        inherited and not added. The worst horizon covers 0.87 or more. The simultaneous
        band is less safe, above all where a faint wave is smoothed away: for a claim about
        the whole path, use the raw band.""",
    ),
    Study(
        "smoothing-tests",
        "Tests and sums after smoothing",
        """The designs above, with high noise and a spike or no effect, split into two states that have
        the same response and a penalty each. The columns give the size at 5% of `test_states()` at
        horizon 4 and over all, the coverage of `cumulate()` at horizon 4 in one state, and the size of
        `test_no_effect()`.""",
        draw_tests,
        [{"estimator": e, "shape": shape} for e in ESTIMATORS for shape in ("none", "spiked")],
        [
            Quick(
                {"estimator": "least squares", "shape": "none"},
                60,
                {("smooth", "no effect"): (0, 0.12), ("smooth", "sum to 4"): (0.87, 1)},
            )
        ],
        draws=500,
        target=size_target,
        notes="""The tests over all horizons hold their size, and are conservative where there is no
        effect. At a true spike the test of that one horizon rejects a little too often,
        since one state's spike may be smoothed away and the other's kept.""",
        variant="path",
    ),
]
