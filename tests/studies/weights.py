"""Weighted IV fits, and the Wald intervals of every IV fit."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
from scipy import special

from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import SERIES_TYPES, parse_cov
from sm_causal.datasets._iv_design import odd_stretch
from sm_causal.datasets._noise import autoregressive
from sm_causal.instruments._advice import weights_advice
from sm_causal.instruments._estimate import allow_for_bias
from sm_causal.instruments._first_stage import first_stage
from sm_causal.instruments._overidentification import hansen_j
from sm_causal.instruments._problem import Problem
from sm_causal.instruments.search import Limits, search_ols
from sm_causal.iv._cautions import instrument_cautions
from sm_causal.iv._estimator import Estimator, Options
from tests.studies.study import SIZE, Quick, Study

_INSTRUMENTS = {"four": 4, "four, ar": 4, "eight": 8}


def estimator_of(problem, kind=Estimator, method="2sls", cov_type="HAC"):
    """The default fit to all rows; building its model would double the run time."""
    spec = parse_cov(cov_type, None, SERIES_TYPES, cautious=True)
    return kind(problem, problem.everything, Options("full", method, "drop", spec))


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
    # These designs have a first stage throughout, unless they set their own.
    if design.startswith("GARCH") or design in ("turbulent", "noisy stretch", "calm end"):
        slope = np.full(T, strength / np.sqrt(T))
    t = np.arange(T) / T
    if design == "turbulent":
        slope, e = slope * (1 + 3 * odd) / 2, e * (1 + 3 * odd)
    elif design == "noisy stretch":
        e, u = e * (1 + 3 * odd), u * (1 + 3 * odd)
    elif design == "calm end":
        z, e = z * np.where(t < 0.8, 1, 0.1)[:, None], e * np.where(t < 0.8, 1, 0.25)
    elif design == "three regimes":
        third = (3 * t).astype(int)
        z, slope = z * np.take([1, 1, 3], third)[:, None], np.take([1, 0, 1 / 3], third) * slope[0]
    elif design.startswith("GARCH"):
        size = garch_scale((z[:, 0] + e) / np.sqrt(2))
        e, u, z = e * size, u * size, z if design == "GARCH errors" else z * size[:, None]
    d = slope * z.sum(axis=1) + e
    if design == "varying effect":
        x = np.column_stack([x, rng.standard_normal((T, 9))])
        u = u + 0.5 * x[:, 1] * d
    return Problem(u, d, z, x, Clock.rows(T), np.zeros(T, dtype=bool), Limits())


def covers(estimate, truth=0.0):
    error = np.sqrt(estimate.cov[estimate.effect, estimate.effect])
    bound = special.ndtri(0.975) if estimate.df is None else special.stdtrit(estimate.df, 0.975)
    return abs(estimate.params[estimate.effect] - truth) < bound * error


def fitted(estimator):
    return estimator.estimate(estimator.equation())


def judged(estimator):
    """The estimate, whether the summary calls it weak, and whether the fit warns."""
    equation = estimator.equation()
    estimate = estimator.estimate(equation)
    spec, names = estimator.options.spec, ["z"] * equation.z.shape[1]
    stage = first_stage(equation, spec, names, False)
    warned = bool(instrument_cautions(equation, estimate.resid, spec, names, str))
    return estimate, stage.effective_f < stage.effective_f_critical, warned


def weighted_fits(whole):
    """The estimators of fit("relevance") and fit("weighted")."""
    plain = replace(whole, options=replace(whole.options, scale_weights=False))
    return {"relevance": plain.weighted(), "weighted": whole.weighted()}


def wald_figures(estimator, full, truth=0.0):
    """How a weighted fit's interval does, and that of the fit which its summary says to report."""
    (estimate, weak, warned), (full_estimate, full_weak, _) = judged(estimator), full
    ratio, periods = np.sqrt(estimate.cov[-1, -1] / full_estimate.cov[-1, -1]), estimator.periods()
    advice = weights_advice(ratio, periods, calm=False, weak=weak, full_weak=full_weak)
    advised = full_estimate if "report the full sample" in advice else estimate
    return estimate, {
        "coverage": covers(estimate, truth),
        "as advised": covers(advised, truth),
        "called weak": weak,
        "warned": warned,
        "periods differ": periods.moved,
    }


def found_rows(problem):
    form = problem.linear_form(problem.everything)
    return search_ols(form.z, form.d, problem.limits, problem.fixed).mask


def rejections(estimator, values):
    """Whether the CLR test rejects each value at 5%, as 0 or 1."""
    test = estimator.tester("clr", "null")
    return [int(test(value).pvalue <= 0.05) for value in values]


def rejects_constant_effect(weighted):
    _, gap, variance, _ = weighted.gap_from_whole()
    return gap**2 > special.chdtri(1, 0.05) * variance


def is_strong(cell):
    return cell["strength"] >= (8 if cell["design"] in ("constant", *_INSTRUMENTS) else 16)


def draw_weights(rng, **cell):
    whole = estimator_of(simulate(rng, **cell))
    estimators = weighted_fits(whole)
    if not cell["strength"]:
        return {(name, "size"): rejections(one, [0.0])[0] for name, one in estimators.items()}
    full, benchmark, figures = judged(whole), rejections(whole, [0.2, -0.2]), {}
    for name, estimator in estimators.items():
        size, *power = rejections(estimator, [0.0, 0.2, -0.2])
        own = {"size": size, "0.2": power[0], "-0.2": power[1]}
        own |= {"gain, 0.2": power[0] - benchmark[0], "gain, -0.2": power[1] - benchmark[1]}
        estimate, wald = wald_figures(estimator, full)
        own |= wald
        if name == "weighted" and (is_strong(cell) or cell["design"] == "iid") and cell["T"] <= 800:
            own["after a search"] = covers(
                allow_for_bias(fitted(replace(whole, mask=found_rows(whole.source))), estimate)
            )
        figures |= {(name, measure): value for measure, value in own.items()}
    if (cell["design"], cell["strength"]) == ("iid", 16):
        power = rejections(replace(whole, mask=~odd_stretch(cell["T"])), [0.2, -0.2])
        figures |= {("true subsample", "0.2"): power[0], ("true subsample", "-0.2"): power[1]}
    return figures


def draw_constant_effect(rng, **cell):
    fits = weighted_fits(estimator_of(simulate(rng, **cell)))
    return {name: rejects_constant_effect(estimator) for name, estimator in fits.items()}


def draw_wald(rng, **cell):
    problem = simulate(rng, **cell)
    whole, cosines = estimator_of(problem), estimator_of(problem, cov_type="EWC")
    true, spec, count = ~odd_stretch(cell["T"]), whole.options.spec, problem.z.shape[1]

    if not cell["strength"]:
        fvalue = first_stage(whole.equation(), spec, ["z"] * count, False).fvalue
        return {
            "size of F": special.chdtrc(count, count * fvalue) <= 0.05,
            "warned": judged(whole)[2],
        }
    estimators = {
        "given": replace(whole, mask=true),
        "full": whole,
        "given, EWC": replace(cosines, mask=true),
    }
    figures = {name: covers(fitted(estimator)) for name, estimator in estimators.items()}
    if count > 1:
        figures["size of J"] = hansen_j(whole.equation(), spec)[1] <= 0.05
    return figures | {"warned": judged(estimators["given"])[2]}


def weights_target(cell, measure):
    if measure.startswith("gain"):
        return (-0.03, 1) if cell["fit"] == "relevance" else None
    if measure in ("size", "warned"):
        return SIZE if measure == "size" else (0, 0.05)
    if not is_strong(cell):
        return None
    return {"coverage": (0.93, 0.97), "as advised": (0.92, 1), "after a search": (0.92, 1)}.get(
        measure
    )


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
        `fit("relevance")` and `fit("weighted")` with all defaults, on the designs of `simulate_iv` with
        no effect. "four" has four instruments, and "constant" the same first stage throughout. "size"
        is that of the CLR test. The next columns are its power against 0.2 and -0.2, and its gain over
        the full sample's test in the same draws. "coverage" is that of the Wald interval, and "as
        advised" that of the full sample's where the summary prefers it. The summary says not to rely
        on the interval in the share "called weak", and that the two fits describe different periods in
        "periods differ". "warned" counts any warning. "after a search" is the coverage of `fit()`'s
        interval.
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
                80,
                {
                    ("relevance", "size"): (0, 0.12),
                    ("relevance", "gain, 0.2"): (0.05, 1),
                    ("relevance", "coverage"): (0.88, 0.995),
                    ("weighted", "0.2"): (0.55, 1),
                    ("weighted", "after a search"): (0.9, 1),
                },
            )
        ],
        draws=1000,
        target=weights_target,
        variant="fit",
        notes="""
        In the "iid" design at strength 16, relevance gives over four fifths of the true subsample's gain
        in power against 0.2, and two thirds to four fifths against -0.2. On a constant first stage it
        loses under 0.005, and calm about 0.01. The figures in bold are on the safe side, except the
        coverage under "ar" errors on 200 rows.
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

        The other designs have a first stage throughout. Over the same stretch, "turbulent" multiplies
        it and its error by 4, and "noisy stretch" both errors. In "calm end" the last fifth has a tenth
        of the instrument and a quarter of the treatment's error. "three regimes" has slopes of 1, 0 and
        1/3, with the instrument tripled in the last. Under "GARCH", all three shocks share a GARCH(1, 1)
        volatility, with coefficients 0.1 and 0.895, that the instrument and the treatment's error drive;
        "GARCH errors" leaves the instrument out of it.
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
            },
            [200],
        )
        + cells({"eight": (8,)}, [800])
        + cells(
            dict.fromkeys(("turbulent", "noisy stretch", "calm end", "three regimes"), (16,)), [200]
        )
        + cells({"GARCH": (0, 16), "GARCH errors": (16,)}, (200, 2500))
        + cells({"GARCH": (50,)}, [2500]),
        [
            Quick(
                {"T": 200, "design": "rho 0.95", "strength": 0},
                150,
                {(name, "size"): (0.01, 0.1) for name in ("relevance", "weighted")},
            )
        ],
        draws=1000,
        target=weights_target,
        variant="fit",
        notes="""
        No test rejects too often, under GARCH or otherwise. Some reject too seldom, as with a sparse or
        binary instrument, or eight in 200 rows. Relevance loses under 0.005 of power in every design.
        Calm gains about 0.3 where the volatile stretch is only noise, and loses as much under
        "turbulent", where the summary says in nine draws of ten that the periods differ.
        """,
    ),
    Study(
        "stress-wald",
        "Stress: IV Wald intervals, F and J",
        """
        Coverage of the default 2SLS interval on the true subsample ("given", 120 rows), on all rows,
        and on the true subsample under EWC, in the designs above. J is Hansen's, on all rows. With
        irrelevant instruments, the first-stage F times their number is referred to the chi-squared law.
        "warned" is the share of fits that warn, of serially correlated instruments or of one row that
        holds most of the first stage, on the true subsample where there is one.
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
                "GARCH": (0, 32),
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
        filter has many coefficients to learn from few rows; the fit warns of that. EWC has no factor
        n / (n - k) by default, and so is a little short with the ten controls of "varying effect".
        """,
    ),
]
STUDIES.append(
    Study(
        "stress-constant-effect",
        "Stress: test of a constant effect",
        """
        The size of `test_constant_effect` under each kind of weights, in the designs above that have
        200 rows and a strong first stage.
        """,
        draw_constant_effect,
        [
            cell
            for study in STUDIES[:2]
            for cell in study.cells
            if cell["T"] == 200 and is_strong(cell)
        ],
        [
            Quick(
                {"T": 200, "design": "both volatile", "strength": 16}, 60, {"relevance": (0, 0.15)}
            )
        ],
        draws=500,
        target=lambda cell, measure: (0, 0.075),
    )
)
