"""2SLS and LIML for all responses at once, and their variances."""

from dataclasses import dataclass, replace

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
from sm_causal.instruments._first_stage import first_stage_f
from sm_causal.instruments._problem import Equation
from sm_causal.projection._partial import Partialled, squares

# An automatic bandwidth grows with the span, so a response much shorter than the clock gets its own.
_SHARED_SPAN = 0.75
# Chosen by simulation, to offset the bias and noise of autocorrelations from few independent rows.
_SHORT_SAMPLE = 30


@dataclass(frozen=True)
class Solution:
    """Each response's estimate, NaN if it has none, and its residuals and influence by row.

    `variation` is the treatment's explained sum of squares. `fitted` (first stages by rows) is the
    explained part itself, scaled to length one, so that its squares are the rows' leverages.
    """

    coef: Array
    resid: Array
    influence: Array
    variation: Array
    fitted: Array


def solve(parts: Partialled, method: str) -> Solution:
    """Estimate every response by "2sls" or "liml". One that is fitted exactly has no residuals."""
    y, stage, d = parts.y, parts.stage, parts.d[parts.stage]
    slopes = np.einsum("sqt,st->sq", parts.z, parts.d)
    fitted, explained = np.einsum("sq,sqt->st", slopes, parts.z), squares(slopes)
    known = (parts.usable & (explained > 1e-24 * squares(parts.d)))[stage]
    influence, size = fitted[stage], squares(y)
    cross, variation = np.einsum("jt,jt->j", influence, y), explained[stage]
    if method == "liml" and parts.z.shape[1] > 1:
        total = np.einsum("jt,jt->j", y, d), squares(d)
        reduced = np.array([squares(parts.z[s] @ series) for s, series in zip(stage, y)])
        excess = _liml_excess((reduced, cross, variation), (size, *total))
        cross = cross - excess * (total[0] - cross)
        variation = variation - excess * (total[1] - variation)
    variation = np.where(known, variation, np.inf)
    coef = cross / variation
    resid = y - coef[:, None] * d
    exact = squares(resid) <= 1e-13 * size
    resid[exact] = 0
    coef[exact & (np.abs(coef - 1) < 1e-6)] = 1
    influence *= resid
    influence /= variation[:, None]
    fitted /= np.sqrt(np.where(explained > 0, explained, np.inf))[:, None]
    return Solution(np.where(known, coef, np.nan), resid, influence, variation, fitted)


def _liml_excess(explained: tuple[Array, ...], total: tuple[Array, ...]) -> Array:
    """LIML's k less one, from the entries yy, yd and dd of two matrices of cross-products."""
    (a, b, c), (e, f, g) = explained, total
    determinant, middle = np.maximum(a * c - b**2, 0), a * g + c * e - 2 * b * f
    spread = e * g - f**2
    larger = middle + np.sqrt(np.maximum(middle**2 - 4 * spread * determinant, 0))
    least = np.divide(2 * determinant, larger, out=np.zeros(len(a)), where=spread > 1e-13 * e * g)
    return least / np.maximum(1 - least, 1e-300)


@dataclass(frozen=True)
class Variances:
    """The covariance choice applied to the regressions of `parts`, whose rows lie on `clock`.

    `lags` holds each response's least bandwidth.
    """

    parts: Partialled
    clock: Clock
    spec: CovSpec
    lags: IntArray

    def clusters(self) -> IntArray | None:
        """How many units or dates are behind each first stage, under a panel covariance."""
        if self.spec.cov_type not in PANEL_TYPES:
            return None
        clocks = map(self.clock.take, self.parts.rows)
        return np.array([independent_parts(self.spec, clock) for clock in clocks])

    def effective(self, solution: Solution) -> Array:
        """How many equal rows, clusters or dates would be as concentrated as each first stage."""
        clock, leverage = self.clock, solution.fitted**2
        labels = {"cluster": clock.unit, "driscoll-kraay": clock.step}.get(self.spec.cov_type)
        if labels is not None:
            leverage = np.array([np.bincount(labels - labels.min(), row) for row in leverage])
        return 1 / np.maximum(squares(leverage), 1e-300)

    def persistence(self, solution: Solution) -> Array:
        """The ratio of each long-run variance to White's, were instrument and residual both AR(1)."""
        clock, parts = self.clock, self.parts
        follows = np.diff(clock.step) == 1
        if clock.unit is not None:
            follows &= np.diff(clock.unit) == 0

        def lagged(x: Array) -> Array:
            later = x[:, 1:] if follows.all() else x[:, 1:] * follows
            return np.einsum("jt,jt->j", later, x[:, :-1]) / np.maximum(squares(x), 1e-300)

        # A row with no neighbour shrinks both autocorrelations, and their product only once.
        paired = np.maximum(lagged(parts.rows.astype(float)), 0.1)
        root = (lagged(solution.fitted) / paired)[parts.stage] * lagged(solution.resid)
        return (1 + root.clip(0, 0.97)) / (1 - root.clip(0, 0.97))

    def degrees(self, known: BoolArray) -> Array | None:
        """The degrees of freedom of Student's law for each response; None if all are normal."""
        if self.spec.cov_type not in (*PANEL_TYPES, "EWC"):
            return None
        found = np.full(len(self.parts.rows), np.inf)
        for s in np.unique(self.parts.stage[known]):
            found[s] = degrees(self.spec, self.clock.take(self.parts.rows[s])) or np.inf
        if np.isinf(found).all():
            return None
        return np.where(known, found[self.parts.stage], found.min())

    def of_effects(self, solution: Solution, persistence: Array) -> tuple[Array, Array]:
        """Each response's variance and bandwidth; NaN where it has no estimate."""
        parts, spec, known = self.parts, self.spec, ~np.isnan(solution.coef)
        stage, n_params = parts.stage, parts.controls + 1
        if spec.cov_type == "nonrobust":
            left = np.maximum(parts.rows.sum(axis=1) - n_params, 1)[stage]
            found = squares(solution.resid) / left / solution.variation
            return np.where(known, found, np.nan), np.zeros(len(stage))
        scores = solution.influence * self._stretch(solution.fitted**2)[stage]
        found, widths = self._long_run(scores, stage, self.lags, known)
        if self.guarded:
            # A kernel is noisy and too small when a persistent instrument meets a persistent error.
            count = np.maximum(parts.rows.sum(axis=1), 1)[stage]
            least = persistence * short_sample_factor(persistence, count)
            found = np.maximum(found, squares(scores) * least)
        return found * self._factor(n_params)[stage], widths

    @property
    def guarded(self) -> bool:
        """Whether this is the default HAC, with its allowances for small samples."""
        return self.spec.cov_type == "HAC" and self.spec.floor and self.spec.maxlags is None

    def tail_degrees(self, effective: Array, persistence: Array) -> Array | None:
        """Student's df for the largest |t|, from what sets the scores apart from normal noise.

        A normal instrument is worth a third of its rows, and then the law stays normal.
        """
        if not self.guarded:
            return None
        count = np.maximum(self.parts.rows.sum(axis=1), 1)[self.parts.stage]
        excess = np.maximum(1 / effective - 3 / count, 0) + (persistence - 1) / count
        return np.maximum(1 / np.maximum(excess, 1e-9), 2)

    def fvalues(self, known: BoolArray) -> Array:
        """Each response's first-stage F: inf where the instruments fit the treatment exactly."""
        parts, spec = self.parts, self.spec
        pairs, back = np.unique(parts.stage + 1j * self.lags, return_inverse=True)
        stage, lags = pairs.real.astype(int), pairs.imag.astype(int)
        slopes = np.einsum("sqt,st->sq", parts.z, parts.d)
        errors = parts.d - np.einsum("sq,sqt->st", slopes, parts.z)
        exact = (squares(errors) <= 1e-13 * squares(parts.d))[stage]
        wanted, found = parts.usable[stage] & ~exact, np.full(len(stage), np.inf)
        if parts.z.shape[1] == 1 and spec.cov_type != "nonrobust":
            scores = parts.z[:, 0] * errors * self._stretch(parts.z[:, 0] ** 2)
            variance = self._long_run(scores[stage], stage, lags, wanted)[0]
            variance *= self._factor(parts.controls + 1)[stage]
            np.divide(slopes[stage, 0] ** 2, variance, out=found, where=variance > 0)
        else:
            for j in np.flatnonzero(wanted):
                equation = equation_of(parts, stage[j], parts.d[stage[j]], self.clock)
                found[j] = first_stage_f(equation, replace(spec, min_lags=int(lags[j])))
        return np.where(known, found[back], np.nan)

    def _stretch(self, leverage: Array) -> Array:
        return stretch(leverage.ravel(), self.spec).reshape(leverage.shape)

    def _factor(self, n_params: IntArray) -> Array:
        groups = self.clusters() if self.spec.cov_type == "cluster" else 1
        factor = correction(self.spec, self.parts.rows.sum(axis=1), n_params, groups)
        return np.broadcast_to(factor, len(n_params))

    def _long_run(
        self, scores: Array, stage: IntArray, lags: IntArray, wanted: BoolArray
    ) -> tuple[Array, Array]:
        """The variances and bandwidths of the `wanted` series, in as few batches as can be."""
        found = np.full((2, len(scores)), np.nan)
        batch = np.where(self._need_own_clock()[stage], stage, -1) + 1j * lags
        for key in np.unique(batch[wanted]):
            members, clock = wanted & (batch == key), self.clock
            series = scores if members.all() else scores[members]
            if key.real >= 0:
                rows = self.parts.rows[int(key.real)] | series.any(axis=0)
                series, clock = series[:, rows], clock.take(rows)
            spec = replace(self.spec, min_lags=int(key.imag))
            found[:, members] = long_run_variances(series.T, clock, spec)
        return found[0], found[1]

    def _need_own_clock(self) -> BoolArray:
        """Zeros on absent rows change no kernel sum, but cosines and bandwidths follow the span."""
        rows, spec, step = self.parts.rows, self.spec, self.clock.step
        if not spec.uses_kernel or (spec.maxlags is not None and not spec.prewhiten):
            return np.full(len(rows), spec.cov_type == "EWC")
        first = np.where(rows, step, step.max()).min(axis=1)
        return np.where(rows, step, step.min()).max(axis=1) - first < _SHARED_SPAN * np.ptp(step)


def short_sample_factor(persistence: Array, count: IntArray) -> Array:
    """What a long-run variance from `count` rows must be multiplied by; 1 with no persistence."""
    return 1 + _SHORT_SAMPLE * (persistence - 1) / count


def spell_lengths(parts: Partialled, clock: Clock) -> Array:
    """Each first stage's rows per unit if the units have effects of their own, and else inf."""
    found = np.full(len(parts.rows), np.inf)
    if clock.unit is None:
        return found
    for s in np.flatnonzero(parts.usable):
        if squares(np.bincount(clock.unit, parts.d[s])) < 1e-12 * squares(parts.d[s]):
            counts = np.bincount(clock.unit[parts.rows[s]])
            found[s] = counts.sum() / np.count_nonzero(counts)
    return found


def equation_of(parts: Partialled, stage: int, y: Array, clock: Clock) -> Equation:
    """One first stage with an outcome, on its own rows."""
    rows = parts.rows[stage]
    count, z = int(rows.sum()), parts.z[stage][:, rows].T
    arrays = y[rows], parts.d[stage, rows], z[:, z.any(axis=0)], np.zeros((count, 0))
    equation = Equation.of(*arrays, clock.take(rows), count)
    return replace(equation, absorbed=int(parts.controls[stage]))
