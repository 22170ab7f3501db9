"""Every default interval, band and test of the weighted responses, under hard conditions."""

import warnings

import numpy as np
import pandas as pd
from scipy import signal, special
from statsmodels.tools.sm_exceptions import ModelWarning

import sm_causal as smc
from tests.studies.study import Quick, Study

HORIZONS = [-4, -2, 1, 2, 4, 8, 12]
SLOPE, GROWTH = 0.6, 0.4
SIMULATION = {"reps": 499, "progress": False}


def autoregressive(shocks, root):
    return signal.lfilter([np.sqrt(1 - root**2)], [1, -root], shocks)


def simulate(rng, condition, units=1, periods=240, effect=0.0):
    """A policy whose rise adds `effect` to next period's growth, and an unrelated state `s`."""
    shape = (units, periods + 30)
    root = 0.95 if condition == "persistence, h to 48" else 0.6
    z1, z2 = autoregressive(rng.normal(size=(2, *shape)), root)
    if condition == "fat tails, skew, ties":
        z1 = np.round(0.7 * z1) / 0.7
    noise = rng.normal(size=shape)
    if condition == "fat tails, skew, ties":
        noise = (np.exp(noise) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))
    elif condition == "volatility break":
        noise *= np.where(np.arange(shape[1]) < shape[1] - periods // 5, 1, 5)
    elif units > 1:
        noise += rng.normal(size=shape[1]) + 0.5 * rng.normal(size=(units, 1))
    cut = 1.85 if condition == "rare moves" else 0.6
    d = np.digitize(SLOPE * z1 + rng.normal(size=shape), [-cut, cut]) - 1
    if condition == "EWC, late moves":
        d[:, : -periods // 4] = 0
    push = 0.4 * z1 + effect * d + (condition == "effects vary") * 2 * z1 * (d != 0)
    growth = signal.lfilter([1], [1, -GROWTH], np.roll(push, 1, axis=1) + 0.8 * noise)
    state = np.arange(shape[1]) // 10 % 2 == np.zeros((units, 1))
    columns = {"d": d, "y": growth.cumsum(axis=1), "z1": z1, "z2": z2, "s": state}
    data = pd.DataFrame({name: x[:, 30:].ravel() for name, x in columns.items()})
    return data.assign(unit=data.index // periods, t=data.index % periods) if units > 1 else data


def path(effect, horizons):
    return effect * (1 - GROWTH ** np.maximum(horizons, 0)) / (1 - GROWTH)


def overlap_effect():
    """The effect of a rise where effects vary, averaged with overlap weights."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    rise = special.ndtr(SLOPE * z - 0.6)
    hold = special.ndtr(0.6 - SLOPE * z) - special.ndtr(-0.6 - SLOPE * z)
    return 2 * np.average(z, weights=weights * rise * hold / (rise + hold))


def watched(call, *args, **options):
    """The result, or None if it is refused, and whether the user was told of trouble."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        try:
            return call(*args, **options), bool(caught)
        except smc.InputError:
            return None, True


def rejects(test, row=-1):
    return test.summary_frame()["pvalue"].iloc[row] <= 0.05


def measure(rng, data, methods, by_state, horizons, truths, score="z1 + z2", panel=None, **options):
    """Intervals and bands are those for a rise. A refusal counts as a warning, and rejects nothing."""
    plain = smc.IPWImpulseResponse.from_formula(
        "y ~ d", data, propensity=score, horizons=horizons, **panel or {}
    )
    split = by_state and smc.IPWImpulseResponse.from_formula(
        "y ~ d", data, propensity=plain.propensity, horizons=horizons, levels=1, by="s"
    )
    figures, ahead, draws = {}, np.array(horizons) > 0, SIMULATION | {"seed": rng}
    for name in methods:
        method, *interact = name.split(", ")
        settings = options | {"interact": bool(interact)}
        fit, warned = watched(plain.fit, method, **settings)
        truth = truths.get(method, np.zeros(len(horizons)))[ahead]
        found = dict.fromkeys(["first h", "last h", "band"], True)
        found |= dict.fromkeys(["no effect", "symmetry", "placebo"], False)
        if fit is not None:
            rise = np.flatnonzero(ahead) + len(fit.params) - len(horizons)
            points = fit.conf_int().to_numpy()[rise]
            band = fit.conf_band(**draws)[["lower", "upper"]].to_numpy()[rise]
            out = [(truth < ends[:, 0]) | (truth > ends[:, 1]) for ends in (points, band)]
            found = {"first h": not out[0][0], "last h": not out[0][-1], "band": not out[1].any()}
            found["no effect"] = rejects(fit.test_no_effect(**draws))
            found["symmetry"] = len(plain.levels) == 2 and rejects(fit.test_symmetry(**draws))
            found["placebo"] = rejects(fit.test_placebo(**draws))
        if truth.any():
            del found["no effect"]
        found["warned"] = warned
        if name in by_state:
            fit, warned = watched(split.fit, method, **settings)
            found["states"] = fit is not None and rejects(fit.test_states(**draws))
            found["warned, by state"] = warned
        figures |= {(name, key): value for key, value in found.items()}
    return figures


def draw_series(rng, condition):
    horizons, truths, methods, by_state = HORIZONS, {}, ["ipw", "aipw"], ["aipw"]
    if condition == "persistence, h to 48":
        horizons = [-4, -2, 1, 12, 24, 36, 48]
    elif condition == "effects vary":
        truths, by_state = {"overlap": path(overlap_effect(), horizons)}, ["ipw", "aipw"]
        methods += ["aipw, interacted", "ipwra", "overlap"]
    elif condition == "rare moves":
        methods, by_state = ["ipw", "overlap"], []
    elif condition == "EWC, late moves":
        methods, by_state = ["aipw"], []
    options = {"cov_type": "EWC"} if condition.startswith("EWC") else {}
    return measure(rng, simulate(rng, condition), methods, by_state, horizons, truths, **options)


def draw_panel(rng, units, periods, errors):
    cov_type, *effects = errors.split(", ")
    effect = -0.5 if effects else 0.0
    horizons = [-2, -1, 1, 2] if periods < 10 else [-2, -1, 1, 2, 4]
    data = simulate(rng, "", units, periods, effect).assign(s=lambda x: x["t"] % 2 == 0)
    return measure(
        rng,
        data,
        ["ipw", "aipw"],
        ["aipw"] * (errors == "cluster" and units >= 10),
        horizons,
        dict.fromkeys(["ipw", "aipw"], path(effect, horizons)),
        score="z1 + z2" + " + C(unit)" * len(effects),
        panel={"groups": "unit", "time": "t"},
        cov_type=cov_type,
    )


def target(cell, measure):
    if measure.startswith("warned"):
        return None
    return (0.92, 1) if measure in ("first h", "last h", "band") else (0, 0.075)


CONDITIONS = [
    "persistence, h to 48",
    "rare moves",
    "fat tails, skew, ties",
    "volatility break",
    "effects vary",
    "EWC",
    "EWC, late moves",
]
PANELS = [
    (4, 60, "cluster"),
    (12, 25, "cluster"),
    (100, 5, "cluster"),
    (8, 60, "driscoll-kraay"),
    (30, 12, "cluster, unit effects"),
]
COLUMNS = """
        "first h", "last h" and "band" are the coverage of the intervals and the simultaneous band for
        a rise. The tests' columns are sizes, from 499 normal draws; "states" is the test over all
        horizons, with `by=`. "warned" is the share of draws in which the fit warned or was refused.
        The limits are 0.92 and 0.075.
"""
STUDIES = [
    Study(
        "stress-response",
        "Stress: weighted responses",
        """
        A three-level policy with no average effect, on 240 rows, with two covariates whose
        autocorrelation is 0.6. Horizons are -4, -2, 1, 2, 4, 8 and 12. Under "persistence" that is
        0.95 and the horizons reach 48. Rare moves come about 14 times each way. The volatility break
        makes the last fifth five times as noisy. Where effects vary, they are twice the first covariate,
        against a noise of 0.8. "EWC" is the plain design with that covariance; "late moves" come only in
        the last quarter of the rows.
        """
        + COLUMNS,
        draw_series,
        [{"condition": condition} for condition in CONDITIONS],
        [
            Quick(
                {"condition": "fat tails, skew, ties"},
                40,
                {("aipw", "band"): (0.85, 1), ("aipw", "placebo"): (0, 0.15)},
            )
        ],
        target=target,
        notes="""
        Rare moves are the hardest case for the test of no effect under "ipw", and every such fit warns
        of poor overlap. After a volatility break the floor on the variance makes the tests
        conservative.
        """,
    ),
    Study(
        "stress-response-panel",
        "Stress: weighted responses in panels",
        """
        The same design in panels, with shocks common to all units and a drift for each. Horizons run
        from -2 to 4, or to 2 with five periods. With unit effects in the score and the regression, a
        rise takes 0.5 from growth and a cut adds as much.
        """
        + COLUMNS,
        draw_panel,
        [dict(zip(("units", "periods", "errors"), cell)) for cell in PANELS],
        [
            Quick(
                {"units": 100, "periods": 5, "errors": "cluster"},
                40,
                {("ipw", "band"): (0.85, 1), ("aipw", "no effect"): (0, 0.15)},
            )
        ],
        target=target,
        notes="""
        With few clusters, Student's law and the floor on the variance together err on the safe side,
        and with four clusters the tests almost never reject. The warnings under unit effects are of
        their bias, which the wide errors of this small panel still cover.
        """,
    ),
]
