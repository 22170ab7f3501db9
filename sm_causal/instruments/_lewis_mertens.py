"""Lewis and Mertens' (2025) test of weak instruments, from a regression's small moments.

Every argument may have leading axes, for many regressions at once.
"""

import numpy as np
from scipy import special

from sm_causal.core._types import Array

_TOLERATED_BIAS = 0.10
# With one instrument 2SLS has no mean, so the bias is that of its median.
_MEDIAN_FACTOR = 0.455


def g_min(slopes: Array, scores: Array) -> Array:
    """The least eigenvalue of the first stage's explained products, relative to their noise.

    `slopes` (N, K) holds the coefficients of N treatments on K orthonormal instruments, and `scores`
    (N, K, N, K) their covariance.
    """
    white = inverse_root(np.einsum("...akbk->...ab", scores)) @ slopes
    return np.linalg.eigvalsh(white @ white.swapaxes(-1, -2))[..., 0]


def g_min_critical(scores: Array, errors: Array) -> Array:
    """The 5% critical value of `g_min` for a worst-case bias of 10%, by their simplified bound.

    `scores` (N + 1, K, N + 1, K) is the covariance of the reduced-form coefficients, the outcome's
    first, and `errors` (N + 1, N + 1) that of the reduced-form errors, on any scale.
    """
    *batch, series, q = scores.shape[:-2]
    count = series - 1
    root = inverse_root(np.einsum("...akbk->...ab", scores[..., 1:, :, 1:, :]))
    white = np.einsum("...ab,...bkcl->...akcl", root, scores[..., 1:, :, :, :])
    threshold = _bias_bound(white, root, errors) / _TOLERATED_BIAS
    if q == 1:
        threshold = threshold * _MEDIAN_FACTOR
    sigma = q * np.einsum("...akcl,...bc->...akbl", white[..., 1:, :], root)
    sigma = sigma.reshape(*batch, count * q, count * q)
    # Bounds on the statistic's first three cumulants, matched to a chi-squared law (Imhof 1961).
    cumulants, power, size = [], sigma, _largest(sigma)
    for order, factor in enumerate([1, 2, 8], start=1):
        traces = np.einsum("...akbk->...ab", power.reshape(*batch, count, q, count, q))
        cumulants.append(factor * (_largest(traces) + order * q * threshold * size ** (order - 1)))
        power = power @ sigma
    ratio = cumulants[1] / np.where(cumulants[2] > 0, cumulants[2], np.nan)
    df = 8 * cumulants[1] * ratio**2
    return ((special.chdtri(df, 0.05) - df) / (4 * ratio) + cumulants[0]) / q


def _bias_bound(white: Array, root: Array, errors: Array) -> Array:
    """The Nagar bias, relative to its benchmark, is at most this over the concentration."""
    series, q = white.shape[-2:]
    scale = np.sqrt(q * _largest(root @ errors[..., 1:, 1:] @ root.swapaxes(-1, -2)))
    psi = np.einsum("...akcl,...jc->...aklj", white, inverse_root(errors))
    traces = np.einsum("...akkj,lm->...almj", psi, np.eye(q))
    stacked = np.array([traces / series - psi, psi]).reshape(2, *white.shape[:-4], -1, series)
    norms = np.sqrt(_largest(stacked.swapaxes(-1, -2) @ stacked))
    choose = np.minimum if q > series else np.maximum
    return scale * choose(np.sqrt(2 * series / q) * norms[0], norms[1])


def _largest(matrices: Array) -> Array:
    return np.linalg.eigvalsh(matrices)[..., -1]


def inverse_root(matrices: Array) -> Array:
    """R with R M R' = I, whatever the units; a direction with no variance gets a row of zeros."""
    size = np.sqrt(np.maximum(np.einsum("...aa->...a", matrices), 1e-300))[..., None, :]
    values, axes = np.linalg.eigh(matrices / size / size.swapaxes(-1, -2))
    return (
        axes.swapaxes(-1, -2) / np.sqrt(np.where(values > 1e-12, values, np.inf))[..., None] / size
    )
