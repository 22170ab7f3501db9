"""Weighted IV fits, and the Wald intervals of every IV fit."""

from itertools import accumulate

import numpy as np
from scipy import special

from sm_causal.core.inference._covariance import SERIES_TYPES, Clock, degrees, parse_cov
from sm_causal.datasets._iv_design import odd_stretch
from sm_causal.datasets._noise import autoregressive
from sm_causal.instruments._estimate import allow_for_bias, filter_is_noisy
from sm_causal.instruments._first_stage import first_stage
from sm_causal.instruments._overidentification import hansen_j
from sm_causal.instruments._problem import Problem
from sm_causal.instruments.search import Limits, search_ols
from sm_causal.iv._record import Options, Record
from tests.studies.study import SIZE, Quick, Study

_INSTRUMENTS = {"four": 4, "four, ar": 4, "eight": 8}


def record_of(problem, kind=Record, method="2sls", cov_type="HAC"):
    """The record of a default fit to all rows; building its model would double the run time."""
    options = Options(
        "full", method, "drop", parse_cov(cov_type, None, SERIES_TYPES, cautious=True)
    )
    names = [f"z{j}" for j in range(problem.z.shape[1])]
    labels = (None, None, None, [], ["d"], names, [])
    return kind(problem, problem, problem.everything, *labels, options)


def garch_scale(shocks):
    """The GARCH(1, 1) volatility that shocks of unit variance drive, with roots 0.1 and 0.895."""
    growth = (0.1 * shocks[:-1] ** 2 + 0.895).tolist()
    return np.sqrt(list(accumulate(growth, lambda variance, g: 0.005 + g * variance, initial=1.0)))


def simulate(rng, T, design, strength):
    """`simulate_iv` with no effect, changed as the design says."""
    odd, draws = odd_stretch(T), rng.standard_normal((T + 1, 2 + _INSTRUMENTS.get(design, 1)))
    if design.endswith("ar"):
        draws = autoregressive(draws, 0.5)
    if design == "fat, skewed":
        draws[:, :2] = (rng.chisquare(3, (T + 1, 2)) - 3) / np.sqrt(6)
    rho = 0.95 if design == "rho 0.95" else 0.75
    e, u, z = draws[:T, 0], draws[:, :2] @ [rho, np.sqrt(1 - rho**2)], draws[:T, 2:]
    u, x = u[1:] if design == "lead" else u[:T], np.ones((T, 1))
    if design == "lead":
        z = autoregressive(z, 0.8)
    elif design == "sparse":
        z = z * (rng.random((T, 1)) < 0.1) * np.sqrt(10)
    elif design == "binary":
        z = (z > special.ndtri(0.9)) / 0.3
    e = e * np.where(
        odd, {"volatile": 3, "very volatile": 10, "both volatile": 3}.get(design, 1), 1
    )
    u = u * np.where(odd & (design == "both volatile"), 3, 1)
    slope = np.where(odd, {"constant": 1, "reversed": -1}.get(design, 0), 1) * strength / np.sqrt(T)
    d = slope * z.sum(axis=1) + e
    if design == "varying effect":
        x = np.column_stack([x, rng.standard_normal((T, 9))])
        u = u + 0.5 * x[:, 1] * d
    return Problem(u, d, z, x, Clock.rows(T), np.zeros(T, dtype=bool), Limits())


def covers(record, estimate, truth=0.0):
    df = degrees(record.options.spec, record.problem.clock.take(record.mask))
    error = np.sqrt(estimate.cov[estimate.effect, estimate.effect])
    bound = special.ndtri(0.975) if df is None else special.stdtrit(df, 0.975)
    return abs(estimate.params[estimate.effect] - truth) < bound * error


def fitted(record):
    return record.estimate(record.equation())


def called_weak(record):
    """Whether the summary tells the user to rely on the robust set."""
    stage = first_stage(record.equation(), record.options.spec, record.instruments, False)
    return stage.effective_f < stage.effective_f_critical


def searched(whole):
    """The record after the default search."""
    problem = whole.problem
    form = problem.linear_form(whole.mask)
    found = search_ols(form.z, form.d, problem.limits, problem.fixed).mask
    return whole.on(problem.estimated_rows(found), whole.options, searched=True)


def rejects_constant_effect(weighted):
    _, gap, variance, _ = weighted.gap_from_whole()
    return gap**2 > special.chdtri(1, 0.05) * variance


def is_strong(cell):
    return cell["strength"] >= (8 if cell["design"] in ("constant", *_INSTRUMENTS) else 16)


def draw_weights(rng, **cell):
    whole = record_of(simulate(rng, **cell))
    weighted = whole.twin()
    tests = {"": weighted.tester("clr", "null")}
    figures = {"size": tests[""](0.0).pvalue <= 0.05}
    if not cell["strength"]:
        return figures
    tests[", full"] = whole.tester("clr", "null")
    if (cell["design"], cell["strength"]) == ("iid", 16):
        tests[", true"] = whole.on(~odd_stretch(cell["T"]), whole.options).tester("clr", "null")
    for beta0 in (0.2, -0.2):
        figures |= {f"{beta0:g}{name}": test(beta0).pvalue <= 0.05 for name, test in tests.items()}
    estimate = fitted(weighted)
    figures |= {"coverage": covers(weighted, estimate), "called weak": called_weak(weighted)}
    if is_strong(cell) or cell["design"] == "iid":
        after = allow_for_bias(fitted(searched(whole)), estimate)
        figures["after a search"] = covers(whole, after)
    if is_strong(cell) and cell["T"] == 200:
        figures["constant effect"] = rejects_constant_effect(weighted)
    return figures


def draw_wald(rng, **cell):
    problem = simulate(rng, **cell)
    whole, cosines = record_of(problem), record_of(problem, cov_type="EWC")
    true, spec, count = ~odd_stretch(cell["T"]), whole.options.spec, problem.z.shape[1]

    def warned(record):
        equation = record.equation()
        return filter_is_noisy(equation, record.estimate(equation).resid, spec)

    if not cell["strength"]:
        fvalue = first_stage(whole.equation(), spec, whole.instruments, False).fvalue
        return {"size of F": special.chdtrc(count, count * fvalue) <= 0.05, "warned": warned(whole)}
    records = {
        "given": whole.on(true, whole.options),
        "full": whole,
        "given, EWC": cosines.on(true, cosines.options),
    }
    figures = {name: covers(record, fitted(record)) for name, record in records.items()}
    if count > 1:
        figures["size of J"] = hansen_j(whole.equation(), spec)[1] <= 0.05
    return figures | {"warned": warned(records["given"])}


def weights_target(cell, measure):
    if measure in ("size", "constant effect"):
        return SIZE if measure == "size" else (0, 0.075)
    if not is_strong(cell):
        return None
    return {"coverage": (0.93, 0.97), "after a search": (0.92, 1)}.get(measure)


def cells(designs, sizes=(200, 800)):
    return [
        {"T": T, "design": design, "strength": strength}
        for T in sizes
        for design, strengths in designs.items()
        for strength in strengths
    ]


STUDIES = [
    Study(
        "weights",
        "Weighted IV: size, power and coverage",
        """
        `fit("weighted")` with all defaults, on the designs of `simulate_iv` with no effect. "four" has
        four instruments, and "constant" the same first stage throughout. "size" is that of the CLR
        test. The next columns are its power against 0.2 and -0.2, beside that of the full sample and
        of the true subsample. "coverage" is that of the Wald interval, and "called weak" the share
        of draws whose summary says not to rely on it. "after a search" is the coverage of `fit()`'s
        interval, and "constant effect" the size of `test_constant_effect`.
        """,
        draw_weights,
        cells(
            {
                "iid": (0, 4, 8, 16),
                "constant": (8,),
                "ar": (0, 16),
                "volatile": (16,),
                "reversed": (16,),
                "four": (0, 8),
            }
        ),
        [
            Quick(
                {"T": 200, "design": "iid", "strength": 16},
                110,
                {
                    "size": (0.005, 0.12),
                    "0.2": (0.6, 1),
                    "coverage": (0.88, 0.995),
                    "after a search": (0.9, 1),
                },
            )
        ],
        target=weights_target,
        notes="""
        In the "iid" design at strength 16 the weights give over four fifths of the true subsample's
        gain in power against 0.2, and two thirds to three quarters against -0.2. On a constant first
        stage they lose about 0.01. At T = 200 the test and the interval lean to the safe side,
        and in that one "iid" row both fall outside their range.
        """,
    ),
    Study(
        "stress-weights",
        "Stress: weighted IV",
        """
        The measures above on the "iid" design, changed in one way. In the stretch without a first
        stage, "very volatile" multiplies the treatment's error by 10, and "both volatile" triples both
        errors. A "sparse" instrument is zero, and a "binary" one off, on nine rows in ten. "lead" has
        next period's outcome and an instrument with autocorrelation 0.8. "fat, skewed" errors are
        chi-squared with 3 degrees of freedom. "varying effect" has nine controls, and an effect of half
        the first of them.
        """,
        draw_weights,
        cells(
            {
                "very volatile": (0, 16),
                "both volatile": (16,),
                "sparse": (0, 16),
                "binary": (0, 16),
                "lead": (0, 4, 16),
                "rho 0.95": (0, 4, 16),
                "fat, skewed": (0, 16),
                "eight": (0, 8),
                "varying effect": (16,),
            }
        ),
        [Quick({"T": 200, "design": "rho 0.95", "strength": 0}, 200, {"size": (0.015, 0.1)})],
        target=weights_target,
        notes="""
        No test rejects too often. Some reject too seldom, where few rows inform each instrument: a
        sparse or binary one, or eight in 200 rows. With eight, 2SLS has a bias that lowers its
        coverage a little.
        """,
    ),
    Study(
        "stress-wald",
        "Stress: IV Wald intervals, F and J",
        """
        Coverage of the default 2SLS interval on the true subsample ("given", 120 rows), on all rows,
        and on the true subsample under EWC, in the designs above. J is Hansen's, on all rows. With
        irrelevant instruments, the first-stage F times their number is referred to the chi-squared law.
        "warned" is the share of fits that warn of serially correlated instruments, on the true
        subsample where there is one.
        """,
        draw_wald,
        cells(
            {
                "iid": (0, 32),
                "ar": (0, 32),
                "both volatile": (32,),
                "sparse": (0, 32),
                "binary": (32,),
                "lead": (32,),
                "rho 0.95": (32,),
                "fat, skewed": (32,),
                "varying effect": (32,),
                "four": (0, 16),
                "four, ar": (0, 16),
                "eight": (0, 16),
            },
            sizes=(200,),
        ),
        [
            Quick(
                {"T": 200, "design": "four, ar", "strength": 16},
                300,
                {"given": (0.89, 0.985), "given, EWC": (0.87, 0.985), "size of J": (0.01, 0.1)},
            )
        ],
        target=lambda cell, measure: (
            None if measure == "warned" else (0, 0.075) if "size" in measure else (0.92, 1)
        ),
        notes="""
        The misses of the default are with four serially correlated instruments, whose prewhitening
        filter has many coefficients to learn from few rows; the fit warns of that. EWC has none of the
        default's guards, and is too short with a sparse instrument.
        """,
    ),
]
