"""Least squares on many sets of rows at once.

The first axis of every array runs over those sets, and the last over the rows. A basis has one
orthonormal row per direction, and rows of zeros for the directions that a set lacks.
"""

import numpy as np

from sm_causal.core._types import Array, IntArray


def whitening(scaled: Array) -> tuple[Array, IntArray]:
    """W such that W @ scaled is a basis, and its rank."""
    values, vectors = np.linalg.eigh(scaled @ scaled.swapaxes(1, 2))
    present = values > 1e-12 * values[:, -1:]
    vectors *= (present / np.sqrt(np.where(present, values, 1)))[:, None, :]
    return vectors.swapaxes(1, 2), present.sum(axis=1)


def bases(design: Array, root: Array) -> tuple[Array, IntArray]:
    """For each row of `root`: a basis of the design with its rows so scaled, and its rank."""
    scaled = root[:, None, :] * design.T
    whiten, rank = whitening(scaled)
    return whiten @ scaled, rank


def project(y: Array, basis: Array) -> Array:
    return y @ basis.swapaxes(1, 2) @ basis


def leverage(basis: Array) -> Array:
    return np.einsum("bkt,bkt->bt", basis, basis)[:, None]


def denoised(values: Array, y: Array) -> Array:
    """A perfect fit of y gives exact zeros, and not rounding noise that could look significant."""
    largest = np.abs(values).max(axis=2, keepdims=True)
    return values * (largest > 1e-11 * np.abs(y).max(axis=2, keepdims=True))
