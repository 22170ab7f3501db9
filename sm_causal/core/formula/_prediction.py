"""Rebuild a fitted design on new data."""

import re
from collections import ChainMap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array
from sm_causal.core.data._arrays import table_of_arrays
from sm_causal.core.data._calendar import Calendar
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._sample import interior, refuse_infinite
from sm_causal.core.data._table import Table, as_columns, as_frame
from sm_causal.core.data._timeline import build_timeline
from sm_causal.core.formula._design import Recipe
from sm_causal.core.formula._expression import ORDERED_METHODS, Memory, evaluate
from sm_causal.core.formula._scope import Bindings, capture
from sm_causal.core.formula._shortcut import TIME_FUNCTIONS
from sm_causal.core.storage._stored import Saved

_USES_TIME = re.compile(rf"\b({'|'.join(TIME_FUNCTIONS + ORDERED_METHODS)})\(")


@dataclass(frozen=True)
class Predictor(Saved):
    """All that is needed to build a design again; it holds no rows, so it outlives the data."""

    recipe: Recipe
    calendar: Calendar
    time: Any
    groups: Any
    check_order: bool = False

    @classmethod
    def of(cls, table: Table, *recipes: Recipe) -> "Predictor":
        """For the columns of one or more designs on `table`, side by side."""
        memories = [recipe.memory for recipe in recipes if recipe.memory is not None]
        memory = Memory(
            Bindings({k: v for m in memories for k, v in m.bindings.values.items()}),
            {key: state for m in memories for key, state in m.states.items()},
        )
        blocks = [block for recipe in recipes for block in recipe.blocks]
        joined = Recipe(blocks, memory if memories else None)
        return cls(
            joined, table.timeline.calendar, table.time, table.groups, str(table.freq) == "infer"
        )

    def design(self, data: Any) -> tuple[Array, pd.Index]:
        """The design in the order of `data`, and its labels; incomplete rows are NaN.

        Lags and leads are taken within `data`.
        """
        memory = self.recipe.memory
        table, factors = self._arrays(data) if memory is None else self._frame(data, memory)
        timeline = table.timeline
        usable = timeline.present
        for factor in factors.values():
            usable = usable & ~factor.missing
        rows = np.flatnonzero(usable)
        for factor in factors.values():
            if not factor.categorical:
                refuse_infinite(factor.values, factor.names, rows, timeline)
        lacking = timeline.present & ~usable
        if rows.size and self._uses_time():
            lacking &= interior(usable, timeline)
        if lacking.any():
            names = [code for code, factor in factors.items() if (factor.missing & lacking).any()]
            warn(
                f"{lacking.sum()} prediction(s) are NaN for missing values in {listing(names)}, "
                f"the first at {timeline.where(int(lacking.argmax()))}."
            )
        built = self.recipe.build(factors, rows)
        values = np.full((len(table.frame), built.shape[1]), np.nan)
        values[timeline.source[rows]] = built
        return values, table.frame.index

    def _codes(self) -> list[str]:
        return list(dict.fromkeys(coding.code for block in self.recipe.blocks for coding in block))

    def _uses_time(self) -> bool:
        return self.recipe.memory is not None and any(map(_USES_TIME.search, self._codes()))

    def _frame(self, data: Any, memory: Memory) -> tuple[Table, dict[str, Factor]]:
        if isinstance(data, pd.Series):
            data = data.to_frame().T
        elif isinstance(data, dict) and not any(map(np.ndim, data.values())):
            data = pd.DataFrame([data])
        if self._uses_time():
            table = Table.from_frame(
                data, time=self.time, groups=self.groups, freq=self.calendar, check=self.check_order
            )
        else:
            frame = as_frame(data)
            table = Table(frame, build_timeline(frame.index, None, None, "rows", ""))
        scope = ChainMap(memory.bindings.namespace(), capture())  # type: ignore[arg-type]
        learnt = Memory(states=memory.states)
        return table, {code: evaluate(code, table, scope, learnt) for code in self._codes()}

    def _arrays(self, data: Any) -> tuple[Table, dict[str, Factor]]:
        codings = [coding for block in self.recipe.blocks for coding in block]
        names = [name for coding in codings for name in coding.names]
        if np.ndim(data) == 1 and len(names) > 1:
            data = data.to_frame().T if isinstance(data, pd.Series) else np.asarray(data)[None]
        frame = as_columns(data, "exog", "x")
        if set(names) <= set(frame.columns):
            frame = frame[names]
        elif frame.shape[1] != len(names) or set(names) & set(
            map(str, getattr(data, "columns", []))
        ):
            raise InputError(
                f"exog must have the {len(names)} columns of the fit: {listing(names)}."
            )
        table, found = table_of_arrays({"exog": frame.reset_index(drop=True)}, freq="rows")
        values = found["exog"].numbers("The regressor")
        parts = np.split(values, np.cumsum([len(coding.names) for coding in codings])[:-1], axis=1)
        factors = {c.code: Factor(c.code, part, c.names) for c, part in zip(codings, parts)}
        return Table(frame, table.timeline), factors
