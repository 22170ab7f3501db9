"""The one rule for time, for the main frame and for side data, with or without groups.

1. `time=` decides.
2. Otherwise an index, or a level of it, that holds dates is time.
3. Otherwise row order is time, with a warning if something that looks like dates disagrees.

`_side.py` matches side data by the dates that this rule finds.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core.data._calendar import distinct
from sm_causal.core.data._date_columns import DateColumn, date_columns
from sm_causal.core.data._date_parts import join_parts
from sm_causal.core.data._dates import holds_dates
from sm_causal.core.data._frames import (
    as_columns,
    as_index,
    check_length,
    has,
    match_rows,
    named,
    refuse_names,
)
from sm_causal.core.data._row_order import find_units, order_doubt, panel_doubt
from sm_causal.core.data._timeline import Timeline, build_timeline


def read_timeline(frame: pd.DataFrame, time: Any, groups: Any, freq: Any, check: bool) -> Timeline:
    """The frame's rows in time order. With `check`, rule 3 gives its warning."""
    units = None if groups is None else _key(frame, groups, "groups")
    if time is None:
        dates, name = plain_dates(frame.index), "The index"
    else:
        dates = _time_key(frame, time)
        name = f"The time column {time!r}" if names_of(time) else "time"
    if dates is not None:
        timeline = build_timeline(frame.index, dates, units, freq, name)
        return _with_panel_doubt(frame, timeline, names_of(time))
    columns = date_columns(frame)
    for column in columns:
        if column.in_index and (found := _by_coded_index(frame, column, units, freq)) is not None:
            return found
    timeline = build_timeline(frame.index, None, units, freq, "")
    if not columns:
        return timeline
    doubt = order_doubt(frame, timeline, columns)
    if check and doubt.message and not (doubt.gap or doubt.panel):
        warn(doubt.message)
    owed = doubt.message if doubt.panel or (check and doubt.gap) else ""
    chosen = date_choices(columns)
    noted = chosen[0].dates() if len(chosen) == 1 and chosen[0].readable else None
    return replace(timeline, noted=noted, doubt=owed, stacked=check and doubt.panel)


def names_of(key: Any) -> tuple[Hashable, ...]:
    """The columns that `time` or `groups` names; none if it gives values."""
    if isinstance(key, str | int):
        return (key,)
    several = isinstance(key, list | tuple) and 1 <= len(key) <= 3
    return (
        tuple(key)
        if several and all(isinstance(n, str) and not n[:1].isdigit() for n in key)
        else ()
    )


def plain_dates(index: pd.Index) -> pd.Index | None:
    """The index, or its level, whose type or spelling shows that it is meant as dates."""
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return next((level for level in levels if holds_dates(level)), None)


def date_choices(columns: list[DateColumn]) -> list[DateColumn]:
    """The columns that date the rows most finely; several only if they disagree."""
    evident = [column for column in columns if column.evident]
    sizes = [len(distinct(column.readings[0].values)) for column in evident]
    finest = [column for column, size in zip(evident, sizes) if size == max(sizes)]
    finest.sort(key=lambda column: (not column.named, len(column.names)))
    if len(finest) > 1 and finest[0].named:
        first = finest[0].dates().astype("M8[M]").astype(np.int64)
        rivals = [column for column in finest[1:] if column.named and len(column.names) == 1]
        months = [column.dates().astype("M8[M]").astype(np.int64) for column in rivals]
        return [finest[0], *(c for c, m in zip(rivals, months) if np.abs(m - first).max() > 11)]
    return finest


def _by_coded_index(
    frame: pd.DataFrame, column: DateColumn, units: pd.Index | None, freq: Any
) -> Timeline | None:
    """The timeline of an index such as 1990 or 199001, if it gives every row a place of its own.

    Such labels may be meant as no more than labels, so they are never a reason to refuse a frame.
    """
    if not column.readable or not (column.evident or _shares_of_years(column)):
        return None
    if not column.known.all() and frame[~column.known].notna().to_numpy().any():
        return None
    unit = np.zeros(len(frame), dtype=int) if units is None else units.factorize()[0]
    if pd.MultiIndex.from_arrays([unit[column.known], column.readings[0].values]).has_duplicates:
        return None
    try:
        timeline = build_timeline(frame.index, column.key, units, freq, "The index", quiet=True)
    except InputError:
        if str(freq) in ("infer", "rows"):
            return None
        raise
    present = timeline.present
    gaps = np.count_nonzero(present[:-1] & ~present[1:])
    if str(freq) == "infer" and 4 * gaps > np.count_nonzero(present) - 1:
        # Elections or meetings, which are labelled by their year or month.
        return build_timeline(frame.index, column.key, units, "rows", "The index", quiet=True)
    return timeline


def _shares_of_years(column: DateColumn) -> bool:
    """Whether an index without a telling name runs as 1990.0, 1990.25 and so on."""
    if column.counts or column.key.dtype.kind != "f":
        return False
    values = column.key[column.known].to_numpy(dtype=float)
    return len(values) >= 12 and bool((values % 1).any())


def _with_panel_doubt(frame: pd.DataFrame, timeline: Timeline, names: tuple) -> Timeline:
    """freq="rows" allows several rows at one date, but a panel must not pass for that."""
    if timeline.units is not None or timeline.calendar.regular or timeline.times is None:
        return timeline
    rows = timeline.source[timeline.present]
    later = np.diff(timeline.times[rows]).astype(bool)
    unit = None if later.all() else find_units(frame, rows, np.r_[0, np.cumsum(later)], names)
    return timeline if unit is None else replace(timeline, doubt=panel_doubt("the frame", unit))


def _time_key(frame: pd.DataFrame, time: Any) -> pd.Index:
    names = names_of(time)
    if not names or (len(names) == len(frame) and not any(has(frame, name) for name in names)):
        return _key(frame, time, "time")
    if len(set(names)) == 1:
        return _key(frame, names[0], "time")
    parts = {name: _key(frame, name, "time") for name in names}
    return join_parts(parts, lambda row: f"row {frame.index[row]}")


def _key(frame: pd.DataFrame, key: Any, option: str) -> pd.Index:
    """The values of `time` or `groups`, given as a name or as one value per row."""
    if isinstance(key, str | int):
        if not has(frame, key):
            raise InputError(
                f"{option}={key!r} is not a column. The data have {listing(frame.columns)}."
            )
        return as_index(named(frame, key))
    side = as_columns(key, option)
    if side.shape[1] != 1:
        raise InputError(f"{option} must be a column name, or one value per row.")
    if isinstance(key, pd.Series):
        found = match_rows(frame, key.index, option)
        # A missing value would turn plain integers into floats.
        values = (
            pd.array(key.to_numpy()) if key.dtype.kind in "iu" and found.min() < 0 else key.array
        )
        return pd.Index(values.take(found, allow_fill=True))
    refuse_names(key, frame, option)
    check_length(len(side), len(frame), option)
    return key if isinstance(key, pd.Index) else as_index(side.iloc[:, 0])
