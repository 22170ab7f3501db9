"""Put a frame's rows in time order, with a place for every absent period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, warn
from sm_causal.core._limits import MAX_ROWS, check_limit
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._calendar import (
    DAY,
    Calendar,
    distinct,
    infer_calendar,
    offset_calendar,
    panel_order,
    staggered_calendar,
)
from sm_causal.core.data._codes import Times
from sm_causal.core.data._columns import rounded_labels, warn_of_twin_labels
from sm_causal.core.data._dates import blank, format_time, read_times
from sm_causal.core.data._gaps import common_dates, fill_common_dates, fill_gaps, keep_in_step
from sm_causal.core.inference._clock import Clock
from sm_causal.core.storage._stored import Saved


@dataclass(frozen=True)
class Timeline(Saved):
    """A grid of places, sorted by unit and then by time.

    `source` holds each place's row in the user's frame, or -1 for an absent period. `labels` and
    `times` follow the frame's own order. Rows without a date or a unit have no place. `doubt` is
    a warning that is owed if a lag or a lead is ever taken; if the rows are `stacked` units that
    the user did not declare, any fit but a clustered one owes it too. Where row order is time,
    `noted` has the dates of the frame's one date column, by which side data can be matched.
    """

    calendar: Calendar
    source: IntArray
    clock: Clock
    labels: pd.Index
    times: Array | None = None
    units: pd.Index | None = None
    doubt: str = ""
    noted: Array | None = None
    stacked: bool = False

    def __len__(self) -> int:
        return len(self.source)

    @property
    def present(self) -> BoolArray:
        return self.source >= 0

    @property
    def dated(self) -> bool:
        return self.times is not None and self.times.dtype.kind == "M"

    @property
    def dates(self) -> Array | None:
        """The date of each row of the frame, whether or not the dates set the order."""
        return self.times if self.dated else self.noted

    def index(self, rows: Array) -> pd.Index:
        """The user's labels of some present places."""
        return self.labels.take(self.source[rows])

    def axis(self, rows: Array) -> Array:
        """Values for a plot's time axis: dates if there are any, else row numbers."""
        return self.clock.step[rows] if self.times is None else self.times[self.source[rows]]

    def when(self, row: int) -> str:
        """The date of a place as text, or its label if there are no dates."""
        if self.source[row] < 0:
            return f"the gap after {self.when(int(np.flatnonzero(self.present[:row])[-1]))}"
        if self.times is None:
            return f"row {self.labels[self.source[row]]}"
        return format_time(self.times[self.source[row]], self.calendar)

    def where(self, row: int) -> str:
        """A place as a message should name it, so that the user can find the row."""
        details = []
        if self.source[row] >= 0 and self.times is not None and self.labels.dtype.kind == "i":
            details.append(f"row {self.labels[self.source[row]]}")
        if self.units is not None and self.clock.unit is not None:
            details.append(f"group {self.units[self.clock.unit[row]]}")
        return self.when(row) + (f" ({', '.join(details)})" if details else "")

    def bounds(self) -> tuple[IntArray, IntArray]:
        """Each unit's first place, and one past its last."""
        unit = self.clock.unit
        if unit is None:
            return np.array([0]), np.array([len(self)])
        edges = np.flatnonzero(np.diff(unit)) + 1
        return np.r_[0, edges].astype(int), np.r_[edges, len(self)].astype(int)

    def shifted(self, steps: int) -> IntArray:
        """For each place, the one `steps` later in the same unit, or -1."""
        self.warn_of_crossing()
        target = np.arange(len(self)) + steps
        inside = (target >= 0) & (target < len(self))
        if self.clock.unit is not None:
            inside &= self.clock.unit[target.clip(0, len(self) - 1)] == self.clock.unit
        return np.where(inside, target, -1)

    def shift(self, values: Array, steps: int) -> Array:
        """For each place, the row of `values` that is `steps` later in the same unit, or NaN."""
        self.warn_of_crossing()
        moved, count = np.full(values.shape, np.nan), len(values) - abs(steps)
        if count > 0:
            early, late = slice(count), slice(abs(steps), None)
            here, there = (early, late) if steps > 0 else (late, early)
            moved[here] = values[there]
            if self.clock.unit is not None:
                moved[here][self.clock.unit[here] != self.clock.unit[there]] = np.nan
        return moved

    def warn_of_crossing(self) -> None:
        """Say once, when a lag or a lead is first taken, that it may cross a gap or into a unit."""
        if self.doubt:
            warn(self.doubt)
            vars(self)["doubt"] = ""

    def warn_of_stacking(self) -> None:
        """The same, for a fit that takes an undeclared panel as one series."""
        if self.stacked:
            self.warn_of_crossing()


def build_timeline(
    labels: pd.Index,
    time: pd.Index | None,
    groups: pd.Index | None,
    freq: Any,
    name: str,
    *,
    quiet: bool = False,
) -> Timeline:
    """Order the rows by `groups` and `time`.

    `name` describes the time values for messages. With `quiet`, doubtful codes get none.
    """
    check_limit(len(labels), MAX_ROWS, "rows")
    placed = np.ones(len(labels), dtype=bool)
    for key in (time, groups):
        if key is not None:
            placed &= ~blank(key)
    rows = np.flatnonzero(placed)
    if not rows.size:
        cause = "no rows" if len(labels) == 0 else "no row with both its time and its group"
        raise InputError(f"The data have {cause}.")
    unit, units = np.zeros(len(rows), dtype=int), None
    if groups is not None:
        unit, units = _number_units(groups if placed.all() else groups[rows])
        warn_of_twin_labels(units, "groups")
        if rounded := rounded_labels(units, "groups"):
            warn(rounded)
    if time is None:
        if not isinstance(freq, Calendar) and str(freq) not in ("infer", "rows"):
            raise InputError(
                f"freq={freq!r} needs dates: give the frame a date index, or name a column with "
                "time=. Without dates, freq must be 'infer' or 'rows'."
            )
        return _undated(labels, rows, unit, units)
    time = time if placed.all() else time[rows]
    times = read_times(time, name, lambda row: f"row {labels[rows[row]]}")
    inferred = str(freq) == "infer"
    if times.doubt and inferred and not quiet:
        warn(f"{name} {times.doubt}")
    calendar = _calendar(times, unit, freq, getattr(time, "freq", None))
    if inferred and calendar is not None and times.calendar is None:
        calendar, doubt = staggered_calendar(calendar, times.values, unit)
        if doubt:
            warn(f"{name} {doubt}")
    if not inferred and times.otherwise is not None and times.otherwise.calendar == calendar:
        times = times.otherwise
    step, on_grid = _steps(times.values, calendar, freq), calendar is None or calendar.regular
    calendar = calendar or Calendar()
    _warn_of_a_lost_century(times.values, calendar, name)
    order = panel_order(step, unit)
    rows, unit, step = rows[order], unit[order], step[order]
    values = np.zeros(len(labels), dtype=times.values.dtype)
    values[rows] = times.values[order]
    repeated = np.flatnonzero((step[1:] == step[:-1]) & (unit[1:] == unit[:-1]))
    if repeated.size:
        first = repeated[0]
        what = f"{name} has the repeated date {format_time(values[rows[first]], calendar)}"
        if units is not None:
            remedy = rounded_labels(units, "groups") or (
                "Remove the duplicate row. groups= names the unit that has one row a period; to "
                "cluster by something larger, such as a region, fit with cov_type='cluster', "
                "cov_kwds={'groups': 'region'}."
            )
            raise InputError(f"{what} in group {units[unit[first]]}. {remedy}")
        _check_repeats(what, calendar, freq, len(repeated) / len(rows))
    if on_grid:
        rows, unit, step = fill_gaps(rows, unit, step)
    elif units is None:
        step = np.arange(len(rows))
    elif calendar.kind == "shared" or inferred:
        common = common_dates(unit, step)
        if calendar.kind == "shared" or keep_in_step(common, unit, step):
            calendar = Calendar("shared")
            rows, unit, step = fill_common_dates(common, rows, unit, step)
    clock = Clock(step, None if units is None else unit)
    return Timeline(calendar, rows, clock, labels, values, units)


def _number_units(groups: pd.Index) -> tuple[IntArray, pd.Index]:
    """Number the units in sorted order, so that the order of the rows cannot matter."""
    try:
        return groups.factorize(sort=True)
    except TypeError:
        return groups.astype(str).factorize(sort=True)


def _undated(labels: pd.Index, rows: IntArray, unit: IntArray, units: pd.Index | None) -> Timeline:
    if units is None:
        return Timeline(Calendar(), rows, Clock(rows), labels)
    order = np.argsort(unit, kind="stable")
    unit = unit[order]
    step = np.arange(len(rows)) - np.searchsorted(unit, unit)
    clock = Clock(step, unit, aligned=bool(np.ptp(np.bincount(unit)) == 0))
    return Timeline(Calendar(), rows[order], clock, labels, None, units)


def _calendar(times: Times, unit: IntArray, freq: Any, declared: Any) -> Calendar | None:
    """What one step is; None for an offset whose periods have no fixed length."""
    if isinstance(freq, Calendar):
        usable = (freq.kind == "count") == (times.values.dtype.kind != "M")
        return freq if usable else Calendar()
    if not isinstance(freq, str | pd.offsets.BaseOffset):
        raise InputError(f"freq must be 'infer', 'rows' or a pandas offset, not {freq!r}.")
    word = freq if isinstance(freq, str) else ""
    if word == "rows":
        return Calendar()
    if word == "infer" and times.calendar is None and declared is not None:
        return offset_calendar(declared, times.values) or Calendar()
    if word == "infer":
        return times.calendar or infer_calendar(times.values, unit)
    if times.values.dtype.kind != "M":
        raise InputError(f"freq={freq!r} needs dates, but time holds period numbers.")
    return offset_calendar(freq, times.values)


def _steps(values: Array, calendar: Calendar | None, freq: Any) -> IntArray:
    """Each row's period on the calendar, or the rank of its date."""
    if calendar is None:
        dates = pd.DatetimeIndex(values)
        step = pd.date_range(dates.min(), dates.max(), freq=freq).get_indexer(dates)
        if (step < 0).any():
            raise InputError(f"The date {dates[step.argmin()]} does not fall on freq={freq!r}.")
        return step
    return (
        calendar.periods(values) if calendar.regular else np.searchsorted(distinct(values), values)
    )


def _warn_of_a_lost_century(values: Array, calendar: Calendar, name: str) -> None:
    """Two-digit years that are put in the wrong century leave one gap far wider than all others."""
    dated = values.dtype.kind == "M"
    year = 365.25 * DAY if dated else 1
    numbers = values.view(np.int64)
    if np.ptp(numbers) < 50 * year or not (dated or (numbers.min(), numbers.max()) == (0, 99)):
        return
    each = distinct(values)
    years = each.view(np.int64) / year
    gaps = np.diff(years)
    at = int(gaps.argmax())
    others = np.delete(gaps, at).max(initial=0)
    # The late dates would end just before the early ones, had they been a century earlier.
    wraps = 0 < 100 - np.ptp(years) <= 2 * others
    if others and gaps[at] > max(10 * others, 10 if wraps else 50):
        before, after = (format_time(value, calendar) for value in each[at : at + 2])
        warn(
            f"{name} jumps {gaps[at]:.0f} years, from {before} to {after}, and the rows were sorted "
            "by it. If two-digit years were put in the wrong century, correct them; until then "
            "part of the sample is out of order."
        )


def _check_repeats(what: str, calendar: Calendar, freq: Any, share: float) -> None:
    if str(freq) == "rows" or (isinstance(freq, Calendar) and not freq.regular):
        return
    if calendar.regular or str(freq) != "infer" or share > 0.25:
        raise InputError(
            f"{what}. If the data are a panel, name the unit column with groups=. If several "
            "decisions share a period, pass freq='rows'. Otherwise remove the duplicate row."
        )
    warn(f"{what}. Such rows keep the frame's order, one step each; freq='rows' says so.")
