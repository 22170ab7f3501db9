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


def denoised(values: Array, y: Array) -> Array:
    """A perfect fit of y gives exact zeros, and not rounding noise that could look significant."""
    largest = np.abs(values).max(axis=2, keepdims=True)
    return values * (largest > 1e-11 * np.abs(y).max(axis=2, keepdims=True))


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


class Pooled:
    """The regression on the covariates and a dummy for every level, with rows scaled by `scale`.

    `a` gives the gap between the two levels' coefficients as sum(a * y), and `left` is one less the
    leverage. `covariates` is the basis of the scaled covariates alone.
    """

    def __init__(self, design: Array, dummies: BoolArray, scale: Array, used: BoolArray) -> None:
        """The last of the `dummies` is the level's, and the baseline has none."""
        self.covariates, self.rank = bases(design, scale * used)
        self.covariate_rank = self.rank.copy()
        self.levels = (scale * used)[:, None] * dummies
        for j in range(len(dummies)):
            dummy = self.levels[:, [j]]
            partial = dummy - project(dummy, self.covariates) - project(dummy, self.levels[:, :j])
            size = np.linalg.norm(partial, axis=2, keepdims=True)
            separate = size > 1e-6 * np.linalg.norm(dummy, axis=2, keepdims=True)
            size[~separate] = np.inf
            self.levels[:, [j]] = partial / size
            self.rank += separate.ravel()
        self.a = scale * partial / size**2
        self.left = np.maximum(1 - leverage(self.covariates) - leverage(self.levels), NO_RESIDUAL)
        self.identified = separate.ravel() & (used.sum(axis=1) > self.rank + 1)

    def off(self, y: Array) -> Array:
        return y - project(y, self.covariates) - project(y, self.levels)
