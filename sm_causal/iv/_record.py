"""What a fit hands to its results."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sm_causal.core._errors import listing
from sm_causal.core._types import Array, BoolArray, Facts
from sm_causal.core.data._outcomes import Outcome
from sm_causal.core.data._sample import Sample
from sm_causal.core.data._timeline import Timeline
from sm_causal.core.inference._covariance import CovSpec, long_run
from sm_causal.core.storage._stored import Saved, Stored
from sm_causal.instruments._estimate import (
    Estimate,
    filter_is_noisy,
    fitted_leverage,
    k_class,
    log_likelihood,
)
from sm_causal.instruments._overidentification import contrast
from sm_causal.instruments._problem import Equation, Problem, stranded, unidentified
from sm_causal.instruments._regimes import Periods, heavy_periods
from sm_causal.instruments.robust._tester import LinearTester, Tester
from sm_causal.iv.dynamics._extra_rows import Wider

_R = TypeVar("_R", bound="Record")
# Beyond this, the row's residual is near zero whatever its error, and no correction recovers it.
_MOST_LEVERAGE = 0.75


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
class Record(Stored):
    """A problem, the rows and options of one fit to it, and the labels of both.

    `source` is the model's own problem, and `problem` the one that this fit estimates and tests, on
    the rows of `mask`. `series` holds the outcome and the treatment along the whole `timeline`, and
    `dates` labels the frame's rows. `searched` is False if the limits left a search no choice.
    A weighted fit has `weights`, and all rows in its mask. `wider` adds the rows that lack only the
    outcome, for dynamic effects; `source_wider` is the model's own.
    """

    source: Problem
    problem: Problem
    mask: BoolArray
    sample: Sample
    timeline: Timeline
    dates: pd.Index
    series: list[Outcome]
    regressors: list[str]
    instruments: list[str]
    facts: Facts
    options: Options = Options("full", "2sls", "drop", CovSpec())
    searched: bool = False
    exact: bool = True
    weights: Array | None = None
    source_wider: Wider | None = None
    wider: Wider | None = None
    n_treatments: int = 1

    _row_attrs = (
        "source",
        "problem",
        "mask",
        "sample",
        "timeline",
        "dates",
        "series",
        "weights",
        "source_wider",
        "wider",
    )
    title = "Subsample instrumental variables"

    @property
    def effect(self) -> str:
        """The treatment's name."""
        return self.regressors[-1]

    @property
    def effects(self) -> list[str]:
        """The name of each treatment, where there may be several."""
        return self.regressors[-self.n_treatments :]

    @property
    def param_names(self) -> list[str]:
        return self.regressors

    @property
    def slope_names(self) -> list[str]:
        """The names of the first-stage coefficients of the problem's linear form."""
        return self.instruments

    @property
    def used(self) -> BoolArray:
        """The rows behind the estimate."""
        return self.problem.everything if self.options.outside == "zero" else self.mask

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
        """Whether standard errors allow for the gap between this fit and its `twin()`."""
        return self.searched and self.options.bias_aware

    def on(
        self: _R, mask: BoolArray, options: Options, searched: bool = False, exact: bool = True
    ) -> _R:
        """The record of a fit of the model's problem to some rows."""
        found = {"searched": searched, "exact": exact, "weights": None, "wider": self.source_wider}
        return replace(self, problem=self.source, mask=mask, options=options, **found)  # type: ignore[arg-type]

    def whole(self: _R) -> _R:
        """The record of the fit to all rows with the same options."""
        return self.on(self.source.everything, replace(self.options, chosen_by="full"))

    def twin(self: _R) -> _R:
        """The record of the weighted fit with the same options."""
        if self.options.chosen_by == "weighted":
            return self
        whole, options = self.whole(), replace(self.options, chosen_by="weighted")
        if self.source.too_short:
            return replace(whole, options=options)
        weights = self.source.find_weights(options.scale_weights)
        return replace(
            whole, problem=self.source.weighted(weights), options=options, weights=weights
        )

    def at_horizon(self: _R, y: Array, d: Array, rows: BoolArray, spec: CovSpec) -> _R:
        """This fit for another outcome and treatment, on the rows that have them.

        Only the problem, the mask and the options follow: use it to estimate and to test.
        """
        problem, options = self.problem.with_outcome(y, d, rows), replace(self.options, spec=spec)
        return replace(self, problem=problem, mask=self.mask[rows], options=options)

    def equation(self) -> Equation:
        return self.problem.equation(self.mask, self.options.outside)

    def estimate(self, equation: Equation) -> Estimate:
        """The coefficients and their usual covariance, from this record's `equation()`."""
        return k_class(equation, self.options.method, self.options.spec)

    def tester(self, test: str, residuals: str) -> Tester:
        """A robust test of the effect, which searches again if the fit searched."""

        mask, options = None if self.searched else self.mask, self.options
        return LinearTester(self.problem, mask, options.outside, options.spec, test, residuals)

    def gap_from_whole(self) -> tuple[list[float], float, float, float]:
        """The effect here and on all rows, and their `contrast`, with its variance and bandwidth."""
        records = (self, self.whole())
        fits = [record.estimate(record.equation()) for record in records]
        effects = [float(fit.params[fit.effect]) for fit in fits]
        if self.options.method == "gmm":
            gap, scores = effects[1] - effects[0], fits[1].influence[:, 0] - fits[0].influence[:, 0]
            variance, bandwidth = long_run(scores[:, None], self.source.clock, self.options.spec, 2)
            return effects, gap, float(variance[0, 0]), bandwidth
        one, other = (record.problem.linear_form(record.mask) for record in records)
        return effects, *contrast(one, other, effects[0], self.options.spec)

    def periods(self) -> Periods:
        """Where a weighted fit's estimate comes from."""
        whole = self.source.equation(self.mask)
        weights = np.ones(len(self.mask)) if self.weights is None else self.weights
        return heavy_periods(weights, whole.z, whole.d)

    def mark_unidentified(
        self, estimate: Estimate, equation: Equation
    ) -> tuple[Array, Array, list[str]]:
        """The estimates and their covariance, and warnings about what the subsample cannot tell."""
        params, cov, cautions = estimate.params.copy(), estimate.cov.copy(), []
        unknown = np.flatnonzero(
            unidentified(self.problem.x[self.used], equation.x, equation.x_back)
        )
        if unknown.size:
            params[unknown] = cov[unknown] = cov[:, unknown] = np.nan
            cautions.append(
                f"The coefficients of {listing(np.array(self.regressors)[unknown])} are NaN, because "
                "those controls are zero or collinear on the subsample. The effect is not affected."
            )
        if equation.z_lost is not None:
            cautions.append(
                f"Only {equation.z.shape[1]} of the instruments vary independently on the subsample, "
                "so the first stage and the tests use that many. The first-stage coefficients of "
                f"{listing(np.array(self.instruments)[equation.z_lost])} are NaN."
            )
        leverage = fitted_leverage(equation.z @ (equation.z.T @ equation.treatments))
        if leverage.max() > _MOST_LEVERAGE:
            where = self.timeline.where(self.sample.rows[self.used][leverage.argmax()])
            cautions.append(
                f"The instruments' value at {where} alone holds {leverage.max():.0%} of "
                "the first stage, so standard errors and F are unreliable: rely on the robust set."
            )
        if filter_is_noisy(equation, estimate.resid, self.options.spec):
            cautions.append(
                f"With {equation.z.shape[1]} serially correlated instruments on {len(equation.y)} rows, "
                "standard errors tend to be too small and F too large: rely on the robust set."
            )
        return params, cov, cautions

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
        return log_likelihood(params, y, regressors, exogenous, self.n_treatments)

    def residuals(self, estimate: Estimate) -> Array:
        """The structural residuals on the rows behind the estimate."""
        return estimate.resid

    def strengths(self, fvalue: float) -> dict[str, float]:
        """The summary's first-stage statistics, given that of `equation()`."""
        return {"First-stage F": fvalue}

    def label_pieces(self, intervals: list[tuple[float, float]], params: Any) -> list[str] | None:
        """What each piece of a robust set stands for, where that needs saying."""
        return None

    def notes(self) -> list[str]:
        return []
