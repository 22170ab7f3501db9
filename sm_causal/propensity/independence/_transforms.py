"""The transforms of Khmaladze and Rosenblatt, which free the limit from the data's own law."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._types import Array, IntArray
from sm_causal.propensity._score import SMALLEST_PROBABILITY, Score
from sm_causal.propensity.independence._process import blocks

# The information of the whole fit is the identity, and a variance of innovations is at most 1/4.
_NO_INFORMATION = 1e-10
_NO_VARIANCE = 1e-12


@dataclass(frozen=True)
class Khmaladze:
    """The linear map from innovations e to marks, `root` (e - `gain` times the later rows' scores).

    `rows` are sorted by the coordinate, and those from `above` on lie beyond each row's value.
    """

    chosen: list[int]
    rows: IntArray
    above: IntArray
    gain: Array
    root: Array

    @classmethod
    def of(
        cls, score: Score, chosen: list[int], rows: IntArray, u: Array, kept: int, corrected: bool
    ) -> "Khmaladze":
        """For the first `kept` rows. If `corrected`, the variance counts the compensator's too."""
        n_params = score.rotation.shape[1]
        check_limit(
            kept * len(chosen) * n_params, MAX_CELLS, "cells of rows by levels by parameters"
        )
        above = np.searchsorted(u, u[:kept], side="right")
        p = score.prob[rows[:kept]][:, chosen]
        variance = p[:, :, None] * (np.eye(len(chosen)) - p[:, None, :])
        gain = np.zeros((kept, len(chosen), n_params))
        # Rows are visited from the top, so that only one block's matrices exist at a time.
        information = np.zeros((1, n_params, n_params))
        for block in reversed(blocks(len(rows), n_params**2)):
            downward = rows[block][::-1]
            dprob = score.derivatives(downward)
            relative = dprob / np.maximum(score.prob[downward], SMALLEST_PROBABILITY)[:, :, None]
            information = information[-1] + np.cumsum(dprob.transpose(0, 2, 1) @ relative, axis=0)
            served = np.arange(*np.searchsorted(above, [block.start, block.stop]))
            starts, group = np.unique(block.stop - 1 - above[served], return_inverse=True)
            inverses = _invert(information[starts])
            for part in blocks(len(served), n_params**2):
                at = served[part]
                own = score.derivatives(rows[at])[:, chosen]
                gain[at] = own @ inverses[group[part]]
                if corrected:
                    variance[at] += gain[at] @ own.transpose(0, 2, 1)
        return cls(chosen, rows, above, gain, _power(variance, -0.5, _NO_VARIANCE))

    def marks(self, score: Score, multipliers: Array) -> Array:
        """Of innovations times multipliers (draws by the fit's rows); draws by levels by rows."""
        own = multipliers.T[self.rows]
        kept = len(self.above)
        innovations = score.innovations[self.rows[:kept]][:, self.chosen, None] * own[:kept, None]
        scores = score.score_obs[self.rows]
        for part in blocks(len(multipliers), scores.size):
            later = np.zeros((len(scores) + 1, scores.shape[1], part.stop - part.start))
            np.cumsum((scores[:, :, None] * own[:, None, part])[::-1], axis=0, out=later[-2::-1])
            innovations[:, :, part] -= self.gain @ later[self.above]
        return (self.root @ innovations).T


def _invert(information: Array) -> Array:
    """C^+ for matrices that grow along the first axis, so that the singular ones come first."""
    low, high = 0, len(information)
    while low < high and information.size:
        middle = (low + high) // 2
        if np.linalg.eigvalsh(information[middle])[0] > _NO_INFORMATION:
            high = middle
        else:
            low = middle + 1
    singular = _power(information[:low], -1, _NO_INFORMATION)
    return np.vstack([singular, np.linalg.inv(information[low:])])


def _power(matrices: Array, power: float, zero: float) -> Array:
    """Each symmetric matrix's negative power; eigenvalues up to `zero` drop out."""
    values, axes = np.linalg.eigh(matrices)
    scale = np.where(values > zero, np.maximum(values, zero) ** power, 0)
    return (axes * scale[:, None, :]) @ axes.transpose(0, 2, 1)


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
                terms = (share * v ** (-k / 2) * gaussian ** (1 / v) for share, v in parts)
                kernel = np.asarray(sum(terms))
                # Such a kernel has negative lobes, and so can give a point a negative density.
                kernel = np.where(kernel.sum(axis=1, keepdims=True) > 0, kernel, gaussian)
            above = ranks[:, k] > ranks[block, k, None]
            result[block, k] = 1 - (kernel * above).sum(axis=1) / kernel.sum(axis=1)
    return result.clip(0, 1)
