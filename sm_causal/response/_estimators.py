"""The four estimators, and each row's influence on them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._linalg import orthonormal
from sm_causal.propensity._score import SMALLEST_PROBABILITY, Score
from sm_causal.response._regression import (
    NO_RESIDUAL,
    Pooled,
    arm_bases,
    bases,
    denoised,
    leverage,
    project,
    with_constant,
)
from sm_causal.response._weights import Contrast, Weighting

_FEWEST_PER_ARM = 2
_CELLS_PER_BATCH = 200_000


@dataclass(frozen=True)
class Effects:
    """Estimates by (contrast, column of y). Their errors are the row sums of `influence`.

    `floor` is the least variance to report: that with no lags, from the jackknife or with the score
    known, whichever is less. `n_params` enters small-sample corrections.
    `lacking` marks those where an arm's own regression cannot predict every row. `foreseen` is
    the part of the influence that the covariates predict, because the effect varies with them.
    """

    coef: Array
    influence: Array
    foreseen: Array
    floor: Array
    nobs: IntArray
    n_params: IntArray
    lacking: BoolArray


@dataclass(frozen=True)
class _Batch:
    """One contrast on several sets of rows; the first axis of every array runs over those sets.

    `own` is each row's influence with the score held fixed. `by_weight` and `by_tilt` are the
    derivatives of the estimate in the logarithms of the row's weight and tilt. `covariates` is their
    unweighted basis, if that was needed.
    """

    coef: Array
    own: Array
    by_weight: Array
    n_params: IntArray
    identified: BoolArray
    covariates: Array | None = None
    by_tilt: Array | None = None
    lacking: BoolArray | None = None


def estimate_effects(
    y: Array,
    x: Array,
    available: BoolArray,
    score: Score,
    contrasts: list[Contrast],
    weighting: Weighting,
    foresee: bool,
) -> Effects:
    """Each column of y uses the rows in its row of `available`; too few give NaN.

    `foreseen` is zero unless `foresee`.
    """
    shape, method = (len(contrasts), y.shape[1]), weighting.method
    coef, floor, lacking = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape, dtype=bool)
    nobs, n_params = np.zeros(shape, dtype=int), np.zeros(shape, dtype=int)
    influence = np.zeros((*shape, len(y)))
    foreseen = np.zeros(influence.shape)
    design = orthonormal(x if method == "ipw" else with_constant(x))[0]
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
                batch = _regression(values, x, design, dummies, used, contrast, weighting)
            channels = [(batch.by_weight, contrast.weight_slope)]
            channels += [] if batch.by_tilt is None else [(batch.by_tilt, contrast.tilt_slope)]
            total = batch.own + sum(score.first_step(*channel) for channel in channels)
            good, columns = batch.identified, columns[batch.identified]
            coef[j, columns], influence[j, columns] = batch.coef[good], total[good]
            n_params[j, columns] = batch.n_params[good, None]
            if batch.lacking is not None:
                lacking[j, columns] = batch.lacking[good, None]
            if pull is not None:
                # Deleting a row also deletes its own part in the estimate's slope in the score.
                deleted = total - sum(term * (slope * pull).sum(axis=1) for term, slope in channels)
                squares = [(series[good] ** 2).sum(axis=2) for series in (deleted, batch.own)]
                floor[j, columns] = np.minimum(*squares)
            if foresee and method != "ipw":
                foreseen[j, columns] = _foreseen(total, design, used, batch.covariates)[good]
            # With many covariates, two batches at once would set the peak of memory.
            del batch
    return Effects(coef, influence, foreseen, floor, nobs, n_params, lacking)


def _own_pull(score: Score) -> Array:
    """How far each row moves its own probabilities, through the estimate of the score."""
    count, pull = len(score.prob), np.empty_like(score.prob)
    step = max(2 * _CELLS_PER_BATCH // (pull.shape[1] * len(score.rotation)), 1)
    for rows in np.split(np.arange(count), range(step, count, step)):
        slopes, codes = score.derivatives(rows), score.codes[rows]
        chosen = np.maximum(score.prob[rows, codes], SMALLEST_PROBABILITY)[:, None]
        pull[rows] = np.einsum("tjk,tk->tj", slopes, slopes[rows - rows[0], codes] / chosen)
    return pull


def _foreseen(influence: Array, design: Array, used: BoolArray, basis: Array | None) -> Array:
    """Its projection on the covariates, shrunk to zero unless it has twice the size of chance."""
    basis = bases(design, 1.0 * used)[0] if basis is None else basis
    fitted = project(influence, basis)
    size, chance = _total(fitted**2), _total(influence**2 * leverage(basis))
    return fitted * np.maximum(1 - (2 * chance / np.where(size > 0, size, 1)) ** 4, 0)


def alike(available: BoolArray) -> list[list[int]]:
    """The columns of y, grouped by the rows on which they are available."""
    patterns: dict[bytes, list[int]] = {}
    for column, packed in enumerate(np.packbits(available, axis=1)):
        patterns.setdefault(packed.tobytes(), []).append(column)
    return list(patterns.values())


def _batches(available: BoolArray, width: int) -> Iterator[IntArray]:
    """Columns of y, arranged so that those in one row of a batch are available on the same rows."""
    groups = alike(available)
    for count in set(map(len, groups)):
        equal = np.array([columns for columns in groups if len(columns) == count])
        step = max(_CELLS_PER_BATCH // (available.shape[1] * (width + count)), 1)
        yield from np.split(equal, range(step, len(equal), step))


def _total(x: Array) -> Array:
    return x.sum(axis=-1, keepdims=True)


def _weighted_mean(y: Array, design: Array, used: BoolArray, contrast: Contrast) -> _Batch:
    basis, rank = bases(design, 1.0 * used)
    count = used.sum(axis=1)
    share = (used / count[:, None])[:, None]
    terms = denoised(y - project(y, basis), y) * (contrast.sign * contrast.weight * share)
    coef = terms.sum(axis=2)
    return _Batch(coef, terms - coef[:, :, None] * share, terms, rank + 1, count > rank + 1)


def _regression(
    y: Array,
    x: Array,
    design: Array,
    dummies: BoolArray,
    used: BoolArray,
    contrast: Contrast,
    weighting: Weighting,
) -> _Batch:
    """The estimators that are sum(a * y): a regression's gap, plus each arm's weighted residual.

    "ipwra" puts the weights in the regression, which leaves nothing to add.
    """
    weighted = weighting.method == "ipwra"
    scale = np.sqrt(contrast.weight) if weighted else np.ones(used.shape[1])
    pooled = Pooled(design, np.vstack([dummies, contrast.sign > 0]), scale, used)
    # The constant is among the regressors; removing it first keeps the digits of a large level.
    mean = _total(y) / _total(used[:, None])
    y = (y - mean * used[:, None]) * (np.abs(y - mean) > 1e-14 * np.abs(mean))
    u = denoised(pooled.off(y * scale), y * scale) / scale
    arms = np.stack(contrast.arms(used), axis=1)
    shares = arms * contrast.weight
    shares *= 0 if weighted else 1 / _total(shares)
    identified, by_tilt, lacking = pooled.identified, None, None
    if weighting.interact:
        a, u, inflated, by_tilt, ranks = _by_arm(
            y, x, design, used, contrast, scale, shares, pooled, u
        )
        identified = identified & (arms.sum(axis=2) > ranks).all(axis=1)
        lacking = ranks.min(axis=1) < pooled.covariate_rank
    else:
        a = pooled.a + pooled.off(shares[:, :1] - shares[:, 1:])
        inflated = u / pooled.left
    own, by_weight = a * inflated, a * u
    if not weighted:
        share, centre = shares.sum(axis=1, keepdims=True), u @ shares.swapaxes(1, 2) @ arms
        by_weight = contrast.sign * share * (u - centre)
        # A row's share is its leverage in the arm's mean, and calls for the same kind of inflation.
        centred = (inflated - centre) / np.maximum(1 - share, NO_RESIDUAL)
        own += contrast.sign * share * (centred - inflated)
    if by_tilt is not None:
        own += by_tilt
    coef = (a * y).sum(axis=2)
    coef *= np.abs(coef) > 1e-13 * np.abs(a * y).sum(axis=2)
    return _Batch(
        coef,
        own,
        by_weight,
        # The leverage already allows for the fitted coefficients, so they are not counted again.
        np.ones_like(pooled.rank),
        identified,
        None if weighted else pooled.covariates,
        by_tilt if weighting.method == "overlap" else None,
        lacking,
    )


def _by_arm(
    y: Array,
    x: Array,
    design: Array,
    used: BoolArray,
    contrast: Contrast,
    scale: Array,
    shares: Array,
    pooled: Pooled,
    pooled_residuals: Array,
) -> tuple[Array, Array, Array, Array, IntArray]:
    """With a regression per arm: a, residuals, those inflated by leverage, `by_tilt` and ranks."""
    target = contrast.tilt * used[:, None]
    target /= _total(target)
    a, left, ranks = np.zeros_like(target), np.ones_like(target), []
    u, effect = np.zeros_like(y), np.zeros_like(y)
    for j, (sign, rows) in enumerate(zip((1, -1), contrast.arms(used))):
        basis, rank = arm_bases(x, design, scale * rows, used, pooled.covariate_rank)
        weight, share = (scale**2 * rows)[:, None], shares[:, [j]]
        fitted = project(y * weight, basis)
        a += sign * (share + weight * project(target - share, basis))
        u += (y - fitted) * rows[:, None]
        left -= leverage(basis) * weight
        effect += sign * fitted
        ranks.append(rank)
    u, spread = denoised(u, y), denoised(effect - _total(target * effect), y)
    # A row that its arm fits exactly is as noisy as any other, so it takes its pooled residual.
    inflated = np.where(
        left > NO_RESIDUAL, u / left.clip(NO_RESIDUAL), pooled_residuals / pooled.left
    )
    return a, u, inflated, target * spread, np.stack(ranks, axis=1)
