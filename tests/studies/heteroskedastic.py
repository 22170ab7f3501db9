"""Identification through heteroskedasticity."""

from dataclasses import replace

import numpy as np

from sm_causal.core.inference._clock import Clock
from sm_causal.datasets._iv_design import odd_stretch
from sm_causal.datasets._noise import autoregressive
from sm_causal.instruments._estimate import allow_for_bias
from sm_causal.instruments.search import Limits
from sm_causal.iv.events._estimator import EventEstimator
from sm_causal.iv.events._problem import EventProblem
from tests.studies.study import SIZE, Quick, Study
from tests.studies.weights import (
    cells,
    covers,
    estimator_of,
    fitted,
    found_rows,
    garch_scale,
    judged,
    rejections,
    rejects_constant_effect,
    wald_figures,
    weighted_fits,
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
    elif design == "GARCH":
        odd, event = np.zeros(T, dtype=bool), rng.random(T) < 1 / 8
    size = np.where(odd & (design != "calm"), 3, 1)
    u, e = shocks * [size, np.sqrt(size**2 + strength * ~odd * event)]
    if design == "GARCH":
        u, e = np.array([u, e]) * garch_scale((u + e) / np.sqrt(2 + strength / 8))
    d = (0.3 * u + e) / 0.7
    arrays = (d + u, d, 1.0 * event[:, None], np.zeros((T, 0)))
    return EventProblem(*arrays, Clock.rows(T), np.zeros(T, dtype=bool), Limits())


def draw_events(rng, **cell):
    whole = estimator_of(simulate(rng, **cell), EventEstimator)
    weighted = weighted_fits(whole)
    others = {
        "full": whole,
        "searched": replace(whole, searched=True),
        "GMM": estimator_of(whole.problem, EventEstimator, "gmm"),
    }
    figures = {name: {} for name in weighted | others}
    for name, estimator in (weighted | others).items():
        values = [1.0, 0.5] if cell["strength"] and name in ("full", *weighted) else [1.0]
        figures[name] |= zip(("size", "power"), rejections(estimator, values))
    if cell["strength"]:
        for name in weighted:
            figures[name]["gain"] = figures[name]["power"] - figures["full"]["power"]
    if cell["strength"] >= 8:
        full, estimates = judged(whole), {}
        for name, estimator in weighted.items():
            estimates[name], wald = wald_figures(estimator, full, 1)
            figures[name] |= {key: value for key, value in wald.items() if key != "warned"}
            figures[name]["constant effect"] = rejects_constant_effect(estimator)
        figures["full"] |= {"coverage": covers(full[0], 1), "called weak": full[1]}
        problem, found = whole.source, found_rows(whole.source)
        rows = problem.estimated_rows(found)
        after = allow_for_bias(fitted(replace(whole, mask=rows)), estimates["weighted"])
        too_few_events = (rows != problem.tested_rows(found)).any()
        figures["searched"] |= {"coverage": covers(after, 1), "warned": too_few_events}
    return {(name, key): value for name, own in figures.items() for key, value in own.items()}


def target(cell, measure):
    if measure == "gain":
        return (-0.03, 1) if cell["fit"] == "relevance" else None
    if cell["fit"] not in ("relevance", "weighted"):
        return {"size": (0, 0.075), "coverage": (0.92, 1)}.get(measure)
    bounds = {"size": SIZE, "coverage": (0.93, 0.97), "as advised": (0.92, 1)}
    return (0, 0.075) if measure == "constant effect" else bounds.get(measure)


STUDIES = [
    Study(
        "heteroskedastic",
        "Identification through heteroskedasticity",
        """
        The design of `simulate_events`: an effect of 1, feedback of 0.3 from the outcome, and one
        event in five days. Both shocks triple in a stretch where events add nothing. GMM is on
        the full sample. Size and power, against 0.5, are the robust test's, and "gain" is over the full
        sample's power. Coverage is the Wald interval's. The other columns are as for
        [weighted IV](weights.md); the one warning is that a search kept too few events.
        """,
        draw_events,
        cells({"volatile": (0, 2, 8)}),
        [
            Quick(
                {"T": 200, "design": "volatile", "strength": 2},
                120,
                {
                    ("weighted", "size"): (0.005, 0.12),
                    ("full", "size"): (0.005, 0.12),
                    ("GMM", "size"): (0, 0.12),
                },
            )
        ],
        draws=500,
        target=target,
        variant="fit",
        notes="""
        The volatile stretch leaves the full sample with a weak first stage, little power and a Wald
        interval that is too wide. Calm sets that stretch aside; relevance alone gains little.
        """,
    ),
    Study(
        "stress-events",
        "Stress: event days",
        """
        The design above, changed in one way. "calm" has no volatile stretch, and "rare events" one
        event in twenty days. "fat, skewed" shocks are chi-squared with 3 degrees of freedom. In
        "clustered", both share a log volatility with autocorrelation 0.9 and standard deviation 0.4.
        "GARCH" has no volatile stretch, events at random on one day in eight, and a GARCH(1, 1)
        volatility, with coefficients 0.1 and 0.895, that both shocks drive.
        """,
        draw_events,
        cells(dict.fromkeys(("calm", "rare events", "fat, skewed", "clustered"), (8,)))
        + cells({"GARCH": (8,)}, (800, 2500)),
        [
            Quick(
                {"T": 200, "design": "calm", "strength": 8},
                70,
                {("relevance", "size"): (0, 0.13), ("relevance", "coverage"): (0.87, 0.99)},
            )
        ],
        draws=500,
        target=target,
        variant="fit",
        notes="""
        After a search on a long sample under GARCH, the test rejects somewhat too often: a day's own
        shocks raise the later volatility that the search goes by. Use weights there. Where the first
        stage is weak, the Wald interval is too wide. Under GARCH, calm moves the estimate to quiet
        periods, and the summary mostly says so.
        """,
    ),
]
