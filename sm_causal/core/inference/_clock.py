"""Where each row stands in time, in a panel and among the clusters."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.storage._stored import Saved


@dataclass(frozen=True)
class Clock(Saved):
    """Where each row stands in time, and in which unit of a panel.

    `aligned` is False if equal steps in two units need not be the same date. `clusters` holds the
    user's clusters, unless they are the units: one set of codes, or two and their intersection.
    `leverage` is each row's in the controls that were partialled out beforehand, for "HC2" and "HC3".
    """

    step: IntArray
    unit: IntArray | None = None
    aligned: bool = True
    clusters: tuple[IntArray, ...] = ()
    leverage: Array | None = None

    @classmethod
    def rows(cls, count: int) -> "Clock":
        """The clock of consecutive rows."""
        return cls(np.arange(count))

    def take(self, rows: Array) -> "Clock":
        """The clock of some rows (a mask or positions); those left out become gaps."""
        unit, leverage = (None if x is None else x[rows] for x in (self.unit, self.leverage))
        clusters = tuple(codes[rows] for codes in self.clusters)
        return Clock(self.step[rows], unit, self.aligned, clusters, leverage)

    @property
    def dates(self) -> IntArray:
        """Each row's step, counted from the first."""
        first = self.step.min() if len(self.step) else 0
        return self.step - first if first else self.step

    @property
    def follows(self) -> BoolArray:
        """For each row but the first, whether the row before is its unit's previous period."""
        follows = np.diff(self.step) == 1
        return follows if self.unit is None else follows & (np.diff(self.unit) == 0)

    @property
    def ways(self) -> tuple[IntArray, ...]:
        """The one or two sets of codes that "cluster" uses."""
        return self.clusters[:2] or (() if self.unit is None else (self.unit,))

    @property
    def periods(self) -> int:
        """The length of the span, gaps included."""
        return int(np.ptp(self.step)) + 1
