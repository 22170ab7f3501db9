"""The variance of each response in a block.

Results have an entry per response: a regression's treatments follow one another.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._covariance import (
    PANEL_TYPES,
    Clock,
    CovSpec,
    correction,
    degrees,
    independent_parts,
    long_run_variances,
)
from sm_causal.instruments._estimate import stretch
from sm_causal.projection._estimates import Solution
from sm_causal.projection._partial import Partialled, squares

# An automatic bandwidth grows with the span, so a response much shorter than the clock gets its own.
_SHARED_SPAN = 0.75
# Chosen by simulation, to offset the bias and noise of autocorrelations from few independent rows.
_SHORT_SAMPLE = 30


def is_guarded(spec: CovSpec) -> bool:
    """Whether this is the default HAC, with its allowances for small samples."""
    return spec.cov_type == "HAC" and spec.floor and spec.maxlags is None


def short_sample_factor(persistence: Array, count: IntArray) -> Array:
    """What a long-run variance from `count` rows must be multiplied by; 1 with no persistence."""
    return 1 + _SHORT_SAMPLE * (persistence - 1) / count


@dataclass(frozen=True)
class Variances:
    """The covariance choice applied to the regressions of `parts`, whose rows lie on `clock`.

    `lags` holds each regression's least bandwidth.
    """

    parts: Partialled
    clock: Clock
    spec: CovSpec
    lags: IntArray

    def spread(self, values: Array) -> Array:
        """From an entry per regression to one per response."""
        return values.repeat(self.parts.d.shape[1], axis=0)

    @cached_property
    def stage(self) -> IntArray:
        """Each response's first stage."""
        return self.spread(self.parts.stage)

    @cached_property
    def clusters(self) -> IntArray | None:
        """How many units or dates are behind each first stage, under a panel covariance."""
        if self.spec.cov_type not in PANEL_TYPES:
            return None
        clocks = map(self.clock.take, self.parts.rows)
        return np.array([independent_parts(self.spec, clock) for clock in clocks])

    def effective(self, solution: Solution) -> Array:
        """How many equal rows, clusters or dates would be as concentrated as each first stage."""
        clock, shares = self.clock, solution.fitted**2
        labels = {"cluster": clock.unit, "driscoll-kraay": clock.step}.get(self.spec.cov_type)
        if labels is not None:
            labels = labels - labels.min()
            shares = np.array([[np.bincount(labels, row) for row in own] for own in shares])
        return (1 / np.maximum(squares(shares), 1e-300))[self.parts.stage].ravel()

    def persistence(self, solution: Solution) -> Array:
        """The ratio of each long-run variance to White's, were instrument and residual both AR(1)."""
        clock, parts = self.clock, self.parts
        follows = np.diff(clock.step) == 1
        if clock.unit is not None:
            follows &= np.diff(clock.unit) == 0

        def lagged(x: Array) -> Array:
            later = x[..., 1:] if follows.all() else x[..., 1:] * follows
            return np.einsum("...t,...t->...", later, x[..., :-1]) / np.maximum(squares(x), 1e-300)

        # A row with no neighbour shrinks both autocorrelations, and their product only once.
        pairs = np.count_nonzero(parts.rows[:, 1:] & parts.rows[:, :-1] & follows, axis=1)
        paired = np.maximum(pairs / np.maximum(parts.counts, 1), 0.1)[:, None]
        root = (lagged(solution.fitted) / paired)[parts.stage] * lagged(solution.resid)[:, None]
        root = root.clip(0, 0.97).ravel()
        return (1 + root) / (1 - root)

    def degrees(self, known: BoolArray) -> Array:
        """The degrees of freedom of Student's law, which are inf for the normal."""
        found = np.full(len(self.parts.rows), np.inf)
        if self.spec.cov_type in (*PANEL_TYPES, "EWC"):
            for s in np.unique(self.parts.stage[known]):
                found[s] = degrees(self.spec, self.clock.take(self.parts.rows[s])) or np.inf
        return found[self.stage]

    def tail_degrees(self, effective: Array, persistence: Array) -> Array:
        """Student's df for the largest |t|, from what sets the scores apart from normal noise.

        A normal instrument is worth a third of its rows, and then the law stays normal.
        """
        count = np.maximum(self.parts.counts, 1)[self.stage]
        excess = np.maximum(1 / effective - 3 / count, 0) + (persistence - 1) / count
        return np.maximum(1 / np.maximum(excess, 1e-9), 2)

    def classical(self, solution: Solution) -> Array:
        """Each regression's covariance if its errors are independent, with one variance."""
        parts = self.parts
        left = np.maximum(parts.counts - parts.controls - parts.d.shape[1], 1)[parts.stage]
        return (squares(solution.resid) / left)[:, None, None] * solution.bread

    def of_effects(self, solution: Solution, persistence: Array) -> tuple[Array, Array]:
        """Each response's variance and bandwidth; NaN where it has no estimate."""
        parts, stage, known = self.parts, self.stage, self.spread(solution.known)
        if self.spec.cov_type == "nonrobust":
            found = np.einsum("jnn->jn", self.classical(solution)).ravel()
            return np.where(known, found, np.nan), np.zeros(len(stage))
        scores = solution.influence * self.leverage_factor(solution.leverage)[parts.stage, None]
        scores = scores.reshape(len(stage), -1)
        found, widths = self.long_run(scores, stage, self.spread(self.lags), known)
        if is_guarded(self.spec):
            # A kernel is noisy and too small when a persistent instrument meets a persistent error.
            count = np.maximum(parts.counts, 1)[stage]
            least = persistence * short_sample_factor(persistence, count)
            found = np.maximum(found, squares(scores) * least)
        return found * self.factor(parts.controls + parts.d.shape[1])[stage], widths

    def leverage_factor(self, leverage: Array) -> Array:
        """What multiplies each row's score."""
        return stretch(leverage.ravel(), self.spec).reshape(leverage.shape)

    def factor(self, n_params: IntArray) -> Array:
        """Each first stage's small-sample factor."""
        groups = self.clusters if self.spec.cov_type == "cluster" else 1
        factor = correction(self.spec, self.parts.counts, n_params, groups)
        return np.broadcast_to(factor, len(n_params))

    def long_run(
        self, scores: Array, stage: IntArray, lags: IntArray, wanted: BoolArray
    ) -> tuple[Array, Array]:
        """The variances and bandwidths of the `wanted` series, in as few batches as can be."""
        found = np.full((2, len(scores)), np.nan)
        owner = np.where(self._need_own_clock[stage], stage, -1)
        for own, least in set(zip(owner[wanted].tolist(), lags[wanted].tolist())):
            members, clock = wanted & (owner == own) & (lags == least), self.clock
            series = scores if members.all() else scores[members]
            if own >= 0:
                rows = self.parts.rows[own] | series.any(axis=0)
                series, clock = series[:, rows], clock.take(rows)
            spec = replace(self.spec, min_lags=least)
            found[:, members] = long_run_variances(series.T, clock, spec)
        return found[0], found[1]

    @cached_property
    def _need_own_clock(self) -> BoolArray:
        """Zeros on absent rows change no kernel sum, but cosines and bandwidths follow the span."""
        rows, spec, step = self.parts.rows, self.spec, self.clock.step
        if not spec.uses_kernel or (spec.maxlags is not None and not spec.prewhiten):
            return np.full(len(rows), spec.cov_type == "EWC")
        first = np.where(rows, step, step.max()).min(axis=1)
        return np.where(rows, step, step.min()).max(axis=1) - first < _SHARED_SPAN * np.ptp(step)
