"""The levels of a policy variable."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._limits import MAX_LEVELS
from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._timeline import Timeline
from sm_causal.core.storage._stored import Saved

# As a share of the range: wide enough for differences of rates stored as float32.
_ROUNDING = 4e-6
FEW_ROWS = 5


@dataclass(frozen=True)
class Levels(Saved):
    """The labels of the levels that occur, in order, and the number of rows at each."""

    labels: list[Any]
    counts: list[int]

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def values(self) -> Array | None:
        """The levels as numbers, if they are numbers."""
        numeric = all(isinstance(label, Real) for label in self.labels)
        return np.array(self.labels, dtype=float) if numeric else None

    def text(self, position: int) -> str:
        label = self.labels[position]
        return f"{label:g}" if isinstance(label, Real) else str(label)

    def find(self, level: Any, option: str) -> int:
        """The position of a level that the user names, allowing for rounding."""
        values = self.values
        if values is not None and isinstance(level, Real | np.bool_):
            distance = np.abs(values - float(level))
            if distance.min() <= _ROUNDING * np.ptp(values):
                return int(distance.argmin())
        elif np.ndim(level) == 0 and level is not pd.NA and level in self.labels:
            return self.labels.index(level)
        raise InputError(
            f"{option} {level!r} is not a level of the policy in the sample. The levels are "
            f"{listing(self.labels, MAX_LEVELS)}."
        )

    def contrasts(self, baseline: Any = None, levels: Any = None) -> tuple[int, list[int]]:
        """Positions of the baseline (0 or else the most frequent) and of the levels compared."""
        if baseline is not None:
            base = self.find(baseline, "The baseline")
        else:
            base = self.labels.index(0) if 0 in self.labels else int(np.argmax(self.counts))
        if levels is None:
            return base, [j for j in range(len(self)) if j != base]
        several = isinstance(levels, Iterable) and not isinstance(levels, str)
        chosen = [self.find(level, "In levels,") for level in (levels if several else [levels])]
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"levels must list one or more levels, each once, not {levels!r}.")
        if base in chosen:
            raise InputError(
                f"levels includes the baseline, {self.text(base)}. Leave it out, or choose "
                "another baseline."
            )
        return base, chosen


def read_levels(
    policy: Factor, rows: IntArray, timeline: Timeline, *, ordered: bool
) -> tuple[IntArray, Levels]:
    """Each row's position among the levels. `ordered` refuses labels that have no order."""
    values = policy.values[rows].remove_unused_categories() if policy.categorical else None
    numeric_kinds = ("boolean", "integer", "floating", "mixed-integer-float")
    if values is None or (not values.ordered and values.categories.inferred_type in numeric_kinds):
        codes, labels = _numeric_levels(policy.series("The policy")[rows])
    elif ordered and not values.ordered:
        raise InputError(
            f"The policy {policy.code!r} is unordered text, such as {values[0]!r} at "
            f"{timeline.where(rows[0])}. Give it an order with pd.Categorical(..., "
            "categories=[...], ordered=True), or use MultinomialPropensity."
        )
    else:
        codes, labels = values.codes.astype(int), values.categories.tolist()
    if len(labels) == 1:
        raise InputError(
            f"The policy {policy.code!r} has a single level in the sample, {labels[0]!r}. "
            "At least two are needed."
        )
    if len(labels) > MAX_LEVELS or len(labels) > max(len(rows) / 2, 3):
        raise InputError(
            f"The policy {policy.code!r} has {len(labels)} distinct values in {len(rows)} rows, so "
            f"it looks continuous; the limit is {MAX_LEVELS} levels, and two rows per level. "
            "Round it with sm_causal.discretize."
        )
    return codes, Levels(labels, np.bincount(codes).tolist())


def _numeric_levels(values: Array) -> tuple[IntArray, list[Any]]:
    """Merge values that differ only by rounding, under their shortest spelling."""
    distinct, position = np.unique(values + 0.0, return_inverse=True)
    if (distinct == np.round(distinct)).all():
        return position, [int(value) for value in distinct]
    gaps, spread = np.diff(distinct), np.ptp(distinct)
    tolerance = max(_ROUNDING * spread, 1e-12 * np.abs(distinct).max())
    joined = gaps <= tolerance
    # The error of a float32 rate goes with its level, which can be 10,000 times its change.
    size = np.minimum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
    for j in np.flatnonzero(~joined & (gaps <= 1e-3 * np.minimum(size, spread)))[: 10 * MAX_LEVELS]:
        joined[j] = not all(map(_is_short, distinct[j : j + 2]))
    starts = np.r_[True, ~joined]
    labels = distinct[starts].tolist()
    noise = 2 * (distinct[np.r_[~joined, True]] - labels).max()
    single = spread < 1e30 and bool((distinct.astype(np.float32) == distinct).all())
    for j, label in enumerate(labels[:MAX_LEVELS]):
        near = max(tolerance, noise, 5e-5 * abs(label) * single)
        if _is_short(label) or abs(label) <= tolerance:
            near = tolerance
        spellings = (0.0, *(float(f"{label:.{digits}g}") for digits in (2, 3, 4)), label)
        labels[j] = next(short for short in spellings if abs(short - label) <= near)
    return (np.cumsum(starts) - 1)[position], labels


def _is_short(value: float) -> bool:
    """Whether a person could have typed the number."""
    return value in (round(value, 3), float(f"{value:.4g}"))
