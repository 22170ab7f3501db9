"""What one step in time is."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, IntArray
from sm_causal.core.storage._stored import Saved

DAY = 86_400_000_000  # in microseconds, the unit of every date here

_MONTHS_IN = {
    1: (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd),
    3: (offsets.QuarterBegin, offsets.QuarterEnd, offsets.BQuarterBegin, offsets.BQuarterEnd),
    12: (offsets.YearBegin, offsets.YearEnd, offsets.BYearBegin, offsets.BYearEnd),
}
_PERIOD_ALIASES = {"M": "MS", "Q": "QS", "Y": "YS", "A": "YS"}
_DAY = np.timedelta64(1, "D")
_LABELS = {
    ("months", 1): "monthly",
    ("months", 3): "quarterly",
    ("months", 12): "annual",
    ("ticks", DAY): "daily",
    ("ticks", 7 * DAY): "weekly",
    ("business", 1): "business days",
    ("rows", 1): "a step is a row",
}


@dataclass(frozen=True)
class Calendar(Saved):
    """Periods of `size` units that start `phase` units after a multiple of `size`.

    The unit follows from `kind`: "months", "ticks" (microseconds), "business" (weekdays) or
    "count" (the user's own period numbers). "rows" has no periods.
    """

    kind: str = "rows"
    size: int = 1
    phase: int = 0

    @property
    def regular(self) -> bool:
        return self.kind != "rows"

    @property
    def label(self) -> str:
        if (self.kind, self.size) in _LABELS:
            return _LABELS[self.kind, self.size]
        if self.kind == "ticks":
            return f"every {pd.Timedelta(microseconds=self.size)}".removesuffix(" 00:00:00")
        return f"every {self.size} months" if self.kind == "months" else "numbered periods"

    def periods(self, times: Array) -> IntArray:
        """The number of the period that contains each time."""
        if self.kind == "business":
            # Counting through the day itself puts a weekend into Friday's period.
            return np.busday_count(np.datetime64("1000-01-01"), times.astype("M8[D]") + _DAY)
        units = times.astype("M8[M]") if self.kind == "months" else times
        return (units.astype(np.int64) - self.phase) // self.size


def distinct(values: Array) -> Array:
    """The values in order, each once. `np.unique` hashes dates, which is far slower."""
    if (values[1:] > values[:-1]).all():
        return values
    ordered = np.sort(values)
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]]]


def from_months(months: IntArray) -> Array:
    """The first instants of months counted from January 1970."""
    return months.astype("M8[M]").astype("M8[us]")


def _month_calendar(size: int, times: Array) -> Calendar:
    """Quarters, half-years and years are the calendar's own, whichever day stands for them."""
    first = int(times.min().astype("M8[M]").astype(np.int64))
    if size % 12 == 0:
        return Calendar("months", size, first // 12 * 12 % size)
    return Calendar("months", size, 0 if size in (3, 6) else first % size)


def infer_calendar(dates: Array, unit: IntArray) -> Calendar:
    """Monthly or slower if the dates share a day of the month or end months; else mostly rows.

    Dates on one weekday, or on the first or last business day of their months, may be meetings.
    They have a calendar only if three steps in four are one period, and no unit repeats a date.
    """
    every = dates.astype("M8[D]")
    days = distinct(every)
    if len(days) < 2:
        return Calendar()
    months = days.astype("M8[M]")
    steps = np.diff(months).astype(np.int64)
    day = (days - months).astype(np.int64) + 1
    if steps.all() and ((day == day.max()) | ((days + _DAY).astype("M8[M]") != months)).all():
        return _month_calendar(int(np.gcd.reduce(steps)), dates)
    if len(days) > 12 and day.max() in (10, 12) and (months.astype(np.int64) % 12 == 0).all():
        raise InputError(
            "Every date falls in the first twelve days of January, so days and months were "
            "probably swapped when the file was read. Use pd.to_datetime(..., format=...), "
            "or pass freq='rows' if the dates are right."
        )
    calendar, spacing = Calendar(), np.diff(days).astype(np.int64)
    if not (spacing % 7).any() and (spacing == 7).mean() >= 0.75:
        # As in pandas, a week ends on its date.
        calendar = Calendar("ticks", 7 * DAY, (int(days[0].astype(np.int64)) + 1) % 7 * DAY)
    elif steps.all() and _on_business_ends(days, months):
        size = int(np.gcd.reduce(steps))
        calendar = _month_calendar(size, dates) if (steps == size).mean() >= 0.75 else calendar
    if not calendar.regular or len(days) == len(dates):
        return calendar if len(days) > 4 else Calendar()
    pairs = unit * len(days) + np.searchsorted(days, every)
    return calendar if len(days) > 4 and len(np.unique(pairs)) == len(dates) else Calendar()


def _on_business_ends(days: Array, months: Array) -> bool:
    """Whether all open their months or all close them, but for holidays such as New Year."""
    before = np.busday_count(months.astype("M8[D]"), days)
    after = np.busday_count(days + _DAY, (months + np.timedelta64(1, "M")).astype("M8[D]"))
    moved = months.astype(np.int64) % 12 == 0
    return any(
        beyond.max() <= 3 and ((beyond == 0) | holiday).mean() >= 2 / 3
        for beyond, holiday in ((before, moved), (after, False))
    )


def plain_freq(freq: Any, calendar: Calendar) -> Any:
    """What stands for the user's `freq` in a saved file, and gives `calendar` on other dates."""
    if str(freq) in ("infer", "rows"):
        return freq
    if calendar.regular or isinstance(freq, Calendar):
        return calendar
    custom = isinstance(freq, str) or getattr(freq, "holidays", None) or type(freq) is pd.DateOffset
    return freq if custom else freq.freqstr


def offset_calendar(freq: Any, dates: Array) -> Calendar | None:
    """The calendar of a pandas offset; None if its periods have no fixed length."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # pandas is renaming its aliases
            offset = to_offset(_PERIOD_ALIASES.get(freq, freq))
    except (ValueError, TypeError):
        offset = None
    if offset is None or offset.n == 0:
        raise InputError(
            f"freq must be 'infer', 'rows' or a pandas offset such as 'MS' or 'QS', not {freq!r}."
        )
    count = abs(offset.n)
    for months, kinds in _MONTHS_IN.items():
        if isinstance(offset, kinds):
            return _month_calendar(months * count, dates)
    first = int(dates.min().astype("M8[D]").astype(np.int64))
    if isinstance(offset, offsets.Week):
        # As in pandas, a week ends on its anchor day. Day 0 of the epoch is a Thursday.
        ahead = 0 if offset.weekday is None else (offset.weekday - first - 3) % 7
        return Calendar("ticks", 7 * count * DAY, (first + ahead + 1) % (7 * count) * DAY)
    if isinstance(offset, offsets.Day):
        return Calendar("ticks", count * DAY, first % count * DAY)
    if isinstance(offset, offsets.Tick):
        return Calendar("ticks", max(abs(offset.nanos) // 1000, 1))
    return Calendar("business") if type(offset) is offsets.BusinessDay and count == 1 else None
