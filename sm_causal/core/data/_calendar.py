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
    ("shared", 1): "the units' common dates",
}


@dataclass(frozen=True)
class Calendar(Saved):
    """Periods of `size` units that start `phase` units after a multiple of `size`.

    The unit follows from `kind`: "months", "ticks" (microseconds), "business" (weekdays) or
    "count" (the user's own period numbers). "rows" has no periods, and nor has "shared", under which
    a unit of a panel has a gap at each date that most others have and it lacks.
    """

    kind: str = "rows"
    size: int = 1
    phase: int = 0

    @property
    def regular(self) -> bool:
        return self.kind not in ("rows", "shared")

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
        units = _months(times) if self.kind == "months" else times.astype(np.int64)
        return (units - self.phase) // self.size


def _months(times: Array) -> IntArray:
    """Months from January 1970. A large panel has few dates, and converting each is slow."""
    if len(times) < 10_000:
        return times.astype("M8[M]").astype(np.int64)
    codes, few = pd.factorize(times.view(np.int64))
    return few.view(times.dtype).astype("M8[M]").astype(np.int64)[codes]


def distinct(values: Array) -> Array:
    """The values in order, each once. `np.unique` hashes dates, which is far slower."""
    if (values[1:] > values[:-1]).all():
        return values
    if len(values) >= 10_000 and values.dtype.kind == "M":
        values = pd.unique(values.view(np.int64)).view(values.dtype)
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
    So have dates that mix such conventions, or have a few odd days among them.
    """
    days = distinct(distinct(dates).astype("M8[D]"))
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
    if len(days) <= 4:
        return Calendar()
    spacing = np.diff(days).astype(np.int64)
    if not (spacing % 7).any() and (spacing == 7).mean() >= 0.75:
        # As in pandas, a week ends on its date.
        calendar = Calendar("ticks", 7 * DAY, (int(days[0].astype(np.int64)) + 1) % 7 * DAY)
    elif steps.all() and _on_business_ends(days, months):
        size = int(np.gcd.reduce(steps))
        calendar = _month_calendar(size, dates) if (steps == size).mean() >= 0.75 else Calendar()
    else:
        return _by_convention(dates.astype("M8[D]"), days, unit)
    repeats = calendar.regular and not _advances(calendar.periods(dates), unit).all()
    return Calendar() if repeats else calendar


def _on_business_ends(days: Array, months: Array) -> bool:
    """Whether all open their months or all close them, but for holidays such as New Year."""
    before, after = _business_days_around(days, months)
    moved = months.astype(np.int64) % 12 == 0
    return any(
        beyond.max() <= 3 and ((beyond == 0) | holiday).mean() >= 2 / 3
        for beyond, holiday in ((before, moved), (after, False))
    )


def _business_days_around(days: Array, months: Array) -> tuple[IntArray, IntArray]:
    """How many weekdays of its month come before each day, and how many after."""
    following = (months + np.timedelta64(1, "M")).astype("M8[D]")
    return np.busday_count(months.astype("M8[D]"), days), np.busday_count(days + _DAY, following)


def _by_convention(every: Array, days: Array, unit: IntArray) -> Calendar:
    """Months or longer, if nine dates in ten open or close a month or are on its usual day."""
    months, at = days.astype("M8[M]"), np.searchsorted(days, every)
    day, rows = (days - months).astype(np.int64), np.bincount(at)
    before, after = _business_days_around(days, months)
    new_year = (months.astype(np.int64) % 12 == 0) & (before == 1)
    usual = (before == 0) | (after == 0) | new_year | (day == np.bincount(day, rows).argmax())
    if rows[usual].sum() < 0.9 * len(every):
        return Calendar()
    numbers = months.astype(np.int64)[at]
    size = usual_step(numbers, unit)
    if size not in (1, 3, 6, 12):
        return Calendar()
    calendar = _month_calendar(size, days)
    return calendar if _advances((numbers - calendar.phase) // size, unit).all() else Calendar()


def _advances(periods: IntArray, unit: IntArray) -> IntArray:
    """The number of periods from each row to the next of its unit."""
    order = panel_order(periods, unit)
    return np.diff(periods[order])[np.diff(unit[order]) == 0]


def usual_step(periods: IntArray, unit: IntArray) -> int:
    """How many periods three in four of the steps within units take; 0 if they do not agree."""
    steps = _advances(periods, unit)
    size = int(np.median(steps)) if steps.size else 0
    return size if size and (steps == size).mean() >= 0.75 else 0


def panel_order(step: IntArray, unit: IntArray) -> IntArray:
    """The rows by unit and then by step, with ties in their own order. Most come so already."""
    span = int(step.max()) - int(step.min()) + 1
    if span * (int(unit.max()) + 1) >= 2**62:
        return np.lexsort((step, unit))
    key = unit * span + (step - step.min())
    return np.arange(len(key)) if (key[1:] >= key[:-1]).all() else np.argsort(key, kind="stable")


def staggered_calendar(calendar: Calendar, dates: Array, unit: IntArray) -> tuple[Calendar, str]:
    """Quarters or years, if each unit steps by those but in months of its own; and a warning."""
    if calendar.kind != "months" or calendar.size >= 12 or not unit.any():
        return calendar, ""
    months = Calendar("months").periods(dates)
    size = usual_step(months, unit)
    if size not in (3, 6, 12) or size == calendar.size:
        return calendar, ""
    period, freq = {3: ("quarter", "QS"), 6: ("half-year", "6MS"), 12: ("year", "YS")}[size]
    longer = _month_calendar(size, dates)
    found = f"moves by {period}s in each unit, but in different months, as fiscal {period}s do."
    if _advances(longer.periods(dates), unit).all():
        return longer, (
            f"{found} Each date was put in its calendar {period}. Pass freq='{freq}' to say so, or "
            "freq='MS' to step by months."
        )
    return calendar, (
        f"{found} Some unit has two dates in one calendar {period}, so the calendar is "
        f"{calendar.label}, and most first lags are missing. Keep one row for each unit and {period}, "
        f"and pass freq='{freq}'."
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
