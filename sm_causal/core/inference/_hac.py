"""Kernel estimates of long-run variances.

Series come as arrays of shape (units, periods, series), with zeros at absent periods. Results are
uncentred sums, not divided by the number of rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sm_causal.core._types import Array
from sm_causal.core.inference._linalg import whiten

MAX_ROOT = 0.97
_PERIODS_PER_SERIES = 10
_MOST_DIRECT_LAGS = 12
_BLOCK_CELLS = 2**18


@dataclass(frozen=True)
class Kernel:
    """A kernel, with the three constants of Newey and West's (1994) bandwidth rule."""

    label: str
    order: int
    scale: float
    rate: float


KERNELS = {
    "bartlett": Kernel("Bartlett", 1, 1.1447, 2 / 9),
    "parzen": Kernel("Parzen", 2, 2.6614, 4 / 25),
    "qs": Kernel("quadratic spectral", 2, 1.3221, 2 / 25),
}


def kernel_weights(kernel: str, bandwidth: float | Array, periods: int) -> Array:
    """Weights on lags 0, 1, ..., as far as any is nonzero; one column per bandwidth, if several."""
    width = np.asarray(bandwidth, dtype=float)
    count = periods if kernel == "qs" else min(int(width.max()) + 1, periods)
    lag = np.arange(count).reshape((-1,) + (1,) * width.ndim)
    if kernel == "qs":
        x = 1.2 * np.pi * np.maximum(lag, 1) / np.maximum(width, 1e-12)
        return np.where(lag == 0, 1.0, 3 * (np.sin(x) / x - np.cos(x)) / x**2)
    x = np.minimum(lag / (width + 1), 1)
    if kernel == "bartlett":
        return 1 - x
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def kernel_sum(x: Array, weights: Array) -> Array:
    """The sum over units and pairs of periods of weight(|t - s|) x_t x_s'."""
    units, periods, k = x.shape
    flat, weights = x.reshape(-1, k), weights[:periods]
    if len(weights) == 1:
        return flat.T @ flat
    # A few columns at a time, so that no second copy of all the series is needed.
    cross, width = np.empty((k, k)), max(_BLOCK_CELLS // (units * periods), 16)
    for start in range(0, k, width):
        past = _weighted_past(x[:, :, start : start + width], weights)
        cross[:, start : start + width] = flat.T @ past.reshape(len(flat), -1)
    return cross + cross.T


def bartlett_sum(x: Array, lags: int) -> Array:
    """`kernel_sum` under Bartlett's kernel. Products of moving sums are the same, at half the work."""
    units, periods, k = x.shape
    if x.size > _BLOCK_CELLS or not 0 < lags <= _MOST_DIRECT_LAGS:
        return kernel_sum(x, kernel_weights("bartlett", lags, periods))
    sums = np.zeros_like(x, shape=(units, periods + lags, k))
    for lag in range(lags + 1):
        sums[:, lag : lag + periods] += x
    flat = sums.reshape(-1, k)
    return flat.T @ flat / (lags + 1)


def _weighted_past(x: Array, weights: Array) -> Array:
    """At each period, half of x_t plus the sum over lags j from 1 of weight(j) x_(t-j)."""
    if len(weights) <= _MOST_DIRECT_LAGS + 1:
        past = x / 2
        for lag in range(1, len(weights)):
            past[:, lag:] += weights[lag] * x[:, :-lag]
        return past
    size = fft.next_fast_len(x.shape[1] + len(weights), real=True)
    gain = fft.rfft(np.r_[0.5, weights[1:]], size)[:, None]
    return fft.irfft(fft.rfft(x, size, axis=1) * gain, size, axis=1)[:, : x.shape[1]]


def autocovariances(x: Array, count: int) -> Array:
    """Each series' sums of x_t x_(t-j) for j below `count`; shape (lags, series)."""
    periods = x.shape[1]
    count = min(count, periods)
    if count <= 3 * _MOST_DIRECT_LAGS:
        return np.array(
            [np.einsum("gtk,gtk->k", x[:, lag:], x[:, : periods - lag]) for lag in range(count)]
        )
    size = fft.next_fast_len(periods + count, real=True)
    power = (np.abs(fft.rfft(x, size, axis=1)) ** 2).sum(axis=0)
    return fft.irfft(power, size, axis=0)[:count]


def most_lags(rows: int | Array) -> Array:
    """Lazarus, Lewis, Stock and Watson's (2018) bandwidth, which is a generous one."""
    return 1.3 * np.sqrt(rows)


def automatic_bandwidth(x: Array, kernel: str, prewhitened: bool, pooled: bool) -> Array:
    """Newey and West's (1994) bandwidth for each series, or one from their summed autocovariances.

    It is a whole number of lags, except for the quadratic spectral kernel. The rule divides by a noisy
    estimate that can be near zero, so it is capped.
    """
    constants = KERNELS[kernel]
    periods = x.shape[1] + prewhitened
    pilot = int((3 if prewhitened else 4) * (periods / 100) ** constants.rate)
    sums = autocovariances(x, pilot + 1)
    if pooled:
        sums = sums.sum(axis=1, keepdims=True)
    level = 2 * sums.sum(axis=0) - sums[0]
    slope = 2 * np.arange(len(sums)) ** constants.order @ sums
    ratio = np.divide(slope, level, out=np.zeros_like(level), where=level != 0)
    width = constants.scale * (ratio**2 * periods) ** (1 / (2 * constants.order + 1))
    width = np.minimum(width, min(most_lags(x.shape[0] * periods), periods - 1))
    return width if kernel == "qs" else np.floor(width)


def joint_hac(
    x: Array,
    kernel: str,
    bandwidth: float | None,
    prewhiten: bool,
    least: int = 0,
    guide: Array | None = None,
) -> tuple[Array, float]:
    """The long-run covariance of all series together, and the bandwidth used.

    The filter and the bandwidth are learnt from `guide`, by default x itself. That happens on
    orthonormalised series, so that no change of units, sign, order or origin can move them.
    """
    prewhiten = prewhiten and x.shape[1] > 2
    colour = np.eye(x.shape[2])
    if prewhiten or bandwidth is None:
        # The basis only guides the filter and the bandwidth, so ten digits are enough.
        basis, back, colour = whiten(x.reshape(-1, x.shape[2]), absent=1e-11, trusted=1e-6)
        if basis.shape[1] == 0:
            return np.zeros((len(colour), len(colour))), float(bandwidth or least)
        x = basis.reshape(*x.shape[:2], -1)
        guide = x if guide is None else guide @ back
        if prewhiten:
            slope = cap_roots(autoregression(guide))
            rest = surprises(x, slope)
            x, guide = rest, (rest if guide is x else surprises(guide, slope))[:, 1:]
            colour = colour @ np.linalg.inv(np.eye(len(slope)) - slope)
        if bandwidth is None:
            bandwidth = automatic_bandwidth(guide, kernel, prewhiten, pooled=True)[0]
        if prewhiten:
            taper(x, slope)
    bandwidth = float(max(bandwidth, least))
    total = colour @ kernel_sum(x, kernel_weights(kernel, bandwidth, x.shape[1])) @ colour.T
    return (total + total.T) / 2, bandwidth


def separate_hac(
    x: Array, kernel: str, bandwidth: float | None, prewhiten: bool, least: int = 0
) -> tuple[Array, Array]:
    """Each series' long-run variance and bandwidth, as if it stood alone."""
    prewhiten = prewhiten and x.shape[1] > 2
    root, guide = np.zeros(x.shape[2]), x
    if prewhiten:
        past, present = x[:, :-1], x[:, 1:]
        size = np.einsum("gtk,gtk->k", past, past)
        np.divide(np.einsum("gtk,gtk->k", past, present), size, out=root, where=size > 0)
        root = root.clip(-MAX_ROOT, MAX_ROOT)
        x = surprises(x, root)
        guide = x[:, 1:]
    if bandwidth is None:
        widths = automatic_bandwidth(guide, kernel, prewhiten, pooled=False)
    else:
        widths = np.full(x.shape[2], float(bandwidth))
    if prewhiten:
        taper(x, root)
    widths = np.maximum(widths, least)
    weights = kernel_weights(kernel, widths, x.shape[1])
    sums = autocovariances(x, len(weights))
    return np.maximum(2 * (weights * sums).sum(axis=0) - sums[0], 0) / (1 - root) ** 2, widths


def autoregression(x: Array) -> Array:
    """The slope matrix of a first-order autoregression: x_t is near slope @ x_(t-1)."""
    units, periods, k = x.shape
    past, present = x[:, :-1].reshape(-1, k), x[:, 1:].reshape(-1, k)
    gram, cross = past.T @ past, past.T @ present
    if k == 1 or units * periods < _PERIODS_PER_SERIES * k:
        # With few periods a full matrix would fit the noise and shrink the variance.
        return np.eye(k) * (cross.trace() / gram.trace() if gram.trace() > 0 else 0.0)
    return np.linalg.lstsq(gram, cross, rcond=1e-12)[0].T


def cap_roots(slope: Array) -> Array:
    """The slope matrix with no root above `MAX_ROOT` in size."""
    if np.abs(slope).sum(axis=1).max() <= MAX_ROOT:
        return slope
    roots, vectors = np.linalg.eig(slope)
    if np.abs(roots).max() <= MAX_ROOT:
        return slope
    capped = roots * (MAX_ROOT / np.maximum(np.abs(roots), MAX_ROOT))
    return (vectors * capped @ np.linalg.pinv(vectors)).real


def surprises(x: Array, slope: Array) -> Array:
    """x less its forecast from the period before. The first period is all surprise.

    `slope` is a matrix, or one root per series.
    """
    rest = x.copy()
    rest[:, 1:] -= x[:, :-1] * slope if slope.ndim == 1 else x[:, :-1] @ slope.T
    return rest


def taper(rest: Array, slope: Array) -> None:
    """Scale the surprises in place, so that they add up to (I - slope) times the series' sum.

    A surprise k periods from the end has no time to play out, and keeps the share I - slope^k: in a
    short panel, that is every one of them.
    """
    own, powers = slope.ndim == 1, slope[None]
    while len(powers) < rest.shape[1] and np.abs(powers[-1]).max() > 1e-12:
        powers = np.concatenate([powers, powers * powers[-1] if own else powers @ powers[-1]])
    last = rest[:, ::-1][:, : len(powers)]
    powers = powers[: last.shape[1]]
    last -= last * powers if own else np.einsum("tij,gtj->gti", powers, last)
