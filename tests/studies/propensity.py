"""The score's own intervals, and all its default tests on hard designs."""

import warnings

import numpy as np
import pandas as pd
from scipy import signal, stats

import sm_causal as smc
from tests.studies.study import COVERAGE, Quick, Study

REPS = 99
CUTS = np.array([-0.6, 0.6])


def with_warning(call):
    """What `call` returns, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), bool(caught)


def draw(rng, covariates):
    data, truth = smc.datasets.simulate_policy(272, n_covariates=covariates, seed=rng)
    model, found = smc.OrderedPropensity(data["d"], data.filter(like="z")), {}
    for kind in ("HC0", "HAC", "nonrobust"):
        interval, warned = with_warning(model.fit(cov_type=kind).conf_int)
        covered = truth.params.between(interval[0], interval[1])
        found[kind] = covered.mean()
    return found | {"nonrobust, z3": covered["z3"], "warned": warned}


def persistent(shocks):
    return signal.lfilter([0.8], [1, -0.6], shocks, axis=-1)


def series(rng, condition):
    """Covariates, a variable outside the score, the outcome's growth, and the slope on x1."""
    rows, count = (120, 18) if condition == "18 covariates" else (200, 3)
    shocks = rng.normal(size=(count + 2, rows))
    if condition == "fat tails and skew":
        shocks = (np.exp(shocks) - np.exp(0.5)) / 2
    elif condition == "volatility break":
        shocks *= np.where(np.arange(rows) < 0.75 * rows, 0.5, 2)
    *x, other, noise = persistent(shocks)
    growth = 0.4 * x[0] + noise
    if condition == "ties":
        x[0], other, growth = np.trunc(x[0]), 1.0 * (other > 1.3), np.trunc(growth / 1.5)
    return np.transpose(x), other, growth, 1.6 if condition == "poor overlap" else 0.6


def judge(score, slope, outcome, other, horizon, rng, processes=True):
    """Whether each default interval covers, and each default test rejects."""
    interval, doubted = with_warning(score.conf_int)
    found = {"interval": interval.iloc[0, 0] <= slope <= interval.iloc[0, 1]}
    calls = {"Sims": lambda: score.test_sims(outcome, [horizon])}
    if processes:
        options = {"reps": REPS, "seed": rng, "progress": False}
        calls |= {
            "independence": lambda: score.test_conditional_independence(
                outcome, [horizon], **options
            ),
            "moment": lambda: score.test_specification(other),
            "process": lambda: score.test_specification("x1", kind="process", **options),
        }
    effects, warned = with_warning(score.get_margeff)
    effect = slope * stats.norm.pdf(CUTS[1] - slope * score.model.exog[:, 0]).mean()
    low, high = effects.summary_frame().loc[(1, "x1"), ["lower", "upper"]]
    found["margin"] = low <= effect <= high
    for name, call in calls.items():
        tests, flagged = with_warning(call)
        found[name], warned = tests.summary_frame()["pvalue"].iloc[0] <= 0.05, warned or flagged
    return found | {"interval warned": doubted, "others warned": warned}


def series_model(rng, condition):
    x, other, growth, slope = series(rng, condition)
    d = np.digitize(slope * x[:, 0] + rng.normal(size=len(x)), CUTS) - 1
    return smc.OrderedPropensity(d, x), slope, growth.cumsum(), other, len(x) // 5


def draw_series(rng, condition):
    model, *rest = series_model(rng, condition)
    return judge(model.fit(), *rest, rng)


def draw_covariances(rng, condition):
    model, *rest = series_model(rng, condition)
    return {
        (kind, name): value
        for kind in ("HAC", "EWC")
        for name, value in judge(model.fit(cov_type=kind), *rest, rng, processes=False).items()
    }


PANELS = {
    "4 clusters": (4, 40, "cluster"),
    "10 clusters": (10, 20, "cluster"),
    "30 uneven clusters": (30, 40, "cluster"),
    "3 dates": (80, 3, "nonrobust"),
    "32 dates, common shocks": (6, 32, "driscoll-kraay"),
    "common shocks ignored": (6, 32, "nonrobust"),
    "unit effects": (12, 15, "nonrobust"),
}


def draw_panel(rng, condition):
    units, dates, cov_type = PANELS[condition]
    draws = rng.normal(size=(4, units, dates))
    if "cluster" in condition or "common" in condition:
        shared = rng.normal(size=(4, units, 1) if "cluster" in condition else (4, 1, dates))
        draws = np.sqrt(0.7) * draws + np.sqrt(0.3) * shared
    x, shock, other, noise = draws
    unit, date = np.indices((units, dates))
    kept = date < (np.geomspace(4, dates, units)[:, None] if "uneven" in condition else dates)
    d = np.digitize(0.6 * x + shock, CUTS) - 1
    exog = pd.DataFrame({"x1": x[kept]})
    if condition == "unit effects":
        exog = exog.join(pd.get_dummies(unit[kept], prefix="unit", drop_first=True, dtype=float))
    model = smc.OrderedPropensity(d[kept], exog, groups=unit[kept], time=date[kept])
    score, warned = with_warning(lambda: model.fit(cov_type=cov_type))
    outcome = (0.4 * x + noise).cumsum(axis=1)[kept]
    found = judge(score, 0.6, outcome, other[kept], 1, rng)
    return found | {name: found[name] or warned for name in found if "warned" in name}


def limits(cell, measure):
    if "warned" in measure:
        return None
    return (0.92, 1) if measure in ("interval", "margin") else (0, 0.075)


def conditions(*names):
    return [{"condition": name} for name in names]


COLUMNS = f"""
"Interval" is the coverage of the slope on the one relevant covariate, and "margin" that of its average
effect on the probability of a rise. The next columns are sizes: the Sims and conditional independence
tests of an outcome that policy does not move, the moment test of a variable outside the score, and the
process test of the relevant covariate, with {REPS} draws. The last two are the shares of draws in which
the interval, or any of the others, came with a warning. Bold marks a size above 0.075 or a coverage
below 0.92."""
SANE = {"interval": (0.87, 0.99), "Sims": (0.01, 0.13)}

STUDIES = [
    Study(
        "score",
        "Ordered probit: coverage",
        """The policy design at n = 272. Coverage is averaged over the slopes and the cut points, except
        for that of `z3`, the largest slope. "Warned" is the share of fits whose intervals warn.""",
        draw,
        [{"covariates": 4}, {"covariates": 18}],
        [Quick({"covariates": 4}, 80, {"nonrobust": (0.91, 0.985), "HAC": (0.9, 0.985)})],
        target=lambda cell, measure: COVERAGE if "nonrobust" in measure else None,
        notes="""
        With 18 covariates, maximum likelihood overstates the size of the coefficients, so the
        intervals of the large ones fall short, and warn. The errors are those of statsmodels and Stata.
        "HAC" covers more because it is never below "HC1".
        """,
    ),
    Study(
        "stress-scores",
        "Stress: the score and its tests in a time series",
        "An ordered probit on 200 rows with three persistent covariates, or on 120 rows with 18. The "
        f"horizon is a fifth of the sample.{COLUMNS}",
        draw_series,
        conditions(
            "fat tails and skew",
            "volatility break",
            "ties",
            "poor overlap",
            "18 covariates",
        ),
        [Quick({"condition": "ties"}, 70, SANE)],
        target=limits,
        notes="""
        With 18 covariates on 120 rows, maximum likelihood overstates the slope, and its interval warns.
        The independence test is conservative there.
        """,
    ),
    Study(
        "stress-score-covariances",
        "Stress: the score under HAC and EWC",
        "The design and the columns are those of the score in a time series.",
        draw_covariances,
        conditions("volatility break"),
        [
            Quick(
                {"condition": "volatility break"},
                250,
                {("EWC", name): bounds for name, bounds in SANE.items()},
            )
        ],
        target=limits,
        notes="""
        The volatile last quarter holds most of the information, so EWC counts fewer degrees of freedom
        than it has cosines.
        """,
        variant="cov_type",
    ),
    Study(
        "stress-score-panels",
        "Stress: the score and its tests in a panel",
        """One covariate, a horizon of 1, and the columns of the score in a time series. Under clusters
        or common shocks, 30% of the variance of every series is shared within a unit or at a date, and
        the fit uses `"cluster"` or `"driscoll-kraay"` unless they are ignored. Uneven clusters have 4
        to 40 rows. "3 dates" has 80 units, and "unit effects" a dummy for each of 12 units over 15
        dates.""",
        draw_panel,
        conditions(*PANELS),
        [Quick({"condition": "10 clusters"}, 70, SANE)],
        target=limits,
        notes="""
        Four clusters always warn, and leave the sign-flipping tests almost unable to reject. With
        uneven clusters the margin is near its limit, and most fits warn. Common shocks that the
        covariance ignores make tests reject too often. With only six units the score finds them in two
        fits of three, so choose `"driscoll-kraay"` where few units may share shocks.
        """,
    ),
]
