"""A variance shift on event days, written as instrumental variables."""

from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._linalg import orthonormal, row_leverage
from sm_causal.instruments._problem import Equation, Problem, stranded
from sm_causal.instruments._regimes import Periods, periods_of, row_shares
from sm_causal.instruments.weights import event_weights

FEWEST_DAYS = 5


@dataclass(frozen=True)
class EventProblem(Problem):
    """`z` is the event dummy. Means and each group's share are recomputed on every subsample.

    With shares from the full sample, dropping control days would create a first stage from nothing.
    No controls remain in either form below, so `outside` makes no difference. `weights` apply to
    every mean. `shock` is the treatment on the day itself, where `d` is a sum over later days.
    """

    keep_events: bool = True
    weights: Array | None = None
    shock: Array | None = None

    @property
    def events(self) -> BoolArray:
        return self.z[:, 0] == 1

    @property
    def fixed(self) -> BoolArray:
        return self.keep | (self.events & self.keep_events)

    def with_outcome(self, y: Array, d: Array, rows: BoolArray) -> "EventProblem":
        return replace(
            super().with_outcome(y, d, rows),
            weights=None if self.weights is None else self.weights[rows],
            shock=(self.d if self.shock is None else self.shock)[rows],
        )

    def find_weights(self, scale: bool = True) -> Array:
        return event_weights(self.surprises(self.everything)[2], self.events, scale)

    def weighted(self, weights: Array) -> "EventProblem":
        return replace(self, weights=weights)

    def roots(self, mask: BoolArray) -> Array:
        """The square roots of the weights of some rows."""
        return np.ones(mask.sum()) if self.weights is None else np.sqrt(self.weights[mask])

    def surprises(self, mask: BoolArray) -> Array:
        """On some rows: y, d and the day's own d, less their group means and the controls."""
        return self._partial(mask)[0]

    def _partial(self, mask: BoolArray) -> tuple[Array, Array]:
        """The surprises, and a basis of what was taken from them."""
        events, root = self.events[mask], self.roots(mask)[:, None]
        x = np.column_stack([np.ones(len(events)), events, self.x[mask]])
        shock = self.d if self.shock is None else self.shock
        series = np.column_stack([self.y[mask], self.d[mask], shock[mask]])
        basis, back = orthonormal(x * root)
        return (series - x @ (back @ (basis.T @ (series * root)))).T, basis

    def equation(self, mask: BoolArray, outside: str = "drop") -> Equation:
        """The usual one-column instrument: d, signed and scaled to compare the two groups' means."""
        events, root = self.events[mask], self.roots(mask)
        surprises, basis = self._partial(mask)
        y, d, shock = surprises * root
        share = np.average(events, weights=root**2)
        z = shock * (events - share) / (share * (1 - share) or 1)
        clock = replace(self.clock.take(mask), leverage=row_leverage(basis))
        return Equation.of(y, d, z[:, None], np.zeros((len(y), 0)), clock, len(y))

    def linear_form(self, mask: BoolArray, outside: str = "drop") -> Equation:
        """d y on d squared and a constant, with the event dummy as the instrument."""
        (y, d, shock), root = self.surprises(mask), self.roots(mask)
        z, x = (self.events[mask] * root)[:, None], root[:, None]
        return Equation.of(shock * y * root, shock * d * root, z, x, self.clock.take(mask), len(y))

    def periods(self) -> Periods:
        """Where the estimate comes from. Weights enter the means too, and not the instrument alone."""
        rows = self.everything
        equations = self.equation(rows), replace(self, weights=None).equation(rows)
        shares = (row_shares(equation.z, equation.d) for equation in equations)
        return periods_of(self.roots(rows) ** 2, *shares)

    def tested_rows(self, found: BoolArray) -> BoolArray:
        """Events in a dropped stretch go too, or the other shock's variance would differ by group."""
        return found & ~(stranded(found, self.fixed) & ~self.keep)

    def estimated_rows(self, found: BoolArray) -> BoolArray:
        """The tested rows, unless they hold too few events for an estimate."""
        rows = self.tested_rows(found)
        return rows if self.events[rows].sum() >= FEWEST_DAYS else found

    def local_series(self) -> tuple[Array, Array, Array]:
        """No controls remain: the estimate needs the products to be alike whatever their values."""
        y, d, _ = self.surprises(self.everything)
        return d * y, d * d, np.zeros((len(d), 0))


def check_groups(events: BoolArray, where: str) -> None:
    if min(events.sum(), (~events).sum()) < FEWEST_DAYS:
        raise InputError(
            f"Too few events or control days: the {where} has {events.sum()} and {(~events).sum()}, "
            f"and needs {FEWEST_DAYS} of each."
        )
