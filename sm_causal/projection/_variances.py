"""The variance of each response in a block.

Results have an entry per response: a regression's treatments follow one another.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import LEVERAGE_TYPES, CovSpec
from sm_causal.core.inference._covariance import correction, floored_variances, leverage_factor
from sm_causal.core.inference._degrees import degrees, degrees_of_parts, part_labels
from sm_causal.core.inference._floors import short_sample_factor
from sm_causal.core.inference._hac import most_lags
from sm_causal.core.inference._shared_shocks import first_component
from sm_causal.core.inference._sums import add_up, count_labels, is_nested
from sm_causal.instruments._problem import Equation
from sm_causal.projection._estimates import Solution
from sm_causal.projection._leverage import control_leverage
from sm_causal.projection._partial import Controls, Partialled, squares
from sm_causal.projection._persistence import autoregressive_ratio, overlap_ratio

# An automatic bandwidth grows with the span, so a response much shorter than the clock gets its own.
_SHARED_SPAN = 0.75


@dataclass(frozen=True)
class Variances:
    """The covariance choice applied to the regressions of `parts`, whose rows lie on `clock`.

    `lags` holds each regression's least bandwidth, and `horizons` its horizon. Under "driscoll-kraay"
    the dates take the place of the rows in every allowance for small samples.
    """

    parts: Partialled
    controls: Controls
    clock: Clock
    spec: CovSpec
    lags: IntArray
    horizons: IntArray

    def spread(self, values: Array) -> Array:
        """From an entry per regression to one per response."""
        return values.repeat(self.parts.d.shape[1], axis=0)

    @cached_property
    def stage(self) -> IntArray:
        """Each response's first stage."""
        return self.spread(self.parts.stage)

    @property
    def _by_date(self) -> bool:
        return self.spec.cov_type == "driscoll-kraay"

    @cached_property
    def clusters(self) -> IntArray | None:
        """How many clusters or dates are behind each first stage; of two ways, the fewer."""
        if self.spec.cov_type != "cluster" and not self._by_date:
            return None
        ways = [self.clock.dates] if self._by_date else self.clock.ways
        return np.min([self._count(labels) for labels in ways], axis=0)

    def _count(self, labels: IntArray) -> IntArray:
        return np.array([count_labels(labels, rows) for rows in self.parts.rows])

    @cached_property
    def periods(self) -> IntArray:
        """The length of the series behind each response: its rows, or its dates."""
        counts = self.clusters if self._by_date else self.parts.counts
        assert counts is not None
        return np.maximum(counts, 1)[self.stage]

    def effective(self, solution: Solution) -> Array:
        """How many equal rows, clusters or dates would be as concentrated as each first stage."""
        shares = solution.fitted.reshape(-1, solution.fitted.shape[2]) ** 2
        labels = part_labels(self.spec, self.clock)
        ways = self.clock.ways if self.spec.cov_type == "cluster" else [labels]
        sums = [shares if way is None else add_up(shares.T, way).T for way in ways]
        largest = np.max([squares(own) for own in sums], axis=0).reshape(solution.fitted.shape[:2])
        return (1 / np.maximum(largest, 1e-300))[self.parts.stage].ravel()

    def degrees(self, solution: Solution, effective: Array) -> Array:
        """The degrees of freedom of Student's law, which are inf for the normal."""
        parts, found = self.parts, np.full(solution.fitted.shape[:2], np.inf)
        if self._by_date and self.spec.maxlags is None:
            return np.maximum(np.minimum(effective, self.periods - 1), 1)
        for s in np.unique(parts.stage[solution.known]):
            if self.clusters is not None:
                found[s] = degrees_of_parts(int(self.clusters[s])) or np.inf
            elif self.spec.cov_type == "EWC":
                clock, fitted = self.clock.take(parts.rows[s]), solution.fitted[s][:, parts.rows[s]]
                found[s] = [degrees(self.spec, clock, own**2) for own in fitted]
        return found[parts.stage].ravel()

    def tail_degrees(self, effective: Array, persistence: Array) -> Array:
        """Student's df for the largest |t|, from what sets the scores apart from normal noise.

        A normal instrument is worth a third of its rows, and then the law stays normal.
        """
        excess = np.maximum(1 / effective - 3 / self.periods, 0) + (persistence - 1) / self.periods
        return np.maximum(1 / np.maximum(excess, 1e-9), 2)

    @cached_property
    def _loadings(self) -> list[list[sparse.coo_array]]:
        """For each first stage and treatment, the matrix that turns rows into one series by date.

        It weights the units as the first principal component of the first stage's fit does.
        """
        clock, parts, each = self.clock, self.parts, np.arange(len(self.clock.step))

        def by_date(fitted: Array, rows: BoolArray) -> sparse.coo_array:
            weights = first_component(fitted, clock)[0][clock.unit] * rows
            return sparse.coo_array((weights, (clock.dates, each)))

        stages = zip(parts.slopes, parts.z, parts.rows)
        return [[by_date(own, rows) for own in slopes @ z] for slopes, z, rows in stages]

    def persistence(self, solution: Solution) -> tuple[Array, Array]:
        """Each response's `autoregressive_ratio`, and its `overlap_ratio` if the errors use that."""
        parts, spec = self.parts, self.spec
        if spec.cov_type == "cluster":
            return np.ones(len(self.stage)), np.zeros(len(self.stage))
        count = parts.d.shape[1]
        z, u = solution.fitted.reshape(-1, len(self.clock.step)), solution.resid
        which = self.stage * count + np.arange(len(self.stage)) % count
        if self._by_date:
            loadings = [each for own in self._loadings for each in own]
            z = np.array([by_date @ own for by_date, own in zip(loadings, z)])
            u = np.array([loadings[at] @ u[j // count] for j, at in enumerate(which)])
            present = add_up(parts.rows.T, self.clock.dates).T > 0
            follows = np.ones(z.shape[1] - 1, dtype=bool)
        else:
            u = u if count == 1 else self.spread(u)
            present, follows = parts.rows, self.clock.follows
        reach = np.clip(self.spread(self.horizons), 0, most_lags(self.periods).astype(int))
        overlap = overlap_ratio(z, u, which, reach) if spec.guarded else np.zeros(len(u))
        return autoregressive_ratio(z, u, which, present.repeat(count, axis=0), follows), overlap

    def classical(self, solution: Solution) -> Array:
        """Each regression's covariance if its errors are independent, with one variance."""
        parts = self.parts
        left = np.maximum(parts.counts - parts.controls - parts.d.shape[1], 1)[parts.stage]
        return (squares(solution.resid) / left)[:, None, None] * solution.bread

    def of_effects(
        self, solution: Solution, persistence: Array, overlap: Array
    ) -> tuple[Array, Array, Array]:
        """Each response's variance, its bandwidth, and what the floors multiply its error by.

        The variance is NaN where there is no estimate.
        """
        parts, stage, known = self.parts, self.stage, self.spread(solution.known)
        if self.spec.cov_type == "nonrobust":
            found = np.einsum("jnn->jn", self.classical(solution)).ravel()
            return np.where(known, found, np.nan), np.zeros(len(stage)), np.ones(len(stage))
        scores, floor = solution.influence, None
        if self.spec.guarded or self.spec.cov_type in LEVERAGE_TYPES:
            scores = scores * self.leverage_factor(solution.leverage)[parts.stage, None]
        scores = scores.reshape(len(stage), -1)
        if self.spec.guarded:
            # A kernel is noisy and too small when a persistent instrument meets a persistent error.
            white = squares(add_up(scores.T, self.clock.dates).T if self._by_date else scores)
            floor = white * (persistence * short_sample_factor(persistence, self.periods) + overlap)
        found, widths, bare = self.long_run(scores, stage, self.spread(self.lags), known, floor)
        lift = np.sqrt(np.divide(found, bare, out=np.ones(len(stage)), where=bare > 0))
        return found * self.factor(parts.controls + parts.d.shape[1])[stage], widths, lift

    @cached_property
    def _control_leverage(self) -> Array | None:
        if self.spec.cov_type not in LEVERAGE_TYPES:
            return None
        return np.array([control_leverage(self.controls, rows) for rows in self.parts.rows])

    def leverage_factor(self, leverage: Array) -> Array:
        """What multiplies each row's score, given its leverage in each first stage's instruments."""
        if self._by_date:
            return np.array([leverage_factor(self.spec, self.clock, own) for own in leverage])
        controls = 0.0 if self._control_leverage is None else self._control_leverage
        return leverage_factor(self.spec, self.clock, leverage, controls)

    @cached_property
    def _effects(self) -> IntArray:
        """The rank of each first stage's fixed effects."""
        return np.maximum(self.parts.controls - self.controls.x.shape[1], 0)

    @cached_property
    def _nested(self) -> IntArray | int:
        """The effects that cost no degrees of freedom: those nested in the clusters, but a constant."""
        effects, ways = self.controls.effects, self.clock.ways
        others = [codes for codes in effects if not any(is_nested(codes, way) for way in ways)]
        if self.spec.count_nested or len(others) == len(effects):
            return 0
        return np.maximum(self._effects - 1 - sum(self._count(codes) - 1 for codes in others), 0)

    @cached_property
    def _common_controls(self) -> Array:
        """How many dates the controls cost each first stage: one each if they are common to the units.

        The constant, or the units' effects, cost one more.
        """
        x, found = self.controls.x, np.ones(len(self.parts.rows))
        ones = np.ones(len(x))
        mean = ones @ x / len(x)
        squared = np.einsum("tk,tk->k", x, x) / len(x)
        variance = np.where(squared - mean**2 > 1e-12 * squared, squared - mean**2, np.inf)
        variance[_is_steady(x, self.clock)] = np.inf
        for s, (by_date, *_) in enumerate(self._loadings):
            present = np.bincount(self.clock.dates, self.parts.rows[s]) > 0
            series = (by_date @ x - np.outer(by_date @ ones, mean))[present]
            if len(series):
                shares = series.var(axis=0) * len(series) / self.parts.counts[s] / variance
                found[s] += round(np.minimum(shares, 1).sum())
        return found

    def _counted(self, n_params: IntArray) -> Array:
        """The k of the small-sample factor, for first stages that have `n_params` coefficients."""
        if self.spec.cov_type == "cluster":
            return n_params - self._nested
        if not (self._by_date and self.spec.guarded):
            return n_params
        assert self.clusters is not None
        spent = self._common_controls + n_params - self.parts.controls
        share = np.minimum(spent / np.maximum(self.clusters, 1), 0.5)
        return np.maximum(n_params, share * self.parts.counts)

    def factor(self, n_params: IntArray) -> Array:
        """Each first stage's small-sample factor."""
        groups = self.clusters if self.spec.cov_type == "cluster" else 1
        factor = correction(self.spec, self.parts.counts, self._counted(n_params), groups)
        return np.broadcast_to(factor, len(n_params))

    def equation(self, stage: int, y: Array, d: Array) -> Equation:
        """As `Partialled.equation`, with all that this covariance needs to know of the controls."""
        parts, clock = self.parts, self.clock
        if self._control_leverage is not None:
            clock = replace(clock, leverage=self._control_leverage[stage])
        counted = self._counted(parts.controls + parts.instruments) - parts.instruments
        return replace(parts.equation(stage, y, d, clock), absorbed=round(counted[stage]))

    def long_run(
        self,
        scores: Array,
        stage: IntArray,
        lags: IntArray,
        wanted: BoolArray,
        floor: Array | None = None,
    ) -> Array:
        """The `floored_variances` of the `wanted` series, in as few batches as can be."""
        found = np.full((3, len(scores)), np.nan)
        owner = np.where(self._need_own_clock[stage], stage, -1)
        for own, least in set(zip(owner[wanted].tolist(), lags[wanted].tolist())):
            members, clock = wanted & (owner == own) & (lags == least), self.clock
            series = scores if members.all() else scores[members]
            if own >= 0:
                rows = self.parts.rows[own] | series.any(axis=0)
                series, clock = series[:, rows], clock.take(rows)
            spec = replace(self.spec, min_lags=least)
            floors = None if floor is None else floor[members]
            found[:, members] = floored_variances(series.T, clock, spec, floors)
        return found

    @cached_property
    def _need_own_clock(self) -> BoolArray:
        """Zeros on absent rows change no kernel sum, but cosines and bandwidths follow the span."""
        rows, spec, step = self.parts.rows, self.spec, self.clock.step
        if not spec.uses_kernel or (spec.maxlags is not None and not spec.prewhiten):
            return np.full(len(rows), spec.cov_type == "EWC")
        first = np.where(rows, step, step.max()).min(axis=1)
        return np.where(rows, step, step.min()).max(axis=1) - first < _SHARED_SPAN * np.ptp(step)


def _is_steady(x: Array, clock: Clock) -> BoolArray:
    """Which columns never change within a unit."""
    assert clock.unit is not None
    same, steady = np.diff(clock.unit) == 0, np.ones(x.shape[1], dtype=bool)
    # The first rows settle most columns.
    for stop in (1000, len(x)):
        part = x[:stop, steady]
        steady[steady] = ~np.any((part[1:] != part[:-1])[same[: stop - 1]], axis=0)
    return steady
