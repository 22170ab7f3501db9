"""Least squares that does not care about the units or the origin of a regressor."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import Array, BoolArray

# Data that went through a text file or float32 are collinear only to about seven digits.
_CENTRED_TOLERANCE = 3e-7
_UNCENTRED_TOLERANCE = 1e-10


def is_constant(x: Array) -> BoolArray:
    """Which columns vary by no more than rounding."""
    if x.ndim == 2 and len(x) > 1000:
        # The first rows settle most columns.
        constant = is_constant(x[:100])
        constant[constant] = [is_constant(column) for column in x.T[constant]]
        return constant
    high, low = x.max(axis=0), x.min(axis=0)
    return high - low <= 1e-13 * np.maximum(np.abs(high), np.abs(low))


def _standardise(x: Array) -> tuple[Array, Array, float]:
    """Unit-length columns s = x @ back, centred if x holds a constant, and the rank tolerance."""
    back = np.eye(x.shape[1])
    constant = is_constant(x)
    ones = np.flatnonzero(constant & (x[0] != 0))
    if ones.size:
        one = ones[0]
        mean = x.mean(axis=0)
        mean[one] = 0
        back[one] -= mean / x[0, one]
        x = x - mean
        constant[one] = False
        x[:, constant] = 0
    size = np.sqrt(np.einsum("tk,tk->k", x, x))
    size[size == 0] = 1
    return x / size, back / size, _CENTRED_TOLERANCE if ones.size else _UNCENTRED_TOLERANCE


def _well_conditioned(scaled: Array) -> Array | None:
    """The Cholesky factor of the cross-products, if it is accurate: much faster than QR."""
    gram = scaled.T @ scaled
    return linalg.cholesky(gram) if np.linalg.eigvalsh(gram)[0] > 1e-4 else None


def orthonormal(x: Array) -> tuple[Array, Array]:
    """An orthonormal basis q of the columns of x, and `back` with q = x @ back.

    Redundant columns shorten the basis. Least-squares coefficients are back @ q.T @ y.
    """
    if x.size == 0:
        return np.zeros((len(x), 0)), np.zeros((x.shape[1], 0))
    if x.shape[1] == 1 and (size := np.linalg.norm(x)) > 0:
        return x / size, np.array([[1 / size]])
    scaled, back, tolerance = _standardise(x)
    factor = _well_conditioned(scaled)
    if factor is not None:
        inverse = np.linalg.inv(factor)
        return scaled @ inverse, back @ inverse
    left, values, right = np.linalg.svd(scaled, full_matrices=False)
    kept = values > tolerance / 10
    return left[:, kept], back @ right[kept].T / values[kept]


def residualise(y: Array, x: Array) -> Array:
    """The residuals of the columns of y on x, which may be empty or rank-deficient."""
    basis = orthonormal(x)[0]
    return y - basis @ (basis.T @ y)


def check_rank(x: Array, names: Sequence[str], what: str = "regressors") -> None:
    """Refuse collinear columns, naming the first redundant one and those that explain it."""
    rows, k = x.shape
    if k > rows:
        raise InputError(
            f"There are more parameters than rows: {k} {what} and {rows} usable rows. "
            "Use fewer terms or a longer sample."
        )
    if k == 0:
        return
    scaled, back, tolerance = _standardise(x)
    if _well_conditioned(scaled) is not None:
        return
    factor = np.asarray(np.linalg.qr(scaled, mode="r"))
    redundant = np.flatnonzero(np.abs(factor.diagonal()) < tolerance)
    if not redundant.size:
        return
    j = redundant[0]
    if is_constant(x[:, [j]])[0]:
        raise InputError(
            f"The {what} are collinear: {names[j]!r} is constant ({x[0, j]:g}) on the sample. "
            "Remove it."
        )
    relation = np.r_[-linalg.solve_triangular(factor[:j, :j], factor[:j, j]), 1]
    involved = np.abs(relation) > 1e-5
    involved[:j] |= is_constant(x[:, :j]) & (
        np.abs(back[:j, : j + 1] @ relation * x[0, :j]) > 1e-5 / np.sqrt(rows)
    )
    raise InputError(
        f"The {what} are collinear on the sample: {names[j]!r} is a linear combination of "
        f"{listing(names[i] for i in np.flatnonzero(involved[:j]).tolist())}. Remove one of them."
    )


def inverse_root(matrix: Array, tolerance: float = 1e-12) -> Array:
    """W with W' matrix W = I, and as many columns as the correlations in `matrix` have rank."""
    size = np.sqrt(np.maximum(matrix.diagonal(), 0))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    kept = values > tolerance * max(values[-1], 0)
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]


def inverse_psd(matrix: Array, tolerance: float = 1e-12) -> tuple[Array, int]:
    """A generalised inverse of a covariance matrix, and its rank."""
    root = inverse_root(matrix, tolerance)
    return root @ root.T, root.shape[1]
