"""The tests with a normal or chi-squared law: Sims' refit, and the moments of the innovations."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._covariance import Clock, CovSpec
from sm_causal.core.inference._linalg import inverse_psd, orthonormal, residualise
from sm_causal.propensity._estimation import maximise
from sm_causal.propensity._score import SMALLEST_PROBABILITY, Score

_COLLINEAR = 1e-6
# Per row, of moments whose variables have unit mean square.
_NO_VARIANCE = 1e-11


class Untestable(Exception):
    """One test of a family cannot be computed. The message completes "'y' ... at horizon 4"."""


def sims(
    likelihood: Any, x: Array, codes: IntArray, y: Array, clock: Clock, spec: CovSpec, *, cuts: bool
) -> tuple[Array, Array]:
    """The coefficients of y when it is added to the score, and their covariance.

    Levels and regressors that have vanished from these rows are left out. `cuts` says that the
    model has a constant which x does not show.
    """
    present, codes = np.unique(codes, return_inverse=True)
    if len(present) < 2:
        raise Untestable("leaves a single level of the policy")
    if spec.cov_type == "cluster" and clock.unit is not None and np.ptp(clock.unit) == 0:
        raise Untestable("leaves a single group to cluster on")
    news = residualise(y, np.column_stack([np.ones(len(x)), x]) if cuts else x)
    if np.sqrt(np.mean(news**2)) <= _COLLINEAR * y.std():
        raise Untestable("is a linear combination of the score's regressors")
    likelihood, x = replace(likelihood, n_levels=len(present)), np.column_stack([x, news])
    estimate = maximise(likelihood, x, codes)
    if x.shape[1] - 1 in estimate.separating(x):
        raise Untestable("predicts the policy perfectly")
    if not estimate.converged:
        raise Untestable("gives a score that does not converge")
    own = estimate.to_natural[likelihood.slope_positions(x.shape[1])[-1]]
    return own @ estimate.theta, own @ estimate.covariance(x, codes, clock, spec)[0] @ own.T


def wald(coefficients: Array, covariance: Array) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and its p-value."""
    inverse, rank = inverse_psd(covariance)
    statistic = float(coefficients @ inverse @ coefficients)
    return statistic, rank, float(special.chdtrc(rank, statistic))


class Moments(NamedTuple):
    """A moment test. `model_based` is the statistic under the variance that the score implies."""

    statistic: float
    df: int
    model_based: float


def moments(
    score: Score, chosen: list[int], rows: IntArray, w: Array, clusters: IntArray | None
) -> Moments:
    """Angrist, Jordà and Kuersteiner's (2018) test that the innovations are orthogonal to w."""
    columns = orthonormal(w)[0]
    w = np.zeros((len(score.codes), columns.shape[1]))
    w[rows] = columns * np.sqrt(len(rows))

    def terms(innovations: Array) -> Array:
        return (innovations[:, chosen, None] * w[:, None, :]).reshape(len(w), -1)

    drift = np.vstack([w.T @ score.dprob[:, j] for j in chosen])
    products = terms(score.innovations)
    total, influence = products.sum(axis=0), products - score.score_obs @ drift.T
    if clusters is not None:
        influence = np.column_stack([np.bincount(clusters, column) for column in influence.T])
    expected = np.zeros((len(total), len(total)))
    for level, p in zip(np.eye(score.prob.shape[1]), score.prob.T):
        scores = score.dprob[:, level.argmax()] / np.maximum(p, SMALLEST_PROBABILITY)[:, None]
        possible = (terms(level - score.prob) - scores @ drift.T) * np.sqrt(p)[:, None]
        expected += possible.T @ possible
    zero = _NO_VARIANCE * len(rows)
    statistic, rank = _quadratic_form(total, influence.T @ influence, zero)
    return Moments(statistic, rank, _quadratic_form(total, expected, zero)[0])


def _quadratic_form(total: Array, variance: Array, zero: float) -> tuple[float, int]:
    values, axes = np.linalg.eigh(variance)
    kept = values > zero
    return float(((total @ axes[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
