"""The exact search with one instrument.

The criterion is A**2 / B, where A sums z * d and B sums z**2 over the set. A set beats
the best so far, Q, only if its point (B, |A|) lies above the curve sqrt(Q * B). That
curve is concave, so on a stretch of B the point must also lie above the chord, and
whether any set does is an additive problem. If none does, the stretch is cleared. If one
does, it is either a new best or a place to split the stretch. Each such set is a vertex
of the convex hull of all points, so the search ends, with every stretch cleared.
"""

from __future__ import annotations

import math

import numpy as np

from sm_causal.iv._search._additive import Additive
from sm_causal.iv._search._criterion import NEGLIGIBLE, Criterion
from sm_causal.iv._search._limits import Rules, sum_over


def search_single(criterion: Criterion, rules: Rules) -> np.ndarray:
    """Boundaries of the admissible set with the largest criterion."""
    cross, square = np.ascontiguousarray(criterion.prefix.T)
    kept_cross, kept_square = criterion.kept.tolist()

    def point(edges: np.ndarray) -> tuple[float, float]:
        """The square roots of B and of the criterion."""
        a, b = (criterion.kept + sum_over(criterion.prefix, edges)).tolist()
        root = math.sqrt(max(b, 0.0))
        return root, abs(a) / root if b > NEGLIGIBLE else 0.0

    solvers = {1.0: Additive(rules), -1.0: Additive(rules)}
    best = np.array([0, rules.most])
    knot, height = point(best)
    smallest = np.sort(np.diff(square))[: rules.least].sum()
    low, high = math.sqrt(kept_square + smallest), math.sqrt(kept_square + square[-1])
    likely = 1.0 if kept_cross + cross[-1] >= 0 else -1.0
    stretches = [(-likely, low, high), (likely, low, high)]
    while stretches:
        sign, left, right = stretches.pop()
        slope = height / (left + right)
        chord = slope * left * right - sign * kept_cross + slope * kept_square
        edges = solvers[sign].maximise(sign * cross - slope * square, chord + 1e-13)
        if edges is None:
            continue
        knot, reached = point(edges)
        improved = reached > height
        if improved:
            best, height = edges, reached
        if left < knot < right:
            stretches += [(sign, left, knot), (sign, knot, right)]
        elif improved:
            stretches.append((sign, left, right))
    return best
