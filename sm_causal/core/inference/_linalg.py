"""Least squares that does not care about the units or the origin of a regressor."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import Array, BoolArray

# Data that went through a text file or float32 are collinear only to about seven digits.
_CENTRED_TOLERANCE = 3e-7
_UNCENTRED_TOLERANCE = 1e-10
# Cross-products, which are much faster than QR, keep twelve digits above this eigenvalue.
_WELL_CONDITIONED = 1e-4


def is_constant(x: Array) -> BoolArray:
    """Which columns vary by no more than rounding."""
    if x.ndim == 2 and len(x) > 1000:
        # The first rows settle most columns.
        constant = is_constant(x[:100])
        constant[constant] = [is_constant(column) for column in x.T[constant]]
        return constant
    high, low = x.max(axis=0), x.min(axis=0)
    return high - low <= 1e-13 * np.maximum(np.abs(high), np.abs(low))


def _centre(x: Array) -> tuple[Array, Array, float]:
    """Columns c = x @ back, centred if x holds a constant, and the rank tolerance."""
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
    return x, back, _CENTRED_TOLERANCE if ones.size else _UNCENTRED_TOLERANCE


def _correlations(gram: Array) -> tuple[Array, Array]:
    """Cross-products scaled to a unit diagonal, and the lengths that did it."""
    size = np.sqrt(np.maximum(gram.diagonal(), 0))
    size[size == 0] = 1
    return gram / (size[:, None] * size), size


def whiten(
    x: Array, absent: float, trusted: float = _WELL_CONDITIONED
) -> tuple[Array, Array, Array]:
    """An orthonormal q = x @ back with x = q @ forth.T, whatever the units of the columns.

    Directions with a singular value below `absent` drop out. Cross-products are used if their
    eigenvalues exceed `trusted`.
    """
    if x.shape[1] == 1 and (length := np.linalg.norm(x)) > 0:
        return x / length, np.array([[1 / length]]), np.array([[length]])
    correlations, size = _correlations(x.T @ x)
    if np.linalg.eigvalsh(correlations)[0] > trusted:
        factor = linalg.lapack.dpotrf(correlations)[0]
        back = linalg.lapack.dtrtri(factor)[0] / size[:, None]
        return x @ back, back, (factor * size).T
    # Cross-products have lost too many digits to tell a small direction from an absent one.
    left, roots, right = np.linalg.svd(x / size, full_matrices=False)
    present = roots > absent
    roots, axes = roots[present], right[present].T
    return left[:, present], axes / roots / size[:, None], size[:, None] * axes * roots


def orthonormal(x: Array) -> tuple[Array, Array]:
    """An orthonormal basis q of the columns of x, and `back` with q = x @ back.

    Redundant columns shorten the basis. Least-squares coefficients are back @ q.T @ y.
    """
    if x.size == 0:
        return np.zeros((len(x), 0)), np.zeros((x.shape[1], 0))
    if x.shape[1] == 1:
        return whiten(x, _UNCENTRED_TOLERANCE)[:2]
    centred, shift, tolerance = _centre(x)
    basis, back, _ = whiten(centred, tolerance / 10)
    return basis, shift @ back


def residualise(y: Array, x: Array) -> Array:
    """The residuals of the columns of y on x, which may be empty or rank-deficient."""
    basis = orthonormal(x)[0]
    return y - basis @ (basis.T @ y)


def fits_exactly(values: Array, x: Array) -> bool:
    """Whether the columns of x explain `values` to the precision of single floats."""
    rest, spread = np.linalg.norm(residualise(values, x)), np.linalg.norm(values - values.mean())
    return bool(rest <= max(_CENTRED_TOLERANCE * spread, 1e-13 * np.linalg.norm(values)))


def row_leverage(basis: Array) -> Array:
    """The diagonal of the projection on an orthonormal basis."""
    return np.einsum("tk,tk->t", basis, basis)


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
    centred, back, tolerance = _centre(x)
    correlations, size = _correlations(centred.T @ centred)
    if np.linalg.eigvalsh(correlations)[0] > _WELL_CONDITIONED:
        return
    back = back / size
    factor = np.asarray(np.linalg.qr(centred / size, mode="r"))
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
    correlations, size = _correlations(matrix)
    values, vectors = np.linalg.eigh(correlations)
    kept = values > tolerance * max(values[-1], 0)
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]


def inverse_psd(matrix: Array, tolerance: float = 1e-12) -> tuple[Array, int]:
    """A generalised inverse of a covariance matrix, and its rank."""
    root = inverse_root(matrix, tolerance)
    return root @ root.T, root.shape[1]
