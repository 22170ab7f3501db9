"""A basis for several treatments that does not depend on how the bracket was written.

Floors, bandwidths and the choice of the wider interval apply to one series at a time. On nearly
collinear treatments they would leave noise in a combination whose large parts cancel. So they apply to
combinations that are uncorrelated both in the short run and in the long run.
"""

from dataclasses import replace

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._sums import add_up
from sm_causal.projection._estimates import Solution, inverse_roots
from sm_causal.projection._partial import products, squares
from sm_causal.projection._variances import Variances


def rotate(variances: Variances, solution: Solution) -> tuple[Variances, Solution, Array]:
    """A block's regressions in that basis, and for each the matrix that leads back from it.

    Every regression gets a first stage of its own. The coefficients are not turned.
    """
    parts, stage = variances.parts, variances.parts.stage
    turn = _bases(variances, solution.influence)
    lengths = np.sqrt(np.abs(np.einsum("jnn->jn", solution.bread)))
    fitted = (turn * lengths[:, None]) @ solution.fitted[stage]
    fitted /= np.sqrt(np.maximum(squares(fitted), 1e-300))[:, :, None]
    own = {"rows": parts.rows[stage], "z": parts.z[stage], "controls": parts.controls[stage]}
    parts = replace(parts, stage=np.arange(len(stage)), d=fitted, **own)
    influence, leverage = turn @ solution.influence, solution.leverage[stage]
    turned = replace(solution, influence=influence, fitted=fitted, leverage=leverage)
    return replace(variances, parts=parts), turned, np.linalg.inv(turn)


def _bases(variances: Variances, influence: Array) -> Array:
    """Rows that combine each regression's series; the identity if their covariance is singular."""
    clock, cov_type = variances.clock, variances.spec.cov_type

    def sums(labels: IntArray) -> Array:
        flat = influence.reshape(-1, influence.shape[2])
        return add_up(flat.T, labels).T.reshape(*influence.shape[:2], -1)

    series = influence if cov_type == "HAC" else sums(clock.dates)
    root, full_rank = inverse_roots(
        products(sums(clock.ways[0]) if cov_type == "cluster" else series)
    )
    lagged = series[:, :, 1:] @ series[:, :, :-1].swapaxes(1, 2)
    long = products(series) + (lagged + lagged.swapaxes(1, 2)) / 2
    found = root @ np.linalg.eigh(root.swapaxes(1, 2) @ long @ root)[1]
    found[~full_rank] = np.eye(found.shape[1])
    return found.swapaxes(1, 2)


def rotate_back(cov: Array, places: IntArray, back: Array) -> Array:
    """The covariance of the treatments' own responses. `places` has each regression's positions."""
    half, whole = np.empty_like(cov), np.empty_like(cov)
    half[places] = back @ cov[places]
    whole[places] = back @ half.T[places]
    return (whole + whole.T) / 2
