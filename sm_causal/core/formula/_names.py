"""What the names in an expression stand for: columns, and objects from the caller's scope."""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import BoolArray
from sm_causal.core.data._columns import refuse_numbers_as_text
from sm_causal.core.data._table import Table
from sm_causal.core.formula._logic import FROM_SCOPE
from sm_causal.core.formula._scope import DEFAULTS, Bindings
from sm_causal.core.formula._text import spelt


class Names:
    """Puts whatever has a value per row on the grid, and notes in `unknown` what cannot be NaN."""

    def __init__(
        self, code: str, table: Table, scope: Mapping[str, Any], bindings: Bindings
    ) -> None:
        self.code, self.table, self.scope, self.bindings = code, table, scope, bindings
        self.columns: dict[str, pd.Series] = {}
        self.unknown: BoolArray = np.zeros(len(table), dtype=bool)
        # Whether names are being read as labels, whose long integers must stay whole.
        self.exact = False

    def blame_text(self) -> None:
        for name, column in self.columns.items():
            refuse_numbers_as_text(column, name, self.table.timeline.where)

    def lookup(self, name: Any, call: bool = False) -> Any:
        if not call and self.table.has(name):
            column = self.columns[str(name)] = self.table.column(name, exact=self.exact)
            return self.for_arithmetic(column)
        name = name.removeprefix(FROM_SCOPE) if isinstance(name, str) else name
        value = self.scope.get(name, self)
        if value is not self and (callable(value) or not call):
            if self.has_rows(value):
                return self.side_data(value, name)
            self.bindings.values[name] = value
            return value
        if name in DEFAULTS and (call or name != self.code):
            return DEFAULTS[name]
        if name == "index" and not call:
            return self.labels(self.table.frame.index)
        if call:
            raise InputError(
                f"{name!r} is not a function in scope. Define or import it where you make this call."
            )
        raise InputError(
            f"{name!r} is not a column of the data or a name in scope. {self._suggest(str(name))}"
        )

    def _suggest(self, name: str) -> str:
        columns = {str(column): column for column in self.table.frame.columns}
        close = difflib.get_close_matches(name, columns, 1)
        close = close or [text for text, c in columns.items() if name in text and spelt(c) != c]
        if not close:
            return f"The data have {listing(columns)}."
        written = spelt(columns[close[0]])
        spelling = "" if written == close[0] else f" Write it as {written}."
        return f"Did you mean {close[0]!r}?{spelling}"

    def for_arithmetic(self, value: Any) -> Any:
        """Nullable truth values break NumPy, so their gaps are carried on the side."""
        if isinstance(value, pd.Series) and isinstance(value.dtype, pd.BooleanDtype):
            self.unknown |= value.isna().to_numpy()
            return value.fillna(False).astype(bool)
        return value

    def has_rows(self, value: Any) -> bool:
        """Whether an object from the scope holds data for the rows of the frame."""
        if isinstance(value, pd.Series | pd.DataFrame):
            return True
        sized = isinstance(value, list | tuple) or (
            hasattr(value, "__array__") and not isinstance(value, type) and np.ndim(value) > 0
        )
        return sized and len(value) == len(self.table.frame)

    def side_data(self, value: Any, name: str) -> Any:
        """Rows from the caller's scope go through the same sorting as the frame's own."""
        if isinstance(value, pd.Index):
            return self.labels(value)
        columns = self.table.align(value, name, exact=self.exact)
        if np.ndim(value) == 1:
            return self.for_arithmetic(next(iter(columns.values())))
        frame = pd.DataFrame(columns)
        return frame if hasattr(value, "columns") else frame.to_numpy()

    def labels(self, index: pd.Index, rows: Any = None) -> pd.Index:
        """An index on the grid, of its own type; `rows` has its entry for each row of the frame."""
        source = self.table.timeline.source
        if rows is not None:
            source = np.where(source >= 0, rows[source], -1)
        self.unknown |= source < 0
        return index.take(np.maximum(source, 0))
