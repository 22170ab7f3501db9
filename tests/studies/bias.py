"""The corrections of projections for bias, and how often each of their warnings fires."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sm_causal as smc
from tests.studies.panel_designs import BURN, long_frame, shocks
from tests.studies.study import Quick, Study

model = smc.IVImpulseResponse.from_formula
ROWS, START = 240, 100
LONG = [12, 24, 36, 48]
PANEL = {"absorb": ["unit", "t"], "groups": "unit", "time": "t"}
# A phrase from each warning.
WARNINGS = {
    "weak": "is below",
    "few": "carry most",
    "persistent": "both persistent",
    "no lags": "highly persistent",
    "long": "long for this sample",
    "Nickell": "Nickell",
}


def ar(noise, root):
    return lfilter([1], [1, -root], noise, axis=0)


def volatility(noise):
    """The GARCH(1, 1) volatility that `noise` drives along its first axis, with roots 0.1 and 0.85."""
    variance = np.ones(noise.shape)
    for t in range(1, len(noise)):
        variance[t] = 0.05 + (0.1 * noise[t - 1] ** 2 + 0.85) * variance[t - 1]
    return np.sqrt(variance)


def watched(projections, **options):
    """The fit, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", smc.DataWarning)
        return projections.fit(**options), " ".join(str(each.message) for each in caught)


def covers(fit, truth):
    lower, upper = fit.conf_int().to_numpy().T
    return (lower <= truth) & (truth <= upper)


def panel(rng, design, units, dates, horizon=5):
    """A model, and the true value of its last response."""
    z, e, w, other = rng.normal(size=(4, dates + BURN, units))
    formula, options, effect, root = "y ~ lag(y) + [d ~ z]", {}, 1.0, 0.8
    if design in ("common shock", "six events"):
        z, w = shocks(rng, "common", units, dates)
        if design == "six events":
            z *= np.isin(np.arange(len(z)) - BURN, [2, 5, 9, 14, 18, 23])[:, None]
    elif design == "late shocks":
        z[: BURN + dates // 2] /= 3
    elif design == "GARCH":
        z, e, w = np.array([z, e, w]) * volatility(w)
    elif design == "F near 40":
        z *= np.sqrt(40 / units / (dates - horizon))
    elif design == "no effect":
        effect = 0.0
    elif design == "unit root":
        root = 1.0
    elif design == "weights":
        options = {"weights": "np.exp(0.5 * other)"}
    elif design == "states":
        options, effect = {"by": "other > 0"}, 1.0 * (other > 0)
    elif design == "two treatments":
        formula = "y ~ lag(y) + [other + d ~ other + z]"
        w += other
    elif design == "no lags":
        formula, root = "y ~ [d]", 0.9
    if design in ("least squares", "late shocks", "common shock", "six events", "no lags"):
        formula, e = formula.replace(" ~ z", ""), 0 * e
    level = rng.normal(size=units) + rng.normal(size=(len(z), 1))
    d, truth = z + e + level, np.max(effect) * root**horizon
    y = ar(effect * d + 0.5 * e + w + level, root)
    if design == "multiplier":
        formula = "y ~ lag(y) + lag(d) + [d ~ z]"
        options = {"response": "cumulative", "cumulate_treatment": True}
        y, d, truth = z + 1.5 * e + w, ar(d, root), 1 / np.sum(root ** np.arange(horizon + 1))
    data = long_frame(y=y, d=d, z=z, other=other)
    if design == "unbalanced":
        data = data[data["t"] >= BURN + rng.integers(0, dates // 2, units)[data["unit"]]]
    horizons = sorted({0, horizon})
    return model(formula, data, horizons=horizons, **PANEL, **options), truth


def draw_jackknife(rng, design, units, dates, horizon=5):
    projections, truth = panel(rng, design, units, dates, horizon)
    ways = {"none": {}, "jackknife": {"bias_correction": True}}
    if design in ("least squares", "late shocks"):
        published = {"cov_type": "cluster", "cov_kwds": {"use_correction": False}}
        ways["jackknife, published errors"] = ways["jackknife"] | published
    figures = {}
    for way, options in ways.items():
        fit, said = watched(projections, **options)
        error, covered = fit.params.iloc[-1] - truth, covers(fit, truth)[-1]
        found = {"bias": error, "RMSE": error**2, "coverage": covered, "warned": bool(said)}
        found["covered or warned"] = covered or bool(said)
        figures |= {(way, name): value for name, value in found.items()}
    return figures


def draw_series(rng, design, root):
    z, e, w, cycle = rng.normal(size=(4, START + ROWS + 48))
    formula, options, effect, state = "y ~ lag(y) + [d ~ z]", {}, 1.0, ar(cycle, 0.8) > 0
    if design == "least squares":
        formula, e = "y ~ lag(y) + [d]", 0 * e
    elif design == "GARCH":
        z, e, w = np.array([z, e, w]) * volatility(w)
    elif design == "long differences":
        formula, options = "y ~ lag(diff(y)) + [d ~ z]", {"response": "long_difference"}
    elif design == "trend":
        formula = "y ~ t + lag(y) + [d ~ z]"
    elif design == "states":
        options, effect = {"by": "state"}, 1.0 * state
    y, t = ar(effect * (z + e) + 0.5 * e + w, root), np.arange(len(z))
    data = pd.DataFrame({"y": y, "d": z + e, "z": z, "t": t, "state": state})
    projections = model(formula, data[START : START + ROWS], horizons=48, **options)
    truth, at = root ** np.array(LONG), np.array(LONG) - 49
    # The mean of the instrument times the true error is zero, and holds most of an estimate's noise.
    noise, share = np.zeros(len(LONG)), 0.5 if design == "states" else 1
    for j, h in enumerate(LONG):
        rows = t[START : START + ROWS - h]
        error = y[rows + h] - root**h * ((z + e)[rows] + root * y[rows - 1])
        noise[j] = np.mean((z * effect)[rows] * error) / share
    figures = {}
    for way in ("none", "Herbst and Johannsen"):
        fit, said = watched(projections, bias_correction=way != "none")
        errors = fit.params.to_numpy()[at] - truth
        found = {f"bias, {h}": error for h, error in zip(LONG, errors - noise)}
        found |= {"RMSE, 12": errors[0] ** 2, "RMSE, 48": errors[-1] ** 2}
        found |= {"coverage, 48": covers(fit, truth[-1])[-1], "warned": bool(said)}
        figures |= {(way, name): value for name, value in found.items()}
    return figures


def series(rng, design):
    """A model, and the true values of its last two responses."""
    z, e, w, z2, z3, cycle = rng.normal(size=(6, START + ROWS))
    t, root = np.arange(len(z)), 0.9 if "0.9" in design else 0.5
    controls, bracket, options, horizons = "lag(y)", "d ~ z", {}, list(range(25))
    if "GARCH" in design:
        z, e, w = np.array([z, e, w]) * volatility(w)
    d, u, drift = z + e, 0.5 * e + w, 0
    if design == "root 0.9":
        horizons = list(range(49))
    elif design == "root 0.9, two horizons":
        horizons = [0, 48]
    elif design.startswith("trend, break, seasons"):
        controls += " + t + I(t**2) + I(t > 220) + C(t % 4)"
        drift = 0.05 * t + 3 * (t > 220) + t % 4
    elif design == "three instruments":
        bracket, d = "d ~ z + z2 + z3", d + 0.5 * (z2 + z3)
    elif design == "two treatments":
        bracket = "other + d ~ z + z2"
    elif design == "states":
        options = {"by": "cycle > 0"}
    elif design == "weights, own lags":
        controls, options = "lags(outcome(), 2)", {"weights": "np.exp(0.3 * z3)"}
    elif design.startswith("weak, volatility break"):
        calm = t >= START + ROWS / 2
        size, bracket, horizons = np.where(calm, 0.2, 2), "d ~ z + z2 + z3", [0, 1]
        z, z2, z3 = z * calm, z * ~calm, z3 * ~calm
        d, u = 0.15 * z + size * e, size * (0.9 * e + 0.44 * w)
    elif design == "F near 20":
        d, u, horizons = 0.3 * z + e, 0.9 * e + 0.44 * w, [0, 1]
    elif design.startswith("root 0.9, no lags"):
        controls, bracket, d, u, horizons = "1", "d", z, 0.5 * w, [4, 8]
    columns = {"y": ar(d + u, root) + drift, "d": d, "z": z, "z2": z2, "z3": z3, "t": t}
    data = pd.DataFrame(columns | {"other": z2 + 0.5 * z + cycle, "cycle": ar(cycle, 0.8)})[START:]
    projections = model(f"y ~ {controls} + [{bracket}]", data, horizons=horizons, **options)
    return projections, root ** np.array(horizons[-2:])


def draw_warnings(rng, design):
    if design in PANELS:
        projections, truth = panel(rng, *PANELS[design])
        truth = [truth]
    else:
        projections, truth = series(rng, design)
    fit, said = watched(projections)
    covered = covers(fit, np.r_[np.zeros(len(fit.params) - len(truth)), truth])[-len(truth) :]
    figures = {name: phrase in said for name, phrase in WARNINGS.items()} | {"any": bool(said)}
    return figures | {
        "coverage": covered.mean(),
        "covered or warned": max(covered.mean(), bool(said)),
    }


def limits(cell, measure):
    if measure == "covered or warned":
        return 0.92, 1
    return (0, 0.05) if measure in WARNINGS and cell["design"] in PLAIN else None


PANELS = {
    "panel, no effect": ("no effect", 50, 30, 5),
    "panel, 12 by 120": ("IV", 12, 120, 2),
}
PLAIN = [
    "root 0.5",
    "root 0.9",
    "root 0.9, two horizons",
    "root 0.9, GARCH",
    "trend, break, seasons",
    "trend, break, seasons, GARCH",
    "three instruments",
    "two treatments",
    "states",
    "weights, own lags",
    *PANELS,
]
HARD = [
    "F near 20",
    "weak, volatility break",
    "weak, volatility break, GARCH",
    "root 0.9, no lags",
    "root 0.9, no lags, GARCH",
]
USUAL = {"units": 50, "dates": 30}
DESIGNS = [
    "least squares",
    "IV",
    "multiplier",
    "GARCH",
    "weights",
    "states",
    "two treatments",
    "unbalanced",
    "F near 40",
    "late shocks",
    "common shock",
    "six events",
    "unit root",
]

STUDIES = [
    Study(
        "bias-jackknife",
        "Panels: Nickell bias and the split-panel jackknife",
        """The response at horizon 5, with unit and date effects absorbed and default errors. The outcome
        is AR(1) with root 0.8, its lag is a control, and the treatment moves it one for one. The
        instrument explains half of the treatment; "least squares", "late shocks", "common shock" and
        "no lags" observe the shock. The multiplier has an AR(0.8) treatment. "GARCH" scales all shocks
        by one volatility for each unit. "Unbalanced" units start up to 15 dates late. "Late shocks"
        have 90% of their variance in the second half. The common shock is one series times each unit's
        exposure, and so is part of the error; "six events" has it at three dates in each half.
        "No lags" has root 0.9, no control, and horizon 0.""",
        draw_jackknife,
        [
            *({"design": design, **USUAL} for design in DESIGNS),
            {"design": "IV", "units": 17, "dates": 30},
            {"design": "multiplier", "units": 200, "dates": 20, "horizon": 4},
            {"design": "no lags", "units": 200, "dates": 20, "horizon": 0},
            {"design": "no lags", "units": 20, "dates": 100, "horizon": 0},
        ],
        [
            Quick(
                {"design": "IV", **USUAL},
                50,
                {
                    ("none", "coverage"): (0.2, 0.7),
                    ("none", "warned"): (0.9, 1),
                    ("jackknife", "coverage"): (0.84, 1),
                },
            )
        ],
        draws=500,
        notes="""At 50 units by 30 dates the jackknife removes nearly all of the bias. Bias stays
        where units are short beside the horizon, as the late starters of the unbalanced panel are, with
        a unit root, and above all with no lags. The corrected fit then often warns. The published
        errors are too small when one half has the shocks.""",
        target=limits,
        variant="correction",
    ),
    Study(
        "bias-series",
        "A single series: the correction of Herbst and Johannsen",
        """240 rows and horizons 0 to 48. The outcome is AR(1), its lag is a control, the treatment moves
        it one for one, and the instrument explains half of the treatment. "Trend" adds a trend to the
        controls. Under "states" the effect is there in half of the rows, and the table shows that
        state. The bias is measured net of a term whose mean is known to be zero, the instrument times
        the true error, which makes it more precise.""",
        draw_series,
        [
            *({"design": "IV", "root": root} for root in (0.9, 0.95, 0.97)),
            {"design": "least squares", "root": 0.9},
            {"design": "least squares", "root": 0.97},
            *({"design": design, "root": 0.95} for design in ("GARCH", "trend", "states")),
            {"design": "long differences", "root": 1},
            {"design": "IV", "root": 1},
        ],
        [
            Quick(
                {"design": "least squares", "root": 0.95},
                60,
                {
                    ("none", "bias, 24"): (-0.15, -0.06),
                    ("Herbst and Johannsen", "bias, 24"): (-0.05, 0.04),
                },
            )
        ],
        draws=500,
        notes="""With a root of 0.9 to 0.97 the correction removes over 60% of the bias at each horizon,
        and mostly over 80%. It raises the RMSE by up to 3% at horizon 12, and by 6% to 15% at
        horizon 48. With a unit root in levels half of the bias stays, and nearly every fit
        warns. The same warning is common at roots of 0.95 and 0.97, where the intervals hold,
        since 240 rows cannot tell those from 1.""",
        variant="correction",
    ),
    Study(
        "bias-warnings",
        "How often each warning fires",
        """Default fits on 240 rows. Unless the design says otherwise, the outcome is AR(1) with root
        0.5, its lag is a control, F is near 240, and the horizons are 0 to 24; "root 0.9" goes to 48.
        The rows down to the panels are plain: the default holds, so each warning should fire in at most
        5% of the fits. The panels are 50 units by 30 dates with no effect, and 12 by 120 at horizon 2.
        In the other rows the default may fail. "F near 20" has an error correlation of 0.9. Under the
        volatility break, three instruments have a large robust F and an effective F near 1. "No lags"
        is `y ~ [shock]` at horizons 4 and 8. Coverage is that of the last two responses, or of a
        panel's last.""",
        draw_warnings,
        [{"design": design} for design in PLAIN + HARD],
        [
            Quick({"design": "trend, break, seasons"}, 30, {"any": (0, 0.1)}),
            Quick({"design": "weak, volatility break"}, 20, {"weak": (0.9, 1)}),
        ],
        draws=500,
        notes="""Warnings are rare in the plain designs. Two fire often where
        coverage is still near its limit or above it: that of weak instruments at an F near 20,
        since the critical value guards against the worst case, and that of a persistent outcome
        with no lags.""",
        target=limits,
    ),
]
