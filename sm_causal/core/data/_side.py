"""Match side data, such as outcomes, with the decisions: by date if both have dates, else by label."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._calendar import distinct
from sm_causal.core.data._codes import EXCEL_REMEDY
from sm_causal.core.data._date_columns import DateColumn, date_columns
from sm_causal.core.data._frames import has, match_rows, named
from sm_causal.core.data._time import date_choices, plain_dates
from sm_causal.core.data._timeline import Timeline

_NO_DATES = "Give the data a date index, or name the date column with time=."


def side_time(
    side: pd.DataFrame, frame: pd.DataFrame, timeline: Timeline, name: str
) -> tuple[Any, tuple[Hashable, ...]]:
    """What dates the side data, as `time=` takes it, and the columns that hold those dates.

    The first is None if labels match the rows: one side has no dates, or the labels imply them.
    """
    labels, index, decided = frame.index, side.index, timeline.dates
    same = index.equals(labels) or (
        index.is_unique and len(index) == len(labels) and _among(index, labels)
    )
    dates = plain_dates(index)
    if dates is not None:
        if not same and decided is None:
            raise InputError(
                f"{name} has a calendar of its own, but the decisions have no dates to match it "
                f"with. {_NO_DATES}"
            )
        return None if same else dates, ()
    columns = date_columns(side)
    chosen = [column for column in date_choices(columns) if not _mere_label(column, side, frame)]
    if not chosen:
        if decided is not None:
            _warn_of_numbered_dates(columns, frame, name)
        return (index if not same and _bare_years(index, labels, timeline) else None), ()
    if decided is None:
        _check_undated(chosen[0], labels, same, name)
        return None, chosen[0].names
    if same or _among(index, labels):
        for column in columns:
            if column.evident and _agrees(column, side, frame, decided):
                return None, chosen[0].names
    if len(chosen) > 1:
        raise InputError(
            f"{name} has several date columns, {listing(column.option for column in chosen)}. Make "
            "the one that dates its rows the index."
        )
    return chosen[0].option, chosen[0].names


def _warn_of_numbered_dates(columns: list[DateColumn], frame: pd.DataFrame, name: str) -> None:
    for column in columns:
        label = column.names[0]
        if column.counts and "date" in str(label).lower() and not has(frame, label):
            warn(
                f"{name} was matched by row label and not by date, because {column.label} holds "
                f"plain numbers. {EXCEL_REMEDY}"
            )
            return


def warn_of_unmatched_units(own: Timeline, decisions: Timeline, name: str) -> None:
    """Each side has a unit that the other lacks, as when a country has two spellings."""
    if own.units is None or decisions.units is None:
        return
    lost = decisions.units[own.units.get_indexer(decisions.units) < 0]
    spare = own.units[decisions.units.get_indexer(own.units) < 0]
    if len(lost) and len(spare):
        warn(
            f"{name} has no rows for the group {listing(lost)}, which is left out, but has some for "
            f"{listing(spare)}. If these are the same, spell them alike."
        )


def _among(index: pd.Index, labels: pd.Index) -> bool:
    try:
        return index.nlevels == labels.nlevels and bool(index.isin(labels).all())
    except (TypeError, ValueError):
        return False


def _mere_label(column: DateColumn, side: pd.DataFrame, frame: pd.DataFrame) -> bool:
    """Whether years or the like repeat, beside rows that carry the decisions' own labels."""
    times = column.readings[0]
    coarse = times.calendar is not None and times.calendar.label == "annual"
    repeats = len(distinct(times.values)) < len(times.values)
    shared = [name for name in side.columns if name not in column.names and has(frame, name)]
    panel = any(side[name].dtype.kind in "OUi" for name in shared if side[name].ndim == 1)
    return coarse and repeats and not panel and _among(side.index, frame.index)


def _bare_years(index: pd.Index, labels: pd.Index, timeline: Timeline) -> bool:
    """Whole numbers without a name can only be told from row labels by the decisions' own years."""
    if timeline.calendar.label != "annual" or index.dtype.kind != "i" or not len(index):
        return False
    assert timeline.times is not None
    years = timeline.times.astype("M8[Y]").astype(np.int64) + 1970
    return not index.isin(labels).any() or (labels.equals(pd.Index(years)) and index.min() >= 1000)


def _agrees(column: DateColumn, side: pd.DataFrame, frame: pd.DataFrame, decided: Array) -> bool:
    """Whether each row of the side data has the date of the decisions' row of that label."""
    if column.in_index:
        return True
    if side.index.equals(frame.index):
        rows = np.arange(len(frame))
    elif frame.index.is_unique:
        rows = frame.index.get_indexer(side.index)
    else:
        return False
    if all(has(frame, name) for name in column.names):
        pairs = [
            (named(frame, name).array.take(rows), named(side, name).array) for name in column.names
        ]
        twins = all(pd.Series(ours).equals(pd.Series(theirs)) for ours, theirs in pairs)
        if twins and len(distinct(column.readings[0].values)) >= len(np.unique(decided[rows])) - 1:
            return True
    return bool((decided[rows] == column.dates())[column.known].all())


def _check_undated(column: DateColumn, labels: pd.Index, same: bool, name: str) -> None:
    """Decisions without dates meet dated rows by label, which may be no more than position."""
    message = (
        f"{name} is dated by {column.label}, but the decisions have no dates to match it with."
    )
    if not same and column.key.dtype.kind == "M":
        raise InputError(f"{message} {_NO_DATES}")
    backward = all(
        (np.diff(times.values).astype(np.int64) < 0).mean() > 0.75 for times in column.readings
    )
    if backward or (not same and labels.equals(pd.RangeIndex(len(labels)))):
        order = ", and its dates run backwards" if backward else ""
        warn(f"{message} Its rows were matched by position{order}. {_NO_DATES}")


def side_rows(
    side: pd.DataFrame, own: Timeline | None, frame: pd.DataFrame, decisions: Timeline, name: str
) -> IntArray:
    """For each row of the decisions' frame, its row in `side`, or -1; `own` is the side's timeline."""
    if own is None:
        return match_rows(frame, side.index, name)
    rows = np.flatnonzero(decisions.present)
    place, low, high = locate(own, name, decisions, rows, every_day=False)
    found = np.full(len(frame), -1)
    inside = (place >= low) & (place < high)
    found[decisions.source[rows[inside]]] = own.source[place[inside]]
    return found


def labels_suffice(index: pd.Index, labels: pd.Index) -> bool:
    """Whether one set of dated labels lies within the other, so that no period needs finding."""
    alike = index.dtype.kind == labels.dtype.kind
    return alike and (_among(index, labels) or _among(labels, index))


def unit_bounds(own: Timeline, decisions: Timeline, rows: IntArray) -> tuple[IntArray, ...]:
    """For some decisions, the number of their unit in `own`, and its bounds there."""
    start, stop = own.bounds()
    unit = np.zeros(len(rows), dtype=int)
    if own.units is not None:
        assert decisions.units is not None and decisions.clock.unit is not None
        unit = own.units.get_indexer(decisions.units)[decisions.clock.unit[rows]]
    return unit, start[unit], np.where(unit >= 0, stop[unit], 0)


def locate(
    own: Timeline, name: str, decisions: Timeline, rows: IntArray, every_day: bool = True
) -> tuple[IntArray, IntArray, IntArray]:
    """Each decision's place on a timeline of other dates, and the bounds of its unit there.

    Irregular dates have no periods; with `every_day`, a decision within their range needs its own.
    """
    unit, low, high = unit_bounds(own, decisions, rows)
    dates = (
        decisions.axis(rows) if decisions.noted is None else decisions.noted[decisions.source[rows]]
    )
    if dates.dtype.kind == "M" and np.isnat(dates).any():
        row = decisions.where(rows[np.isnat(dates).argmax()])
        raise InputError(f"{name} is matched by date, but the decision at {row} has none.")
    if own.calendar.regular:
        place = low + own.calendar.periods(dates) - own.clock.step[low]
    else:
        place = _same_day(own, name, dates.astype("M8[D]"), unit, every_day)
        high = np.where(place >= 0, high, 0)
    if not ((place >= low) & (place < high)).any():
        first, last = (decisions.when(rows[find(dates)]) for find in (np.argmin, np.argmax))
        raise InputError(
            f"{name} has a calendar ({own.when(0)} to {own.when(len(own) - 1)}) that does not meet "
            f"the decisions ({first} to {last}){'' if own.units is None else ' of any group'}. "
            "Check both sets of dates."
        )
    return place, low, high


def _same_day(own: Timeline, name: str, days: Array, unit: IntArray, every_day: bool) -> IntArray:
    places, units = np.flatnonzero(own.present), own.clock.unit
    offered = own.axis(places).astype("M8[D]")
    keys = pd.MultiIndex.from_arrays([0 * places if units is None else units[places], offered])
    if not keys.is_unique:
        raise InputError(f"{name} has repeated dates; give it one row per period.")
    found = keys.get_indexer(pd.MultiIndex.from_arrays([unit, days]))
    lost = (found < 0) & (days > offered.min()) & (days < offered.max())
    if every_day and lost.any():
        raise InputError(
            f"{name} has no regular calendar and no row on the decision date {days[lost.argmax()]}. "
            "Give it a regular time index, for example with .to_period('M')."
        )
    return np.where(found >= 0, places[found], -1)
