"""Where the rows of an IV model lie in time."""

from dataclasses import dataclass

import pandas as pd

from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._outcomes import Outcome
from sm_causal.core.data._sample import Sample
from sm_causal.core.data._timeline import Timeline
from sm_causal.core.storage._stored import Saved
from sm_causal.iv.dynamics._extra_rows import ExtendedSample


@dataclass(frozen=True, eq=False)
class Rows(Saved):
    """`dates` labels the frame's rows, and `series` has the outcome and treatments along `timeline`.

    `extended` adds the rows that lack only the outcome, which dynamic effects can use.
    """

    sample: Sample
    timeline: Timeline
    dates: pd.Index
    series: list[Outcome]
    extended: ExtendedSample | None = None

    @property
    def times(self) -> Array:
        """The rows' places on a plot's axis."""
        return self.timeline.axis(self.sample.rows)

    def dates_of(self, rows: IntArray) -> pd.Index:
        return self.dates[self.timeline.source[self.sample.rows[rows]]].to_flat_index()

    def spans(self, start: IntArray, stop: IntArray) -> list[tuple[str, str]]:
        """The first and last date of each run of rows, as text."""
        when, places = self.timeline.when, self.sample.rows
        return [(when(places[a]), when(places[b - 1])) for a, b in zip(start, stop)]
