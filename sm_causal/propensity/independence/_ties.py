"""Ties among tested values, which decide what a process sums at once."""

import numpy as np

from sm_causal.core._types import Array

_MOST_SPELLINGS = 32


def restore_ties(y: Array, tolerance: float = 0.0) -> Array:
    """Make 5.3 - 5.1 equal 4.2 - 4.0: left to rounding, their order would depend on the units.

    `tolerance` is the rounding that the caller knows of.
    """
    order = np.argsort(y)
    ordered = y[order]
    tolerance = max(tolerance, _rounding(np.unique(ordered[np.isfinite(ordered)])))
    starts = np.append(True, ~(np.diff(ordered) <= tolerance))
    result = np.empty(len(y))
    result[order] = ordered[starts][np.cumsum(starts) - 1]
    return result


def _rounding(distinct: Array) -> float:
    """The widest gap between sorted values that is only rounding, or 0.

    A difference does not show how large its terms were, so no fixed tolerance will do. Rounding
    shows as gaps that are tiny beside the values, and far smaller than every other gap.
    """
    if len(distinct) < 2 or (distinct == np.round(distinct)).all():
        return 0.0
    gaps, size = np.diff(distinct), np.abs(distinct)
    order = np.argsort(gaps)
    tiny = np.logical_and.accumulate((gaps <= 1e-4 * np.maximum(size[1:], np.median(size)))[order])
    ladder = np.log10(np.append(gaps[order], 1e-7 * size.max()))
    # In one continuous variable in a thousand, the smallest gap is a thousandth of the next.
    apart = np.diff(ladder) >= np.where(np.arange(len(gaps)) == 0, 6, 3)
    for gap in gaps[order][tiny & apart][::-1]:
        if np.bincount(np.cumsum(gaps > gap)).max() <= _MOST_SPELLINGS:
            return float(gap)
    return 0.0


def break_ties(points: Array, lots: Array) -> Array:
    """Each column's ranks, with tied rows in the order of their `lots`, of the same shape."""
    ranks = np.empty(points.shape)
    for rank, column, lot in zip(ranks.T, points.T, lots.T):
        rank[np.lexsort((lot, column))] = np.arange(len(points))
    return ranks


def is_discrete(values: Array) -> bool:
    counts = np.unique(values, return_counts=True)[1]
    return bool(counts.max() > max(len(values) / 10, 2) or len(counts) <= min(len(values) / 4, 20))
