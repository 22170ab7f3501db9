"""The search with several instruments: alternate the coefficients and the set."""

from __future__ import annotations

import numpy as np

from sm_causal.iv._search._additive import Additive
from sm_causal.iv._search._criterion import Criterion
from sm_causal.iv._search._limits import Rules


def search_several(criterion: Criterion, rules: Rules) -> np.ndarray:
    """Boundaries of the best set found."""
    solver = Additive(rules)
    cuts = np.linspace(0, rules.n, 5).astype(int)
    best, top = np.array([0, rules.most]), -1.0
    for start in [[0, rules.n], *zip(cuts[:-1], cuts[1:], strict=True)]:
        theta, floor = criterion.fit(np.array(start))[1], -np.inf
        while (
            edges := solver.maximise(criterion.prefix @ criterion.weights(theta), floor)
        ) is not None:
            value, theta = criterion.fit(edges)
            floor = value - criterion.kept @ criterion.weights(theta) + 1e-10
            if value > top:
                best, top = edges, value
    return best
