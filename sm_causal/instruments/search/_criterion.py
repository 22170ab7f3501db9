"""The least-squares criterion of a set, from cumulative sums."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array
from sm_causal.core.inference._linalg import orthonormal
from sm_causal.instruments.search._limits import cumulate, sum_over

#: A direction of the instruments that keeps less than this share of its variation in a
#: set is absent from it: what is left is rounding error in the cumulative sums.
NEGLIGIBLE = 1e-12


def instrument_basis(z: Array) -> Array:
    """An orthonormal basis of the instruments, which frees the search of their units."""
    z = np.asarray(z, dtype=float).reshape(len(z), -1)
    if not np.isfinite(z).all():
        raise InputError("The instruments hold missing or infinite values.")
    back = orthonormal(z)[1]
    if back.shape[1] < z.shape[1]:
        raise InputError("The instruments are collinear, or one of them is zero.")
    # Unlike singular vectors, this product keeps rows of zeros exactly zero.
    return z @ back


def unit(values: Array, name: str) -> Array:
    """Scale a vector to length one, unless it is zero."""
    if not np.isfinite(values).all():
        raise InputError(f"The {name} holds missing or infinite values.")
    return values / (np.linalg.norm(values) or 1.0)


def _sums(z: Array, d: Array) -> Array:
    return np.concatenate([d @ z, (z.T @ z).ravel()])


@dataclass(frozen=True)
class Criterion:
    """Q(S) = A' B^-1 A, where A sums z * d and B sums z z' over S.

    A row of sums holds A and then B, flattened. `prefix` cumulates the rows that the
    search may drop, and `kept` sums the others.
    """

    q: int
    prefix: Array
    kept: Array

    @classmethod
    def of(
        cls,
        basis: Array,
        d: Array,
        free: Array,
        cuts: Array | None = None,
    ) -> Criterion:
        """Build the sums from orthonormal instruments and a treatment of length one.

        With `cuts`, the free rows between two cuts count as a single row.
        """
        kept = _sums(basis[~free], d[~free])
        z, d, q = basis[free], d[free], basis.shape[1]
        if cuts is None:
            outer = (z[:, :, None] * z[:, None, :]).reshape(len(z), q * q)
            terms = np.concatenate([z * d[:, None], outer], axis=1)
        else:
            terms = np.array([_sums(z[a:b], d[a:b]) for a, b in pairwise(cuts)])
        return cls(q, cumulate(terms), kept)

    def fit(self, edges: Array) -> tuple[Array, Array]:
        """The criterion and first-stage coefficients of the set in each column."""
        q, sums = self.q, self.kept + sum_over(self.prefix, edges)
        square = sums[:, q:].reshape(-1, q, q) + NEGLIGIBLE * np.eye(q)
        theta = np.linalg.solve(square, sums[:, :q, None])[..., 0]
        return (theta * sums[:, :q]).sum(axis=1), theta

    def weights(self, theta: Array) -> Array:
        """Weights that turn a row of sums into 2 theta'A - theta'B theta, at most Q."""
        outer = theta[..., :, None] * theta[..., None, :]
        return np.concatenate([2 * theta, -outer.reshape(*theta.shape[:-1], -1)], axis=-1)
