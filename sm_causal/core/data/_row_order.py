"""Row order is about to be taken as time. Say so if anything that looks like dates disagrees."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._types import BoolArray, IntArray
from sm_causal.core.data._calendar import distinct, infer_calendar
from sm_causal.core.data._codes import Times
from sm_causal.core.data._date_columns import DateColumn, counts_time
from sm_causal.core.data._date_parts import part_named, read_part
from sm_causal.core.data._timeline import Timeline

_UNIT_NAME = re.compile(
    r"(.*_)?(id|nr|unit|group|entity|panel|code|country|state|region|firm|bank)"
)
_WITHIN_PERIOD = re.compile(r"(.*_)?(season|week|weekday|day|hour|time|meeting)(_.*)?")
_SEASONS = {"winter", "spring", "summer", "autumn", "fall"}


@dataclass(frozen=True)
class _Run:
    """One column's dates in the order of the grid, as ranks, and each step within a unit."""

    column: DateColumn
    rows: IntArray
    rank: IntArray
    within: BoolArray
    times: Times

    @property
    def steps(self) -> IntArray:
        return np.diff(self.rank)[self.within]

    @property
    def backward(self) -> int:
        return int((self.steps < 0).sum())

    @property
    def repeats(self) -> int:
        return int((self.steps == 0).sum())

    @property
    def periods(self) -> int:
        return int(self.rank.max(initial=0)) + 1

    @property
    def units(self) -> int:
        return len(self.within) - len(self.steps) + 1

    @property
    def even(self) -> bool:
        """Whether the distinct values are evenly spaced, but for a few gaps."""
        values = distinct(self.times.values)
        gaps = np.diff(values).astype(float)
        # Months and years differ a little in length.
        return bool((gaps <= 1.15 * gaps.min()).mean() >= 0.9)


def _run(column: DateColumn, timeline: Timeline) -> _Run:
    """Of several readings, the one that best agrees with the rows."""
    kept = column.known[timeline.source]
    rows, unit = timeline.source[kept], timeline.clock.unit
    within = np.ones(max(len(rows) - 1, 0), bool) if unit is None else np.diff(unit[kept]) == 0
    position = (np.cumsum(column.known) - 1)[rows]
    readings = (times.take(position) for times in column.readings)
    runs = [
        _Run(column, rows, np.unique(t.values, return_inverse=True)[1], within, t) for t in readings
    ]
    if len(runs) > 1:
        # Read the wrong way round, the first of each month gives twelve days of January.
        runs.sort(key=lambda run: -len(np.unique(run.times.values.astype("M8[M]"))))
    return min(runs, key=lambda run: run.backward)


@dataclass(frozen=True)
class Doubt:
    """A warning, if any. That of a `panel` or a `gap` waits until the order of the rows is used."""

    message: str = ""
    panel: bool = False
    gap: bool = False


def order_doubt(frame: pd.DataFrame, timeline: Timeline, columns: list[DateColumn]) -> Doubt:
    """What the dates in a frame have against its undated timeline."""
    runs = [_run(column, timeline) for column in columns if not _incidental(column)]
    dated = [run for run in runs if run.column.evident]
    # One column that only goes forward vouches for the order; others may date something else.
    named = [run for run in dated if run.column.named]
    trusted = named if any(run.backward for run in named) else dated
    forward = [run for run in trusted if not run.backward and not run.repeats]
    if forward:
        odd = _stray_row(frame, forward[0].column) or _spacer_row(frame, forward[0])
        return Doubt(odd) if odd else Doubt(_skipped_period(frame, forward[0]), gap=True)
    runs.sort(key=lambda run: (not run.column.named, -len(run.column.names), -run.periods))
    for run in (run for run in runs if run.backward or run.repeats):
        column = run.column
        if timeline.units is None and (column.evident or column.named or _steady(run, 1, -1)):
            unit = find_units(frame, run.rows, run.rank, column.names)
            if unit is not None:
                return Doubt(panel_doubt(column.label, unit, _remedy(column)), panel=True)
        if run.backward and _is_time(run):
            return _disorder(frame, timeline, run, run.steps < 0, "is not in increasing order")
    finest = max(dated, key=lambda run: run.periods, default=None)
    if finest is not None and not finest.backward and _repeats_matter(frame, finest):
        return _disorder(frame, timeline, finest, finest.steps == 0, "repeats a date")
    for run in runs:
        if counts_time(run.column.names[0]) and not run.backward and not run.repeats:
            return Doubt(_skipped_period(frame, run), gap=True)
    return Doubt()


def _incidental(column: DateColumn) -> bool:
    """The months 1 to 12 and their like, and a few labels that happen to be spelt as dates."""
    values = column.readings[0].values
    if column.named or column.key.dtype.kind == "M":
        return False
    if column.counts:
        name = str(column.names[0]).lower()
        return bool(part_named(name) or _WITHIN_PERIOD.fullmatch(name)) and values.max() <= 53
    return len(distinct(values)) < 5


def panel_doubt(dates: str, unit: Hashable, remedy: str = "") -> str:
    return (
        f"Each row is taken as one step in time, but {dates} has the same dates for each {unit!r}, "
        f"as in a panel, so whatever reads earlier or later rows runs from one unit into another. "
        f"Pass groups={unit!r}{remedy and ' and '}{remedy} to a model that takes a panel, or keep "
        "one unit's rows. Only a clustered fit on given rows, with no lags or leads, needs neither."
    )


def _remedy(column: DateColumn) -> str:
    return "time=data.index" if None in column.names else f"time={column.option!r}"


def _disorder(
    frame: pd.DataFrame, timeline: Timeline, run: _Run, at: BoolArray, what: str
) -> Doubt:
    row = frame.index[run.rows[1:][run.within][at.argmax()]]
    within, also = " within groups", ""
    if timeline.units is None:
        within, also = "", " (and groups= for a panel)"
    return Doubt(
        f"Row order is taken as time, but {run.column.label} {what}{within}, "
        f"first at row {row}. Pass {_remedy(run.column)} to sort by it"
        f"{also}, or freq='rows' to keep the rows as they are."
    )


def _stray_row(frame: pd.DataFrame, column: DateColumn) -> str:
    """A row of notes or codes among the dates, if it has numbers that a fit could use."""
    rows = np.flatnonzero(column.stray)
    rows = rows[frame.iloc[rows].select_dtypes("number").notna().any(axis=1)] if rows.size else rows
    if not rows.size:
        return ""
    return (
        f"Row order is taken as time, but {column.label} has {column.key[rows[0]]!r} among its dates, "
        f"at position {rows[0]}, and that row counts as a period. Drop it if it is not one."
    )


def _spacer_row(frame: pd.DataFrame, run: _Run) -> str:
    """A blank row between two dates that follow each other, which would pass for a period."""
    rows = run.rows
    apart = np.diff(rows) > 1
    if not apart.any() or run.units > 1 or not run.even:
        return ""
    gaps = np.abs(np.diff(run.times.values).astype(float))
    after = rows[:-1][apart & (gaps > 0) & (gaps <= 1.15 * gaps[gaps > 0].min())] + 1
    after = after[frame.iloc[after].isna().all(axis=1)]
    if not after.size:
        return ""
    return (
        f"Row order is taken as time, so the blank row at position {after[0]} counts as a period, "
        f"though {run.column.label} skips none there. Pass {_remedy(run.column)}, or drop the row."
    )


def _skipped_period(frame: pd.DataFrame, run: _Run) -> str:
    """A rare gap in regular dates that has no row of its own, so that a lag would jump it."""
    values = run.times.values
    if not run.within.any():
        return ""
    if run.column.counts:
        steps = np.diff(values)[run.within]
        steps = np.round(steps / np.median(steps))
    else:
        try:
            each = distinct(values)
            calendar = run.times.calendar or infer_calendar(each, np.zeros(len(each), int))
        except InputError:
            return ""
        if not calendar.regular:
            return ""
        steps = np.diff(calendar.periods(values))[run.within]
    skips = (steps > 1) & (np.diff(run.rows)[run.within] < steps if run.units == 1 else True)
    if not skips.any() or (steps == 1).mean() < 0.9:
        return ""
    row = frame.index[run.rows[1:][run.within][skips.argmax()]]
    return (
        f"Row order is taken as time, but {run.column.label} skips a period before row {row}, so "
        f"lags and leads jump across it. Pass {_remedy(run.column)} to keep its place, or "
        "freq='rows' if each row is a step."
    )


def _steady(run: _Run, *directions: int) -> bool:
    """Whether numbers move as a calendar does, one step at a time; counts of things do not."""
    moves = run.steps[run.steps != 0]
    if run.periods < 5 or not moves.size or not run.even:
        return False
    return any((moves == direction).mean() >= 0.75 for direction in directions)


def _is_time(run: _Run) -> bool:
    """Whether a column that goes back somewhere should be believed over the rows."""
    column = run.column
    if len(column.names) > 1:
        # In a fiscal year, December comes before January.
        months = column.dates()[run.rows].astype("M8[M]").astype(np.int64)
        ahead = np.diff(months)[run.within]
        return bool(((ahead < 0) & (ahead % 12 > 6)).any() or (ahead < -12).any())
    if column.evident or counts_time(column.names[0]):
        return True
    if _steady(run, -1):
        return not run.repeats
    # Shuffled years: each of a long stretch occurs once in a unit.
    once = (np.bincount(run.rank) == run.units).all()
    return bool(once and not column.counts and run.periods > 20 and run.even)


def _repeats_matter(frame: pd.DataFrame, run: _Run) -> bool:
    """Whether dates that stand still are more than a coarse label, such as the month of a meeting."""
    column = run.column
    if not run.repeats:
        return False
    if (np.bincount(run.rank) > run.units).mean() > 0.6:
        coarse = column.readings[0].calendar is not None or column.key.dtype.kind in "iuf"
        others = (str(name).lower() for name in frame.columns if name not in column.names)
        return not coarse and not any(map(_WITHIN_PERIOD.fullmatch, others))
    again = np.flatnonzero(run.within & (np.diff(run.rank) == 0))
    first, second = (frame.iloc[run.rows[at]].reset_index(drop=True) for at in (again, again + 1))
    return run.even or first.equals(second)


def find_units(frame: pd.DataFrame, rows: IntArray, rank: IntArray, skip: tuple) -> Hashable | None:
    """The column that makes a panel of `rows`, whose dates have the ranks `rank`."""
    periods = int(rank.max()) + 1
    if periods < 2 or len(rows) < 1.5 * periods:
        return None
    levels = [(name, frame.index.get_level_values(j)) for j, name in enumerate(frame.index.names)]
    for name, values in [*levels, *frame.items()]:
        if name is None or name in skip or values.dtype.kind in "mM" or part_named(name):
            continue
        try:
            codes, labels = pd.factorize(values.take(rows))
        except TypeError:
            continue
        if (
            not 2 <= len(labels) <= min(len(rows) / 2, len(rows) / (0.3 * periods))
            or codes.min() < 0
        ):
            continue
        once = len(np.unique(codes * periods + rank)) == len(rows)
        if once and ((np.diff(rank) < 0).any() or not _subdivides(name, labels)):
            return name
    return None


def _subdivides(name: Hashable, labels: pd.Index) -> bool:
    """Whether labels may number the rows within a period, as 1 to 4 or month names do."""
    text = str(name).lower()
    if _UNIT_NAME.fullmatch(text):
        return False
    numbers = np.array([read_part(label)[0] for label in labels])
    seasons = {str(label).lower() for label in labels} <= _SEASONS
    return bool(seasons or _WITHIN_PERIOD.fullmatch(text) or numbers.max() <= len(labels))
