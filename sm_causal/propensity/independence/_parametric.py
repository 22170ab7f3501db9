"""The tests with a normal or chi-squared law: Sims' refit, and the moments of the innovations."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._constraints import hotelling
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._degrees import clusters_behind, degrees
from sm_causal.core.inference._linalg import inverse_psd, orthonormal, residualise
from sm_causal.propensity._estimation import maximise
from sm_causal.propensity._record import Record
from sm_causal.propensity._score import SMALLEST_PROBABILITY, Score

_COLLINEAR = 1e-6
# Per row, of moments whose variables have unit mean square.
_NO_VARIANCE = 1e-11


class Untestable(Exception):
    """One test of a family cannot be computed. The message completes "'y' ... at horizon 4"."""


class Sims(NamedTuple):
    """The outcome's coefficients and their covariance, which rests on `clusters` and has `df`.

    `no_lags` is White's covariance, if the fit's allows for serial correlation.
    """

    coef: Array
    cov: Array
    clusters: int | None
    df: float | None
    no_lags: Array | None


def sims(fit: Record, rows: IntArray, y: Array) -> Sims:
    """Add y to the score on some rows. Levels and regressors that vanish there are left out."""
    present, codes = np.unique(fit.codes[rows], return_inverse=True)
    if len(present) < 2:
        raise Untestable("leaves a single level of the policy")
    x, clock, spec = fit.x[rows], fit.clock.take(rows), fit.spec
    if spec.cov_type == "EWC" and (spec.df or 1) > np.ptp(clock.step):
        raise Untestable("leaves no more periods than the df of cov_type='EWC'")
    news = residualise(y, np.column_stack([np.ones(len(x)), x]) if fit.ordered else x)
    if np.sqrt(np.mean(news**2)) <= _COLLINEAR * y.std():
        raise Untestable("is a linear combination of the score's regressors")
    family: Any = fit.estimate.likelihood
    likelihood, x = replace(family, n_levels=len(present)), np.column_stack([x, news])
    estimate = maximise(likelihood, x, codes)
    if x.shape[1] - 1 in estimate.separating(x):
        raise Untestable("predicts the policy perfectly")
    if not estimate.converged:
        raise Untestable("gives a score that does not converge")
    own = estimate.to_natural[likelihood.slope_positions(x.shape[1])[-1]]
    cov = own @ estimate.covariance(x, codes, clock, spec)[0] @ own.T
    no_lags = None
    if spec.uses_kernel or spec.cov_type == "EWC":
        plain = replace(spec, maxlags=0, prewhiten=False) if spec.uses_kernel else CovSpec("HC0")
        no_lags = own @ estimate.covariance(x, codes, clock, plain)[0] @ own.T
    behind, df = None, degrees(spec, clock)
    if df is not None and spec.cov_type == "EWC":
        df = max(estimate.cosines(x, clock, spec, own).min(), min(len(own), df))
    if fit.clusters is not None:
        count = len(np.unique(fit.clusters[rows]))
        effective = estimate.effective_clusters(x, fit.clusters[rows], own)
        behind = max(int(clusters_behind(effective, count).min()), 2)
        if fit.by_date:
            behind, df = count, float(np.clip(effective.min(), len(own), max(count - 1, len(own))))
        elif behind < count:
            df = behind - 1.0
    return Sims(own @ estimate.theta, cov, behind, df, no_lags)


def wald(test: Sims, inflation: float, floor: bool) -> tuple[float, int, float]:
    """The statistic, its rank, and its p-value if the variance is `inflation` times as large.

    A long horizon makes the outcome so persistent that autocovariances of its scores are mostly
    noise. With `floor` they cannot make the p-value smaller than it is without them.
    """
    inverse, rank = inverse_psd(test.cov)
    statistic = float(test.coef @ inverse @ test.coef)
    form = statistic / inflation
    if test.df is None:
        pvalue = special.chdtrc(rank, form)
    elif len(test.coef) > test.df:
        raise Untestable("has more coefficients than the covariance has degrees of freedom")
    else:
        fvalue, df = hotelling(form, rank, test.df)
        pvalue = special.fdtrc(rank, df, fvalue)
    if floor and test.no_lags is not None:
        white = test._replace(cov=test.no_lags, df=test.df if test.clusters else None)
        pvalue = max(pvalue, wald(white, inflation, False)[2])
    return statistic, rank, float(pvalue)


class Moments(NamedTuple):
    """A moment test. `model_based` is the statistic under the variance that the score implies."""

    statistic: float
    df: int
    model_based: float

    def pvalue(self, inflation: float, few_clusters: int | None) -> float:
        """The variance is not centred, so Hotelling's law makes statistic / clusters a beta."""
        if not self.df:
            return 1.0
        if few_clusters is None:
            return float(special.chdtrc(self.df, self.statistic / inflation))
        left = max(1 - self.statistic / inflation / few_clusters, 0)
        return float(special.betainc((few_clusters - self.df) / 2, self.df / 2, left))


def moments(
    score: Score, chosen: list[int], rows: IntArray, w: Array, clusters: IntArray | None
) -> Moments:
    """Angrist, Jordà and Kuersteiner's (2018) test that the innovations are orthogonal to w."""
    columns = orthonormal(w)[0]
    w = np.zeros((len(score.codes), columns.shape[1]))
    w[rows] = columns * np.sqrt(len(rows))

    def terms(innovations: Array) -> Array:
        return (innovations[:, chosen, None] * w[:, None, :]).reshape(len(w), -1)

    levels, products = np.eye(score.prob.shape[1]), terms(score.innovations)
    steps = np.vstack(
        [score.steps(w.T, np.broadcast_to(levels[j], score.prob.shape)) for j in chosen]
    )
    influence, expected = np.empty(products.shape), np.zeros((len(steps), len(steps)))
    for j, p in enumerate(score.prob.T):
        # Each row's influence, had it chosen this level.
        first_step = score.change(steps, j) / np.maximum(p, SMALLEST_PROBABILITY)
        possible = terms(levels[j] - score.prob) - first_step.T
        influence[score.codes == j] = possible[score.codes == j]
        possible *= np.sqrt(p)[:, None]
        expected += possible.T @ possible
    if clusters is not None:
        influence = np.column_stack([np.bincount(clusters, column) for column in influence.T])
    total = products.sum(axis=0)
    zero = _NO_VARIANCE * len(rows)
    statistic, rank = _quadratic_form(total, influence.T @ influence, zero)
    return Moments(statistic, rank, _quadratic_form(total, expected, zero)[0])


def _quadratic_form(total: Array, variance: Array, zero: float) -> tuple[float, int]:
    values, axes = np.linalg.eigh(variance)
    kept = values > zero
    return float(((total @ axes[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
