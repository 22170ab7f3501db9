"""One evaluated piece of a formula, or one argument of an array constructor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.data._columns import refuse_numbers_as_text
from sm_causal.core.data._labels import as_categorical
from sm_causal.core.data._timeline import Timeline


@dataclass(frozen=True)
class Factor:
    """Values on the grid: a float matrix with one name per column, or a Categorical.

    `looks_ahead` says that the value at t depends on a later period, as that of `lead(x)` does.
    """

    code: str
    values: Any
    names: list[str]
    contrast: Any = None
    looks_ahead: bool = False

    @property
    def categorical(self) -> bool:
        return isinstance(self.values, pd.Categorical)

    @property
    def missing(self) -> BoolArray:
        return self.values.codes < 0 if self.categorical else np.isnan(self.values).any(axis=1)

    @property
    def numeric_levels(self) -> bool:
        """Whether the levels of a categorical factor are numbers or truth values."""
        kind = self.values.categories.inferred_type
        return kind in ("boolean", "integer", "floating", "mixed-integer-float")

    def numbers(self, role: str) -> Array:
        """The values as a float matrix; `role`, such as "The outcome", starts the refusal."""
        if not self.categorical:
            return self.values
        levels = self.values.categories
        if not self.numeric_levels:
            raise InputError(
                f"{role} {self.code!r} must be numeric, but it holds labels such as {levels[0]!r}."
            )
        return np.r_[levels.to_numpy(dtype=float), np.nan][self.values.codes, None]

    def series(self, role: str) -> Array:
        """The values as one float column."""
        values = self.numbers(role)
        if values.shape[1] != 1:
            raise InputError(f"{role} must be one column, but {self.code!r} has {values.shape[1]}.")
        return values[:, 0]


def column_factor(column: pd.Series, code: str, timeline: Timeline) -> Factor:
    """The factor of a cleaned column on the grid; text and truth values are categorical."""
    if column.dtype == np.float64:
        return Factor(code, column.to_numpy()[:, None], [code])
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        raise InputError(
            f"{code!r} holds dates, not numbers. Pass the dates as time=, and build a trend or "
            "dummies from them, for example C(date.dt.month)."
        )
    refuse_numbers_as_text(column, code, timeline.where)
    return Factor(code, as_categorical(column, code), [code])
