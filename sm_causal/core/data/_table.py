"""The user's frame on its timeline: the one door through which every model reads data."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._calendar import plain_freq
from sm_causal.core.data._columns import EXACT_IN_FLOAT, clean_column
from sm_causal.core.data._date_columns import date_columns
from sm_causal.core.data._frames import (
    as_columns,
    as_frame,
    check_length,
    has,
    is_foreign_frame,
    match_labels,
    match_rows,
    named,
    refuse_names,
    same_labels,
)
from sm_causal.core.data._side import labels_suffice, side_rows, side_time, warn_of_unmatched_units
from sm_causal.core.data._time import names_of, plain_dates, read_timeline
from sm_causal.core.data._timeline import Timeline
from sm_causal.core.storage._stored import Saved

__all__ = ["Table", "as_columns", "as_frame", "match_labels", "take"]

_SMALL = 100_000  # cells


@dataclass(frozen=True)
class Table(Saved):
    """A private copy of a frame, in its own order. Columns are cleaned when they are asked for.

    `time` and `groups` are the names that the user gave, if they were names; `time` may be a tuple
    of them. `freq` stands for the one that the user gave.
    """

    frame: pd.DataFrame
    timeline: Timeline
    time: Hashable = None
    groups: Hashable = None
    freq: Any = "infer"

    _transient = ("_floats",)

    @classmethod
    def from_frame(
        cls,
        data: Any,
        *,
        time: Any = None,
        groups: Any = None,
        freq: Any = "infer",
        check: bool | None = None,
    ) -> "Table":
        """With `check`, warn of dates that run against the rows; by default, unless `freq` is set."""
        frame = as_frame(data)
        if len(names_of(groups)) == 1 and len(frame) > 1:
            (groups,) = names_of(groups)
        check = str(freq) == "infer" if check is None else check
        timeline = read_timeline(frame, time, groups, freq, check)
        names = tuple(name for name in names_of(time) if has(frame, name))
        time = names if len(names) > 1 else next(iter(names), None)
        groups = groups if isinstance(groups, str | int) else None
        return cls(frame, timeline, time, groups, plain_freq(freq, timeline.calendar))

    def inherit(self, frame: pd.DataFrame, *, time: Any, groups: Any, freq: Any) -> "Table":
        """The table of another frame, with this one's time, groups and freq unless others are given."""
        usual = str(freq) == "infer"
        if time is None and groups is None and usual and same_labels(self.frame.index, frame.index):
            keys = [key for key in self.keys if key in frame and key in self.frame]
            if all(frame[key].equals(self.frame[key]) for key in keys):
                return replace(self, frame=frame)
        time = self._shared_time(frame) if time is None else time
        groups = self.groups if groups is None and has(frame, self.groups) else groups
        if groups is None and self.timeline.units is not None:
            raise InputError("The propensity was fitted on a panel; name its units with groups=.")
        dated = time is not None or plain_dates(frame.index) is not None
        if usual and (dated or str(self.freq) == "rows" or self.timeline.calendar.regular):
            freq = self.freq
        return Table.from_frame(frame, time=time, groups=groups, freq=freq)

    @property
    def keys(self) -> tuple[Hashable, ...]:
        """The names of the columns that hold the time and the groups."""
        return names_of(self.time) + names_of(self.groups)

    def _shared_time(self, frame: pd.DataFrame) -> Hashable:
        return self.time if all(has(frame, name) for name in names_of(self.time)) else None

    def beside(self, side: pd.DataFrame, name: str) -> tuple["Table", bool]:
        """Side data as a table, and whether its timeline is its own and not this one."""
        time = self._shared_time(side)
        keys: tuple[Hashable, ...] = ()
        if time is None:
            time, keys = side_time(side, self.frame, self.timeline, name)
        if time is None:
            rows = match_rows(self.frame, side.index, name)
            aligned = side.reset_index(drop=True).reindex(rows).set_axis(self.frame.index)
            return Table(aligned, self.timeline, keys), False
        return self._dated(side, time, name), True

    def _dated(self, side: pd.DataFrame, time: Any, name: str) -> "Table":
        groups = self.groups if has(side, self.groups) else None
        coded = isinstance(time, str | list) and all(n in side.index.names for n in names_of(time))
        try:
            # An index of codes is read as the main frame's is; if that fails, time= says why.
            own = (
                Table.from_frame(side, groups=groups, check=False)
                if coded and self.time is None
                else None
            )
            if own is None or own.timeline.times is None:
                own = Table.from_frame(side, time=time, groups=groups)
        except InputError as error:
            lacking = groups is None and self.groups is not None and "repeated" in str(error)
            message = f"{name} cannot be matched by date. {error}"
            if lacking:
                message += f" Its units need the same name as the data's, {self.groups!r}."
            raise InputError(message) from None
        if own.timeline.dated != (self.timeline.dates is not None):
            raise InputError(
                f"{name} and the decisions must both have dates, or both period numbers."
            )
        warn_of_unmatched_units(own.timeline, self.timeline, name)
        return own

    def __len__(self) -> int:
        return len(self.timeline)

    def has(self, name: Hashable) -> bool:
        """Whether `name` is a column or a level of the index."""
        return has(self.frame, name)

    def column(self, name: Hashable, *, exact: bool = False) -> pd.Series:
        """A cleaned column on the grid, indexed 0, 1, ...; `exact` keeps long integers whole."""
        values = self.floats(name)
        if values is not None and not (exact and (np.abs(values) >= EXACT_IN_FLOAT).any()):
            return pd.Series(values, copy=False)
        return self.place(named(self.frame, name), str(name), exact=exact)

    @cached_property
    def _floats(self) -> dict[Hashable, Array | None]:
        """Columns read so far. pandas gives a small frame whole in the time of one column."""
        frame = self.frame
        if frame.size > _SMALL or not all(map(_is_plain, frame.dtypes.tolist())):
            return {}
        columns = dict(zip(frame.columns.tolist(), frame.to_numpy(dtype=float).T))
        return columns if len(columns) == frame.shape[1] else {}

    def floats(self, name: Hashable) -> Array | None:
        """A column of plain numbers on the grid; None if it needs the care of `column`."""
        if name not in self._floats:
            column = self.frame.get(name)
            plain = isinstance(column, pd.Series) and _is_plain(column.dtype)
            self._floats[name] = column.to_numpy(dtype=float) if plain else None
        values, source = self._floats[name], self.timeline.source
        if values is None or np.count_nonzero(source >= 0) < len(values):
            return None
        return values[source] if len(source) == len(values) else np.append(values, np.nan)[source]

    def place(self, column: pd.Series, name: str, *, exact: bool = False) -> pd.Series:
        """Clean a column that is in the frame's order, and move it to the grid."""
        column = clean_column(column, name, exact=exact)
        source = self.timeline.source
        if np.count_nonzero(source >= 0) < len(column):
            lost = np.array(column.notna())
            lost[source[source >= 0]] = False
            if column.dtype == object:
                lost &= [bool(str(value).strip()) for value in column]
            if lost.any():
                row = lost.argmax()
                raise InputError(
                    f"{name!r} has a value in row {self.frame.index[row]} (position {row}), "
                    "whose date or group is missing. Fill it in or drop the row."
                )
        return take(column, source)

    def positions(self, side: pd.Series | pd.DataFrame, name: str) -> IntArray:
        """For each row of the frame, its row in `side` by date or else by label, or -1."""
        labels, side = self.frame.index, as_columns(side, name)
        time = None
        if self.timeline.dates is not None and not (
            side.shape[1] == 1 and side.index.equals(labels)
        ):
            time, keys = side_time(side, self.frame, self.timeline, name)
            if not any(key in side.columns for key in keys) and labels_suffice(side.index, labels):
                time = None
        own = None if time is None else self._dated(side, time, name).timeline
        return side_rows(side, own, self.frame, self.timeline, name)

    def places(self, rows: IntArray, name: str) -> IntArray:
        """The places on the grid of some rows of the frame, which `name` uses."""
        place = np.full(len(self.frame) + 1, -1)
        place[self.timeline.source] = np.arange(len(self))
        if (place[rows] < 0).any():
            label = self.frame.index[rows[place[rows].argmin()]]
            raise InputError(f"{name} uses row {label}, whose date or group is missing.")
        return place[rows]

    def frame_mask(self, places: IntArray) -> BoolArray:
        """Some present places, as a mask in the frame's order."""
        mask = np.zeros(len(self.frame), dtype=bool)
        mask[self.timeline.source[places]] = True
        return mask

    def labelled(self, values: Any) -> Any:
        """Another library's table as a pandas frame; unless dates can match it, position does."""
        if not is_foreign_frame(values):
            return values
        side = as_frame(values)
        dated = self.timeline.dates is not None and any(c.evident for c in date_columns(side))
        if dated or not side.index.equals(pd.RangeIndex(len(side))):
            return side
        check_length(
            len(side), len(self.frame), "A table with no dates, or only plain numbers for them,"
        )
        return side.set_axis(self.frame.index)

    def align(self, values: Any, name: str, *, exact: bool = False) -> dict[str, pd.Series]:
        """The named columns of a side object on the grid: by label if pandas, else by position."""
        values = self.labelled(values)
        side = as_columns(values, name)
        if isinstance(values, pd.Series | pd.DataFrame):
            found = self.positions(side, name)
        else:
            refuse_names(values, self.frame, name)
            check_length(len(side), len(self.frame), name)
            found = np.arange(len(side))
        return {
            label: self.place(take(clean_column(c, label, exact=exact), found), label, exact=exact)
            for label, c in side.items()
        }


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiu"


def take(column: pd.Series, rows: IntArray) -> pd.Series:
    """Rows by position, with -1 giving a missing value."""
    if column.dtype in (np.float64, object):
        values = np.where(rows >= 0, column.to_numpy()[rows], np.nan)
        return pd.Series(values, dtype=column.dtype, copy=False)
    return pd.Series(column.array.take(rows, allow_fill=True))
