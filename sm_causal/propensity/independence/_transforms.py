"""The transforms of Khmaladze and Rosenblatt, which free the limit from the data's own law."""

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.propensity._score import SMALLEST_PROBABILITY, Score
from sm_causal.propensity.independence._process import blocks

# The information of the whole fit is the identity, and a variance of innovations is at most 1/4.
_NO_INFORMATION = 1e-10
_NO_VARIANCE = 1e-12


def khmaladze(score: Score, chosen: list[int], rows: IntArray, u: Array, kept: int) -> Array:
    """The terms h^(-1/2) (e - A) of the first `kept` of `rows`, which are sorted by `u`."""
    n_params = score.dprob.shape[2]
    above = np.searchsorted(u, u[:kept], side="right")
    # Rows are visited from the top, so that only one block's matrices exist at a time.
    information, total = np.zeros((1, n_params, n_params)), np.zeros((1, n_params))
    innovations = score.innovations[rows[:kept]][:, chosen]
    for block in reversed(blocks(len(rows), n_params**2)):
        downward = rows[block][::-1]
        dprob = score.dprob[downward]
        relative = dprob / np.maximum(score.prob[downward], SMALLEST_PROBABILITY)[:, :, None]
        information = information[-1] + np.cumsum(dprob.transpose(0, 2, 1) @ relative, axis=0)
        total = total[-1] + np.cumsum(score.score_obs[downward], axis=0)
        served = slice(*np.searchsorted(above, [block.start, block.stop]))
        starts, group = np.unique(block.stop - 1 - above[served], return_inverse=True)
        if starts.size:
            shift = _solve(information[starts], total[starts])[group]
            drift = np.einsum("tjp,tp->tj", score.dprob[rows[served]], shift)
            innovations[served] -= drift[:, chosen]
    p = score.prob[rows[:kept]][:, chosen]
    variance = p[:, :, None] * (np.eye(len(chosen)) - p[:, None, :])
    return _apply_power(variance, innovations, -0.5, _NO_VARIANCE)


def _solve(information: Array, total: Array) -> Array:
    """C^+ G for matrices that grow along the first axis, so that the singular ones come first."""
    low, high = 0, len(information)
    while low < high and information.size:
        middle = (low + high) // 2
        if np.linalg.eigvalsh(information[middle])[0] > _NO_INFORMATION:
            high = middle
        else:
            low = middle + 1
    singular = _apply_power(information[:low], total[:low], -1, _NO_INFORMATION)
    return np.vstack([singular, np.linalg.solve(information[low:], total[low:, :, None])[:, :, 0]])


def _apply_power(matrices: Array, vectors: Array, power: float, zero: float) -> Array:
    """Each symmetric matrix's negative power times its vector; eigenvalues up to `zero` drop out."""
    values, axes = np.linalg.eigh(matrices)
    scale = np.where(values > zero, np.maximum(values, zero) ** power, 0)
    return np.einsum("tij,tj->ti", axes, scale * np.einsum("tij,ti->tj", axes, vectors))


def rosenblatt(points: Array, kernel_order: int) -> Array:
    """Each coordinate's distribution function given the earlier ones, by a kernel on their ranks."""
    n = len(points)
    ranks = np.column_stack([np.searchsorted(np.sort(x), x, side="right") / n for x in points.T])
    scaled = ranks / (1.06 * np.maximum(ranks.std(axis=0), 1 / n) * n**-0.2)
    # Bierens' mixtures of normal densities, whose moments below the order cancel.
    variances = np.arange(1.0, kernel_order // 2 + 1)
    mixture = np.linalg.inv(np.vander(variances, increasing=True).T)[:, 0]
    result = ranks.copy()
    for block in blocks(n, n):
        distance = np.zeros((block.stop - block.start, n))
        for k in range(1, points.shape[1]):
            distance += (scaled[block, k - 1, None] - scaled[:, k - 1]) ** 2
            kernel = gaussian = np.exp(-distance / 2)
            if kernel_order > 2:
                parts = zip(mixture, variances)
                kernel = sum(share * v ** (-k / 2) * gaussian ** (1 / v) for share, v in parts)
                # Such a kernel has negative lobes, and so can give a point a negative density.
                kernel = np.where(kernel.sum(axis=1, keepdims=True) > 0, kernel, gaussian)
            above = ranks[:, k] > ranks[block, k, None]
            result[block, k] = 1 - (kernel * above).sum(axis=1) / kernel.sum(axis=1)
    return result.clip(0, 1)
