"""Marked empirical processes: sums of marks over the rows that lie below each sample point."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, IntArray

STATISTICS = ("cvm", "ks")
BLOCK_CELLS = 2**18


@dataclass(frozen=True)
class Process:
    """The rows that a process sums over, and the points at which it is read.

    `rows` are positions in the fit, sorted by the first coordinate. With one coordinate or none,
    the process is a cumulative sum read at `ends`; with several, `points` holds them. `counts` says
    how many rows share each reading. `weights` (series by rows) multiply the marks, and `nobs`
    also counts the rows beyond a stopping point.
    """

    rows: IntArray
    nobs: int
    counts: Array
    ends: IntArray | None = None
    points: Array | None = None
    weights: Array | None = None

    @classmethod
    def over(cls, rows: IntArray, points: Array, nobs: int, weights: Array | None) -> "Process":
        """From rows that are already sorted by the first column of `points`, if it has one."""
        if points.shape[1] > 1:
            return cls(rows, nobs, np.ones(len(rows)), points=points, weights=weights)
        ends = group_ends(points[:, 0]) if points.size else np.array([len(rows) - 1])
        return cls(rows, nobs, np.diff(ends, prepend=-1.0), ends=ends, weights=weights)

    def sums(self, marks: Array) -> Array:
        """From marks (draws, levels, rows) to root n times the process (draws, levels, points)."""
        if self.points is not None:
            return sums_below(self.points, marks)
        assert self.ends is not None
        total = np.cumsum(marks, axis=2)
        return total if len(self.ends) == len(self.rows) else total.take(self.ends, axis=2)

    def statistics(self, marks: Array) -> Array:
        """Each draw's Cramér-von Mises and Kolmogorov-Smirnov statistics, in two columns."""
        weighted = [marks] if self.weights is None else (marks * row for row in self.weights)
        squares = np.zeros((len(marks), len(self.counts)))
        for total in map(self.sums, weighted):
            squares += np.einsum("bjt,bjt->bt", total, total)
        cvm = squares @ self.counts / self.nobs**2
        return np.column_stack([cvm, np.sqrt(squares.max(axis=1) / self.nobs)])


def group_ends(values: Array) -> IntArray:
    """The position of the last member of each tied group of sorted values."""
    return np.flatnonzero(np.append(values[1:] != values[:-1], True))


def blocks(count: int, cells_each: int) -> list[slice]:
    """Consecutive slices of `count` items, each small enough to stay in the processor's cache."""
    size = max(BLOCK_CELLS // max(cells_each, 1), 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def sums_below(points: Array, marks: Array) -> Array:
    """For each point, the sum of the marks of those that are at or below it in every coordinate.

    `points` is sorted by its first column, and the last axis of `marks` runs over the points.
    """
    flat = marks.reshape(-1, len(points))
    total = np.empty(flat.shape)
    for block in blocks(len(points), len(points)):
        reach = np.searchsorted(points[:, 0], points[block.stop - 1, 0], side="right")
        below = np.ones((reach, block.stop - block.start), dtype=bool)
        for column in points.T:
            below &= column[:reach, None] <= column[block]
        total[:, block] = flat[:, :reach] @ below.astype(float)
    return total.reshape(marks.shape)
