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
    "ra": "Regression adjustment",
}
# Under perfect prediction the score's fit stops with probabilities far below this.
IMPOSSIBLE = 1e-9


@dataclass(frozen=True)
class Weighting(Saved):
    """A checked choice of estimator, estimand and trimming."""

    method: str = "ipw"
    trim: float = 0.0
    trim_rule: str = "overlap"
    interact: bool = False
    bias_aware: bool = False
    estimand: str = "all"

    @property
    def treated(self) -> bool:
        return self.estimand == "treated"


@dataclass(frozen=True)
class Contrast:
    """One level against the baseline.

    `sign` is 1 at the level, -1 at the baseline and 0 elsewhere. `tilt` is each row's part in the
    estimand, and `weight` that over the probability of the level chosen; both are positive. Their
    slopes are the derivatives of their logarithms in each level's probability. `kept` marks the rows
    that take part, and `trimmed` those that would but for trimming.
    """

    level: int
    base: int
    kept: BoolArray
    trimmed: BoolArray
    sign: Array
    weight: Array
    weight_slope: Array
    tilt: Array
    tilt_slope: Array

    @classmethod
    def of(cls, score: Score, level: int, base: int, weighting: Weighting) -> "Contrast":
        prob = np.maximum(score.prob, SMALLEST_PROBABILITY)
        chosen = np.arange(len(prob)), score.codes
        sign = 1.0 * (score.codes == level) - (score.codes == base)
        p1, p0, own = prob[:, level], prob[:, base], prob[chosen]
        tilt, tilt_slope = np.ones(len(prob)), np.zeros_like(prob)
        if weighting.treated:
            tilt, tilt_slope[:, level] = p1, 1 / p1
        elif weighting.method == "overlap":
            share = p0 / (p1 + p0)
            tilt = np.maximum(p1 * share, SMALLEST_PROBABILITY)
            tilt_slope[:, level], tilt_slope[:, base] = share / p1, (1 - share) / p0
        weight_slope = tilt_slope.copy()
        weight_slope[chosen] -= 1 / own
        needed, trimmed = _needed(sign, p1, weighting), _trimmed(sign, p1, p0, own, weighting)
        kept, trimmed = needed & ~trimmed, needed & trimmed
        return cls(level, base, kept, trimmed, sign, tilt / own, weight_slope, tilt, tilt_slope)

    def arms(self, used: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Of some rows, those at the level and those at the baseline."""
        return used & (self.sign > 0), used & (self.sign < 0)


def _needed(sign: Array, p1: Array, weighting: Weighting) -> BoolArray:
    """All rows, but for those on which an effect on the treated cannot depend."""
    needed = np.ones(len(sign), dtype=bool)
    if weighting.treated and weighting.interact:
        needed &= sign != 0
    if weighting.treated and weighting.method == "ipwra":
        needed &= (sign > 0) | (p1 > IMPOSSIBLE)
    return needed


def _trimmed(sign: Array, p1: Array, p0: Array, own: Array, weighting: Weighting) -> BoolArray:
    # Only the one regression of "ipwra" weights the rows at other levels.
    weighted = (sign != 0) | (weighting.method == "ipwra" and not weighting.interact)
    if weighting.treated:
        weighted &= sign <= 0
    trimmed = weighted & (own <= weighting.trim)
    if weighting.trim_rule == "overlap":
        trimmed |= (p0 if weighting.treated else np.minimum(p1, p0)) <= weighting.trim
    return trimmed
