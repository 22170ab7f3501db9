"""A variance shift on event days, written as instrumental variables."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._linalg import residualise
from sm_causal.iv._problem import Equation, Problem, stranded


@dataclass(frozen=True)
class EventProblem(Problem):
    """`z` is the event dummy. Means and weights are recomputed on every subsample.

    With weights from the full sample, dropping control days would create a first stage from nothing.
    No controls remain in either form below, so `outside` makes no difference.
    """

    keep_events: bool = True

    @property
    def events(self) -> BoolArray:
        return self.z[:, 0] == 1

    @property
    def fixed(self) -> BoolArray:
        return self.keep | (self.events & self.keep_events)

    def surprises(self, mask: BoolArray) -> tuple[Array, Array, BoolArray]:
        """On some rows: y and d less their group means and the controls, and the events."""
        events = self.events[mask]
        x = np.column_stack([np.ones(len(events)), events, self.x[mask]])
        y, d = residualise(np.column_stack([self.y[mask], self.d[mask]]), x).T
        return y, d, events

    def equation(self, mask: BoolArray, outside: str = "drop") -> Equation:
        """The usual one-column instrument: d, weighted so that the two groups' means are compared."""
        y, d, events = self.surprises(mask)
        share = events.mean()
        z = d * (events - share) / (share * (1 - share) or 1)
        return Equation.of(y, d, z[:, None], np.zeros((len(y), 0)), self.clock.take(mask), len(y))

    def linear_form(self, mask: BoolArray, outside: str = "drop") -> Equation:
        """d y on d squared and a constant, with the event dummy as the instrument."""
        y, d, events = self.surprises(mask)
        ones = np.ones((len(y), 1))
        return Equation.of(
            d * y, d * d, events[:, None] * ones, ones, self.clock.take(mask), len(y)
        )

    def tested_rows(self, found: BoolArray) -> BoolArray:
        """Events in a dropped stretch go too, or the other shock's variance would differ by group."""
        return found & ~(stranded(found, self.fixed) & ~self.keep)

    def local_series(self) -> tuple[Array, Array]:
        y, d, _ = self.surprises(self.everything)
        return d * y, d * d
