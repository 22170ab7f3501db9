"""The variance of a sum of scores."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._types import Array
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import LEVERAGE_TYPES, CovSpec
from sm_causal.core.inference._degrees import cosine_count, independent_parts
from sm_causal.core.inference._floors import fading_floor, raise_to_white, relative_error
from sm_causal.core.inference._hac import (
    bartlett_sum,
    joint_hac,
    kernel_sum,
    kernel_weights,
    separate_hac,
)
from sm_causal.core.inference._linalg import inverse_root
from sm_causal.core.inference._sums import add_up, count_labels, renumber

_MOST_LEVERAGE = 0.99


def leverage_factor(
    spec: CovSpec, clock: Clock, leverage: Array, controls: float | Array = 0.0
) -> Array:
    """What each residual is multiplied by, since a fit is pulled towards its influential rows.

    `leverage` is the rows' in the instruments, after the controls, and `controls` that in the
    controls. "HC2" and "HC3" use the sum. The guarded kernel estimate uses the first, by date
    under "driscoll-kraay".
    """
    if spec.cov_type in LEVERAGE_TYPES:
        left = 1 - leverage - controls - (0 if clock.leverage is None else clock.leverage)
        # A row that is fitted exactly has no residual to scale.
        return np.where(left > 1e-10, left, np.inf) ** (-0.5 if spec.cov_type == "HC2" else -1)
    if not spec.guarded:
        return np.ones(leverage.shape)
    if spec.cov_type == "driscoll-kraay":
        leverage = np.bincount(clock.dates, leverage)[clock.dates]
    return 1 / (1 - np.minimum(leverage, _MOST_LEVERAGE))


def long_run(
    scores: Array, clock: Clock, spec: CovSpec, n_params: int = 0, guide: Array | None = None
) -> tuple[Array, float]:
    """The covariance of the column sums of `scores` (rows by series), and the bandwidth.

    Scores are not centred. `n_params` enters the small-sample correction only. "nonrobust" is each
    model's own business, and is treated here as "HC0". If given, `guide` chooses the bandwidth
    and the prewhitening filter in the scores' place.
    """
    width = 0.0
    if _is_two_way(spec, clock):
        total = _two_way(scores, clock)
    elif spec.uses_kernel:
        x = arrange(scores, clock, spec)
        guide = None if guide is None else arrange(guide, clock, spec)
        total, width = joint_hac(x, spec.kernel, spec.maxlags, spec.prewhiten, spec.min_lags, guide)
        if spec.floor:
            total = raise_to_white(total, x, spec.kernel, width, spec.fades)
    else:
        (x,) = arrange(scores, clock, spec)
        total = x.T @ x
    groups = independent_parts(spec, clock) if spec.cov_type == "cluster" else 1
    return total * correction(spec, len(scores), n_params, groups), width


def _is_two_way(spec: CovSpec, clock: Clock) -> bool:
    return spec.cov_type == "cluster" and len(clock.clusters) > 1


def one_way_clocks(spec: CovSpec, clock: Clock) -> list[Clock]:
    """Under two-way clusters, the clock with each way alone; otherwise none.

    A two-way covariance is a difference, and often near singular. So a joint test takes the least of
    its statistics under that and under each way alone (MacKinnon, Nielsen and Webb 2024).
    """
    ways = clock.ways if _is_two_way(spec, clock) else ()
    return [replace(clock, clusters=(codes,)) for codes in ways]


def one_way_covariances(
    scores: Array, errors: Array, clock: Clock, spec: CovSpec
) -> tuple[Array, ...]:
    """The covariance under each of `one_way_clocks`, with the factors behind the two-way `errors`."""
    if not _is_two_way(spec, clock):
        return ()
    factors = errors / np.sqrt(np.maximum(_two_way_variances(scores, clock), 1e-300))
    sums = (add_up(scores, codes) * factors for codes in clock.ways)
    return tuple(x.T @ x for x in sums)


def _cluster_sums(scores: Array, clock: Clock) -> list[Array]:
    """The sums by the first way, by the second, and by their intersection."""
    first, second, both = clock.clusters
    apart = count_labels(both) == len(both)
    return [
        add_up(scores, first),
        add_up(scores, second),
        scores if apart else add_up(scores, both),
    ]


def _two_way(scores: Array, clock: Clock) -> Array:
    """Cameron, Gelbach and Miller's (2011) covariance, with its negative eigenvalues set to zero."""
    if scores.shape[1] == 1:
        return _two_way_variances(scores, clock)[None]
    first, second, both = (x.T @ x for x in _cluster_sums(scores, clock))
    total, scale = first + second - both, first + second + both
    # Eigenvalues relative to `scale`, so that the units of the regressors do not matter.
    root = inverse_root(scale)
    values, vectors = np.linalg.eigh(root.T @ total @ root)
    lift = scale @ root @ vectors * np.sqrt(np.maximum(-values, 0))
    return total + lift @ lift.T


def _two_way_variances(scores: Array, clock: Clock) -> Array:
    """Where the two-way variance is not positive, the larger one-way variance takes its place."""
    first, second, both = (np.einsum("gk,gk->k", x, x) for x in _cluster_sums(scores, clock))
    total = first + second - both
    return np.where(total > 0, total, np.maximum(first, second))


def long_run_variances(
    scores: Array, clock: Clock, spec: CovSpec, floor: Array | None = None
) -> tuple[Array, Array]:
    """Each column's variance and bandwidth, whatever the other columns hold; no `correction`.

    `floor` gives each column a least variance of the model's own, which fades like White's.
    """
    return floored_variances(scores, clock, spec, floor)[:2]


def floored_variances(
    scores: Array, clock: Clock, spec: CovSpec, floor: Array | None = None
) -> tuple[Array, Array, Array]:
    """The `long_run_variances`, and then the variances before any floor."""
    widths = np.zeros(scores.shape[1])
    least = widths + (0 if floor is None else floor)
    if _is_two_way(spec, clock):
        bare = _two_way_variances(scores, clock)
        return np.maximum(bare, least), widths, bare
    x = arrange(scores, clock, spec)
    white = np.einsum("gtk,gtk->k", x, x)
    if not spec.uses_kernel:
        return np.maximum(white, least), widths, white
    bare, widths = separate_hac(x, spec.kernel, spec.maxlags, spec.prewhiten, spec.min_lags)
    floors, total = np.array([least, white] if spec.floor else [least]), bare.copy()
    low = np.flatnonzero(total < floors.max(axis=0))
    floors = floors[:, low]
    if spec.fades and low.size:
        persistence = np.maximum(floors / np.maximum(white[low], 1e-300), 1)
        error = relative_error(x[:, :, low], spec.kernel, widths[low], persistence)
        floors = fading_floor(total[low], floors, error)
    total[low] = floors.max(axis=0)
    return total, widths, bare


def long_run_correlation(scores: Array, clock: Clock, spec: CovSpec, bandwidth: float) -> Array:
    """Positive semi-definite correlations of the column sums, at one bandwidth, not prewhitened."""
    if _is_two_way(spec, clock):
        total = _two_way(scores, clock)
    else:
        x = arrange(scores, clock, spec)
        width = bandwidth if spec.uses_kernel else 0
        if spec.kernel == "bartlett":
            total = bartlett_sum(x, int(width))
        else:
            total = kernel_sum(x, kernel_weights(spec.kernel, width, x.shape[1]))
    size = np.sqrt(np.maximum(total.diagonal(), 0))
    size[size == 0] = 1
    total /= np.outer(size, size)
    np.fill_diagonal(total, 1)
    return total


def correction(spec: CovSpec, nobs: Any, n_params: Any, n_groups: Any) -> Any:
    """The small-sample factor, as in statsmodels and Stata; 1 unless `spec` asks for it."""
    if not spec.use_correction:
        return 1.0
    left = np.maximum(nobs - n_params, 1)
    if spec.cov_type == "cluster":
        return n_groups / np.maximum(n_groups - 1, 1) * (nobs - 1) / left
    return nobs / left


def arrange(scores: Array, clock: Clock, spec: CovSpec) -> Array:
    """Lay scores out as (units, periods, series); clusters or cosines take the place of periods.

    Two-way clusters have no such form.
    """
    if spec.cov_type == "cluster":
        (codes,) = clock.ways
        return add_up(scores, codes)[None]
    if not spec.uses_kernel and spec.cov_type != "EWC":
        return scores[None]
    step, periods = clock.dates, clock.periods
    if spec.cov_type == "EWC":
        count = cosine_count(spec, periods)
        cosines = fft.dct(add_up(scores, step), axis=0, norm="ortho")[1 : count + 1]
        return cosines[None] * np.sqrt(periods / count)
    if spec.cov_type == "driscoll-kraay":
        return add_up(scores, step)[None]
    if clock.unit is None and periods == len(scores):
        return scores[None]
    unit = 0 if clock.unit is None else renumber(clock.unit)
    shape = (int(np.max(unit)) + 1, periods, scores.shape[1])
    check_limit(np.prod(shape, dtype=float), MAX_CELLS, "cells of units by periods by series")
    x = np.zeros(shape)
    x[unit, step] = scores
    return x
