"""A fitted score, reduced to what the tests and the weighting estimators need."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._types import Array, IntArray
from sm_causal.propensity._estimation import NO_INFORMATION
from sm_causal.propensity._likelihood import Likelihood

SMALLEST_PROBABILITY = 1e-300


@dataclass(frozen=True)
class Score:
    """Realised levels, probabilities (rows by levels), their derivatives and each row's score.

    The parameters are rotated so that the summed expected information is the identity: I^(-1) l_t
    is simply `score_obs[t]`. Directions lost to perfect prediction are left out. Every use of the
    derivatives is invariant to such a change of parameters.
    """

    codes: IntArray
    prob: Array
    dprob: Array
    score_obs: Array

    @classmethod
    def at(cls, likelihood: Likelihood, theta: Array, x: Array, codes: IntArray) -> "Score":
        """The score of a model whose regressors x are standardised."""
        cells = len(x) * likelihood.n_levels * len(theta)
        check_limit(cells, MAX_CELLS, "cells of rows by levels by score parameters")
        prob = likelihood.probabilities(theta, x)
        dprob = likelihood.probability_derivatives(theta, x).reshape(-1, len(theta))
        weight = 1 / np.maximum(prob, SMALLEST_PROBABILITY)
        values, vectors = np.linalg.eigh((dprob.T * weight.ravel()) @ dprob)
        known = values >= NO_INFORMATION
        dprob = dprob @ (vectors[:, known] / np.sqrt(values[known]))
        dprob = dprob.reshape(*prob.shape, known.sum())
        rows = np.arange(len(x))
        return cls(codes, prob, dprob, dprob[rows, codes] * weight[rows, codes, None])

    @property
    def innovations(self) -> Array:
        """1{D = j} - p_j, rows by levels."""
        return (self.codes[:, None] == np.arange(self.prob.shape[1])) - self.prob
