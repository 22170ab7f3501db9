"""The four estimators, and each row's influence on them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._linalg import is_constant, orthonormal
from sm_causal.propensity._score import SMALLEST_PROBABILITY, Score
from sm_causal.response._regression import bases, denoised, leverage, project, whitening
from sm_causal.response._weights import Contrast, Weighting

_FEWEST_PER_ARM = 2
_CELLS_PER_BATCH = 200_000
_NO_RESIDUAL = 1e-6


@dataclass(frozen=True)
class Effects:
    """Estimates by (contrast, column of y). Their errors are the row sums of `influence`.

    `floor` is the least variance to report: that with no lags, from the jackknife or with the score
    known, whichever is less. `n_params` enters small-sample corrections.
    `borrowed` marks those where an arm's own regression cannot predict every row. `foreseen` is
    the part of the influence that the covariates predict, because the effect varies with them.
    """

    coef: Array
    influence: Array
    foreseen: Array
    floor: Array
    nobs: IntArray
    n_params: IntArray
    borrowed: BoolArray


@dataclass(frozen=True)
class _Batch:
    """One contrast on several sets of rows; the first axis of every array runs over those sets.

    `own` is each row's influence with the score held fixed. `by_weight` and `by_tilt` are the
    derivatives of the estimate in the logarithms of the row's weight and tilt.
    """

    coef: Array
    own: Array
    by_weight: Array
    n_params: IntArray
    identified: BoolArray
    covariates: Array | None = None
    by_tilt: Array | None = None
    borrowed: BoolArray | None = None


def estimate_effects(
    y: Array,
    x: Array,
    available: BoolArray,
    score: Score,
    contrasts: list[Contrast],
    weighting: Weighting,
) -> Effects:
    """Each column of y uses the rows in its row of `available`; too few give NaN."""
    shape, method = (len(contrasts), y.shape[1]), weighting.method
    coef, floor, borrowed = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape, dtype=bool)
    nobs, n_params = np.zeros(shape, dtype=int), np.zeros(shape, dtype=int)
    influence = np.zeros((*shape, len(y)))
    foreseen = np.zeros(influence.shape)
    design = orthonormal(x if method == "ipw" else _with_constant(x))[0]
    pull = None if method == "ipw" else _own_pull(score)
    for j, contrast in enumerate(contrasts):
        others = np.delete(np.arange(score.prob.shape[1]), [contrast.level, contrast.base])
        dummies = score.codes == others[:, None]
        for columns in _batches(available, design.shape[1]):
            used = available[columns[:, 0]] & contrast.kept
            nobs[j, columns] = used.sum(axis=1, keepdims=True)
            enough = np.sum(contrast.arms(used), axis=2).min(axis=0) >= _FEWEST_PER_ARM
            columns, used = columns[enough], used[enough]
            values = np.where(used[:, None], y.T[columns], 0)
            if method == "ipw":
                batch = _weighted_mean(values, design, used, contrast)
            else:
                batch = _regression(values, design, dummies, used, contrast, weighting)
            channels = [(batch.by_weight, contrast.weight_slope)]
            channels += [] if batch.by_tilt is None else [(batch.by_tilt, contrast.tilt_slope)]
            total = batch.own + sum(score.first_step(*channel) for channel in channels)
            good, columns = batch.identified, columns[batch.identified]
            coef[j, columns], influence[j, columns] = batch.coef[good], total[good]
            n_params[j, columns] = batch.n_params[good, None]
            if batch.borrowed is not None:
                borrowed[j, columns] = batch.borrowed[good, None]
            if pull is not None:
                # Deleting a row also deletes its own part in the estimate's slope in the score.
                deleted = total - sum(term * (slope * pull).sum(axis=1) for term, slope in channels)
                squares = [(series[good] ** 2).sum(axis=2) for series in (deleted, batch.own)]
                floor[j, columns] = np.minimum(*squares)
            if batch.covariates is not None:
                foreseen[j, columns] = _foreseen(total, batch.covariates)[good]
    return Effects(coef, influence, foreseen, floor, nobs, n_params, borrowed)


def _own_pull(score: Score) -> Array:
    """How far each row moves its own probabilities, through the estimate of the score."""
    count, pull = len(score.prob), np.empty_like(score.prob)
    step = max(10 * _CELLS_PER_BATCH // (pull.shape[1] * len(score.rotation)), 1)
    for rows in np.split(np.arange(count), range(step, count, step)):
        slopes, codes = score.derivatives(rows), score.codes[rows]
        chosen = np.maximum(score.prob[rows, codes], SMALLEST_PROBABILITY)[:, None]
        pull[rows] = np.einsum("tjk,tk->tj", slopes, slopes[rows - rows[0], codes] / chosen)
    return pull


def _foreseen(influence: Array, basis: Array) -> Array:
    """Its projection on the covariates, shrunk to zero unless it has twice the size of chance."""
    fitted = project(influence, basis)
    size, chance = _total(fitted**2), _total(influence**2 * leverage(basis))
    return fitted * np.maximum(1 - (2 * chance / np.where(size > 0, size, 1)) ** 4, 0)


def _with_constant(x: Array) -> Array:
    """x itself if it has a constant, since a copy of a wide design is costly."""
    if (is_constant(x) & (x[0] != 0)).any():
        return x
    return np.column_stack([np.ones(len(x)), x])


def _batches(available: BoolArray, width: int) -> Iterator[IntArray]:
    """Columns of y, arranged so that those in one row of a batch are available on the same rows."""
    patterns: dict[bytes, list[int]] = {}
    for column, packed in enumerate(np.packbits(available, axis=1)):
        patterns.setdefault(packed.tobytes(), []).append(column)
    for count in {len(columns) for columns in patterns.values()}:
        alike = np.array([columns for columns in patterns.values() if len(columns) == count])
        step = max(_CELLS_PER_BATCH // (available.shape[1] * (width + count)), 1)
        yield from np.split(alike, range(step, len(alike), step))


def _total(x: Array) -> Array:
    return x.sum(axis=-1, keepdims=True)


def _weighted_mean(y: Array, design: Array, used: BoolArray, contrast: Contrast) -> _Batch:
    basis, rank = bases(design, 1.0 * used)
    count = used.sum(axis=1)
    share = (used / count[:, None])[:, None]
    terms = denoised(y - project(y, basis), y) * (contrast.sign * contrast.weight * share)
    coef = terms.sum(axis=2)
    return _Batch(coef, terms - coef[:, :, None] * share, terms, rank + 1, count > rank + 1)


class _Pooled:
    """The regression on the covariates and a dummy for every level, with rows scaled by `scale`.

    `a` gives the gap between the two levels' coefficients as sum(a * y), and `left` is one less the
    leverage. `covariates` is the basis of the scaled covariates alone.
    """

    def __init__(self, design: Array, dummies: BoolArray, scale: Array, used: BoolArray) -> None:
        """The last of the `dummies` is the level's, and the baseline has none."""
        self.covariates, self.rank = bases(design, scale * used)
        self.levels = (scale * used)[:, None] * dummies
        for j in range(len(dummies)):
            dummy = self.levels[:, [j]]
            partial = dummy - project(dummy, self.covariates) - project(dummy, self.levels[:, :j])
            size = np.linalg.norm(partial, axis=2, keepdims=True)
            separate = size > 1e-6 * np.linalg.norm(dummy, axis=2, keepdims=True)
            size[~separate] = np.inf
            self.levels[:, [j]] = partial / size
            self.rank += separate.ravel()
        self.a = scale * partial / size**2
        self.left = np.maximum(1 - leverage(self.covariates) - leverage(self.levels), _NO_RESIDUAL)
        self.identified = separate.ravel() & (used.sum(axis=1) > self.rank + 1)

    def off(self, y: Array) -> Array:
        return y - project(y, self.covariates) - project(y, self.levels)


def _regression(
    y: Array,
    design: Array,
    dummies: BoolArray,
    used: BoolArray,
    contrast: Contrast,
    weighting: Weighting,
) -> _Batch:
    """The estimators that add sum(v * u) to the pooled regression's gap, where u are its residuals.

    An arm's own regression is fitted to u. That changes nothing if it has full rank, and otherwise
    leaves the pooled coefficients in the directions that the arm says nothing about.
    """
    weighted = weighting.method == "ipwra"
    scale = np.sqrt(contrast.weight) if weighted else np.ones(used.shape[1])
    pooled = _Pooled(design, np.vstack([dummies, contrast.sign > 0]), scale, used)
    # The constant is among the regressors; removing it first keeps the digits of a large level.
    mean = _total(y) / _total(used[:, None])
    y = (y - mean * used[:, None]) * (np.abs(y - mean) > 1e-14 * np.abs(mean))
    u = denoised(pooled.off(y * scale), y * scale) / scale
    target = contrast.tilt * used[:, None]
    target /= _total(target)
    v, own, by_weight, effect = np.zeros_like(target), np.zeros_like(u), np.zeros_like(u), 0 * u
    identified, borrowed = pooled.identified, np.zeros(len(y), dtype=bool)
    for sign, rows in zip((1, -1), contrast.arms(used[:, None])):
        share = contrast.weight * rows * (not weighted)
        share /= 1 if weighted else _total(share)
        part, residuals, inflated = share, u, u / pooled.left
        if weighting.interact:
            whiten, rank = whitening(pooled.covariates * rows)
            # Orthonormal on the arm's rows, and carried over to the others to predict them.
            basis = whiten @ pooled.covariates
            fitted = project(u * scale * rows, basis) / scale
            part = share + project((target - share) / scale, basis) * scale * rows
            residuals, left = u - fitted, 1 - leverage(basis)
            # A row that its arm fits exactly is as noisy as any other, so it keeps its pooled residual.
            inflated = np.where(left > _NO_RESIDUAL, residuals / left.clip(_NO_RESIDUAL), inflated)
            effect += sign * fitted
            identified = identified & (rows.sum(axis=(1, 2)) > rank)
            borrowed |= rank < pooled.covariates.any(axis=2).sum(axis=1)
        centre = _total(share * residuals)
        v += sign * part
        # A row's share is its leverage in the arm's mean, as `left` tells that in the regression.
        centred = (inflated - centre) / np.maximum(1 - share, _NO_RESIDUAL)
        own += sign * ((part - share) * inflated + share * centred)
        by_weight += sign * (part * residuals if weighted else share * (residuals - centre))
    a = pooled.a + scale * pooled.off(v / scale)
    by_tilt = target * (effect - _total(target * effect))
    own += (a - v) / pooled.left * u + by_tilt
    if weighted:
        by_weight += (a - v) * u
    coef = (a * y).sum(axis=2)
    coef *= np.abs(coef) > 1e-13 * np.abs(a * y).sum(axis=2)
    tilted = weighting.interact and weighting.method == "overlap"
    # The leverage already allows for the fitted coefficients, so they are not counted again.
    n_params = np.ones_like(pooled.rank)
    basis = bases(design, 1.0 * used)[0] if weighted else pooled.covariates
    return _Batch(
        coef, own, by_weight, n_params, identified, basis, by_tilt if tilted else None, borrowed
    )
