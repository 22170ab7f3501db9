"""Size and power of the robust IV tests, and coverage of the Wald intervals."""

import numpy as np

import sm_causal as smc
from sm_causal.core._covariance import Clock, CovSpec
from sm_causal.iv._problem import Problem
from sm_causal.iv._robust._tester import LinearTester
from sm_causal.iv._search import Limits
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


def draw_coverage(rng, T, design, strength):
    data, truth = smc.datasets.simulate_iv(T, strength=strength, variant=design, seed=rng)
    model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data)
    given, searched = model.fit(truth.subsample), model.fit()
    return {
        "true subsample": given.pvalues["d"] > 0.05,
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
            for strength in ((0, 4, 16) if (design, q) == ("iid", 1) else (4,))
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
    ),
    Study(
        "iv-coverage",
        "Subsample IV: coverage of Wald intervals",
        """
        2SLS with one instrument and the default HAC errors: on the true subsample, for the dynamic
        effect four periods later, and after the search.
        """,
        draw_coverage,
        [
            {"T": 200, "design": design, "strength": s}
            for design, s in [("iid", 32), ("ar", 32), ("iid", 16), ("iid", 4)]
        ],
        [
            Quick(
                {"T": 200, "design": "iid", "strength": 32},
                80,
                {"true subsample": (0.87, 0.995), "its horizon 4": (0.87, 0.995)},
            )
        ],
        draws=1000,
        target=lambda cell, measure: COVERAGE,
    ),
]
