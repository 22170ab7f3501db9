"""The choices of an IV fit, and the numbers that follow from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run
from sm_causal.core.storage._stored import Saved, Stored
from sm_causal.instruments._estimate import Estimate, k_class, log_likelihood
from sm_causal.instruments._overidentification import contrast
from sm_causal.instruments._problem import Equation, Problem, stranded
from sm_causal.instruments._regimes import Periods, heavy_periods
from sm_causal.instruments.robust._tester import LinearTester, Tester

_E = TypeVar("_E", bound="Estimator")


@dataclass(frozen=True)
class Options(Saved):
    """The checked arguments of `fit`.

    `chosen_by` is "ols", "fgls", "weighted", "full" or "mask".
    """

    chosen_by: str
    method: str
    outside: str
    spec: CovSpec
    scale_weights: bool = True
    bias_aware: bool = False


@dataclass(frozen=True, eq=False)
class Estimator(Stored):
    """A model's arrays, `source`, with the rows or the weights and the options of one fit.

    `searched` is False if the limits left a search no choice, and `exact` if it may have missed its
    optimum. A weighted fit has all rows in its `mask`.
    """

    source: Problem
    mask: BoolArray
    options: Options = Options("full", "2sls", "drop", CovSpec())
    weights: Array | None = None
    searched: bool = False
    exact: bool = True

    _row_attrs = ("source", "mask", "weights")
    _transient = ("problem",)

    @cached_property
    def problem(self) -> Problem:
        """What this fit estimates and tests."""
        return self.source if self.weights is None else self.source.weighted(self.weights)

    @property
    def used(self) -> BoolArray:
        """The rows behind the estimate."""
        return self.source.everything if self.options.outside == "zero" else self.mask

    @property
    def kept(self) -> BoolArray:
        """The subsample as users see it."""
        return self.mask if self.weights is None else self.weights >= 0.5

    @property
    def regime_rows(self) -> BoolArray:
        """The subsample, less the rows kept by rule, which make no regime of their own."""
        if self.weights is not None:
            return self.kept
        return self.mask & ~stranded(self.mask, self.source.fixed)

    @property
    def bias_aware(self) -> bool:
        """Whether standard errors allow for the gap between this fit and the weighted one."""
        return self.searched and self.options.bias_aware

    def whole(self: _E) -> _E:
        """The fit to all rows with the same options."""
        options = replace(self.options, chosen_by="full")
        return type(self)(self.source, self.source.everything, options)

    def weighted(self: _E) -> _E:
        """The weighted fit with the same options; it has no weights if the rows are too few."""
        if self.options.chosen_by == "weighted":
            return self
        source, options = self.source, replace(self.options, chosen_by="weighted")
        weights = None if source.too_short else source.find_weights(options.scale_weights)
        return type(self)(source, source.everything, options, weights)

    def equation(self) -> Equation:
        return self.problem.equation(self.mask, self.options.outside)

    def estimate(self, equation: Equation) -> Estimate:
        """The coefficients and their usual covariance, from this fit's `equation()`."""
        return k_class(equation, self.options.method, self.options.spec)

    def residuals(self, estimate: Estimate) -> Array:
        """The structural residuals on the rows behind the estimate."""
        return estimate.resid

    def tester(self, test: str, residuals: str) -> Tester:
        """A robust test of the effect, which searches again if the fit searched."""
        mask, options = None if self.searched else self.mask, self.options
        return LinearTester(self.problem, mask, options.outside, options.spec, test, residuals)

    def periods(self) -> Periods:
        """Where a weighted fit's estimate comes from."""
        whole = self.source.equation(self.mask)
        weights = np.ones(len(self.mask)) if self.weights is None else self.weights
        return heavy_periods(weights, whole.z, whole.d)

    def gap_from_whole(self) -> tuple[list[float], float, float, float]:
        """The effect here and on all rows, and their `contrast`, with its variance and bandwidth."""
        both = (self, self.whole())
        fits = [each.estimate(each.equation()) for each in both]
        effects = [float(fit.params[fit.effect]) for fit in fits]
        one, other = (each.problem.linear_form(each.mask) for each in both)
        if self.options.method == "gmm":
            gap, scores = effects[1] - effects[0], fits[1].influence[:, 0] - fits[0].influence[:, 0]
            cov, bandwidth = long_run(scores[:, None], self.source.clock, self.options.spec, 2)
            variance = float(cov[0, 0])
        else:
            gap, variance, bandwidth = contrast(one, other, effects[0], self.options.spec)
        if self.weights is not None and not self.options.scale_weights:
            variance *= _mutual_weighting(other, effects[0], self.weights)
        return effects, gap, variance, bandwidth

    def likelihood(self, params: Array) -> tuple[float, Array, Array]:
        """The Gaussian likelihood on the fit's rows, with its gradient and Hessian."""
        problem, rows, params = self.problem, self.used, params.copy()
        y, regressors = problem.y[rows], np.column_stack([problem.x, problem.d])[rows]
        unknown = np.isnan(params)
        if unknown.any():
            # Coefficients that the subsample does not identify take any values that fit best.
            rest = y - regressors[:, ~unknown] @ params[~unknown]
            params[unknown] = np.linalg.lstsq(regressors[:, unknown], rest, rcond=None)[0]
        exogenous = np.hstack([problem.x, problem.z * self.mask[:, None]])[rows]
        treatments = regressors.shape[1] - problem.x.shape[1]
        return log_likelihood(params, y, regressors, exogenous, treatments)


def _mutual_weighting(whole: Equation, effect: float, weights: Array) -> float:
    """The most that the variance of a gap can grow because rows weight one another.

    One row's first-stage error moves another's relevance, and the reverse. Where the weights differ
    only by that noise, the gap's terms are correlated in pairs, by the errors' squared correlation.
    """
    fitted = whole.z @ (whole.z.T @ whole.d)
    loading = (weights - weights.mean()) * fitted
    u, e = loading * (whole.y - effect * whole.d), loading * (whole.d - fitted)
    return float(1 + (u @ e) ** 2 / max((u @ u) * (e @ e), 1e-300))
