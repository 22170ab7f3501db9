"""Finding compliers, and the size and power of the exclusion tests."""

import warnings

import numpy as np

import sm_causal as smc
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.iv.compliers._exclusion import COMPARISONS, exclusion_test
from sm_causal.iv.compliers._methods import classify
from tests.studies.identification import persistent
from tests.studies.study import SIZE, Quick, Study
from tests.studies.weights import garch_scale

ROWS = np.arange(1500)
COMPLIER = (ROWS < 375) | (ROWS >= 975)
EVERY_SEVENTH = ROWS % 7 == 3
REPS = 199
HAC = CovSpec(use_correction=True)


def draw_compliers(rng, first_stage):
    d = first_stage * COMPLIER * EVERY_SEVENTH + rng.standard_normal(len(ROWS))
    y = d + rng.standard_normal(len(ROWS))
    fit = smc.SubsampleIV(y, np.ones(len(ROWS)), d, 1.0 * EVERY_SEVENTH).fit("full", cov_type="HC0")
    marks = fit.compliers().frame["complier"]
    return {"compliers found": marks[COMPLIER].mean(), "others marked": marks[~COMPLIER].mean()}


def non_compliers(y, d, on):
    return classify(y, d, on, (101, 15), 0.1, True, True)[1] >= 0.1


def verdict(rng, y, d, on, rows, compare, spec=HAC, x=None):
    """Whether the test on these rows rejects at 5%, and whether it warns or refuses."""
    if min(on[rows].sum(), (~on[rows]).sum()) < 10:
        return False, True
    x = np.ones((len(y), 1)) if x is None else x
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test = exclusion_test(
            y[rows], d[rows], on[rows], x[rows], Clock.rows(len(y)).take(rows), spec, compare,
            [], [], "", reps=REPS, seed=rng, progress=False,
        )  # fmt: skip
    return test.pvalue <= 0.05, bool(caught)


def draw_exclusion(rng, root, violation):
    on, (e, u) = EVERY_SEVENTH, persistent(rng.standard_normal((len(ROWS), 2)), root).T
    changed = {
        "none": u,
        "mean": u + 0.4,
        "variance": 1.4 * u,
        "shape": (u**2 - 1) / np.sqrt(2),
    }
    d = 2 * COMPLIER * on + e
    y = 0.2 * d + np.where(on, changed[violation], u)
    samples = {"found": non_compliers(y, d, on), "mask": ~COMPLIER}
    figures = {}
    for name, rows in samples.items():
        found = {compare: verdict(rng, y, d, on, rows, compare) for compare in COMPARISONS}
        figures |= {(name, compare): found[compare][0] for compare in COMPARISONS}
        if violation == "none":
            figures[name, "warned"] = np.mean([warned for _, warned in found.values()])
    return figures


def hard_design(rng, design):
    """The outcome, the treatment and the instrument, which satisfies exclusion."""
    if design.startswith("events"):
        strength = 0 if "no first" in design else 8
        y, d, on = smc.datasets.simulate_events(800, strength=strength, seed=rng)[0].to_numpy().T
        y, d = (x - np.where(on, x[on == 1].mean(), x[on == 0].mean()) for x in (y, d))
        return d * y, d * d, on == 1
    on, errors = EVERY_SEVENTH, rng.standard_normal((len(ROWS), 2))
    if "runs" in design:
        on = ROWS % 35 < 5
    if "sparse" in design:
        on = ROWS % 25 == 3
    if "random" in design:
        on = rng.random(len(ROWS)) < 1 / 7
    if "AR" in design.split(", "):
        errors = persistent(errors, 0.8)
    if "fat" in design:
        errors = rng.standard_t(3, errors.shape) / np.sqrt(3)
    if "skew" in design:
        errors = (errors**2 - 1) / np.sqrt(2)
    if "break" in design:
        errors = errors * np.where(ROWS < 700, 1, 0.25)[:, None]
    if "GARCH" in design:
        errors = errors * garch_scale(errors.sum(axis=1) / np.sqrt(2))[:, None]
    e, u = errors.T
    if "correlation" in design:
        u = 0.95 * e + np.sqrt(1 - 0.95**2) * u
    first_stage = 0 if "no first" in design else 0.5 if "weak" in design else 2
    d = (-1 if "lowers" in design else 1) * first_stage * COMPLIER * on + e
    y = (0.5 if first_stage else 2) * d + u
    return np.round(y) if "ties" in design else y, d, on


def draw_stress(rng, design):
    y, d, on = hard_design(rng, design)
    rows = non_compliers(y, d, on)
    found = {compare: verdict(rng, y, d, on, rows, compare) for compare in COMPARISONS}
    found["means, EWC"] = verdict(rng, y, d, on, rows, "means", CovSpec("EWC"))
    return {
        (name, measure): value
        for name, (rejected, warned) in found.items()
        for measure, value in [
            ("size", rejected),
            ("warned", warned),
            ("rejected with no warning", rejected and not warned),
        ]
    }


def controlled_design(rng, design):
    """The outcome, treatment, instrument and controls. The second half has no first stage."""
    T = {"mean shifts": 4000, "ten controls, 300 rows": 300}.get(design, 1000)
    late = np.arange(T) >= T // 2
    x, (v, e, u) = rng.standard_normal((T, 10 if "ten" in design else 1)), rng.normal(size=(3, T))
    if "AR" in design.split(", "):
        x, (e, u) = persistent(x, 0.8), persistent(np.column_stack([e, u]), 0.8).T
    if "GARCH" in design:
        e, u = np.array([e, u]) * garch_scale((e + u) / np.sqrt(2))
    if design == "mean shifts":
        x = x + 1.5 * late[:, None]
    index = x[:, 0]
    on = 2 * index + v > 0 if design == "strong tie" else index + v > 1.5
    if design == "dummy sets the spread":
        x = 1.0 * (x > 0.5)
        on, u = rng.random(T) < 0.1 + 0.4 * x[:, 0], u * (1 + x[:, 0])
    elif design == "log-linear spread":
        u = u * np.exp(index / 2)
    elif design == "U-shaped spread":
        u = u * np.sqrt(1 + index**2)
    elif design == "skewed":
        u = (u**2 - 1) / np.sqrt(2)
    d = 2 * on * ~late + e
    y = 0.5 * d + x.sum(axis=1) + u
    return 1.0 * (y > 0) if design == "binary outcome" else y, d, on, x, late


def draw_controls(rng, design):
    y, d, on, x, late = controlled_design(rng, design)
    spread = np.std(y[late] - x[late] @ np.linalg.lstsq(x[late], y[late], rcond=None)[0])
    noise = spread * rng.standard_normal(len(y))
    changes = {"means": 0.4 * spread, "variances": noise, "distributions": 0.4 * spread}
    figures = {}
    for compare in COMPARISONS:
        rejected, warned = verdict(rng, y, d, on, late, compare, x=x)
        power = verdict(rng, y + on * changes[compare], d, on, late, compare, x=x)[0]
        found = {"size": rejected, "warned": warned, "power": power}
        figures |= {(compare, measure): value for measure, value in found.items()}
    return figures


STUDIES = [
    Study(
        "compliers",
        "Finding compliers",
        """
        1,500 rows with the instrument on in one of seven, and the default windows and level of 10%.
        It moves the treatment by "first stage" standard deviations, except in 40% of the rows.
        """,
        draw_compliers,
        [{"first_stage": size} for size in (2.0, -2.0, 0.5, 0.0)],
        [Quick({"first_stage": 0.0}, 60, {"others marked": (0.09, 0.19)})],
        draws=500,
        notes="""
        Non-compliers near a change of regime are marked too, since their windows hold compliers.
        With no first stage 15% are marked, not 10%, partly because the data choose the direction.
        """,
    ),
    Study(
        "exclusion",
        "Exclusion tests: size and power",
        """
        Rejection rates at 5% in the same design, with a first stage of 2, an effect of 0.2 and 199
        rotations. "root" is the errors' autocorrelation. With the instrument on, a violation adds
        0.4 to the outcome's error ("mean"), multiplies it by 1.4 ("variance"), or makes it
        chi-squared with the same mean and variance ("shape"). The non-compliers are found by the
        default windows, or given as a mask. "warned" is the mean share of the three tests that warn.
        """,
        draw_exclusion,
        [
            *({"root": root, "violation": "none"} for root in (0.0, 0.5, 0.8)),
            *({"root": 0.0, "violation": kind} for kind in ("mean", "variance", "shape")),
        ],
        [
            Quick(
                {"root": 0.5, "violation": "none"},
                100,
                {(rows, what): (0.005, 0.12) for rows in ("found", "mask") for what in COMPARISONS},
            ),
            Quick({"root": 0.0, "violation": "mean"}, 15, {("mask", "means"): (0.7, 1)}),
            Quick({"root": 0.0, "violation": "variance"}, 15, {("mask", "variances"): (0.7, 1)}),
            Quick({"root": 0.0, "violation": "shape"}, 15, {("mask", "distributions"): (0.5, 1)}),
        ],
        target=lambda cell, measure: (
            (0, 0.05) if measure == "warned" else SIZE if cell["violation"] == "none" else None
        ),
        notes="""
        The variance test takes the two groups to have one distribution, as exclusion implies, so a
        change of shape alone can make it reject.
        """,
        variant="rows",
    ),
    Study(
        "stress-exclusion",
        "Stress: exclusion tests",
        """
        Rejection rates at 5% when exclusion holds, among the non-compliers that the default windows
        find. The design is that of "Finding compliers", with a first stage of 2 (0.5 if weak) and
        an effect of 0.5 (2 with no first stage). "AR" errors have a root of 0.8, fat tails are
        Student's with 3 degrees of freedom, and skewed errors chi-squared with 1. "runs" switches
        the instrument on for 5 rows in 35, and "sparse" for 1 in 25. "events" is
        `simulate_events(800)`, and under "GARCH" both errors share a volatility that they drive.
        The warning says that the rows still hold compliers; "warned" also
        counts the rare draws that are refused for having too few non-compliers.
        """,
        draw_stress,
        [
            {"design": design}
            for design in (
                "no first stage",
                "weak first stage",
                "lowers the treatment, correlation 0.95",
                "AR, runs, no first stage",
                "AR, random instrument",
                "sparse, fat tails, no first stage",
                "skewed",
                "volatility break, ties",
                "GARCH",
                "AR, GARCH",
                "events",
                "events, no first stage",
            )
        ],
        [Quick({"design": "no first stage"}, 100, {("means", "size"): (0.005, 0.12)})],
        target=lambda cell, measure: None if measure == "warned" else (0, 0.075),
        notes="""
        The sizes above 0.075 come from compliers that the windows miss: with a weak first stage, and
        next to volatile stretches, as for "events". The draws that warn hold most of the excess: no test
        rejects without a warning in more than 0.06.
        """,
        variant="compare",
    ),
    Study(
        "stress-exclusion-controls",
        "Stress: exclusion tests with controls",
        """
        The second half of 1,000 rows has no first stage, and is given as the mask. A normal control
        moves the outcome, and raises the chance that the instrument is on: it explains about a quarter
        of the instrument's variance, and half under "strong tie". Three designs let it set the
        outcome's spread too. Under "mean shifts" it is 1.5 higher in the second half of 4,000 rows.
        For "power", the instrument adds 0.4 of the outcome's standard deviation, or for variances
        doubles the variance.
        """,
        draw_controls,
        [
            {"design": design}
            for design in (
                "plain",
                "strong tie",
                "mean shifts",
                "dummy sets the spread",
                "log-linear spread",
                "U-shaped spread",
                "ten controls, 300 rows",
                "skewed",
                "binary outcome",
                "AR",
                "GARCH",
            )
        ],
        [
            Quick(
                {"design": "dummy sets the spread"},
                60,
                {(what, "size"): (0, 0.14) for what in COMPARISONS}
                | {(what, "power"): (0.4, 1) for what in COMPARISONS},
            )
        ],
        target=lambda cell, measure: (0, 0.075) if measure == "size" else None,
        notes="""
        The test of variances rejects a little too often with a binary outcome, whose spread is not
        linear in the control.
        """,
        variant="compare",
    ),
]
