"""What a fit hands to its results."""

from dataclasses import dataclass

from sm_causal.core._types import BoolArray, Facts
from sm_causal.core.storage._stored import Stored
from sm_causal.propensity._results import PropensityResults
from sm_causal.response._weights import Contrast, Weighting


@dataclass(frozen=True)
class Record(Stored):
    """The score, the options and the rows of one fit.

    `base` and `chosen` are positions among the score's levels, and `rows` marks those of its rows that
    the fit could use. `response` and `facts` describe the outcome and those rows for a summary.
    """

    _row_attrs = ("rows",)

    score: PropensityResults
    base: int
    chosen: list[int]
    weighting: Weighting
    rows: BoolArray
    response: str
    facts: Facts

    def contrasts(self) -> list[Contrast]:
        return [Contrast.of(self.score._score, j, self.base, self.weighting) for j in self.chosen]
