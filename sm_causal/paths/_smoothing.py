"""Barnichon and Brownlees' (2019) penalised B-splines, as a linear map of an estimated path."""

from functools import lru_cache

import numpy as np

from sm_causal.core._types import Array, IntArray

_PENALTIES_PER_DECADE = 8
# The grid runs from a penalty that shrinks nothing by 1% to one that leaves 1% of any wiggle.
_MARGIN = 100


def smoother(
    horizons: IntArray, coef: Array, cov: Array, weights: Array, order: int, penalty: float | None
) -> tuple[Array, float]:
    """The matrix that smooths `coef`, and its penalty: the one given, or that of least risk.

    In Demmler and Reinsch's basis every penalty only shrinks the coordinates, so one decomposition
    serves the whole grid. Its last `order` vectors are polynomials, which no penalty touches.
    """
    root = np.sqrt(weights)
    steps = tuple((horizons - horizons.min()).tolist())
    _, singular, rotation = np.linalg.svd(_roughness(steps, order) / root, full_matrices=False)
    roughness = singular[:-order] ** 2
    basis, coordinates = (rotation[:-order] / root).T, rotation[:-order] * root
    if penalty is None:
        low, high = 1 / (_MARGIN * roughness.max()), _MARGIN / roughness.min()
        grid = np.geomspace(low, high, round(_PENALTIES_PER_DECADE * np.log10(high / low)))
        removed = 1 - 1 / (1 + grid[:, None] * roughness)
        penalty = float(grid[np.argmin(_risk(removed, basis, coordinates, coef, cov))])
    removed = 1 - 1 / (1 + penalty * roughness)
    return np.eye(len(coef)) - basis * removed @ coordinates, penalty


def _risk(removed: Array, basis: Array, coordinates: Array, coef: Array, cov: Array) -> Array:
    """For each row of `removed`, the change in the sum of squared errors over the raw variances.

    This is Stein's unbiased estimate, except that the squared bias within it cannot be negative.
    Otherwise a line that happens to pass near the precise horizons wins, whatever its variance.
    """
    precision, moved = 1 / cov.diagonal(), coordinates @ cov
    gaps = (removed * (coordinates @ coef) @ basis.T) ** 2 @ precision
    products = (moved @ coordinates.T) * (basis.T * precision @ basis)
    noise = (removed @ products * removed).sum(axis=1)
    return np.maximum(gaps, noise) - 2 * removed @ (moved * basis.T @ precision)


def penalty_text(penalty: float) -> str:
    """Four significant digits, and no exponent below a million."""
    return f"{float(f'{penalty:.4g}'):g}"


@lru_cache(maxsize=4)
def _roughness(steps: tuple[int, ...], order: int) -> Array:
    """R such that |R s|^2 is the least penalty of any cubic spline whose values at `steps` are s.

    There is a knot at every period, so a horizon that is absent merely has no weight.
    """
    count = len(steps)
    splines = np.zeros((count, max(steps) + 3))
    splines[np.arange(count)[:, None], np.add.outer(steps, range(3))] = 1 / 6, 2 / 3, 1 / 6
    rotation, triangle = np.linalg.qr(splines.T, mode="complete")
    through = np.diff(np.linalg.solve(triangle[:count], rotation[:, :count].T).T, order, axis=0)
    free = np.linalg.qr(np.diff(rotation[:, count:], order, axis=0))[0]
    # The rows of zeros make the matrix at least square, so that it has a full basis.
    return np.vstack([through - free @ (free.T @ through), np.zeros((order, count))])
