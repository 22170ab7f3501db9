"""Size and power of the robust IV tests, and coverage of the Wald intervals."""

from dataclasses import replace

import numpy as np

import sm_causal as smc
from sm_causal.core.inference._covariance import Clock, CovSpec
from sm_causal.datasets._iv_design import odd_stretch
from sm_causal.iv._problem import Problem
from sm_causal.iv.robust._tester import LinearTester
from sm_causal.iv.search import Limits
from tests.studies.study import COVERAGE, SIZE, Quick, Study

DESIGNS = [("iid", 1), ("ar", 1), ("volatile", 1), ("reversed", 1), ("iid", 4)]


def problem_of(rng, T, design, instruments, strength):
    """The arrays that a default model holds; building the model too would double the run time."""
    data, _ = smc.datasets.simulate_iv(
        T, strength=strength, variant=design, n_instruments=instruments, seed=rng
    )
    values, nothing = data.to_numpy(), np.zeros(T, dtype=bool)
    return Problem(
        values[:, 0], values[:, 1], values[:, 2:], np.ones((T, 1)), Clock.rows(T), nothing, Limits()
    )


def verdict(problem, mask, beta0, test="clr"):
    """The default test on some rows, or after a search if `mask` is None."""
    return LinearTester(problem, mask, "drop", CovSpec(), test, "null")(beta0)


def draw_size(rng, **cell):
    problem = problem_of(rng, **cell)
    searched = verdict(problem, None, 0.0)
    figures = {"CLR": searched, "CLR, full": verdict(problem, problem.everything, 0.0)}
    if cell["instruments"] > 1:
        # The three tests share their search.
        for label, mask in [("", searched.rows), (", full", problem.everything)]:
            figures |= {
                test.upper() + label: verdict(problem, mask, 0.0, test) for test in ("ar", "lm")
            }
    return {name: found.pvalue <= 0.05 for name, found in figures.items()}


def draw_power(rng, **cell):
    problem = problem_of(rng, 200, **cell)
    return {
        f"{beta0:g}{label}": verdict(problem, mask, beta0).pvalue <= 0.05
        for beta0 in (-0.2, 0.2, -1.0)
        for label, mask in [("", None), (", full", problem.everything)]
    }


def draw_stress(rng, T, design, strength):
    problem, odd = problem_of(rng, T, "iid", 1, 0), odd_stretch(T)
    u, e, z = problem.y, problem.d, problem.z[:, 0]
    if design == "very volatile":
        e = e * np.where(odd, 10, 1)
    elif design == "flipped":
        u = u * np.where(odd, -1, 1)
    else:
        z = z * (rng.random(T) < 0.1) * np.sqrt(10)
    problem = replace(problem, y=u, d=strength / np.sqrt(T) * ~odd * z + e, z=z[:, None])
    nulls = {"size": 0.0, "power": 0.2} if strength else {"size": 0.0}
    return {
        name + label: verdict(problem, mask, beta0).pvalue <= 0.05
        for name, beta0 in nulls.items()
        for label, mask in [("", None), (", full", problem.everything)]
    }


def draw_coverage(rng, T, design, strength):
    data, truth = smc.datasets.simulate_iv(T, strength=strength, variant=design, seed=rng)
    model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data)
    given, searched = model.fit(truth.subsample), model.fit()
    return {
        "true subsample": given.pvalues["d"] > 0.05,
        "with HC1": model.fit(truth.subsample, cov_type="HC1").pvalues["d"] > 0.05,
        "its horizon 4": given.impulse_response([4]).summary_frame()["pvalue"][0] > 0.05,
        "after a search": searched.pvalues["d"] > 0.05,
    }


STUDIES = [
    Study(
        "iv-size",
        "Robust IV tests: size",
        """
        The IV design with rho = 0.75 and all defaults: tests after the "ols" search, and on the full
        sample. Strength 0 is irrelevant, 4 weak and 16 strong. With one instrument AR and LM equal CLR.
        """,
        draw_size,
        [
            {"T": T, "design": design, "instruments": q, "strength": strength}
            for T in (200, 800)
            for design, q in DESIGNS
            for strength in (0, 4, 16)
            if (design, strength) != ("reversed", 0)
        ],
        [
            Quick(
                {"T": 200, "design": "ar", "instruments": 1, "strength": 4},
                250,
                {"CLR": (0.012, 0.095), "CLR, full": (0.012, 0.095)},
            ),
            Quick(
                {"T": 200, "design": "iid", "instruments": 4, "strength": 4},
                80,
                dict.fromkeys(("AR", "LM", "CLR"), (0, 0.14)),
            ),
        ],
        target=lambda cell, measure: SIZE,
        notes="""
        At T = 200, estimating the slope that guides the search makes the one-instrument test
        slightly conservative. AR with four instruments rejects too often there, since its
        covariance has ten entries to estimate from as few as 120 rows. CLR, the default, does not.
        Both faults are gone at T = 800.
        """,
    ),
    Study(
        "iv-stress",
        "Robust IV tests: harder designs",
        """
        The "iid" design with one instrument, changed in one way. In the stretch without a first stage,
        "very volatile" multiplies its error by 10, and "flipped" reverses the errors' correlation.
        In "sparse" the instrument is zero on nine rows in ten. Power is against 0.2.
        """,
        draw_stress,
        [
            {"T": T, "design": design, "strength": strength}
            for T in (200, 800)
            for design in ("very volatile", "flipped", "sparse")
            for strength in (0, 16)
        ],
        [Quick({"T": 200, "design": "very volatile", "strength": 0}, 150, {"size": (0.01, 0.11)})],
        target=lambda cell, measure: SIZE if "size" in measure else None,
        notes="""
        No design makes the test reject too often, but the search can cost power. With a sparse
        instrument it has few informative rows to choose among, and the test is conservative: with
        some twenty such rows, use the full sample.
        """,
    ),
    Study(
        "iv-power",
        "Robust IV tests: power",
        """
        How often CLR rejects the value in each column when the effect is 0, at T = 200: after the
        search, and on the full sample.
        """,
        draw_power,
        [
            {"design": design, "instruments": q, "strength": 16 if q == 1 else 8}
            for design, q in DESIGNS
        ]
        + [{"design": "iid", "instruments": 1, "strength": 4}],
        [
            Quick(
                {"design": "reversed", "instruments": 1, "strength": 16},
                30,
                {"0.2": (0.4, 1), "0.2, full": (0, 0.4)},
            )
        ],
        draws=500,
        notes="""
        The search gains much where the first stage reverses, and somewhat in the "iid" design. With
        serial correlation or a volatile stretch it gains against some values and loses against
        others. With weak instruments it loses.
        """,
    ),
    Study(
        "iv-coverage",
        "Subsample IV: coverage of Wald intervals",
        """
        2SLS with one instrument and the default HAC errors: on the true subsample, there with HC1
        errors, for the dynamic effect four periods later, and after the search.
        """,
        draw_coverage,
        [
            {"T": T, "design": design, "strength": s}
            for T in (200, 800)
            for design, s in [("iid", 32), ("ar", 32), ("iid", 16), ("iid", 4)]
        ],
        [
            Quick(
                {"T": 200, "design": "iid", "strength": 32},
                80,
                {"true subsample": (0.87, 0.995), "its horizon 4": (0.87, 0.995)},
            )
        ],
        target=lambda cell, measure: None if "HC1" in measure else COVERAGE,
        notes="""
        At T = 200 the subsample has 120 rows, and the automatic HAC variance is noisy. HC1 errors
        cover where the errors are independent, and fail where they are not, so HAC stays the
        default. After a search the estimate is also biased toward least squares, which no standard
        error can mend. At strength 16 the first-stage F is above 100 and the intervals still
        fail. Report the robust set, whose coverage is one less the sizes above.
        """,
    ),
]
