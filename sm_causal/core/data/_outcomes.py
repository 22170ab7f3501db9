"""Outcomes at future horizons, on the decisions' calendar or on their own."""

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
from sm_causal.core.data._sample import refuse_infinite
from sm_causal.core.data._table import Table, as_columns, as_frame, time_index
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
        start, stop = self.timeline.bounds()
        unit = np.zeros(len(rows), dtype=int)
        if self.timeline.units is not None:
            assert decisions.units is not None and decisions.clock.unit is not None
            unit = self.timeline.units.get_indexer(decisions.units)[decisions.clock.unit[rows]]
        low, high = start[unit], np.where(unit >= 0, stop[unit], 0)
        if not self.own_calendar:
            return rows, low, high
        dates, calendar = decisions.axis(rows), self.timeline.calendar
        if calendar.regular:
            place = low + calendar.periods(dates) - self.timeline.clock.step[low]
        else:
            place = self._same_day(dates, unit, decisions, rows)
            high = np.where(place >= 0, high, 0)
        if not ((place >= low) & (place < high)).any():
            order = np.argsort(decisions.clock.step[rows])
            raise InputError(
                f"The calendar of outcome {self.name!r} ({self.timeline.when(0)} to "
                f"{self.timeline.when(len(self.timeline) - 1)}) does not meet the decisions "
                f"({decisions.when(rows[order[0]])} to {decisions.when(rows[order[-1]])})"
                f"{'' if self.timeline.units is None else ' of any group'}. Check both sets of dates."
            )
        return place, low, high

    def _same_day(self, dates: Array, unit: IntArray, decisions: Timeline, rows: IntArray) -> Array:
        """Irregular dates have no periods, so a decision within their range needs its own day."""
        own = self.timeline.axis(np.flatnonzero(self.timeline.present)).astype("M8[D]")
        days = dates.astype("M8[D]")
        places = np.flatnonzero(self.timeline.present)
        units = self.timeline.clock.unit
        keys = pd.MultiIndex.from_arrays([0 * places if units is None else units[places], own])
        if not keys.is_unique:
            raise InputError(
                f"Outcome {self.name!r} has repeated dates; give it one row per period."
            )
        found = keys.get_indexer(pd.MultiIndex.from_arrays([unit, days]))
        lost = (found < 0) & (days > own.min()) & (days < own.max())
        if lost.any():
            raise InputError(
                f"Outcome {self.name!r} has no regular calendar and no row on the decision date "
                f"{decisions.when(rows[lost.argmax()])}. Give it a regular time index, for "
                "example with .to_period('M')."
            )
        return np.where(found >= 0, places[found], -1)

    def responses(
        self, decisions: Timeline, rows: IntArray, horizons: Sequence[int], response: str
    ) -> Array:
        """The response after each decision (rows by horizons); NaN where the outcome is absent."""
        place, low, high = self.locate(decisions, rows)

        if not self.own_calendar:
            decisions.warn_of_crossing()
        extreme = (np.abs(self.values) > LARGEST_VALUE).any()

        def ahead(wanted: Sequence[int]) -> Array:
            steps = np.asarray(wanted, dtype=int)
            target = place[:, None] + steps
            values = self.values.take(target, mode="clip")
            near = (place + steps.min(initial=0) < low) | (place + steps.max(initial=0) >= high)
            outside = (target[near] < low[near, None]) | (target[near] >= high[near, None])
            values[near] = np.where(outside, np.nan, values[near])
            if extreme:
                used = np.unique(target[~np.isnan(values)])
                refuse_infinite(self.values[:, None], [self.name], used, self.timeline)
            return values

        if response == "cumulative":
            after, before = range(max(horizons) + 1), range(-1, min(horizons) - 1, -1)
            cells = len(rows) * (len(after) + len(before))
            check_limit(cells, MAX_CELLS, "cells of rows by horizons")
            sums = [ahead(after).cumsum(axis=1), ahead(before).cumsum(axis=1)[:, ::-1]]
            return np.hstack(sums)[:, list(horizons)]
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
    return np.stack(each, axis=1)


def read_outcomes(
    outcomes: Any, table: Table, scope: Mapping[str, Any], outcome_data: Any = None
) -> list[Outcome]:
    """Read names, expressions, pandas objects or arrays, or a list of those.

    Text is evaluated in `outcome_data` if that is given, else in `table`.
    """
    listed = isinstance(outcomes, list | tuple) and not any(
        isinstance(item, int | float | list) for item in outcomes
    )
    found: list[Outcome] = []
    for item in outcomes if listed else [outcomes]:
        if not isinstance(item, str):
            found += _from_object(item, table)
        elif outcome_data is None:
            found += outcomes_of(variables(item, table, scope), table.timeline)
        else:
            own, separate = outcome_table(as_frame(outcome_data), table)
            found += outcomes_of(variables(item, own, scope), own.timeline, separate)
    names = pd.Index([outcome.name for outcome in found])
    if names.empty:
        raise InputError("No outcome was given.")
    if names.has_duplicates:
        raise InputError(f"The outcome {listing(names[names.duplicated()])} is given twice.")
    return found


def outcomes_of(factors: Sequence[Factor], timeline: Timeline, own: bool = False) -> list[Outcome]:
    """One outcome for each column of the factors."""
    return [
        Outcome(name, values, timeline, own)
        for factor in factors
        for name, values in zip(factor.names, factor.numbers("The outcome").T)
    ]


def _from_object(values: Any, table: Table) -> list[Outcome]:
    if not isinstance(values, pd.Series | pd.DataFrame):
        return outcomes_of([side_factor(table, values, "y")], table.timeline)
    frame = as_columns(values, "outcomes", "y")
    own, separate = outcome_table(frame, table)
    names = [name for name in frame.columns if name not in (own.time, own.groups)]
    factors = [factor for name in names for factor in variables(name, own, {})]
    return outcomes_of(factors, own.timeline, separate)


def outcome_table(frame: pd.DataFrame, table: Table) -> tuple[Table, bool]:
    """The table in which outcomes are evaluated, and whether it has a calendar of its own."""
    labels, index = table.frame.index, frame.index
    keys = [*frame.columns, *(name for name in index.names if name is not None)]
    time = table.time if table.time in keys else None
    if time is None and table.time is not None and time_index(index) is None:
        # Integer years can only be told from row labels by the decisions' own years.
        years = table.timeline.calendar.label == "annual" and index.dtype.kind == "i"
        time = index if years and len(index) and not index.isin(labels).any() else None
    same_rows = index.equals(labels) or (
        index.is_unique and len(index) == len(labels) and index.isin(labels).all()
    )
    if time is None and (same_rows or time_index(index) is None or not table.timeline.dated):
        if not same_rows and time_index(index) is not None:
            raise InputError(
                "The outcomes have a calendar of their own, but the decisions have no dates to "
                "match it with. Give the data a date index, or name the date column with time=."
            )
        dated = [str(name) for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
        if not same_rows and dated:
            raise InputError(f"Make {dated[0]!r} the index of the outcomes, so that it dates them.")
        rows = table.positions(frame, "The outcome")
        aligned = frame.reset_index(drop=True).reindex(rows).set_axis(labels)
        return Table(aligned, table.timeline), False
    groups = table.groups if table.groups in keys else None
    own = Table.from_frame(frame, time=time, groups=groups)
    if own.timeline.dated != table.timeline.dated:
        raise InputError("Outcomes and decisions must both have dates, or both period numbers.")
    return own, True
