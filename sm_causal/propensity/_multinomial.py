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
    """See `Likelihood` for the methods. The indices are x'b_j for each level but the first."""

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

    def by_index(self, theta: Array, x: Array) -> Array:
        return self._by_index(self.probabilities(theta, x))

    def gradients(self, weights: Array, x: Array) -> Array:
        return (weights[:, :, None] * x[:, None, :]).reshape(len(x), -1)

    def add_gradients(self, factors: Array, weights: Array, x: Array) -> Array:
        return np.hstack([(factors * weight) @ x for weight in weights.T])

    def along(self, steps: Array, weights: Array, x: Array) -> Array:
        parts = np.split(steps, self.n_levels - 1, axis=1)
        return np.asarray(sum(part @ x.T * weight for part, weight in zip(parts, weights.T)))

    def gram(self, middle: Array, x: Array) -> Array:
        return np.block([[(x.T * entry) @ x for entry in row] for row in middle.transpose(1, 2, 0)])

    def loglikeobs(self, theta: Array, x: Array, codes: IntArray) -> Array:
        return special.log_softmax(x @ self._slopes(theta), axis=1)[np.arange(len(x)), codes]

    def derivatives(self, theta: Array, x: Array, codes: IntArray) -> Derivatives:
        log_p = special.log_softmax(x @ self._slopes(theta), axis=1)
        p = np.exp(log_p[:, 1:])
        rows, k = x.shape
        surprise = (codes[:, None] == np.arange(1, self.n_levels)) - p
        weighted = self.gradients(p, x)
        hessian = weighted.T @ weighted
        for start in range(0, len(theta), k):
            own = slice(start, start + k)
            hessian[own, own] -= weighted[:, own].T @ x
        return Derivatives(float(log_p[np.arange(rows), codes].sum()), surprise, hessian)

    def margins(
        self, theta: Array, x: Array, directions: Array, weights: Array
    ) -> tuple[Array, Array]:
        p = self.probabilities(theta, x)
        by_index, weighted = self._by_index(p), x * weights[:, None]
        effects = np.empty((len(directions), self.n_levels))
        jacobian = np.tensordot(weights, by_index, 1)[:, :, None] * directions[:, None, None, :]
        for m, slopes in enumerate(directions @ self._slopes(theta)):
            excess = slopes - (p @ slopes)[:, None]
            effects[m] = weights @ (p * excess)
            change = by_index * excess[:, :, None] - p[:, :, None] * (p * excess)[:, None, 1:]
            jacobian[m] += np.tensordot(change, weighted, (0, 0))
        return effects, jacobian.reshape(len(directions), self.n_levels, len(theta))
