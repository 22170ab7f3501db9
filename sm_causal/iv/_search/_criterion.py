"""The least-squares criterion of a set, from cumulative sums."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_causal.core import InputError
from sm_causal.iv._search._limits import cumulate, sum_over

#: A direction of the instruments that keeps less than this share of its variation in a
#: set is absent from it: what is left is rounding error in the cumulative sums.
NEGLIGIBLE = 1e-12


def orthonormal(z: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the instruments, which frees the search of their units."""
    z = np.asarray(z, dtype=float).reshape(len(z), -1)
    if not np.isfinite(z).all():
        raise InputError("The instruments hold missing or infinite values.")
    size = np.abs(z).max(axis=0)
    basis, singular, _ = np.linalg.svd(
        z / np.where(size > 0, size, 1.0), full_matrices=False
    )
    if len(singular) < z.shape[1] or singular[-1] <= 1e-12 * singular[0]:
        raise InputError("The instruments are collinear, or one of them is zero.")
    return basis


@dataclass(frozen=True)
class Criterion:
    """Q(S) = A' B^-1 A, where A sums z * d and B sums z z' over S.

    A row of sums holds A and then B, flattened. ``prefix`` cumulates the rows that the
    search may drop, and ``kept`` sums the others.
    """

    q: int
    prefix: np.ndarray
    kept: np.ndarray

    @classmethod
    def of(cls, basis: np.ndarray, d: np.ndarray, free: np.ndarray) -> Criterion:
        """Build the sums from orthonormal instruments and a treatment of length one."""
        n, q = basis.shape
        outer = (basis[:, :, None] * basis[:, None, :]).reshape(n, q * q)
        terms = np.concatenate([basis * d[:, None], outer], axis=1)
        return cls(q, cumulate(terms[free]), terms[~free].sum(axis=0))

    def solve(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The criterion and first-stage coefficients for each row of sums."""
        q = self.q
        cross = sums[..., :q]
        square = sums[..., q:].reshape(*sums.shape[:-1], q, q) + NEGLIGIBLE * np.eye(q)
        theta = np.linalg.solve(square, cross[..., None])[..., 0]
        return (theta * cross).sum(axis=-1), theta

    def fit(self, edges: np.ndarray) -> tuple[float, np.ndarray]:
        """The criterion and first-stage coefficients of one set."""
        value, theta = self.solve(self.kept + sum_over(self.prefix, edges))
        return float(value), theta

    def weights(self, theta: np.ndarray) -> np.ndarray:
        """Weights that turn a row of sums into 2 theta'A - theta'B theta, at most Q."""
        outer = theta[..., :, None] * theta[..., None, :]
        return np.concatenate(
            [2 * theta, -outer.reshape(*theta.shape[:-1], -1)], axis=-1
        )
