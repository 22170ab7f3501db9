"""Two-sample tests between the rows with a binary instrument on and off, in a time series."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray, IntArray, Seed
from sm_causal.core.inference._covariance import Clock, CovSpec, degrees, long_run
from sm_causal.core.inference._hac import kernel_weights
from sm_causal.core.inference._linalg import is_constant
from sm_causal.core.inference._resampling import simulate, simulated_pvalue

_BLOCKS = 16
_ROWS_PER_BLOCK = 10
_ENTRIES_PER_BATCH = 500_000


class MeanTest(NamedTuple):
    """The mean with the instrument on less that with it off, and its t test."""

    difference: float
    statistic: float
    pvalue: float
    df: float
    bandwidth: float


def compare_means(y: Array, on: BoolArray, clock: Clock, spec: CovSpec) -> MeanTest:
    """The statistic is NaN if y is constant within both groups."""
    means = np.array([y[~on].mean(), y[on].mean()])
    rest, contrast = y - means[1 * on], np.where(on, 1 / on.sum(), -1 / (~on).sum())
    if spec.cov_type == "EWC":
        # Cosines that spanned the gaps would hold fewer degrees of freedom than they claim.
        clock = Clock.rows(len(y))
    variance, bandwidth = long_run((contrast * rest)[:, None], clock, spec, 2)
    difference = float(means[1] - means[0])
    df = degrees(spec, clock) or _kernel_degrees(on, spec.kernel, bandwidth)
    noise = 1e-12 * np.abs(y).max()
    if np.abs(rest).max() <= noise or not variance.item() > 0:
        pvalue = 0.0 if abs(difference) > noise else 1.0
        return MeanTest(difference, np.nan, pvalue, df, bandwidth)
    t = difference / float(np.sqrt(variance.item()))
    # Hall's (1992) increasing function of t removes its skewness. Both groups share the estimate
    # of the outcome's: the smaller one's own is lowest just when its t misleads most.
    skew = _cubes(contrast) * _cubes(rest) * np.sqrt(len(y))
    even = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6
    return MeanTest(difference, t, float(2 * special.stdtr(df, -abs(even))), df, bandwidth)


def _cubes(x: Array) -> float:
    return float(np.sum((x / np.linalg.norm(x)) ** 3))


def _kernel_degrees(on: BoolArray, kernel: str, bandwidth: float) -> float:
    """Satterthwaite's degrees of freedom: Welch's for the two groups, with the lags' noise added."""
    lags = kernel_weights(kernel, bandwidth, len(on))[1:]
    counts = np.bincount(on)
    groups = np.sum((1 - counts / len(on)) ** 2 / (counts - 1))
    return float(1 / (groups + 2 * (lags @ lags) / len(on)))


class RotationTest(NamedTuple):
    """A statistic, and its p-value from rotating the instrument within some blocks."""

    statistic: float
    pvalue: float
    blocks: int


def compare_by_rotation(
    y: Array,
    on: BoolArray,
    what: str,
    reps: int,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> RotationTest:
    """Compare "variances" by their ratio, or "distributions" by Kolmogorov and Smirnov's distance.

    Each draw moves the instrument round by a random number of rows within each block. That keeps
    the serial correlation of both series, and the outcome's skewness, ties and changes of scale.
    """
    n = len(y)
    blocks = min(_BLOCKS, n // _ROWS_PER_BLOCK)
    block = np.arange(n) * blocks // n
    lengths = np.bincount(block)
    if np.var(on - (np.bincount(block, on) / lengths)[block]) <= on.var() / 2:
        raise InputError(
            f"compare={what!r} sets each date beside others near it, but the instrument switches "
            "too rarely among the non-compliers for that. Only compare='means' is offered here."
        )
    if is_constant(y):
        return RotationTest(np.nan, 1.0, blocks)
    if what == "variances":
        measure = partial(_variance_share, (y - y.mean()) / y.std())
    else:
        ordered = np.sort(y)
        # Removing the controls leaves tied values apart by rounding error.
        slack = 1e-12 * np.abs(y).max()
        below, through = ordered.searchsorted(y - slack), ordered.searchsorted(y + slack, "right")
        measure = partial(_distance, below, through)
    rows = np.flatnonzero(on)
    observed = float(measure(rows[None])[0])
    draws = simulate(
        partial(_rotated, measure, rows, block[rows], lengths),
        reps,
        batch=max(_ENTRIES_PER_BATCH // len(rows), 1),
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        label="Exclusion test",
    )
    pvalue = float(simulated_pvalue(observed, draws))
    if what == "distributions":
        return RotationTest(observed, pvalue, blocks)
    lower = float(simulated_pvalue(-observed, -draws))
    ratio = observed / (1 - observed) if observed < 1 else np.inf
    return RotationTest(ratio, min(2 * min(pvalue, lower), 1.0), blocks)


def _rotated(
    measure: Callable[[IntArray], Array],
    rows: IntArray,
    block: IntArray,
    lengths: IntArray,
    rng: np.random.Generator,
    size: int,
) -> Array:
    first = (lengths.cumsum() - lengths)[block]
    turns = rng.integers(lengths, size=(size, len(lengths)))
    return measure(first + (rows - first + turns[:, block]) % lengths[block])


def _variance_share(y: Array, rows: IntArray) -> Array:
    """The variance on each line of `rows`, over itself plus that on the rest. y is standardised."""
    n, count, values = len(y), rows.shape[1], y[rows]
    total, squares = values.sum(axis=1), np.einsum("rt,rt->r", values, values)
    inside = np.maximum(squares - total**2 / count, 0) / (count - 1)
    outside = np.maximum(n - squares - total**2 / (n - count), 0) / (n - count - 1)
    return (inside + 1e-300) / (inside + outside + 2e-300)


def _distance(below: IntArray, through: IntArray, rows: IntArray) -> Array:
    """The largest gap between the distribution functions on each line of `rows` and on the rest.

    `below` and `through` count, for every row, the values under its own and those not over it.
    """
    n, count = len(below), rows.shape[1]
    steps = np.arange(count + 1) / count
    ahead = (steps[1:] - np.sort(through[rows], axis=1) / n).max(axis=1)
    behind = (np.sort(below[rows], axis=1) / n - steps[:-1]).max(axis=1)
    return np.maximum(ahead, behind) * n / (n - count)
