"""The sums of squares that bound the bias from an omitted variable."""

from dataclasses import replace

import numpy as np

from sm_causal.core._types import BoolArray
from sm_causal.paths._sensitivity import Scenario, Sums
from sm_causal.propensity._estimation import maximise
from sm_causal.propensity._results import PropensityResults
from sm_causal.propensity._score import Score
from sm_causal.response._adjust import score_terms
from sm_causal.response._effects import Problem, estimate_effects
from sm_causal.response._record import Record
from sm_causal.response._weights import Weighting


def omitted_sums(record: Record, problem: Problem, scenario: Scenario) -> tuple[Sums, Sums | None]:
    """Those of the fit, and those without the benchmark's columns, on the same rows."""
    assert record.adjustment is not None
    # The residuals of "ipw" still hold the effect, and its bias is that of "aipw".
    weighting = record.weighting
    if weighting.method == "ipw":
        weighting = replace(weighting, method="aipw")
    sums = _sums(problem, weighting)
    if not scenario.benchmark:
        return sums, None
    names = record.score.model.exog_names
    dropped = scenario.columns(
        [*names, *record.adjustment.names], [*score_terms(record.score), *record.adjustment.terms]
    )
    shorter = replace(
        problem,
        x=problem.x[:, ~dropped[len(names) :]],
        score=_refitted(record.score, ~dropped[: len(names)]),
        rows_from=problem.score,
    )
    return sums, _sums(shorter, weighting)


def _sums(problem: Problem, weighting: Weighting) -> Sums:
    effects = estimate_effects(problem, weighting)
    return Sums(effects.residual_squares, effects.weight_squares)


def _refitted(score: PropensityResults, kept: BoolArray) -> Score:
    if kept.all():
        return score._score
    x, codes = score.model.exog[:, kept], score.model.endog
    if not kept.any():
        x = np.ones((len(x), 1))
    estimate = maximise(score._estimate.likelihood, x, codes)
    return Score.at(estimate.likelihood, estimate.theta, estimate.standardised(x), codes)
