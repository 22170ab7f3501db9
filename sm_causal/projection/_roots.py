"""Tell deterministic columns from stochastic ones, and find those that may have a unit root."""

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._linalg import residualise

# The 5% critical value of n (1 - root) is 14.1 with a constant and 21.7 with a trend too (Dickey and
# Fuller 1979). Each further trend or break is given the same step.
_CRITICAL, _PER_TREND = 14.1, 7.6
_FEWEST_ROWS = 10


def is_deterministic(column: Array) -> bool:
    """Whether a column is a dummy, or moves as smoothly as trends, splines and seasons do."""
    values = column[np.r_[True, column[1:] != column[:-1]]]
    changes = np.diff(values)
    if len(values) < _FEWEST_ROWS or (values[2:] == values[:-2]).all():
        return True
    # The ratio is 4.5 for a random walk, and 0.14 for a wave of twelve periods.
    rough, usual = (np.sort(np.abs(x))[len(x) // 2] for x in (np.diff(changes, 3), changes))
    return bool(rough < 0.2 * usual)


def unit_roots(series: Array, deterministic: Array) -> BoolArray:
    """The columns of `series` for which Dickey and Fuller's test, with one lag, leaves a unit root.

    The test is on the root itself, after a constant and the `deterministic` columns.
    """
    count = len(series)
    if count < _FEWEST_ROWS + deterministic.shape[1]:
        return np.zeros(series.shape[1], dtype=bool)
    centred = deterministic - deterministic.mean(axis=0)
    trends = np.count_nonzero(_dot(centred[1:], centred[:-1]) > 0.9 * _dot(centred, centred))
    rest = residualise(series, np.column_stack([np.ones(count), deterministic]))
    changes = np.diff(rest, axis=0)
    now, level, earlier = changes[1:], rest[1:-1], changes[:-1]
    cross = _dot(level, earlier)
    # Both coefficients by Cramer's rule, times the determinant.
    determinant = _dot(level, level) * _dot(earlier, earlier) - cross**2
    pull = cross * _dot(earlier, now) - _dot(earlier, earlier) * _dot(level, now)
    slope = _dot(level, level) * _dot(earlier, now) - cross * _dot(level, now)
    varies = _dot(rest, rest) > 1e-13 * count * series.var(axis=0)
    # In a short sample the test cannot rule anything out, but a root below a half is far from one.
    critical = min(_CRITICAL + _PER_TREND * trends, count / 2)
    return varies & (count * pull < critical * (determinant - slope))


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("tk,tk->k", a, b)
