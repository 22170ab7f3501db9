"""Identification through heteroskedasticity, compliers and the exclusion test."""

import numpy as np

import sm_causal as smc
from sm_causal.core.inference._covariance import Clock, CovSpec
from sm_causal.iv._estimate import k_class
from sm_causal.iv.events._gmm import GMMTester
from sm_causal.iv.events._problem import EventProblem
from sm_causal.iv.search import Limits
from tests.studies.iv import verdict
from tests.studies.study import COVERAGE, SIZE, Quick, Study


def draw_events(rng, T, strength, volatility):
    data, truth = smc.datasets.simulate_events(
        T, strength=strength, volatility=volatility, seed=rng
    )
    y, d, event = data.to_numpy().T
    nothing = np.zeros(T, dtype=bool)
    problem = EventProblem(y, d, event[:, None], np.zeros((T, 0)), Clock.rows(T), nothing, Limits())
    rows = problem.everything
    tests = {
        "size": verdict(problem, None, truth.beta),
        "size, full": verdict(problem, rows, truth.beta),
        "size, GMM": GMMTester(problem, rows, CovSpec())(truth.beta),
    }
    if strength < 8:
        return {name: found.pvalue <= 0.05 for name, found in tests.items()}
    tests |= {"power": verdict(problem, None, 0.5), "power, full": verdict(problem, rows, 0.5)}
    fit = k_class(problem.equation(rows), "2sls", CovSpec())
    covered = (fit.params[0] - truth.beta) ** 2 < 3.841459 * fit.cov[0, 0]
    return {name: found.pvalue <= 0.05 for name, found in tests.items()} | {
        "Wald coverage, full": covered
    }


STUDIES = [
    Study(
        "heteroskedastic",
        "Identification through heteroskedasticity",
        """
        The design of `simulate_events`: an effect of 1, feedback of 0.3 from the outcome, and one
        event in five days. Both shocks triple in a stretch where events add nothing.
        The robust test is run after the default search, on the full sample, and by GMM on the full
        sample. Power is against an effect of 0.5.
        """,
        draw_events,
        [
            {"T": T, "strength": s, "volatility": v}
            for T in (200, 800)
            for s, v in [(0, 3), (2, 3), (8, 3)]
        ],
        [
            Quick(
                {"T": 200, "strength": 2, "volatility": 3},
                200,
                {"size": (0.005, 0.11), "size, full": (0.005, 0.11), "size, GMM": (0, 0.12)},
            )
        ],
        target=lambda cell, measure: (
            SIZE if "size" in measure else COVERAGE if "Wald" in measure else None
        ),
        notes="""
        With 40 events the full-sample first stage is weak, so its Wald interval is unreliable; here
        it is too wide.
        """,
    ),
]
