"""The user's frame on its timeline: the one door through which every model reads data."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._columns import clean_column
from sm_causal.core.data._dates import looks_like_dates
from sm_causal.core.data._timeline import Timeline, build_timeline
from sm_causal.core.storage._stored import Saved


@dataclass(frozen=True)
class Table(Saved):
    """A private copy of a frame, in its own order. Columns are cleaned when they are asked for.

    `time` and `groups` are the names that the user gave, if they were names.
    """

    frame: pd.DataFrame
    timeline: Timeline
    time: Hashable = None
    groups: Hashable = None

    @classmethod
    def from_frame(
        cls, data: Any, *, time: Any = None, groups: Any = None, freq: Any = "infer"
    ) -> "Table":
        frame = as_frame(data)
        units = None if groups is None else _key(frame, groups, "groups")
        if time is None:
            dates, name = time_index(frame.index), "The index"
        else:
            dates = _key(frame, time, "time")
            name = f"The time column {time!r}" if isinstance(time, str) else "time"
        if dates is None and freq == "infer" and units is None:
            _warn_of_unused_dates(frame)
        timeline = build_timeline(frame.index, dates, units, freq, name)
        names = (key if isinstance(key, str | int) else None for key in (time, groups))
        return cls(frame, timeline, *names)

    def __len__(self) -> int:
        return len(self.timeline)

    def has(self, name: Hashable) -> bool:
        """Whether `name` is a column or a level of the index."""
        return _has(self.frame, name)

    def column(self, name: Hashable) -> pd.Series:
        """A cleaned column on the grid, indexed 0, 1, ..."""
        return self.place(_named(self.frame, name), str(name))

    def floats(self, name: Hashable) -> Array | None:
        """A column of plain numbers on the grid; None if it needs the care of `column`."""
        source = self.timeline.source
        if name not in self.frame.columns or np.count_nonzero(source >= 0) < len(self.frame):
            return None
        column = self.frame[name]
        dtype = getattr(column, "dtype", None) if column.ndim == 1 else None
        if not isinstance(dtype, np.dtype) or dtype.kind not in "fiu":
            return None
        values = column.to_numpy(dtype=float)[source]
        if len(source) > len(column):
            values[source < 0] = np.nan
        return values

    def place(self, column: pd.Series, name: str) -> pd.Series:
        """Clean a column that is in the frame's order, and move it to the grid."""
        column = clean_column(column, name)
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
        """For each row of the frame, its row in `side`, or -1."""
        return match_labels(self.frame.index, side.index, name)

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

    def align(self, values: Any, name: str) -> dict[str, pd.Series]:
        """The named columns of a side object on the grid: by label if pandas, else by position."""
        side = as_columns(values, name)
        if isinstance(values, pd.Series | pd.DataFrame):
            found = self.positions(side, name)
        else:
            _check_length(len(side), len(self.frame), name)
            found = np.arange(len(side))
        return {
            str(label): self.place(take(clean_column(column, str(label)), found), str(label))
            for label, column in side.items()
        }


def take(column: pd.Series, rows: IntArray) -> pd.Series:
    """Rows by position, with -1 giving a missing value."""
    if column.dtype in (np.float64, object):
        values = np.where(rows >= 0, column.to_numpy()[rows], np.nan)
        return pd.Series(values, dtype=column.dtype, copy=False)
    return pd.Series(column.array.take(rows, allow_fill=True))


def as_frame(data: Any) -> pd.DataFrame:
    """A copy of the user's data, so that neither side can change the other's."""
    if isinstance(data, pd.DataFrame):
        if isinstance(data.columns, pd.MultiIndex):
            raise InputError("The frame has several header rows; give each column a single name.")
        return data.copy()
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data).copy()
        except (TypeError, ValueError) as error:
            raise InputError(f"data cannot be made into a DataFrame: {error}") from None
    raise InputError(f"data must be a pandas DataFrame, not {type(data).__name__}.")


def as_columns(values: Any, name: str, stem: str | None = None) -> pd.DataFrame:
    """A Series, DataFrame or array as a frame; unnamed columns are named after `stem`."""
    stem = stem or name
    if isinstance(values, pd.Series):
        return values.to_frame(stem if values.name is None else str(values.name))
    if isinstance(values, pd.DataFrame):
        names = [f"{stem}{c + 1}" if isinstance(c, int) else str(c) for c in values.columns]
        repeated = pd.Index(names).duplicated()
        if repeated.any():
            raise InputError(f"{name} has two columns named {names[repeated.argmax()]!r}.")
        return values.set_axis(names, axis=1)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.DataFrame({stem: values})
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have one or two dimensions, not {array.ndim}.")
    if isinstance(values, np.ma.MaskedArray):
        array = np.ma.filled(values.astype(float), np.nan)
    if array.ndim == 1:
        return pd.DataFrame({stem: array})
    return pd.DataFrame(array, columns=[f"{stem}{j + 1}" for j in range(array.shape[1])])


def match_labels(labels: pd.Index, index: pd.Index, name: str) -> IntArray:
    """Where each of `labels` stands in `index`, or -1; at least one must be there."""
    if index.equals(labels):
        return np.arange(len(labels))
    known = np.flatnonzero(~index.isna()) if index.nlevels == 1 else np.arange(len(index))
    if not index[known].is_unique:
        raise InputError(
            f"{name} cannot be aligned with the data, because its labels repeat and are not the "
            "data's labels in the same order. Give both a unique index."
        )
    try:
        found = index[known].get_indexer(labels)
    except (TypeError, ValueError, AssertionError):
        found = np.full(len(labels), -1)
    if (found < 0).all():
        raise InputError(
            f"{name} shares no index label with the data: its labels begin "
            f"{listing(map(str, index[:2]))} and the data's {listing(map(str, labels[:2]))}."
        )
    return np.where(found >= 0, known[found], -1)


def time_index(index: pd.Index) -> pd.Index | None:
    """The index, or its level, that holds dates."""
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return next((level for level in levels if looks_like_dates(level)), None)


def _has(frame: pd.DataFrame, name: Hashable) -> bool:
    return name in frame.columns or (name is not None and name in frame.index.names)


def _named(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    if name not in frame.columns:
        return pd.Series(frame.index.get_level_values(name))
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"The data have {column.shape[1]} columns named {name!r}; keep one.")
    return column


def _key(frame: pd.DataFrame, key: Any, option: str) -> pd.Index:
    """The values of `time` or `groups`, given as a name or as one value per row."""
    if isinstance(key, str | int):
        if not _has(frame, key):
            raise InputError(
                f"{option}={key!r} is not a column. The data have {listing(frame.columns)}."
            )
        return pd.Index(_named(frame, key))
    side = as_columns(key, option)
    if side.shape[1] != 1:
        raise InputError(f"{option} must be a column name, or one value per row.")
    if isinstance(key, pd.Series):
        found: Array = match_labels(frame.index, key.index, option)
        return pd.Index(key.array.take(found, allow_fill=True))
    _check_length(len(side), len(frame), option)
    return key if isinstance(key, pd.Index) else pd.Index(side.iloc[:, 0])


def _check_length(length: int, rows: int, name: str) -> None:
    if length != rows:
        raise InputError(f"{name} has {length} rows and the data have {rows}; they must match.")


def _warn_of_unused_dates(frame: pd.DataFrame) -> None:
    """Row order is about to be taken as time; say so if a date column runs against it."""
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        named = str(name).lower() in ("date", "year", "time", "period")
        if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype) or named:
            values = pd.Index(frame.iloc[:, position]).dropna()
            if values.dtype.kind == "O" and not isinstance(values, pd.PeriodIndex):
                # Only year-first text sorts as time does.
                values = values.astype(str)
                if not values.str.fullmatch(r"\d{4}(-\d\d-\d\d.*|-\d\d|[Qq]\d)").all():
                    continue
            if not values.is_monotonic_increasing:
                warn(
                    f"Row order is taken as time, but column {name!r} is not in increasing order. "
                    f"Pass time={name!r} to sort by it (and groups= for a panel), or freq='rows' "
                    "to keep the rows as they are."
                )
            return
