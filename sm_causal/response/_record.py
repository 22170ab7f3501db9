"""What a fit hands to its results."""

from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._types import Array, BoolArray, Facts, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.storage._stored import Stored
from sm_causal.paths._layout import Layout
from sm_causal.propensity._ordered import OrderedLikelihood
from sm_causal.propensity._results import PropensityResults
from sm_causal.response._adjust import Adjustment
from sm_causal.response._curvature import cubic
from sm_causal.response._effects import Problem
from sm_causal.response._weights import Contrast, Weighting


@dataclass(frozen=True)
class Record(Stored):
    """The score, the options and the rows of one fit.

    `base` and `chosen` are positions among the score's levels, and `rows` marks those of its rows that
    the fit could use. `response` and `facts` describe the outcome and those rows for a summary.
    `clusters` are as on a `Clock`. Releases before 0.3 saved no `adjustment`.
    """

    _row_attrs = ("rows", "clusters")

    score: PropensityResults
    base: int
    chosen: list[int]
    weighting: Weighting
    rows: BoolArray
    response: str
    facts: Facts
    adjustment: Adjustment | None = None
    floor: bool = True
    clusters: tuple[IntArray, ...] = ()

    def contrasts(self) -> list[Contrast]:
        return [Contrast.of(self.score._score, j, self.base, self.weighting) for j in self.chosen]

    def problem(self, y: Array, codes: IntArray | None, layout: Layout, clock: Clock) -> Problem:
        """The working arrays, from the outcomes (rows by outcomes and horizons) and the states."""
        assert self.adjustment is not None
        outcomes, states, levels, horizons = layout.positions.shape
        masks = self.rows[None]
        if codes is not None:
            masks = masks & (codes == np.arange(states)[:, None])
        y = y.T.reshape(outcomes, 1, horizons, -1).repeat(states, axis=1)
        if not masks.all():
            np.copyto(y, np.nan, where=~masks[:, None])
        return Problem(
            y=y.reshape(-1, len(self.rows)),
            x=self.adjustment.columns(self.score),
            states=masks,
            score=self.score._score,
            cubics=self._cubics(),
            base=self.base,
            chosen=self.chosen,
            places=np.moveaxis(layout.positions, 2, 0).reshape(levels, -1),
            outcomes=np.array(layout.outcomes, dtype=object).repeat(states * horizons),
            horizons=np.tile(layout.horizons, outcomes * states),
            clock=replace(clock, clusters=self.clusters),
        )

    def _cubics(self) -> list[Array]:
        """For each level, the powers of the linear index that sets it apart from the baseline."""
        score, theta = self.score._score, self.score._estimate.theta
        width = score.x.shape[1]
        if isinstance(score.likelihood, OrderedLikelihood):
            return [cubic(score.x @ theta[:width], score.prob)] * len(self.chosen)
        slopes = np.vstack([np.zeros(width), theta.reshape(-1, width)])
        return [cubic(score.x @ (slopes[j] - slopes[self.base]), score.prob) for j in self.chosen]
