"""Find outcomes that bend with the score's index in a way that their regression misses.

Weighting then corrects the regression through a few heavy rows, and a sample that lacks them shows
neither the correction nor its variance.
"""

import numpy as np
from scipy import special

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run_variances
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.inference._linalg import is_constant
from sm_causal.response._regression import Regression, squares
from sm_causal.response._weights import IMPOSSIBLE

# For each response whose error it may raise, and for a whole fit that it may warn of.
LEVEL, WARNING_LEVEL = 0.001, 0.01


def cubic(index: Array, prob: Array) -> Array:
    """The index with its square and cube, as rows. Perfectly predicted rows do not stretch it."""
    live = index[prob.max(axis=1) < 1 - IMPOSSIBLE]
    if not live.size or is_constant(live):
        return np.zeros((0, len(index)))
    z = (index.clip(live.min(), live.max()) - live.mean()) / live.std()
    return np.stack([z, z * z, z * z * z])


def significant(
    fit: Regression, terms: Array, clock: Clock, spec: CovSpec, level: float
) -> BoolArray:
    """Where `terms` add to an unweighted regression, by an F test and by a Wald test under `spec`.

    The first is cheap, and leaves few responses for the second.
    """
    basis = fit.added(terms)
    count = np.count_nonzero(squares(basis), axis=1)[:, None]
    loadings = fit.residuals @ basis.swapaxes(1, 2)
    explained, left = squares(loadings), (fit.used.sum(axis=1) - fit.rank)[:, None] - count
    critical = special.fdtri(count, left, 1 - level) * count
    passed = explained * left > critical * (squares(fit.residuals) - explained)
    if passed.any():
        sets = np.nonzero(passed)[0]
        basis, loadings = basis[sets], loadings[passed]
        scores = basis * (fit.residuals[passed][:, None] - loadings[:, None] @ basis)
        variances = long_run_variances(scores.reshape(-1, basis.shape[2]).T, clock, spec)[0]
        wald = loadings**2 / np.maximum(variances.reshape(loadings.shape), 1e-300)
        # Few clusters or cosines make the variances noisy.
        df, count = np.minimum(left[sets, 0], degrees(spec, clock) or np.inf), count[sets, 0]
        passed[passed.copy()] = wald.sum(axis=1) > special.fdtri(count, df, 1 - level) * count
    return passed
