"""The search with several instruments.

For given coefficients theta, the best set solves an additive problem; for a given set,
the best theta is least squares. Alternating the two ends at a local optimum. So many
starts are first followed together on a cheap version of the problem, and the most
promising are then finished on the exact one. The starts are built from the data in an
orthonormal basis, so that no linear change of the instruments alters the answer.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments.search._additive import Additive
from sm_causal.instruments.search._criterion import Criterion
from sm_causal.instruments.search._limits import Rules, sum_over
from sm_causal.instruments.search._relaxed import best_relaxed_batch, relaxed_pass

_SCREEN_CELLS = 200
_SCREEN_ROUNDS = 3
# The criterion is at most one, and smaller gains than this are rounding error.
_GAIN = 1e-11


class _Effort(NamedTuple):
    scales: tuple[float, ...]  #: lengths of the starts, relative to a typical one
    finalists: int
    alike: float  #: coefficients with a cosine above this are one finalist
    hopeless: float  #: a finalist's first step must reach this share of the best so far


_USUAL = _Effort((1.0,), 4, 0.99, 0.6)
# In a short sample a price is a poor stand-in for the share, and a few rows can give
# very large coefficients.
_SHORT_ROWS, _THOROUGH = 100, _Effort((1.0, 3.0), 12, 0.999, 0.01)


def search_several(criterion: Criterion, rules: Rules) -> Array:
    """Boundaries of the best admissible set found."""
    solver = Additive(rules)
    best, top = rules.packed(rules.most), -np.inf
    effort = _THOROUGH if rules.n < _SHORT_ROWS else _USUAL
    starts = np.vstack([scale * _starts(criterion, rules.n) for scale in effort.scales])
    for theta in _finalists(*_screen(criterion, rules, starts), effort):
        value = -np.inf
        while True:
            weights = criterion.weights(theta)
            floor = max(value, effort.hopeless * top) + _GAIN - float(criterion.kept @ weights)
            edges = solver.above(criterion.prefix @ weights, floor).edges
            if not edges.shape[1]:
                break
            values, thetas = criterion.fit(edges)
            i = values.argmax()
            if values[i] <= value:
                break
            value, theta = values[i], thetas[i]
            if value > top + _GAIN:
                best, top = edges[:, i], value
            elif value > top - _GAIN:
                break
    return best


def _starts(criterion: Criterion, n: int) -> Array:
    """Coefficients that point along, or against, the scores of stretches of the sample."""
    scores = criterion.prefix[:, : criterion.q]
    full = scores[-1] + criterion.kept[: criterion.q]
    cuts = scores[np.arange(9) * n // 8]
    eighths, thirds = np.diff(cuts, axis=0), cuts[3:] - cuts[:-3]
    directions = np.vstack([full, -full, eighths, -eighths, thirds, full - thirds])
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    typical = np.linalg.norm(eighths, axis=1).sum()
    return directions * (typical / np.maximum(lengths, 1e-9 * typical + 1e-300))


def _screen(criterion: Criterion, rules: Rules, theta: Array) -> tuple[Array, Array]:
    """Alternate from every start at once, on cells, with a price in place of the share.

    Returns all the coefficients visited, and a forecast of the criterion that each can attain.
    """
    cuts, rules = rules.on_cells(min(rules.n, _SCREEN_CELLS))
    criterion = replace(criterion, prefix=criterion.prefix[cuts])
    shares = np.arange(rules.n + 1) / rules.n
    price = np.zeros(len(theta))
    reached, promise = [], []
    for step in range(_SCREEN_ROUNDS):
        gains = criterion.weights(theta) @ criterion.prefix.T + price[:, None] * shares
        table = relaxed_pass(gains, rules.run, rules.runs)
        edges = best_relaxed_batch(table, rules)
        value, theta = criterion.fit(edges)
        spare = sum_over(shares, edges) - rules.least / rules.n
        # A damped step toward the price at which the set has the right size.
        price = price - 3 * value * spare / (1 + step / 2)
        if rules.most > rules.least:
            price, spare = np.maximum(price, 0.0), np.minimum(spare, 0.0)
        reached.append(theta)
        # Rows added or removed to meet the share dilute the criterion.
        promise.append(value * (1 - 2 * np.abs(spare)))
    return np.concatenate(reached), np.concatenate(promise)


def _finalists(theta: Array, promise: Array, effort: _Effort) -> Array:
    """The most promising coefficients that point in different directions."""
    directions = theta / (np.linalg.norm(theta, axis=1, keepdims=True) + 1e-300)
    chosen: list[int] = []
    for i in np.argsort(-promise.round(11), kind="stable"):
        if (directions[chosen] @ directions[i] < effort.alike).all():
            chosen.append(i)
            if len(chosen) == effort.finalists:
                break
    return theta[chosen]
