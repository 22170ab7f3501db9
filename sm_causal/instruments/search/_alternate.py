"""Improve a model's parameters and its subsample in turn."""

from collections.abc import Callable

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments.search._limits import Rules, cumulate, to_mask
from sm_causal.instruments.search._long import solve_additive

#: Fits on a mask, and returns the criterion and what each row adds by being chosen.
Fit = Callable[[Array], tuple[float, Array]]


def alternate(fit: Fit, mask: Array, rules: Rules, free: Array) -> tuple[Array, float]:
    """Climb from an admissible mask until the criterion, at most one, stops rising."""
    value, gains = fit(mask)
    while True:
        proposal = best_mask(gains, rules, free)
        reached, gains = fit(proposal)
        if reached <= value + 1e-12:
            return mask, value
        mask, value = proposal, reached


def best_mask(gains: Array, rules: Rules, free: Array) -> Array:
    """Choose the admissible rows with the largest total gain."""
    return to_mask(solve_additive(cumulate(gains[free]), rules), free)


def fitted_on(basis: Array, target: Array, mask: Array) -> Array:
    """Fitted values on all rows, from least squares on the masked ones."""
    inside = basis[mask]
    theta = np.linalg.lstsq(inside.T @ inside, inside.T @ target[mask], rcond=1e-12)[0]
    return basis @ theta
