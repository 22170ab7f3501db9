"""From the rows of a first stage to their weights.

The models here only choose the weights. Estimates and tests hold whether or not they are true.
"""

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.instruments.weights._posterior import SIGMAS, posterior

FEWEST_ROWS = 40
_MOST_CELLS = 100
_STRETCHES = 8
_VARIANCES = SIGMAS[:, None] ** 2


def first_stage_weights(z: Array, d: Array, scale: bool = True) -> Array:
    """Each row's weight, at most 1, from d = c theta s + sigma e, where s is the first stage's fit.

    `z` (orthonormal) and `d` are residuals on the controls, in time order. The weight is the
    probability that c is on; with `scale`, over the forecast of sigma from the earlier rows.
    """
    s = z[:, 0] if z.shape[1] == 1 else z @ (z.T @ d)
    if not s.any():
        return np.ones(len(d))
    s, d = _standard(s), _standard(d)
    root = persistence(s * (d - s * (s @ d) / len(d)))
    edges = cell_edges(len(d))
    reach = np.log(0.01) / np.log(root) if root >= 0.05 else 0
    gap = int(np.ceil(reach * (len(edges) - 1) / len(d)))
    off, on = (x * (1 - root) / (1 + root) for x in slope_loglike(s, d, edges))
    relevance, sigma = posterior(off, on, gap)
    return _by_row(relevance / (sigma @ SIGMAS) if scale else relevance, edges)


def event_weights(d: Array, events: BoolArray, scale: bool = True) -> Array:
    """Each day's weight, at most 1, from a centred d with the variance sigma^2 + c theta event.

    The weight is the probability that c is on; with `scale`, over the forecast of sigma^2 from the
    earlier days.
    """
    edges = cell_edges(len(d))
    off, on = variance_loglike(_standard(d), events, edges)
    relevance, sigma = posterior(off, on, 0)
    return _by_row(relevance / (sigma @ SIGMAS**2) if scale else relevance, edges)


def cell_edges(rows: int) -> IntArray:
    cells = min(rows, _MOST_CELLS)
    return np.arange(cells + 1) * rows // cells


def slope_loglike(s: Array, d: Array, edges: IntArray) -> tuple[Array, Array]:
    """The log likelihoods by cell, sigma and theta with c off and on, for series of unit variance."""
    # Calm rows can refute a slope of 1 / sqrt(n). With none smaller on offer, an irrelevant
    # instrument's weights would swing with its overall score, and the tests be conservative.
    powers = np.r_[-3, -2, -1, np.arange(np.ceil(np.log2(2.5**2 * len(d)))) / 2]
    sizes = 2**powers / np.sqrt(len(d))
    theta = np.r_[sizes, -sizes]
    count, dd, sd, ss = _cell_sums(edges, np.ones(len(d)), d * d, s * d, s * s)
    off = _normal(count, dd, _VARIANCES)
    return off, off + (theta * sd - theta**2 * ss / 2) / _VARIANCES


def variance_loglike(d: Array, events: BoolArray, edges: IntArray) -> tuple[Array, Array]:
    """The log likelihoods by cell, sigma and theta with c off and on, for d of unit variance."""
    event, control = (_cell_sums(edges, 1.0 * days, d * d * days) for days in (events, ~events))
    calm = _normal(control[0], control[1], _VARIANCES)
    raised = _VARIANCES + 2.0 ** np.arange(-3, 5)
    off, on = (calm + _normal(event[0], event[1], variance) for variance in (_VARIANCES, raised))
    return off, on


def _normal(count: Array, squares: Array, variance: Array) -> Array:
    return -(count * np.log(variance) + squares / variance) / 2


def persistence(scores: Array) -> float:
    """The first autocorrelation, net of slow moves in the mean, which a changing slope causes."""
    x = np.concatenate([part - part.mean() for part in np.array_split(scores, _STRETCHES)])
    return float(np.clip(x[1:] @ x[:-1] / max(x @ x, 1e-300), 0, 0.9))


def _standard(x: Array) -> Array:
    return x / np.sqrt(x @ x / len(x))


def _cell_sums(edges: IntArray, *series: Array) -> list[Array]:
    return [np.add.reduceat(x, edges[:-1])[:, None, None] for x in series]


def _by_row(weights: Array, edges: IntArray) -> Array:
    return np.repeat(weights / weights.max(), np.diff(edges))
