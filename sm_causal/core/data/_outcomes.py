"""Outcomes at future horizons, on the decisions' calendar or on their own."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._limits import LARGEST_VALUE, MAX_CELLS, MAX_RESPONSES, check_limit
from sm_causal.core._options import choice
from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._arrays import side_factor
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._frames import as_columns, as_frame
from sm_causal.core.data._sample import refuse_infinite
from sm_causal.core.data._side import locate
from sm_causal.core.data._table import Table
from sm_causal.core.data._timeline import Timeline
from sm_causal.core.formula._parsing import variables
from sm_causal.core.storage._stored import Saved

RESPONSES = {
    "change": "y(t+h) - y(t)",
    "long_difference": "y(t+h) - y(t-1)",
    "level": "y(t+h)",
    "cumulative": "y(t) + ... + y(t+h)",
}
# At a negative horizon, a placebo, the first three read as they stand. The sum covers the periods
# from t+h up to the decision, and leaves out y(t), which the decision may move.
PLACEBOS = RESPONSES | {"cumulative": "y(t+h) + ... + y(t-1)"}


@dataclass(frozen=True)
class Outcome(Saved):
    """One outcome on a grid, which is the decisions' unless `own_calendar`."""

    name: str
    values: Array
    timeline: Timeline
    own_calendar: bool = False

    def locate(self, decisions: Timeline, rows: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        """Each decision's place on this grid, and the bounds of its unit there."""
        if self.own_calendar:
            return locate(self.timeline, f"Outcome {self.name!r}", decisions, rows)
        (start, stop), unit = decisions.bounds(), decisions.clock.unit
        unit = np.zeros(len(rows), dtype=int) if unit is None else unit.take(rows)
        return rows, start.take(unit), stop.take(unit)

    def responses(
        self, decisions: Timeline, rows: IntArray, horizons: Sequence[int], response: str
    ) -> Array:
        """The response after each decision (rows by horizons); NaN where the outcome is absent."""
        place, low, high = self.locate(decisions, rows)

        if not self.own_calendar:
            decisions.warn_of_crossing()
        extreme = (np.abs(self.values) > LARGEST_VALUE).any()

        def ahead(wanted: Sequence[int]) -> Array:
            target = np.asarray(wanted, dtype=int)[:, None] + place
            values = self.values.take(target, mode="clip")
            np.putmask(values, (target < low) | (target >= high), np.nan)
            if extreme:
                used = np.unique(target[~np.isnan(values)])
                refuse_infinite(self.values[:, None], [self.name], used, self.timeline)
            return values.T

        def total(first: int, last: int) -> Array:
            if extreme:
                for step in range(first, last + 1):
                    ahead([step])
            sums = np.convolve(self.values, np.ones(last - first + 1))
            inside = (place + first >= low) & (place + last < high)
            return np.where(inside, sums.take(place + last, mode="clip"), np.nan)

        if response == "cumulative":
            return np.array([total(0, h) if h >= 0 else total(h, -1) for h in horizons]).T
        if response == "level":
            return ahead(horizons)
        return ahead(horizons) - ahead([0 if response == "change" else -1])


def response_kinds(response: Any, names: Sequence[str], default: str) -> list[str]:
    """The kind of response of each outcome, from one word or from a dict by outcome."""
    if not isinstance(response, Mapping):
        return [choice("response", response, RESPONSES)] * len(names)
    unknown = [name for name in response if name not in names]
    if unknown:
        raise InputError(
            f"response names {listing(unknown)}, but the outcomes are {listing(names, 40)}."
        )
    return [choice(f"response[{name!r}]", response.get(name, default), RESPONSES) for name in names]


def stack_responses(
    outcomes: Sequence[Outcome],
    decisions: Timeline,
    rows: IntArray,
    horizons: Sequence[int],
    response: Any,
    default: str = "level",
) -> Array:
    """The responses of all outcomes, with shape (rows, outcomes, horizons).

    `response` is one kind, or a dict by outcome with `default` for the rest.
    """
    kinds = response_kinds(response, [outcome.name for outcome in outcomes], default)
    count = len(outcomes) * len(horizons)
    remedy = "Ask for fewer at a time."
    check_limit(count, MAX_RESPONSES, "outcomes times horizons", remedy)
    check_limit(count * len(rows), MAX_CELLS, "cells of rows by outcomes by horizons", remedy)
    each = [y.responses(decisions, rows, horizons, kind) for y, kind in zip(outcomes, kinds)]
    return np.stack(each, axis=1, out=np.empty((len(rows), len(outcomes), len(horizons))))


def read_outcomes(
    outcomes: Any, table: Table, scope: Mapping[str, Any], outcome_data: Any = None
) -> list[Outcome]:
    """Read names, expressions, pandas objects or arrays, or a list of those.

    Text is evaluated in `outcome_data` if that is given, else in `table`.
    """
    listed = isinstance(outcomes, list | tuple) and not any(
        isinstance(item, int | float | list) for item in outcomes
    )
    items = outcomes if listed else [outcomes]
    found: list[Outcome] = []
    own, separate = table, False
    if outcome_data is not None and any(isinstance(item, str) for item in items):
        own, separate = outcome_table(outcome_data, table)
    for item in items:
        if isinstance(item, str):
            found += outcomes_of(variables(item, own, scope), own.timeline, separate)
        else:
            found += _from_object(item, table)
    names = Counter(outcome.name for outcome in found)
    if not names:
        raise InputError("No outcome was given.")
    if len(names) < len(found):
        twice = [name for name, count in names.items() if count > 1]
        raise InputError(f"The outcome {listing(twice)} is given twice.")
    return found


def outcomes_of(factors: Sequence[Factor], timeline: Timeline, own: bool = False) -> list[Outcome]:
    """One outcome for each column of the factors."""
    return [
        Outcome(name, values, timeline, own)
        for factor in factors
        for name, values in zip(factor.names, factor.numbers("The outcome").T)
    ]


def _from_object(values: Any, table: Table) -> list[Outcome]:
    values = table.labelled(values)
    if not isinstance(values, pd.Series | pd.DataFrame):
        return outcomes_of([side_factor(table, values, "y")], table.timeline)
    own, separate = outcome_table(as_columns(values, "outcomes", "y"), table)
    names = [name for name in own.frame.columns if name not in own.keys or own.frame.shape[1] == 1]
    factors = [factor for name in names for factor in variables(name, own, {})]
    return outcomes_of(factors, own.timeline, separate)


def outcome_table(data: Any, table: Table) -> tuple[Table, bool]:
    """The table in which outcomes are evaluated, and whether it has a calendar of its own."""
    return table.beside(as_frame(table.labelled(data)), "The outcome")
