"""Sums and counts by cluster, unit or date. Labels are whole numbers from 0; some may not occur."""

import numpy as np
from scipy import sparse

from sm_causal.core._types import Array, BoolArray, IntArray


def add_up(values: Array, labels: IntArray) -> Array:
    """The sums of each column of `values` (rows by series) within labels, as labels by series."""
    count, rows = int(labels.max()) + 1, len(labels)
    if values.flags.c_contiguous and values.shape[1] > 3 and rows > 1000:
        # One pass over the rows, where a pass for each column would jump about in memory.
        return (
            sparse.csc_array((np.ones(rows), labels, np.arange(rows + 1)), (count, rows)) @ values
        )
    total = np.empty((count, values.shape[1]))
    for j, column in enumerate(values.T):
        total[:, j] = np.bincount(labels, column, count)
    return total


def count_labels(labels: IntArray, rows: BoolArray | None = None) -> int:
    """How many labels occur, on all rows or on some."""
    return int(np.count_nonzero(np.bincount(labels, rows)))


def renumber(labels: IntArray) -> IntArray:
    """The labels in the same order, with no unused numbers between them."""
    labels = labels.astype(np.intp, copy=False)
    present = np.bincount(labels) > 0
    return labels if present.all() else (np.cumsum(present) - 1).take(labels)


def effective_count(shares: Array) -> float:
    """How many equal parts would be as concentrated as these."""
    return float(shares.sum() ** 2 / max(shares @ shares, 1e-300))


def is_nested(inner: IntArray, outer: IntArray) -> bool:
    """Whether all rows with one label in `inner` have one label in `outer`."""
    if np.array_equal(inner, outer):
        return True
    if len(inner) > 1000 and not is_nested(inner[:1000], outer[:1000]):
        return False
    home = np.zeros(int(inner.max()) + 1, dtype=outer.dtype)
    home[inner] = outer
    return bool((home[inner] == outer).all())
