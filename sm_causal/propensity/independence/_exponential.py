"""The Cramér-von Mises statistic of the test function exp(i v'U), with a normal weight on v."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sm_causal.core._types import Array, IntArray
from sm_causal.propensity.independence._process import blocks

# With these, the quadrature gives each pair's kernel to about 1e-13.
_SPACING = 0.4
NODES = 28


@dataclass(frozen=True)
class Exponential:
    """The sum over pairs of rows of e_s'e_t exp(-|U_s - U_t|^2 / 2), over n, for standardised U.

    `rows` and `weights` are as in `Process`. With one coordinate the kernel is `root.T @ root`.
    """

    rows: IntArray
    points: Array
    weights: Array | None
    root: Any

    @classmethod
    def over(cls, rows: IntArray, points: Array, weights: Array | None) -> "Exponential":
        spread = points.std(axis=0)
        points = (points - points.mean(axis=0)) / np.where(spread > 0, spread, 1)
        return cls(rows, points, weights, _root(points[:, 0]) if points.shape[1] == 1 else None)

    def smooth(self, series: Array) -> Array:
        """The product of series (one per row of the array) and the kernel matrix."""
        total, squares = np.empty(series.shape), (self.points**2).sum(axis=1)
        for block in blocks(len(self.rows), len(self.rows)):
            exponent = self.points @ self.points[block].T - (squares[:, None] + squares[block]) / 2
            total[:, block] = series @ np.exp(exponent)
        return total

    def statistics(self, marks: Array) -> Array:
        """From marks (draws, levels, rows), each draw's statistic in a single column."""
        total = np.zeros(len(marks))
        for weighted in [marks] if self.weights is None else (marks * w for w in self.weights):
            flat = weighted.reshape(-1, len(self.rows))
            if self.root is None:
                forms = np.einsum("bt,bt->b", flat, self.smooth(flat))
            else:
                forms = ((self.root @ flat.T) ** 2).sum(axis=0)
            total += forms.reshape(len(marks), -1).sum(axis=1)
        return total[:, None] / len(self.rows)


def _root(u: Array) -> Any:
    """exp(-(a - b)^2 / 2) is root(2 / pi) times the integral of exp(-(a - g)^2 - (b - g)^2) over g.

    Only the nodes g near a row count for it, so the work per row is the same however long the tails.
    """
    nodes = np.floor(u / _SPACING).astype(int)[:, None] + np.arange(NODES) - (NODES // 2 - 1)
    values = np.exp(-((u[:, None] - _SPACING * nodes) ** 2)) * (2 / np.pi * _SPACING**2) ** 0.25
    starts = NODES * np.arange(len(u) + 1)
    return sparse.csc_matrix((values.ravel(), (nodes - nodes.min()).ravel(), starts))
