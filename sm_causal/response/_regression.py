"""Least squares on many sets of rows at once.

The first axis of every array runs over those sets, and the last over the rows. A basis has one
orthonormal row per direction, and rows of zeros for the directions that a set lacks.
"""

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._linalg import is_constant, orthonormal

NO_RESIDUAL = 1e-6


def _whitening(scaled: Array) -> tuple[Array, IntArray]:
    """W such that W @ scaled is a basis, and its rank."""
    values, vectors = np.linalg.eigh(scaled @ scaled.swapaxes(1, 2))
    present = values > 1e-12 * values[:, -1:]
    vectors *= (present / np.sqrt(np.where(present, values, 1)))[:, None, :]
    return vectors.swapaxes(1, 2), present.sum(axis=1)


def bases(design: Array, root: Array) -> tuple[Array, IntArray]:
    """For each row of `root`: a basis of the design with its rows so scaled, and its rank."""
    scaled = root[:, None, :] * design.T
    whiten, rank = _whitening(scaled)
    return whiten @ scaled, rank


def project(y: Array, basis: Array) -> Array:
    return y @ basis.swapaxes(1, 2) @ basis


def leverage(basis: Array) -> Array:
    return np.einsum("bkt,bkt->bt", basis, basis)[:, None]


def total(x: Array) -> Array:
    return x.sum(axis=-1, keepdims=True)


def squares(x: Array) -> Array:
    """The sum of squares over the rows."""
    return np.einsum("bct,bct->bc", x, x)


def denoised(values: Array, y: Array) -> Array:
    """`values`, changed in place: a perfect fit of y gives zeros, not noise that looks significant."""
    values[squares(values) <= 1e-22 * squares(y)] = 0
    return values


def with_constant(x: Array) -> Array:
    """x itself if it has a constant, since a copy of a wide design is costly."""
    if (is_constant(x) & (x[0] != 0)).any():
        return x
    return np.column_stack([np.ones(len(x)), x])


def redundant(x: Array) -> BoolArray:
    """The columns that add nothing to a constant and those before them."""
    centred = (x - x.mean(axis=0)) * ~is_constant(x)
    gram = centred.T @ centred
    size, found = gram.diagonal().copy(), np.zeros(len(gram), dtype=bool)
    for k in range(len(gram)):
        found[k] = gram[k, k] <= 1e-10 * size[k]
        if not found[k]:
            gram[k:, k:] -= np.outer(gram[k:, k], gram[k, k:] / gram[k, k])
    return found


def arm_bases(
    x: Array, design: Array, root: Array, used: BoolArray, full: IntArray
) -> tuple[Array, IntArray]:
    """Combinations of the design on the rows `used`, which `root` scales into a basis; and the rank.

    `design` spans a constant and x. Where the rank is below `full`, predictions depend on which columns
    are left out. As in Stata, they are the redundant ones of x.
    """
    whiten, rank = _whitening(root[:, None, :] * design.T)
    found = whiten @ design.T
    for at in np.flatnonzero(rank < full):
        fewer = orthonormal(with_constant(x[:, ~redundant(x[root[at] > 0])]))[0]
        found[at] = 0
        found[at, : fewer.shape[1]] = _whitening(root[at] * fewer.T[None])[0][0] @ fewer.T
    found *= used[:, None]
    return found, rank


def residualise(y: Array, design: Array, used: BoolArray) -> tuple[Array, IntArray]:
    """The residuals on a design that need not have a constant, and its rank on the rows `used`."""
    y, (basis, rank) = np.where(used[:, None], y, 0), bases(design, 1.0 * used)
    return denoised(y - project(y, basis), y), rank


def _orthonormalise(rest: Array, lengths: Array) -> tuple[Array, Array]:
    """Gram-Schmidt: a basis, and what length each row of `rest` had left; infinite if none.

    `rest` is what remains of rows with these `lengths`, against which rounding noise is judged.
    """
    basis, left = np.empty_like(rest), np.empty_like(lengths)
    for j in range(rest.shape[1]):
        own = rest[:, j : j + 1]
        if j:
            own = own - project(own, basis[:, :j])
        size = np.sqrt(squares(own)[:, 0])
        left[:, j] = np.where(size > 1e-6 * lengths[:, j], size, np.inf)
        basis[:, j] = own[:, 0] / left[:, j, None]
    return basis, left


class Regression:
    """Least squares of y on the design and some dummies, on the rows `used`, scaled by `scale`.

    The design spans a constant. `y` is kept less its mean, and is zero off those rows, as are the
    `residuals`. `left` is one less the leverage, and `covariates` the basis of the scaled design.
    """

    def __init__(
        self, y: Array, design: Array, dummies: BoolArray, used: BoolArray, scale: Array | None
    ) -> None:
        self.used, self.scale = used, scale
        self.root = 1.0 * used if scale is None else scale * used
        self.covariates, self.covariate_rank = bases(design, self.root)
        columns = self.root[:, None] * dummies
        self._dummies = columns - project(columns, self.covariates)
        self._lengths = np.sqrt(squares(columns))
        self.levels, sizes = _orthonormalise(self._dummies, self._lengths)
        self.rank = self.covariate_rank + np.isfinite(sizes).sum(axis=1)
        self.left = np.maximum(1 - leverage(self.covariates) - leverage(self.levels), NO_RESIDUAL)
        self.y = _centred(y, used)
        scaled = self.y if scale is None else self.y * scale
        self.residuals = denoised(self.off(scaled), scaled)
        if scale is not None:
            self.residuals /= scale

    def off(self, y: Array) -> Array:
        """The residuals of other columns, which are already scaled."""
        rest = project(y, self.covariates)
        rest += project(y, self.levels)
        return np.subtract(y, rest, out=rest)

    def coefficient(self, dummy: int) -> tuple[Array, BoolArray]:
        """The a for which one dummy's coefficient is sum(a * y), and where it is identified."""
        order = [*np.delete(np.arange(self._lengths.shape[1]), dummy), dummy]
        basis, sizes = _orthonormalise(self._dummies[:, order], self._lengths[:, order])
        a = self.root[:, None] * basis[:, -1:] / sizes[:, -1:, None]
        return a, np.isfinite(sizes[:, -1]) & (self.used.sum(axis=1) > self.rank + 1)

    def added(self, terms: Array) -> Array:
        """A basis of what some further regressors add to this regression."""
        columns = self.root[:, None] * terms
        return _orthonormalise(self.off(columns), np.sqrt(squares(columns)))[0]


def _centred(y: Array, used: BoolArray) -> Array:
    """Removing the mean first keeps the digits of a large level, and makes a constant exactly zero."""
    count = total(used[:, None])
    centred = np.where(used[:, None], y, 0)
    mean = total(centred) / count
    centred -= mean
    centred *= used[:, None]
    centred[squares(centred) <= 1e-28 * (count * mean**2)[:, :, 0]] = 0
    return centred
