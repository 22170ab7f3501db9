"""Allowing for controls when rows are compared between the two values of an instrument."""

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._linalg import orthonormal

_KNOTS = (0.2, 0.4, 0.6, 0.8)
# A fitted spread is kept above this share of the mean one, since a linear fit can reach zero.
_LEAST_SPREAD = 0.2
_ROWS_PER_STRETCH = 100


def varying_basis(x: Array) -> Array:
    """An orthonormal basis of what varies in x, at right angles to a constant."""
    basis = orthonormal(np.column_stack([np.ones(len(x)), x]))[0]
    return np.linalg.svd(basis - basis.mean(axis=0), full_matrices=False)[0][:, :-1]


def contrast_of(on: BoolArray, basis: Array) -> Array:
    """The weights that give the instrument's coefficient beside a constant and a `varying_basis`.

    With no controls, they take the mean with the instrument on less that with it off.
    """
    centred = on - on.mean()
    rest = centred - basis @ (basis.T @ centred)
    if rest @ rest <= 1e-10 * (centred @ centred) or basis.shape[1] + 2 >= len(on):
        raise InputError(
            f"The controls determine the instrument or the outcome among the {len(on)} "
            "non-compliers, so there is nothing to compare. Use fewer controls, or more rows."
        )
    return rest / (rest @ rest)


def less_controls(y: Array, contrast: Array, on: BoolArray, basis: Array) -> Array:
    """y less the controls' part in its regression on them, a constant and the instrument."""
    return y - basis @ (basis.T @ (y - (contrast @ y) * on))


def with_spline(on: BoolArray, basis: Array) -> Array:
    """Add a linear spline in the instrument's fit, as its probability is not linear in the controls."""
    if not basis.size:
        return basis
    fit = basis @ (basis.T @ on)
    knots = np.quantile(fit, _KNOTS)
    # Tied values differ by rounding error, which must not pass for a hinge.
    knots = knots[knots < fit.max() - 1e-9]
    return varying_basis(np.column_stack([basis, np.maximum(fit[:, None] - knots, 0)]))


def standardised(y: Array, contrast: Array, on: BoolArray, basis: Array) -> Array:
    """y with the controls' part taken out of its mean, and then out of its spread."""
    if not basis.size:
        return y
    rest, noise = less_controls(y, contrast, on, basis) - y.mean(), 1e-12 * np.abs(y).max()
    size = np.abs(rest - (contrast @ y) * (on - on.mean()))
    if size.max() <= noise:
        # An exact fit leaves only the instrument's part, if any, and rounding error.
        return on * float(abs(contrast @ y) > noise)
    spread = size.mean() + size - less_controls(size, contrast, on, basis)
    return rest / np.maximum(spread, _LEAST_SPREAD * size.mean())


def for_local_first_stage(series: Array, on: BoolArray, x: Array) -> Array:
    """Take from each column what the controls still explain once each stretch has its own first stage.

    A fit with one first stage lets a control whose mean shifts stand in for a change in it.
    """
    n = len(on)
    stretch = np.arange(n) * max(n // _ROWS_PER_STRETCH, 1) // n
    basis = varying_basis(x)
    within = less_group_means(basis, 2 * stretch + on)
    values, vectors = np.linalg.eigh(within.T @ within)
    seen = vectors[:, values > 1e-8]
    slopes = seen @ (seen.T @ (within.T @ series) / values[values > 1e-8, None])
    return series - less_group_means(basis, stretch) @ slopes


def less_group_means(x: Array, group: IntArray) -> Array:
    """Each column less its mean in the row's group."""
    sums = np.zeros((group.max() + 1, x.shape[1]))
    np.add.at(sums, group, x)
    return x - (sums / np.maximum(np.bincount(group), 1)[:, None])[group]
