"""Two-sample tests between the rows with a binary instrument on and off, in a time series."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray, IntArray, Seed
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.inference._hac import kernel_weights
from sm_causal.core.inference._linalg import is_constant
from sm_causal.core.inference._resampling import simulate, simulated_pvalue
from sm_causal.iv.compliers._controls import (
    contrast_of,
    less_controls,
    standardised,
    varying_basis,
    with_spline,
)

_BLOCKS = 16
_ROWS_PER_BLOCK = 10
_ENTRIES_PER_BATCH = 500_000
_ENTRIES_IN_CACHE = 16_000


class MeanTest(NamedTuple):
    """The mean with the instrument on less that with it off, given the controls, and its t test."""

    difference: float
    statistic: float
    pvalue: float
    df: float
    bandwidth: float


def compare_means(y: Array, on: BoolArray, x: Array, clock: Clock, spec: CovSpec) -> MeanTest:
    """Regress y on the instrument, a constant and x. The statistic is NaN if they fit exactly."""
    basis = varying_basis(x)
    contrast = contrast_of(on, basis)
    difference = float(contrast @ (y - y.mean()))
    rest = less_controls(y, contrast, on, basis) - difference * on
    # Each control takes a degree of freedom from the residuals, whatever the covariance.
    rest = (rest - rest.mean()) * np.sqrt((len(y) - 2) / (len(y) - 2 - basis.shape[1]))
    if spec.cov_type == "EWC":
        # Cosines that spanned the gaps would hold fewer degrees of freedom than they claim.
        clock = Clock.rows(len(y))
    variance, bandwidth = long_run((contrast * rest)[:, None], clock, spec, 2)
    df = degrees(spec, clock, contrast**2) or _kernel_degrees(contrast, on, spec.kernel, bandwidth)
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


def _kernel_degrees(contrast: Array, on: BoolArray, kernel: str, bandwidth: float) -> float:
    """Satterthwaite's degrees of freedom: Welch's for the two groups, with the lags' noise added."""
    lags = kernel_weights(kernel, bandwidth, len(on))[1:]
    counts = np.bincount(on)
    groups = np.bincount(on, contrast**4) @ (counts / (counts - 1)) / (contrast @ contrast) ** 2
    return float(1 / (groups + 2 * (lags @ lags) / len(on)))


class RotationTest(NamedTuple):
    """A statistic, and its p-value from rotating the instrument within some blocks."""

    statistic: float
    pvalue: float
    blocks: int


def compare_by_rotation(
    y: Array,
    on: BoolArray,
    x: Array,
    what: str,
    reps: int,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> RotationTest:
    """Compare "variances" by their ratio, or "distributions" by Kolmogorov and Smirnov's distance.

    Each draw moves the instrument round by a random number of rows within each block. That keeps
    the serial correlation of both series, and the outcome's skewness, ties and changes of scale.
    With controls, y is standardised given them, and what moves is the instrument's residual.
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
    basis = with_spline(on, varying_basis(x))
    contrast = contrast_of(on, basis)
    y = standardised(y, contrast, on, basis)
    if is_constant(y):
        return RotationTest(np.nan, 1.0, blocks)
    measure: Callable[[IntArray], Array]
    if what == "variances":
        y = (y - y.mean()) / y.std()
        measure = partial(_variance_share, _rotated_sums(contrast, y, lengths), on.sum(), lengths)
    else:
        measure = _Distance(contrast, y, lengths)
    observed = float(measure(np.zeros((1, blocks), dtype=int))[0])
    draws = simulate(
        partial(_rotated, measure, lengths),
        reps,
        batch=max(_ENTRIES_PER_BATCH // int(on.sum()), 1),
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
    measure: Callable[[IntArray], Array], lengths: IntArray, rng: np.random.Generator, size: int
) -> Array:
    """`measure` takes a line of turns for each draw: how far each block's instrument moves on."""
    return measure(rng.integers(lengths, size=(size, len(lengths))))


def _rotated_sums(contrast: Array, y: Array, lengths: IntArray) -> Array:
    """Each block's part in the contrasts of y and its square, for every turn; one row for each."""
    cuts = lengths.cumsum()[:-1]
    blocks = zip(np.split(contrast, cuts), np.split(np.array([y, y * y]), cuts, axis=1))
    return np.hstack([fft.irfft(fft.rfft(c).conj() * fft.rfft(v), len(c)) for c, v in blocks])


def _variance_share(sums: Array, count: int, lengths: IntArray, turns: IntArray) -> Array:
    """The variance with the instrument on, over itself plus that with it off. y is standardised."""
    n = lengths.sum()
    mean_gap, square_gap = sums[:, lengths.cumsum() - lengths + turns].sum(axis=2)
    inside, outside = (
        (1 + part * square_gap - (part * mean_gap) ** 2).round(12).clip(0) * rows / (rows - 1)
        for rows, part in [(count, 1 - count / n), (n - count, -count / n)]
    )
    return (inside + 1e-300) / (inside + outside + 2e-300)


class _Distance:
    """The largest gap between the distribution functions with the instrument on and off."""

    def __init__(self, contrast: Array, y: Array, lengths: IntArray) -> None:
        order, ends = np.argsort(y), lengths.cumsum()
        # Each block's contrast stands twice in a row, so that a turn is a plain shift.
        self._twice = np.concatenate([np.tile(part, 2) for part in np.split(contrast, ends[:-1])])
        self._block = ends.searchsorted(order, "right")
        self._places = order + ends[self._block]
        # Removing the controls leaves tied values apart by rounding error.
        self._steps = np.flatnonzero(np.diff(y[order]) > 1e-12 * np.abs(y).max())

    def __call__(self, turns: IntArray) -> Array:
        found, step = [], max(_ENTRIES_IN_CACHE // len(self._places), 1)
        for at in range(0, len(turns), step):
            moved = self._twice.take(self._places - turns[at : at + step].take(self._block, axis=1))
            gaps = moved.cumsum(axis=1).take(self._steps, axis=1)
            found.append(np.abs(gaps).max(axis=1, initial=0))
        return np.concatenate(found)
