"""Multinomial logit. The first level's coefficients are zero; theta holds the others in turn."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._linalg import orthonormal
from sm_causal.core.storage._stored import Saved
from sm_causal.propensity._likelihood import Derivatives


@dataclass(frozen=True)
class MultinomialLikelihood(Saved):
    """See `Likelihood` for the methods."""

    n_levels: int

    def _slopes(self, theta: Array) -> Array:
        free = theta.reshape(self.n_levels - 1, -1)
        return np.vstack([np.zeros(free.shape[1]), free]).T

    def start(self, x: Array, codes: IntArray) -> Array:
        return np.zeros(x.shape[1] * (self.n_levels - 1))

    def standardise(self, x: Array) -> tuple[Array, Array, Array]:
        columns, basis = orthonormal(x)
        return columns * np.sqrt(len(x)), np.zeros(x.shape[1]), basis * np.sqrt(len(x))

    def to_natural(self, shift: Array, basis: Array) -> Array:
        return np.kron(np.eye(self.n_levels - 1), basis)

    def slope_positions(self, k: int) -> IntArray:
        return np.arange(k * (self.n_levels - 1)).reshape(-1, k).T

    def probabilities(self, theta: Array, x: Array) -> Array:
        return special.softmax(x @ self._slopes(theta), axis=1)

    def _by_index(self, p: Array) -> Array:
        """dp_j / d(index_l) for the free indices; rows by levels by equations."""
        return p[:, :, None] * (np.eye(self.n_levels)[:, 1:] - p[:, None, 1:])

    def probability_derivatives(self, theta: Array, x: Array) -> Array:
        by_index = self._by_index(self.probabilities(theta, x))
        return (by_index[..., None] * x[:, None, None, :]).reshape(len(x), self.n_levels, -1)

    def loglikeobs(self, theta: Array, x: Array, codes: IntArray) -> Array:
        return special.log_softmax(x @ self._slopes(theta), axis=1)[np.arange(len(x)), codes]

    def derivatives(self, theta: Array, x: Array, codes: IntArray) -> Derivatives:
        log_p = special.log_softmax(x @ self._slopes(theta), axis=1)
        p = np.exp(log_p[:, 1:])
        rows, k = x.shape
        surprise = (codes[:, None] == np.arange(1, self.n_levels)) - p
        weighted = (p[:, :, None] * x[:, None, :]).reshape(rows, -1)
        hessian = weighted.T @ weighted
        for start in range(0, len(theta), k):
            own = slice(start, start + k)
            hessian[own, own] -= weighted[:, own].T @ x
        scores = (surprise[:, :, None] * x[:, None, :]).reshape(rows, -1)
        return Derivatives(float(log_p[np.arange(rows), codes].sum()), scores, hessian)

    def margins(self, theta: Array, x: Array) -> tuple[Array, Array]:
        slopes, p = self._slopes(theta), self.probabilities(theta, x)
        by_index = self._by_index(p)
        rows, k = x.shape
        effects = np.empty((k, self.n_levels))
        jacobian = np.empty((k, self.n_levels, self.n_levels - 1, k))
        for m in range(k):
            excess = slopes[m] - (p @ slopes[m])[:, None]
            effects[m] = (p * excess).mean(axis=0)
            change = by_index * excess[:, :, None] - p[:, :, None] * (p * excess)[:, None, 1:]
            jacobian[m] = np.tensordot(change, x, (0, 0)) / rows
            jacobian[m, :, :, m] += by_index.mean(axis=0)
        return effects, jacobian.reshape(k, self.n_levels, -1)
