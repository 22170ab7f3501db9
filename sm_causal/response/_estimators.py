"""The four estimators, and each row's influence on them."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._linalg import orthonormal
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.propensity._score import Score
from sm_causal.response._weights import Contrast

_FEWEST_PER_ARM = 2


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
class _Piece:
    """One contrast on one set of rows: estimates, own influence, and d(estimate)/d(score)."""

    coef: Array
    own: Array
    by_score: Array
    n_params: int


def estimate_effects(
    y: Array, x: Array, eligible: BoolArray, score: Score, contrasts: list[Contrast], method: str
) -> Effects:
    """Each column of y uses the eligible rows at which it is not NaN; too few give NaN."""
    shape = (len(contrasts), y.shape[1])
    coef, floor = np.full(shape, np.nan), np.zeros(shape)
    nobs, n_params = np.zeros(shape, dtype=int), np.zeros(shape, dtype=int)
    influence = np.zeros((*shape, len(y)))
    available = ~np.isnan(y.T) & eligible
    patterns: dict[bytes, list[int]] = {}
    for column, mask in enumerate(available):
        patterns.setdefault(np.packbits(mask).tobytes(), []).append(column)
    for columns in patterns.values():
        values = y[:, columns]
        for j, contrast in enumerate(contrasts):
            rows = np.flatnonzero(available[columns[0]] & contrast.kept)
            nobs[j, columns] = len(rows)
            sign = contrast.sign[rows]
            if min((sign > 0).sum(), (sign < 0).sum()) < _FEWEST_PER_ARM:
                continue
            if method == "ipw":
                piece = _weighted_mean(values[rows], x[rows], contrast, rows)
            else:
                piece = _regression(
                    values[rows], x[rows], score.codes[rows], contrast, rows, method
                )
            if piece is None:
                continue
            total = piece.by_score.T @ score.score_obs.T
            total[:, rows] += piece.own.T
            coef[j, columns], influence[j, columns] = piece.coef, total
            n_params[j, columns] = piece.n_params
            if method != "ipw":
                floor[j, columns] = (piece.own**2).sum(axis=0)
    return Effects(coef, influence, floor, nobs, n_params)


def _residuals(y: Array, basis: Array) -> Array:
    """A perfect fit gives exact zeros, and not rounding noise that could look significant."""
    residuals = y - basis @ (basis.T @ y)
    return residuals * (np.abs(residuals).max(axis=0) > 1e-11 * np.abs(y).max(axis=0))


def _weighted_mean(y: Array, x: Array, contrast: Contrast, rows: IntArray) -> _Piece | None:
    basis = orthonormal(x)[0]
    if len(y) <= basis.shape[1] + 1:
        return None
    terms = _residuals(y, basis) * (contrast.sign * contrast.weight)[rows, None] / len(y)
    own = terms - terms.mean(axis=0)
    return _Piece(terms.sum(axis=0), own, contrast.log_slope[rows].T @ terms, basis.shape[1] + 1)


def _regression(
    y: Array, x: Array, codes: IntArray, contrast: Contrast, rows: IntArray, method: str
) -> _Piece | None:
    """The estimators that start from a regression on level dummies; each is sum(a * y)."""
    sign, weight, log_slope = contrast.sign[rows], contrast.weight[rows], contrast.log_slope[rows]
    others = codes[:, None] == np.setdiff1d(codes, [contrast.level, contrast.base])
    controls = orthonormal(np.column_stack([np.ones(len(y)), others, x]))[0]
    root = np.sqrt(weight) if method == "ipwra" else np.ones(len(y))
    if method == "ipwra":
        controls = np.linalg.qr(controls * root[:, None])[0]
    dummy = root * (sign > 0)
    partial = dummy - controls @ (controls.T @ dummy)
    size = np.linalg.norm(partial)
    if size < 1e-7 * np.linalg.norm(dummy) or len(y) <= controls.shape[1] + 2:
        return None
    basis = np.column_stack([controls, partial / size])
    u = _residuals(y * root[:, None], basis) / root[:, None]
    a = root * partial / size**2
    if method == "ipwra":
        by_score = log_slope.T @ (a[:, None] * u)
    else:
        arms = np.array([weight * (sign > 0), weight * (sign < 0)])
        arms /= arms.sum(axis=1, keepdims=True)
        v = arms[0] - arms[1]
        a += v - basis @ (basis.T @ v)
        by_score = log_slope.T @ (v[:, None] * (u - (arms @ u)[(sign < 0) * 1]))
    coef = a @ (y - y.mean(axis=0))
    coef *= np.abs(coef) > 1e-13 * np.abs(a) @ np.abs(y)
    left = np.maximum(1 - (basis**2).sum(axis=1), 1e-6)
    # The leverage already allows for the fitted coefficients, so they are not counted again.
    return _Piece(coef, (a / left)[:, None] * u, by_score, 1)
