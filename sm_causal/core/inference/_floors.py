"""Lower bounds on kernel variances, which fade as the sample comes to rule them out.

A kernel estimate is noisy, and its low draws cost coverage. A floor that always held would be
inconsistent wherever the true variance is below it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sm_causal.core._types import Array
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._hac import MAX_ROOT, kernel_weights
from sm_causal.core.inference._linalg import inverse_root
from sm_causal.core.inference._shared_shocks import first_component
from sm_causal.core.inference._sums import add_up

# A floor holds in full up to this many of the estimate's standard errors, and is gone at twice that.
_DOUBT = 3
# Chosen by simulation, to offset the bias and noise of autocorrelations from few independent rows.
_SHORT_SAMPLE = 30


def persistence_of(root: Any) -> Any:
    """The ratio of an AR(1) series' long-run variance to its variance, and at least one."""
    root = np.clip(root, 0, MAX_ROOT)
    return (1 + root) / (1 - root)


def short_sample_factor(persistence: Any, count: Any) -> Any:
    """What a long-run variance from `count` periods must be multiplied by; 1 with no persistence."""
    return 1 + _SHORT_SAMPLE * (persistence - 1) / count


def persistence_by_date(instruments: Array, errors: Array, clock: Clock) -> float:
    """In a panel, the largest `persistence_of` an instrument times an error, were each an AR(1).

    Both are columns by row. The units are averaged as the instrument's first component weights them.
    """
    roots = []
    for instrument in instruments.T:
        loadings, series = first_component(instrument, clock)
        x = np.column_stack([series, add_up(errors * loadings[clock.unit, None], clock.dates)])
        own = (x[1:] * x[:-1]).sum(axis=0) / np.maximum((x**2).sum(axis=0), 1e-300)
        roots.append(np.max(own[0] * own[1:]))
    return float(persistence_of(max(roots)))


def relative_error(
    x: Array, kernel: str, bandwidth: float | Array, persistence: float | Array = 1.0
) -> Array:
    """The standard error of the log kernel variance of each series in x (units, periods, series).

    The first term is the kernel's (Priestley 1981), and the second the prewhitening filter's.
    Series with fatter tails than a product of two normal variables count for fewer rows. For the
    filter so do those whose large values come together, since their first autocorrelation is noisier
    (Lo and MacKinlay 1988).
    """
    squares = x**2
    tails = np.einsum("gtk,gtk->k", squares, squares) / 9
    neighbours = np.einsum("gtk,gtk->k", squares[:, 1:], squares[:, :-1])
    fourth = np.maximum([tails, np.maximum(tails, neighbours)], 1e-300)
    rows, pairs = np.clip(squares.sum(axis=(0, 1)) ** 2 / fourth, 1, x.shape[0] * x.shape[1])
    weights = kernel_weights(kernel, np.nan_to_num(bandwidth), x.shape[1])
    width = 2 * (weights**2).sum(axis=0) - 1
    return np.sqrt(2 * width / rows + 4 * persistence / pairs)


def fading_floor(variance: Array, floor: Array, error: Array) -> Array:
    """Raise each variance to its floor, as far as its `relative_error` leaves that plausible."""
    below = (variance > 0) & (floor > variance)
    gap = np.log(np.divide(floor, variance, out=np.ones(np.shape(below)), where=below))
    lift = np.clip(2 * _DOUBT * error - gap, 0, gap)
    return np.where(variance <= 0, floor, variance * np.exp(lift))


def at_least(total: Array, least: Array, error: Callable[[Array], Array] | None = None) -> Array:
    """Raise a covariance to `least` in each direction where it falls short, whatever the units.

    If `error` gives the `relative_error` along some directions (as columns), the floor fades.
    """
    if not least.any():
        return total
    root = inverse_root(least)
    values, vectors = np.linalg.eigh(root.T @ total @ root)
    values, axes = values[values < 1], root @ vectors[:, values < 1]
    raised = np.ones(len(values))
    if error is not None and len(values):
        # The least of several eigenvalues strays further than one variance does.
        raised = fading_floor(values, raised, error(axes) * np.sqrt((root.shape[1] + 1) / 2))
    lift = least @ axes * np.sqrt(np.maximum(raised - values, 0))
    return total + lift @ lift.T


def raise_to_white(total: Array, x: Array, kernel: str, bandwidth: float, fades: bool) -> Array:
    """Raise a kernel covariance of x (units, periods, series) to the one with no lags."""
    flat = x.reshape(-1, x.shape[2])
    if not fades:
        return at_least(total, flat.T @ flat)
    return at_least(total, flat.T @ flat, lambda axes: relative_error(x @ axes, kernel, bandwidth))
