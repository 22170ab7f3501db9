"""Which rows a contrast uses, and how it weights them."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.storage._stored import Saved
from sm_causal.propensity._score import SMALLEST_PROBABILITY, Score

METHODS = {
    "ipw": "Inverse probability weighting",
    "aipw": "Augmented inverse probability weighting",
    "ipwra": "Weighted regression adjustment",
    "overlap": "Overlap weighting",
}


@dataclass(frozen=True)
class Weighting(Saved):
    """A checked choice of estimator and trimming."""

    method: str = "ipw"
    trim: float = 0.0
    trim_rule: str = "overlap"


@dataclass(frozen=True)
class Contrast:
    """One level against the baseline.

    `sign` is 1 at the level, -1 at the baseline and 0 elsewhere. `weight` is positive on every row,
    and `log_slope` is the derivative of its logarithm in each level's probability.
    """

    level: int
    base: int
    kept: BoolArray
    sign: Array
    weight: Array
    log_slope: Array

    @classmethod
    def of(cls, score: Score, level: int, base: int, weighting: Weighting) -> "Contrast":
        prob = np.maximum(score.prob, SMALLEST_PROBABILITY)
        realised = prob[np.arange(len(prob)), score.codes]
        sign = 1.0 * (score.codes == level) - (score.codes == base)
        p1, p0 = prob[:, level], prob[:, base]
        if weighting.trim_rule == "realised":
            kept = (realised > weighting.trim) | (sign == 0)
        else:
            kept = np.minimum(p1, p0) > weighting.trim
        weight, log_slope = 1 / realised, np.zeros_like(prob)
        log_slope[np.arange(len(prob)), score.codes] = -weight
        if weighting.method == "overlap":
            share = p0 / (p1 + p0)
            weight = weight * np.maximum(p1 * share, SMALLEST_PROBABILITY)
            log_slope[:, level] += share / p1
            log_slope[:, base] += (1 - share) / p0
        return cls(level, base, kept, sign, weight, log_slope)
