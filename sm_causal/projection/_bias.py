"""The rough size of a projection's bias in a short sample (Herbst and Johannsen 2024).

The error at horizon h holds the responses to the h shocks that follow t. Estimating means and the
controls' coefficients mixes those same shocks into the instrument at t.
"""

from collections.abc import Sequence

import numpy as np

from sm_causal.core._types import Array
from sm_causal.core.inference._covariance import Clock
from sm_causal.core.inference._linalg import is_constant
from sm_causal.projection._partial import Partialled, squares

# The formula for a stationary control misses a unit root's bias by about this many times the mean's.
_UNIT_ROOT = 3


def largest_root(x: Array) -> float:
    """The first autocorrelation of the most persistent control; 0 if none varies."""
    x = x[:, ~is_constant(x)]
    x = x - x.mean(axis=0)
    return float(
        (np.einsum("tk,tk->k", x[1:], x[:-1]) / np.einsum("tk,tk->k", x, x)).max(initial=0)
    )


def may_be_unit_root(root: float, count: int) -> bool:
    """Whether a random walk of `count` rows could give this root, as over 95% of them do."""
    return root > 0.5 and count * (1 - root) < 19


def control_memory(root: float, count: int, last: int) -> Array:
    """How much of the shock at t + j the mean and the controls mix into row t, for j up to `last`."""
    root = min(root + 5 / count, 1)
    return 1 + (1 + _UNIT_ROOT * root ** (count / 10)) * root ** np.arange(last + 1)


def spillover(coef: Array, horizons: Sequence[int], memory: Array) -> Array:
    """The sum over j >= 1 of memory[j] times the response at h - j, for paths along the last axis.

    Divided by the number of periods, it is minus the bias. Horizons that were not fitted are
    interpolated.
    """
    steps, weights = np.array(horizons), np.r_[0, memory[1:]]
    order, found = np.argsort(steps), np.zeros(coef.shape)
    for path, sums in zip(coef.reshape(-1, len(steps)), found.reshape(-1, len(steps))):
        own = order[(steps[order] >= 0) & ~np.isnan(path[order])]
        if own.size:
            filled = np.interp(np.arange(len(weights)), steps[own], path[own])
            sums[own] = np.convolve(filled, weights)[steps[own]]
    return found


def spell_lengths(parts: Partialled, clock: Clock, root: Array | None) -> Array:
    """Each first stage's rows per unit if the units have effects of their own, and else inf."""
    found = np.full(len(parts.rows), np.inf)
    if clock.unit is None:
        return found
    for s in np.flatnonzero(parts.usable):
        d = parts.d[s, 0]
        if squares(np.bincount(clock.unit, d if root is None else d * root)) < 1e-12 * squares(d):
            found[s] = parts.counts[s] / np.count_nonzero(np.bincount(clock.unit, parts.rows[s]))
    return found
