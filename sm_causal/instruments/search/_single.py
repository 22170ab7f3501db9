"""The exact search with one instrument.

The criterion is A**2 / B, where A sums z * d and B sums z**2 over the set. A set beats the best
so far, Q, only if its point (B, |A|) lies above the curve sqrt(Q * B). That curve is concave, so
on a stretch of B the point must also lie above the chord, and which sets do is an additive
problem. If they can all be listed, the stretch is cleared. If not, any one of them is either a
new best or a place to split the stretch. No set can play either part twice, so the search ends,
with every stretch cleared.
"""

import math

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments.search._additive import Additive
from sm_causal.instruments.search._criterion import NEGLIGIBLE, Criterion
from sm_causal.instruments.search._limits import Rules, sum_over


def search_single(criterion: Criterion, rules: Rules, start: Array | None = None) -> Array:
    """Boundaries of the admissible set with the largest criterion; `start` is one to beat."""
    cross, square = np.ascontiguousarray(criterion.prefix.T)
    kept_cross, kept_square = criterion.kept.tolist()

    def strongest(edges: Array) -> tuple[Array, float, float]:
        """The best of some sets, with the square roots of its B and of its criterion."""
        roots = np.sqrt(np.maximum(kept_square + sum_over(square, edges), NEGLIGIBLE))
        heights = np.abs(kept_cross + sum_over(cross, edges)) / roots
        i = heights.argmax()
        return edges[:, i], float(roots[i]), float(heights[i])

    solvers = {1.0: Additive(rules), -1.0: Additive(rules)}
    best, _, height = strongest((rules.packed(rules.most) if start is None else start)[:, None])
    smallest = np.sort(np.diff(square))[: rules.least].sum()
    low, high = math.sqrt(kept_square + smallest), math.sqrt(kept_square + square[-1])
    likely = 1.0 if kept_cross + cross[-1] >= 0 else -1.0
    # A stretch is a sign of A and a range of sqrt(B). The last one is taken first.
    stretches = [(-likely, low, high), (likely, low, high)]
    while stretches:
        sign, left, right = stretches.pop()
        slope = height / (left + right)
        chord = slope * left * right - sign * kept_cross + slope * kept_square
        gains = sign * cross - slope * square
        edges, complete = solvers[sign].above(gains, chord + 1e-13)
        if not edges.shape[1]:
            continue
        found, knot, reached = strongest(edges)
        improved = reached > height
        if improved:
            best, height = found, reached
        if complete:
            continue
        if left < knot < right:
            stretches += [(sign, left, knot), (sign, knot, right)]
        elif improved:
            stretches.append((sign, left, right))
    return best
