"""The four estimators, and each row's influence on them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._linalg import orthonormal
from sm_causal.propensity._score import Score
from sm_causal.response._weights import Contrast

_FEWEST_PER_ARM = 2
_CELLS_PER_BATCH = 200_000


@dataclass(frozen=True)
class Effects:
    """Estimates by (contrast, column of y). Their errors are the row sums of `influence`.

    `floor` is the least variance to report, and `n_params` enters small-sample corrections.
    """

    coef: Array
    influence: Array
    floor: Array
    nobs: IntArray
    n_params: IntArray


@dataclass(frozen=True)
class _Batch:
    """One contrast on several sets of rows; the first axis of every array runs over those sets.

    `own` is each row's influence with the score held fixed, and `by_weight` the derivative of the
    estimate in the logarithm of the row's weight.
    """

    coef: Array
    own: Array
    by_weight: Array
    n_params: IntArray
    identified: BoolArray


def estimate_effects(
    y: Array, x: Array, eligible: BoolArray, score: Score, contrasts: list[Contrast], method: str
) -> Effects:
    """Each column of y uses the eligible rows at which it is not NaN; too few give NaN."""
    shape = (len(contrasts), y.shape[1])
    coef, floor = np.full(shape, np.nan), np.zeros(shape)
    nobs, n_params = np.zeros(shape, dtype=int), np.zeros(shape, dtype=int)
    influence = np.zeros((*shape, len(y)))
    available = ~np.isnan(y.T) & eligible
    for j, contrast in enumerate(contrasts):
        design = x
        if method != "ipw":
            others = np.delete(np.arange(score.prob.shape[1]), [contrast.level, contrast.base])
            design = np.column_stack([np.ones(len(y)), score.codes[:, None] == others, x])
        design = orthonormal(design)[0]
        for columns in _batches(available, design.shape[1]):
            used = available[columns[:, 0]] & contrast.kept
            nobs[j, columns] = used.sum(axis=1, keepdims=True)
            arms = [(used & (contrast.sign == sign)).sum(axis=1) for sign in (1, -1)]
            enough = np.minimum(*arms) >= _FEWEST_PER_ARM
            columns, used = columns[enough], used[enough]
            values = np.where(used[:, None], y.T[columns], 0)
            if method == "ipw":
                batch = _weighted_mean(values, design, used, contrast)
            else:
                batch = _regression(values, design, used, contrast, method)
            total = batch.own + score.first_step(batch.by_weight, contrast.log_slope)
            good, columns = batch.identified, columns[batch.identified]
            coef[j, columns], influence[j, columns] = batch.coef[good], total[good]
            n_params[j, columns] = batch.n_params[good, None]
            if method != "ipw":
                floor[j, columns] = (batch.own[good] ** 2).sum(axis=2)
    return Effects(coef, influence, floor, nobs, n_params)


def _batches(available: BoolArray, width: int) -> Iterator[IntArray]:
    """Columns of y, arranged so that those in one row of a batch are available on the same rows."""
    patterns: dict[bytes, list[int]] = {}
    for column, packed in enumerate(np.packbits(available, axis=1)):
        patterns.setdefault(packed.tobytes(), []).append(column)
    for count in {len(columns) for columns in patterns.values()}:
        alike = np.array([columns for columns in patterns.values() if len(columns) == count])
        step = max(_CELLS_PER_BATCH // (available.shape[1] * (width + count)), 1)
        yield from np.split(alike, range(step, len(alike), step))


def _bases(design: Array, root: Array) -> tuple[Array, IntArray]:
    """For each row of `root`: an orthonormal basis, in rows, of the scaled design, and its rank."""
    scaled = root[:, None, :] * design.T
    values, vectors = np.linalg.eigh(scaled @ scaled.transpose(0, 2, 1))
    present = values > 1e-12 * values[:, -1:]
    vectors *= (present / np.sqrt(np.where(present, values, 1)))[:, None, :]
    return vectors.transpose(0, 2, 1) @ scaled, present.sum(axis=1)


def _project_off(y: Array, basis: Array) -> Array:
    return y - y @ basis.transpose(0, 2, 1) @ basis


def _residuals(y: Array, basis: Array) -> Array:
    """A perfect fit gives exact zeros, and not rounding noise that could look significant."""
    residuals = _project_off(y, basis)
    largest = np.abs(residuals).max(axis=2, keepdims=True)
    return residuals * (largest > 1e-11 * np.abs(y).max(axis=2, keepdims=True))


def _weighted_mean(y: Array, design: Array, used: BoolArray, contrast: Contrast) -> _Batch:
    basis, rank = _bases(design, 1.0 * used)
    count = used.sum(axis=1)
    share = (used / count[:, None])[:, None]
    terms = _residuals(y, basis) * (contrast.sign * contrast.weight * share)
    coef = terms.sum(axis=2)
    return _Batch(coef, terms - coef[:, :, None] * share, terms, rank + 1, count > rank + 1)


def _regression(
    y: Array, design: Array, used: BoolArray, contrast: Contrast, method: str
) -> _Batch:
    """The estimators that start from a regression on level dummies; each is sum(a * y)."""
    scale = np.sqrt(contrast.weight) if method == "ipwra" else np.ones(used.shape[1])
    controls, rank = _bases(design, scale * used)
    dummy = (scale * used * (contrast.sign > 0))[:, None]
    partial = _project_off(dummy, controls)
    size = np.linalg.norm(partial, axis=2, keepdims=True)
    separate = size > 1e-6 * np.linalg.norm(dummy, axis=2, keepdims=True)
    size[~separate] = 1
    basis = np.concatenate([controls, partial / size], axis=1)
    # The constant is among the regressors; removing it first keeps the digits of a large level.
    mean = y.sum(axis=2, keepdims=True) / used.sum(axis=1)[:, None, None]
    y = (y - mean * used[:, None]) * (np.abs(y - mean) > 1e-14 * np.abs(mean))
    u = _residuals(y * scale, basis) / scale
    a = scale * partial / size**2
    if method == "ipwra":
        by_weight = a * u
    else:
        arms = used[:, None] * contrast.weight * np.array([contrast.sign > 0, contrast.sign < 0])
        arms /= arms.sum(axis=2, keepdims=True)
        signed = arms * np.array([[1], [-1]])
        v = signed.sum(axis=1, keepdims=True)
        a += _project_off(v, basis)
        by_weight = v * u - u @ arms.transpose(0, 2, 1) @ signed
    coef = (a * y).sum(axis=2)
    coef *= np.abs(coef) > 1e-13 * np.abs(a * y).sum(axis=2)
    left = np.maximum(1 - (basis**2).sum(axis=1, keepdims=True), 1e-6)
    identified = separate.ravel() & (used.sum(axis=1) > rank + 2)
    # The leverage already allows for the fitted coefficients, so they are not counted again.
    return _Batch(coef, a / left * u, by_weight, np.ones_like(rank), identified)
