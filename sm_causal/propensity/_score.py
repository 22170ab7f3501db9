"""A fitted score, reduced to what the tests and the weighting estimators need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._types import Array, IntArray
from sm_causal.propensity._estimation import NO_INFORMATION
from sm_causal.propensity._likelihood import Likelihood

SMALLEST_PROBABILITY = 1e-300


@dataclass(frozen=True)
class Score:
    """Realised levels, probabilities (rows by levels), and products with their derivatives.

    The derivatives, rows by levels by parameters, are never held whole: `by_index` and the
    regressors `x` are their factors. `rotation` changes to parameters in which the summed expected
    information is the identity, so that I^(-1) l_t is simply `score_obs[t]`. Directions lost to
    perfect prediction are left out. Every use of the derivatives is invariant to such a change.
    """

    codes: IntArray
    prob: Array
    likelihood: Likelihood
    x: Array
    by_index: Array
    rotation: Array

    @classmethod
    def at(cls, likelihood: Likelihood, theta: Array, x: Array, codes: IntArray) -> "Score":
        """The score of a model whose regressors x are standardised."""
        cells = len(x) * likelihood.n_levels * (likelihood.n_levels - 1)
        check_limit(cells, MAX_CELLS, "cells of rows by pairs of levels")
        prob, by_index = likelihood.probabilities(theta, x), likelihood.by_index(theta, x)
        relative = by_index / np.maximum(prob, SMALLEST_PROBABILITY)[:, :, None]
        values, vectors = np.linalg.eigh(likelihood.gram(by_index.transpose(0, 2, 1) @ relative, x))
        known = values >= NO_INFORMATION
        return cls(codes, prob, likelihood, x, by_index, vectors[:, known] / np.sqrt(values[known]))

    @property
    def innovations(self) -> Array:
        """1{D = j} - p_j, rows by levels."""
        return (self.codes[:, None] == np.arange(self.prob.shape[1])) - self.prob

    @cached_property
    def _surprise(self) -> Array:
        """The derivative of each row's log-likelihood in its indices."""
        realised = np.arange(len(self.codes)), self.codes
        return (
            self.by_index[realised] / np.maximum(self.prob[realised], SMALLEST_PROBABILITY)[:, None]
        )

    @cached_property
    def score_obs(self) -> Array:
        """Rows by parameters, and so as large as the design."""
        return self.likelihood.gradients(self._surprise, self.x) @ self.rotation

    def derivatives(self, rows: IntArray | slice) -> Array:
        """Of the probabilities in some rows: rows by levels by parameters."""
        x, by_level = self.x[rows], self.by_index[rows].transpose(1, 0, 2)
        return np.stack([self.likelihood.gradients(w, x) @ self.rotation for w in by_level], axis=1)

    def steps(self, by_term: Array, by_prob: Array) -> Array:
        """I^(-1) times the gradients of statistics, as in `first_step`, in unrotated parameters."""
        return self._solve(by_term, np.einsum("tj,tje->te", by_prob, self.by_index))

    def refit(self, multipliers: Array) -> Array:
        """The steps that the parameters take if the rows' scores are multiplied (draws by rows)."""
        return self._solve(multipliers, self._surprise)

    def _solve(self, factors: Array, weights: Array) -> Array:
        slope = self.likelihood.add_gradients(factors.reshape(-1, len(self.x)), weights, self.x)
        return slope @ self.rotation @ self.rotation.T

    def change(self, steps: Array, level: int) -> Array:
        """What each step does to one level's probabilities, to first order; steps by rows."""
        return self.likelihood.along(steps, self.by_index[:, level], self.x)

    def first_step(self, by_term: Array, by_prob: Array) -> Array:
        """Each row's influence on some statistics through the estimate of the score; (..., rows).

        The statistics depend on one term per row, with derivatives `by_term` (..., rows). The terms
        depend on their own row's probabilities, with derivatives `by_prob` (rows, levels).
        """
        steps = self.steps(by_term, by_prob)
        return self.likelihood.along(steps, self._surprise, self.x).reshape(by_term.shape)
