"""Robust and Wald inference with two endogenous regressors."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sm_causal as smc
from sm_causal.datasets._noise import autoregressive
from tests.studies.study import Quick, Study

# The first stage's two singular values, times the root of the rows.
STRENGTHS = {
    "neither": (20, 20),
    "neither, just": (20, 11),
    "neither, ample": (32, 32),
    "one": (20, 2),
    "their difference": (28, 2),
    "both": (2, 2),
}
HORIZONS = [0, 4, 12]


def economy(rng, T, weak, instruments, persistence=0.5):
    """Two treatments, their instruments, and the error `u` of an outcome."""
    z = autoregressive(rng.normal(size=(T, instruments)), persistence)
    volatility = np.sqrt(0.4 + 0.6 * z[:, :1] ** 2)
    v, w, e = (autoregressive(rng.normal(size=(T, 3)), 0.5) * volatility).T
    # Odd instruments move the first treatment, and even ones the second.
    d = np.column_stack([z[:, j::2].sum(axis=1) for j in (0, 1)]) / np.sqrt(instruments / 2)
    d = d * STRENGTHS[weak] / np.sqrt(T)
    if weak == "their difference":
        d = d @ np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    columns = {"a": d[:, 0] + v, "b": d[:, 1] + w, "u": 0.6 * v - 0.6 * w + np.sqrt(0.28) * e}
    return pd.DataFrame(columns | {f"z{j}": z[:, j] for j in range(instruments)})


def bracket(instruments):
    return f"[a + b ~ {' + '.join(f'z{j}' for j in range(instruments))}]"


def fitted(model, *subsample):
    """The fit, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(*subsample)
    return fit, " ".join(str(each.message) for each in caught)


def holds(found, value):
    return any(low <= value <= high for low, high in found.intervals)


def accepted(table):
    return table.summary_frame()["pvalue"].to_numpy() > 0.05


def draw_static(rng, T, weak, instruments):
    data = economy(rng, T, weak, instruments)
    model = smc.SubsampleIV.from_formula(f"u ~ {bracket(instruments)}", data)
    fit, said = fitted(model, "full")
    return {
        "AR": fit.test_ar([0, 0]).pvalue <= 0.05,
        "LM": fit.test_lm([0, 0]).pvalue <= 0.05,
        "worst set": [holds(fit.conf_set(treatment=name), 0) for name in "ab"],
        "worst subset": [fit.test_ar({name: 0}, test="subset").pvalue > 0.05 for name in "ab"],
    } | wald_figures(fit, said)


def wald_figures(fit, said):
    wald = (fit.pvalues[["a", "b"]] > 0.05).to_numpy()
    return {
        "called weak": "g_min" in said,
        "warns": bool(said),
        "worst Wald": wald,
        "worst Wald if silent": wald + (np.nan if said else 0),
        "worst Wald or warning": wald | bool(said),
    }


def draw_wald(rng, T, weak, instruments, persistence):
    data = economy(rng, T, weak, instruments, persistence)
    model = smc.SubsampleIV(data["u"], np.ones(T), data[["a", "b"]], data.filter(like="z"))
    return wald_figures(*fitted(model, "full"))


def dynamic_economy(rng, T, weak, design, treatments=2):
    """The data, the formula, and the true response to either treatment."""
    horizons = np.array(HORIZONS)
    if design == "shocks":
        data = economy(rng, T, weak, 2, persistence=0.0)
        y, controls, truth = (
            lfilter([1], [1, -0.7], data.eval("a + b + u")),
            "lag(y)",
            0.7**horizons,
        )
    else:
        data = economy(rng, T, weak, 2)
        y, controls, truth = data.eval("a + b + u"), "1", 0.5**horizons
    state = autoregressive(rng.normal(size=T), 0.9) > 0
    formula = f"y ~ {controls} + {bracket(2) if treatments == 2 else '[b ~ z1]'}"
    return data.assign(y=y, state=state), formula, np.tile(truth, treatments)


def draw_projections(rng, T, weak, design):
    data, formula, truth = dynamic_economy(rng, T, weak, design)
    fit, said = fitted(smc.IVImpulseResponse.from_formula(formula, data, horizons=HORIZONS))
    warned = "g_min" in said
    low, high = fit.conf_int().to_numpy().T
    wald = (low <= truth) & (truth <= high)
    equal = accepted(fit.test_treatments(reps=999, robust=False))
    robust = accepted(fit.test_treatments(robust=True, progress=False))
    default = accepted(fit.test_treatments(reps=999, progress=False))
    return {
        "worst band": list(map(holds, fit.robust_band(progress=False)["conf_set"], truth)),
        "warns": warned,
        "worst Wald": wald,
        "worst Wald if silent": wald + (np.nan if warned else 0),
        # The robust table has no row "all", which then rejects nothing.
        "worst test_treatments": np.r_[default, True][: len(equal)],
        "worst Wald test of equality": equal,
        "worst robust test_treatments": robust,
    }


def draw_states(rng, T, weak, design, treatments):
    data, formula, _ = dynamic_economy(rng, T, weak, design, treatments)
    model = smc.IVImpulseResponse.from_formula(formula, data, horizons=HORIZONS, by="state")
    table = model.fit().test_states(robust=True, progress=False)
    return {"worst robust test_states": accepted(table)}


def target(cell, measure):
    if measure in ("AR", "LM"):
        return (0, 0.065)
    if measure in ("worst set", "worst band"):
        return (0.94, 1)
    if "test_" in measure:
        return (0.925, 1)
    return (0.92, 1) if measure in ("worst Wald if silent", "worst Wald or warning") else None


STUDIES = [
    Study(
        "treatments-static",
        "Two endogenous regressors",
        """
        `SubsampleIV(...).fit("full")` with the default covariance. Instruments and errors are AR(1) with
        a root of 0.5, and the errors' variance is 0.4 + 0.6 times the first instrument's square. The
        outcome's error has correlations of 0.6 and -0.6 with the first stages'. "Weak" says what the
        instruments hardly move: its concentration is 4 where a strong one's is 400, before the errors'
        serial correlation and heteroskedasticity, which both add to the noise. Under "neither, just"
        the second's is 121, which puts `g_min` near its critical value.

        `AR` and `LM` are the sizes of the joint 5% tests. "Called weak" is the share of fits that warn
        of weak instruments, and "warns" of anything. The rest are coverages at 95%, for the worse of the
        two effects: of the default set, the subset AR set, and the Wald interval in all fits and in
        those that do not warn. The last column is the share of fits that warn or whose interval covers.
        """,
        draw_static,
        [
            {"T": 250, "instruments": q, "weak": weak}
            for q in (2, 4)
            for weak in ("neither", "neither, just", "one", "their difference", "both")
        ],
        [
            Quick(
                {"T": 250, "instruments": 2, "weak": "their difference"},
                100,
                {
                    "AR": (0, 0.11),
                    "worst set": (0.94, 1),
                    "worst subset": (0.86, 1),
                    "warns": (1, 1),
                },
            )
        ],
        draws=1000,
        target=target,
        notes="""
        With four instruments every fit warns that they are serially correlated, and too many for these
        rows. The next study has four instruments without that warning.
        """,
    ),
    Study(
        "treatments-wald",
        "Wald intervals near the warning's threshold",
        """
        The design above with more rows, so that only weakness brings a warning. "Persistence" is the
        instruments' root. Under "neither, ample" both concentrations are 1,024; spread over 30
        instruments, that passes Lewis and Mertens' critical value, but not the bar for many instruments.
        """,
        draw_wald,
        [
            {"T": T, "instruments": q, "persistence": root, "weak": weak}
            for T, q, root, weak in [
                (500, 4, 0.5, "neither"),
                (500, 4, 0.5, "neither, just"),
                (500, 4, 0.0, "neither, just"),
                (1000, 30, 0.0, "neither, ample"),
            ]
        ],
        [
            Quick(
                {"T": 500, "instruments": 4, "persistence": 0.5, "weak": "neither"},
                100,
                {"warns": (0, 0.05), "worst Wald": (0.86, 0.99)},
            )
        ],
        draws=1000,
        target=target,
        notes="""
        Where `g_min` is near its critical value, the fits that pass can cover less than 0.92, though all
        fits together do not. Passing selects the samples whose first stage looks stronger than it is,
        and whose errors are estimated too small. A higher critical value would move that shortfall to
        stronger designs, and warn in sound ones. When `g_min` passes narrowly, report the robust set.
        """,
    ),
    Study(
        "treatments-projections",
        "Projections with two treatments",
        """
        The same first stages and errors, with two instruments, at horizons 0, 4 and 12. The outcome
        responds equally to both treatments. Under "shocks" the instruments are serially independent, and
        the outcome is an AR(1) with a root of 0.7 whose lag is a control. Under "persistent" they are
        AR(1) and there is no control, so the scores are serially correlated.

        Each figure but "warns" is the least share of true nulls that a 5% test accepts, over treatments
        and horizons. For `test_treatments` that includes the row "all", and the "Wald test of equality"
        is that method with `robust=False`.
        """,
        draw_projections,
        [
            {"T": 250, "design": design, "weak": weak}
            for design, weaknesses in [
                ("shocks", ("neither", "both")),
                ("persistent", ("neither", "one", "their difference", "both")),
            ]
            for weak in weaknesses
        ],
        [
            Quick(
                {"T": 250, "design": "persistent", "weak": "neither"},
                50,
                {"worst band": (0.92, 1), "worst robust test_treatments": (0.82, 1)},
            )
        ],
        draws=1000,
        target=target,
        notes="""
        The Wald test of equality rejects too often where the instruments cannot tell the treatments
        apart. Those fits warn, and `test_treatments()` then uses the robust test.
        """,
    ),
    Study(
        "treatments-states",
        "The robust test of states",
        """
        The projections above, in two states that last about seven periods and make no difference. With
        one treatment, it is the second. The figure is the least share of true nulls that
        `test_states(robust=True)` accepts at 5%, over treatments and horizons.
        """,
        draw_states,
        [
            {"T": 250, "treatments": treatments, "design": design, "weak": weak}
            for treatments, design, weaknesses in [
                (1, "shocks", ("neither",)),
                (1, "persistent", ("neither", "both")),
                (2, "persistent", ("neither", "one", "both")),
            ]
            for weak in weaknesses
        ],
        [
            Quick(
                {"T": 250, "treatments": 1, "design": "persistent", "weak": "neither"},
                60,
                {"worst robust test_states": (0.84, 1)},
            )
        ],
        draws=1000,
        target=target,
    ),
]
