"""Identification through heteroskedasticity."""

from dataclasses import replace

import numpy as np

from sm_causal.core.inference._covariance import Clock
from sm_causal.datasets._iv_design import odd_stretch
from sm_causal.datasets._noise import autoregressive
from sm_causal.instruments._estimate import allow_for_bias
from sm_causal.instruments.search import Limits
from sm_causal.iv.events._problem import EventProblem
from sm_causal.iv.events._record import EventRecord
from tests.studies.study import SIZE, Quick, Study
from tests.studies.weights import (
    called_weak,
    cells,
    covers,
    fitted,
    record_of,
    rejects_constant_effect,
    searched,
)


def simulate(rng, T, design, strength):
    """`simulate_events`, changed as the design says."""
    every = 20 if design == "rare events" else 5
    odd, event = odd_stretch(T), np.arange(T) % every == every // 2
    shocks = rng.standard_normal((2, T))
    if design == "fat, skewed":
        shocks = (rng.chisquare(3, (2, T)) - 3) / np.sqrt(6)
    elif design == "clustered":
        shocks *= np.exp(0.4 * autoregressive(rng.standard_normal(T), 0.9) - 0.16)
    size = np.where(odd & (design != "calm"), 3, 1)
    u, e = shocks * [size, np.sqrt(size**2 + strength * ~odd * event)]
    d = (0.3 * u + e) / 0.7
    arrays = (d + u, d, 1.0 * event[:, None], np.zeros((T, 0)))
    return EventProblem(*arrays, Clock.rows(T), np.zeros(T, dtype=bool), Limits())


def draw_events(rng, **cell):
    whole = record_of(simulate(rng, **cell), EventRecord)
    weighted, after = whole.twin(), replace(whole, searched=True)
    tests = {"": weighted.tester("clr", "null"), ", full": whole.tester("clr", "null")}
    others = {", searched": after, ", GMM": record_of(whole.problem, EventRecord, "gmm")}
    nulls = tests | {name: record.tester("clr", "null") for name, record in others.items()}
    figures = {f"size{name}": test(1.0).pvalue <= 0.05 for name, test in nulls.items()}
    if cell["strength"]:
        figures |= {f"power{name}": test(0.5).pvalue <= 0.05 for name, test in tests.items()}
    if cell["strength"] < 8:
        return figures
    estimate = fitted(weighted)
    return figures | {
        "coverage": covers(weighted, estimate, 1),
        "called weak": called_weak(weighted),
        "coverage, full": covers(whole, fitted(whole), 1),
        "after a search": covers(whole, allow_for_bias(fitted(searched(whole)), estimate), 1),
        "constant effect": rejects_constant_effect(weighted),
    }


def target(cell, measure):
    bounds = {"size": SIZE, "coverage": (0.93, 0.97), "constant effect": (0, 0.075)}
    if measure in ("coverage, full", "after a search"):
        return (0.92, 1)
    return (0, 0.075) if measure.startswith("size,") else bounds.get(measure)


STUDIES = [
    Study(
        "heteroskedastic",
        "Identification through heteroskedasticity",
        """
        The design of `simulate_events`: an effect of 1, feedback of 0.3 from the outcome, and one
        event in five days. Both shocks triple in a stretch where events add nothing. Columns are for
        the weighted fit unless they say otherwise, and GMM is on the full sample. Size and power,
        against 0.5, are the robust test's, and coverage the Wald interval's. "called weak" is the share
        of draws whose summary says not to rely on that interval, and "constant effect" the size of
        `test_constant_effect`.
        """,
        draw_events,
        cells({"volatile": (0, 2, 8)}),
        [
            Quick(
                {"T": 200, "design": "volatile", "strength": 2},
                120,
                {"size": (0.005, 0.12), "size, full": (0.005, 0.12), "size, GMM": (0, 0.12)},
            )
        ],
        target=target,
        notes="""
        The volatile stretch leaves the full sample with a weak first stage, little power and a Wald
        interval that is too wide. The weights set that stretch aside.
        """,
    ),
    Study(
        "stress-events",
        "Stress: event days",
        """
        The design above, changed in one way. "calm" has no volatile stretch, and "rare events" one
        event in twenty days. "fat, skewed" shocks are chi-squared with 3 degrees of freedom. In
        "clustered", both share a log volatility with autocorrelation 0.9 and standard deviation 0.4.
        """,
        draw_events,
        cells(dict.fromkeys(("calm", "rare events", "fat, skewed", "clustered"), (8,))),
        [
            Quick(
                {"T": 200, "design": "calm", "strength": 8},
                70,
                {"size": (0, 0.13), "coverage": (0.87, 0.99)},
            )
        ],
        target=target,
    ),
]
