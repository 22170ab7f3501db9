"""The estimators, for one contrast on several sets of rows at once.

The first axis of every array runs over those sets, and the last over the rows.
"""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.response._leverage import Blocks
from sm_causal.response._regression import (
    NO_RESIDUAL,
    Regression,
    arm_bases,
    denoised,
    project,
    squares,
    total,
)
from sm_causal.response._weights import Contrast, Weighting


@dataclass(frozen=True)
class Batch:
    """Estimates that are sum(a * y), or for "ipw" sum(a * residuals).

    `own` is each row's influence with the score held fixed. `channels` pairs the derivatives of the
    estimate in the logarithm of each row's weight or tilt with that logarithm's slope in the score.
    `n_params` enters small-sample corrections. `lacking` marks where an arm's own regression cannot
    predict every row.
    """

    coef: Array
    a: Array
    residuals: Array
    own: Array
    channels: list[tuple[Array, Array]]
    n_params: IntArray
    identified: BoolArray
    lacking: BoolArray


@dataclass(frozen=True)
class _Fit:
    """A regression's part in the estimate; `inflated` are the residuals over one less the leverage.

    `spread` is each row's term in the mean of the predicted effects, if those vary.
    """

    a: Array
    residuals: Array
    inflated: Array
    identified: BoolArray
    lacking: BoolArray
    spread: Array | None = None


def weighted_mean(
    residuals: Array, rank: IntArray, used: BoolArray, contrast: Contrast, weighting: Weighting
) -> Batch:
    """The method "ipw". For the treated, each arm's weights add up to one, as in Stata's `teffects`."""
    count = used.sum(axis=1)
    if weighting.treated:
        arms, shares = _shares(contrast, used)
        a = shares[:, :1] - shares[:, 1:]
        own = by_weight = a * (residuals - residuals @ shares.swapaxes(1, 2) @ arms)
        coef = residuals @ a.swapaxes(1, 2)
    else:
        share = (used / count[:, None])[:, None]
        a = contrast.sign * contrast.weight * share
        by_weight = a * residuals
        coef = total(by_weight)
        own = by_weight - coef * share
    channels, lacking = [(by_weight, contrast.weight_slope)], np.zeros(len(used), dtype=bool)
    return Batch(coef[:, :, 0], a, residuals, own, channels, rank + 1, count > rank + 1, lacking)


def regression_adjusted(
    pooled: Regression, x: Array, design: Array, contrast: Contrast, how: Weighting, blocks: Blocks
) -> Batch:
    """A regression's gap between the two levels, plus each arm's weighted mean residual.

    `pooled` has a dummy for each level but the baseline. "ipwra" has the weights in the regression
    and "ra" has none, so they add nothing. Nor do the treated, whose mean is exact.
    """
    arms, shares = _shares(contrast, pooled.used)
    augmented = how.method in ("aipw", "overlap")
    if not augmented:
        shares[:] = 0
    elif how.treated:
        shares[:, 0] = 0
    signed = shares[:, :1] - shares[:, 1:]
    a, identified = pooled.coefficient(contrast.level - (contrast.level > contrast.base))
    if how.interact:
        fit = _by_arm(pooled, x, design, contrast, shares, how.treated, blocks)
    else:
        a, u = a + pooled.off(signed), pooled.residuals
        fit = _Fit(a, u, u / blocks.left(pooled, a), identified, np.zeros_like(identified))
    a, u, channels = fit.a, fit.residuals, []
    if augmented:
        # A row's share is its leverage in the arm's mean, and calls for the same kind of inflation.
        scaled = shares / np.maximum(1 - blocks.totals(shares), NO_RESIDUAL)
        inflated_share = scaled[:, :1] - scaled[:, 1:]
        means = u @ shares.swapaxes(1, 2)
        own = fit.inflated * (a + inflated_share - signed)
        own -= means @ (arms * inflated_share)
        by_weight = u * signed
        by_weight -= means @ (arms * signed)
        channels.append((by_weight, contrast.weight_slope))
    else:
        own = a * fit.inflated
    if how.method == "ipwra":
        channels.append((a * u, contrast.weight_slope))
    if fit.spread is not None:
        own += fit.spread
        if how.method == "overlap":
            channels.append((fit.spread, contrast.tilt_slope))
    coef = (pooled.y @ a.swapaxes(1, 2))[:, :, 0]
    # Where the outcome is fitted exactly, rounding noise would be infinitely significant.
    size = np.sqrt(squares(pooled.y) * squares(a))
    coef[(np.abs(coef) <= 1e-10 * size) & (squares(u) == 0)] = 0
    # The leverage already allows for the fitted coefficients, so they are not counted again.
    n_params = np.ones_like(pooled.rank)
    return Batch(coef, a, u, own, channels, n_params, identified & fit.identified, fit.lacking)


def _shares(contrast: Contrast, used: BoolArray) -> tuple[BoolArray, Array]:
    """The rows at the level and at the baseline, and each one's share of its arm's weight."""
    arms = np.stack(contrast.arms(used), axis=1)
    shares = arms * contrast.weight
    return arms, shares / total(shares)


def _by_arm(
    pooled: Regression,
    x: Array,
    design: Array,
    contrast: Contrast,
    shares: Array,
    treated: bool,
    blocks: Blocks,
) -> _Fit:
    """A regression in each arm, and the mean gap between their predictions.

    The effect on the `treated` needs the baseline's alone: their own outcomes are observed.
    """
    y, used, arms = pooled.y, pooled.used, contrast.arms(pooled.used)
    target = 1.0 * arms[0][:, None] if treated else contrast.tilt * used[:, None]
    target /= total(target)
    a, left = np.zeros_like(target), np.ones_like(target)
    u, effect = np.zeros_like(y), np.zeros_like(y)
    identified, lacking = np.ones(len(y), dtype=bool), np.zeros(len(y), dtype=bool)
    for j, (sign, rows) in enumerate(zip((1, -1), arms)):
        if treated and sign > 0:
            a, effect = a + target, effect + y
            continue
        root = pooled.root * rows
        basis, rank = arm_bases(x, design, root, used, pooled.covariate_rank)
        weight, share = (root**2)[:, None], shares[:, [j]]
        fitted = project(y * weight, basis)
        own = share + weight * project(target - share, basis)
        a += sign * own
        u += (y - fitted) * rows[:, None]
        scaled = own if pooled.scale is None else own / pooled.scale
        left -= blocks.leverage(basis * root[:, None], scaled) * rows[:, None]
        effect += sign * fitted
        identified &= rows.sum(axis=1) > rank
        lacking |= rank < pooled.covariate_rank
    u, spread = denoised(u, y), denoised((effect - total(target * effect)) * (target > 0), y)
    # A row that its arm fits exactly is as noisy as any other, so it takes its pooled residual.
    inflated = np.where(
        left > NO_RESIDUAL, u / left.clip(NO_RESIDUAL), pooled.residuals / pooled.left
    )
    if treated:
        # What is left of a treated row is its residual in a regression on a constant.
        return _Fit(
            a,
            u + spread,
            inflated + spread / np.maximum(1 - blocks.totals(target), NO_RESIDUAL),
            identified,
            lacking,
        )
    return _Fit(a, u, inflated, identified, lacking, target * spread)
