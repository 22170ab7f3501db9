"""The arrays of an IV problem, and their form on a subsample."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._linalg import is_constant, orthonormal, residualise
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments.search import Limits
from sm_causal.instruments.weights import FEWEST_ROWS, first_stage_weights

_P = TypeVar("_P", bound="Problem")


@dataclass(frozen=True)
class Equation:
    """y on d and x with instruments z, on some rows, after the controls are partialled out.

    `y`, `d` and `z` are residuals, and `z` is orthonormal: its coefficients times `z_back` are those
    of the original instruments. `x` is an orthonormal basis of the controls, likewise with `x_back`,
    and `on_x` holds the coefficients of the original y and d on it. `size` counts the rows on which
    the instruments are active, and `absorbed` the controls that were removed beforehand. `z_lost`
    marks the instruments with no coefficient of their own, if there are any. With several
    treatments, `d` has a column for each.
    """

    y: Array
    d: Array
    z: Array
    x: Array
    z_back: Array
    x_back: Array
    on_x: Array
    clock: Clock
    size: int
    absorbed: int = 0
    z_lost: BoolArray | None = None

    @classmethod
    def of(
        cls, y: Array, d: Array, z: Array, x: Array, clock: Clock, size: int, absorbed: int = 0
    ) -> "Equation":
        basis, x_back = orthonormal(x)
        joined = np.column_stack([y, d, z])
        on_x = basis.T @ joined
        rest = joined - basis @ on_x
        # What the controls explain entirely would otherwise live on as rounding noise.
        rest *= np.einsum("tk,tk->k", rest, rest) > 1e-24 * np.einsum("tk,tk->k", joined, joined)
        first = joined.shape[1] - z.shape[1]
        y, d, z = rest[:, 0], rest[:, 1:first].reshape(d.shape), rest[:, first:]
        instruments, z_back = orthonormal(z)
        lost = unidentified(z, instruments, z_back)
        parts = (y, d, instruments, basis, z_back, x_back, on_x[:, :first])
        return cls(*parts, clock, size, absorbed, lost if lost.any() else None)

    @classmethod
    def partialled(cls, y: Array, d: Array, z: Array, clock: Clock, absorbed: int) -> "Equation":
        """The equation of series from which `absorbed` controls are gone; `z` is orthonormal."""
        x, x_back, on_x = z[:, :0], np.zeros((0, 0)), np.zeros((0, 1 + d.size // len(y)))
        return cls(y, d, z, x, np.eye(z.shape[1]), x_back, on_x, clock, len(y), absorbed)

    @property
    def treatments(self) -> Array:
        """`d` with a column for each treatment, be it only one."""
        return self.d[:, None] if self.d.ndim == 1 else self.d

    @property
    def n_params(self) -> int:
        """The number of coefficients in the first stage."""
        return self.absorbed + self.x.shape[1] + self.z.shape[1]

    @property
    def flaw(self) -> str | None:
        """Why nothing can be learnt from these rows, if so."""
        if len(self.y) <= self.n_params + 1:
            return (
                f"its {len(self.y)} rows are too few for {self.n_params} first-stage coefficients"
            )
        if self.z.shape[1] == 0:
            return "the instruments do not vary there, given the controls"
        if not self.d.any():
            return "the treatment does not vary there, given the controls"
        count = self.treatments.shape[1]
        if self.z.shape[1] < count:
            return f"only {self.z.shape[1]} instrument(s) vary there, for {count} treatments"
        if count > 1 and orthonormal(self.d)[0].shape[1] < count:
            return "the treatments are collinear there, given the controls"
        return None


@dataclass(frozen=True)
class Problem(Saved):
    """All the rows of a model, in time order. `keep` marks those that a search may not drop.

    `absorbed` counts the controls or fixed effects that have been partialled out already.
    """

    y: Array
    d: Array
    z: Array
    x: Array
    clock: Clock
    keep: BoolArray
    limits: Limits
    absorbed: int = 0

    @property
    def everything(self) -> BoolArray:
        return np.ones(len(self.y), dtype=bool)

    @property
    def events(self) -> BoolArray | None:
        """The event days, if identification comes from their variance."""
        return None

    @property
    def fixed(self) -> BoolArray:
        """The rows outside the search."""
        return self.keep

    def with_outcome(self: _P, y: Array, d: Array, rows: BoolArray) -> _P:
        """The problem for another outcome and treatment, on the rows that have them."""
        parts = {"z": self.z[rows], "x": self.x[rows], "keep": self.keep[rows]}
        return replace(self, y=y[rows], d=d[rows], clock=self.clock.take(rows), **parts)  # type: ignore[arg-type]

    @property
    def too_short(self) -> str | None:
        """Why the rows are too few for weights, if so."""
        if len(self.y) >= FEWEST_ROWS:
            return None
        return f"Weights need at least {FEWEST_ROWS} rows, and there are {len(self.y)}"

    def find_weights(self, scale: bool = True) -> Array:
        """How relevant the other rows say that the instruments are at each row."""
        whole = self.equation(self.everything)
        return first_stage_weights(whole.z, whole.d, scale)

    def weighted(self: _P, weights: Array) -> _P:
        """The problem whose instruments are weighted, once the controls are partialled out."""
        return replace(self, z=residualise(self.z, self.x) * weights[:, None])

    def equation(self, mask: BoolArray, outside: str = "drop") -> Equation:
        """What the estimate on a subsample is computed from."""
        size = int(mask.sum())
        if outside == "zero" or size == len(mask):
            z = self.z * mask[:, None]
            return Equation.of(self.y, self.d, z, self.x, self.clock, size, self.absorbed)
        arrays = (self.y[mask], self.d[mask], self.z[mask], self.x[mask])
        return Equation.of(*arrays, self.clock.take(mask), size, self.absorbed)

    def linear_form(self, mask: BoolArray, outside: str = "drop") -> Equation:
        """What searches and robust tests work on."""
        return self.equation(mask, outside)

    def tested_rows(self, found: BoolArray) -> BoolArray:
        """The rows that a robust test uses, given those that its search found."""
        return found

    def estimated_rows(self, found: BoolArray) -> BoolArray:
        """The rows that an estimate uses, given those that its search found."""
        return found

    def local_series(self) -> tuple[Array, Array, Array]:
        """The outcome and the treatment, less the controls' part beside the instruments, and x."""
        basis, back = orthonormal(np.column_stack([self.x, self.z]))
        both, k = np.column_stack([self.y, self.d]), self.x.shape[1]
        centred = np.where(is_constant(self.x), 0, self.x - self.x.mean(axis=0))
        both = both - centred @ (back[:k] @ (basis.T @ both))
        return both[:, 0], both[:, 1], self.x


def unidentified(x: Array, basis: Array, back: Array) -> BoolArray:
    """Which columns of x have no coefficient of their own, given its orthonormal form."""
    if basis.shape[1] == x.shape[1]:
        return np.zeros(x.shape[1], dtype=bool)
    size = np.linalg.norm(x, axis=0)
    size[size == 0] = 1
    projector = size[:, None] * (back @ (basis.T @ x)) / size
    return np.abs(projector - np.eye(len(size))).max(axis=1) > 1e-6


def stranded(mask: BoolArray, fixed: BoolArray) -> BoolArray:
    """The fixed rows inside a dropped stretch: their nearest searched rows on both sides are dropped.

    At either end of the sample, the one neighbour decides.
    """
    chosen = mask[~fixed]
    if not chosen.size:
        return np.zeros(len(mask), dtype=bool)
    after = np.cumsum(~fixed)
    return fixed & ~chosen[np.maximum(after - 1, 0)] & ~chosen[np.minimum(after, len(chosen) - 1)]
