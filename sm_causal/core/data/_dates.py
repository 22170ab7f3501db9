"""Read dates however they are stored, and refuse to guess."""

import datetime
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array
from sm_causal.core.data._calendar import DAY, Calendar, from_months
from sm_causal.core.data._columns import clean_column

_MONTH_NAME = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_PERIODS = [
    (re.compile(r"(?P<year>\d{4})[-:/ ]?q(?P<part>[1-4])"), 3),
    (re.compile(r"q(?P<part>[1-4])[-:/ ]?(?P<year>\d{4})"), 3),
    (re.compile(r"(?P<year>\d{4})(?:[-: ]?m|[-/])(?P<part>0?[1-9]|1[0-2])"), 1),
    (re.compile(r"(?P<part>0?[1-9]|1[0-2])[-/](?P<year>\d{4})"), 1),
]
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([t ].*)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)( .*)?")
_NAMED_MONTH = re.compile(rf"(?=.*\d{{4}})[\w ,./:-]*({_MONTH_NAME})[\w ,./:-]*")
_REMEDY = "Convert it with pd.to_datetime(..., format=...)."


@dataclass(frozen=True)
class Times:
    """Dates (datetime64[us], local time) or period counts, and the calendar that they declare."""

    values: Array
    calendar: Calendar | None = None


def looks_like_dates(index: pd.Index) -> bool:
    """Whether an index or column holds dates, even as text."""
    if index.dtype.kind == "M" or isinstance(index, pd.PeriodIndex):
        return True
    if index.dtype.kind != "O" or isinstance(index, pd.MultiIndex):
        return False
    first = next(iter(index.dropna()), None)
    if isinstance(first, str):
        patterns = [pattern for pattern, _ in _PERIODS] + [_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH]
        return any(pattern.fullmatch(first.strip().lower()) for pattern in patterns)
    return isinstance(first, datetime.date | pd.Period)


def read_times(index: pd.Index, name: str, where: Callable[[int], str]) -> Times:
    """Read time values, none of them missing. `where` names a row for a message."""

    def refuse(row: int, why: str) -> NoReturn:
        raise InputError(f"{name} has {str(index[row])!r} at {where(row)}: {why}")

    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index, dtype=object))
    if isinstance(index, pd.PeriodIndex):
        return _from_periods(index)
    if index.dtype.kind == "M":
        return _from_timestamps(index)
    column = clean_column(pd.Series(index), name)
    if column.dtype == np.float64:
        return _from_numbers(column.to_numpy(), refuse)
    values = column.tolist()
    if all(isinstance(v, pd.Period) and v.freq == values[0].freq for v in values):
        return _from_periods(pd.PeriodIndex(values))
    if all(isinstance(value, datetime.date) for value in values):
        return _from_timestamps(pd.Index([pd.Timestamp(v).tz_localize(None) for v in values]))
    return _from_text([str(value).strip().lower() for value in values], refuse)


def _from_timestamps(index: pd.Index) -> Times:
    stamps = index if isinstance(index, pd.DatetimeIndex) else pd.DatetimeIndex(list(index))
    if stamps.tz is not None:
        local = stamps.tz_localize(None)
        # Clock changes would repeat or skip an hour of intraday data.
        stamps = stamps.tz_convert(None) if local.hour.nunique() > 12 else local
    return Times(stamps.to_numpy().astype("M8[us]"))


def _from_periods(index: pd.PeriodIndex) -> Times:
    unit = index.freq.rule_code[0]
    if unit in "YAQM":
        size = {"Q": 3, "M": 1}.get(unit, 12) * index.freq.n
        return _monthly(index.asfreq("M", "start").asi8, size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # pandas is retiring business-day periods
        starts = index.start_time.to_numpy().astype("M8[us]")
        length = (index[0] + 1).start_time - index[0].start_time
    if unit == "B":
        return Times(starts, Calendar("business"))
    size = max(length // pd.Timedelta(microseconds=1), 1)
    return Times(starts, Calendar("ticks", size, int(starts[0].astype(np.int64) % size)))


def _monthly(months: Array, size: int) -> Times:
    return Times(from_months(months), Calendar("months", size, int(months[0] % size)))


def _from_numbers(values: Array, refuse: Callable[[int, str], NoReturn]) -> Times:
    whole = (np.abs(values) < 1e15) & (values == np.round(values))
    if not whole.all():
        refuse(
            int(whole.argmin()),
            "a fraction could mean a month, a quarter or a part of a year. Use dates, whole "
            "years, or text such as '2001Q1' or '2001m3'.",
        )
    numbers = values.astype(np.int64)
    distinct = np.unique(numbers)
    gaps = np.diff(distinct)
    step = int(np.gcd.reduce(gaps)) if gaps.size else 1
    if distinct[0] >= 1000 and distinct[-1] < 3000:
        return _monthly((numbers - 1970) * 12, 12 * step)
    for base, parts in ((10, 4), (100, 12)):
        year, part = np.divmod(numbers, base)
        if ((year >= 1000) & (year < 3000) & (part >= 1) & (part <= parts)).all():
            months = (year - 1970) * 12 + (part - 1) * (12 // parts)
            return _monthly(months, 3) if parts == 4 else Times(from_months(months))
    if distinct[0] >= 10**7 and distinct[-1] < 3 * 10**7:
        return _parse([str(number) for number in numbers], "%Y%m%d", refuse)
    if gaps.size and (gaps == step).mean() < 0.5:
        refuse(
            0,
            "these numbers are neither years nor a count of periods. If they are Excel dates, "
            "convert them with pd.to_datetime(..., unit='D', origin='1899-12-30').",
        )
    return Times(numbers, Calendar("count", step, int(distinct[0] % step)))


def _from_text(text: list[str], refuse: Callable[[int, str], NoReturn]) -> Times:
    def match_all(pattern: re.Pattern[str]) -> list[Any]:
        matches = [pattern.fullmatch(item) for item in text]
        if None in matches:
            refuse(matches.index(None), f"that is not a date in the form of {text[0]!r}. {_REMEDY}")
        return matches

    if text[0].isdecimal():
        return _from_numbers(np.array([float(m[0]) for m in match_all(re.compile(r"\d+"))]), refuse)
    for pattern, size in _PERIODS:
        if pattern.fullmatch(text[0]):
            parts = np.array([(int(m["year"]), int(m["part"])) for m in match_all(pattern)])
            return _monthly((parts[:, 0] - 1970) * 12 + (parts[:, 1] - 1) * size, size)
    if _YEAR_FIRST.fullmatch(text[0]):
        match_all(_YEAR_FIRST)
        # Each date is read on its own clock, whatever its offset from UTC.
        local = [re.sub(r"(:\d\d(\.\d+)?) ?(z|[-+]\d\d:?\d\d)$", r"\1", item) for item in text]
        return _parse([item.upper() for item in local], "ISO8601", refuse)
    if _YEAR_LAST.fullmatch(text[0]):
        return _parse(_year_first(match_all(_YEAR_LAST), refuse), "mixed", refuse)
    if _NAMED_MONTH.fullmatch(text[0]):
        match_all(_NAMED_MONTH)
        return _parse(text, "mixed", refuse)
    refuse(0, f"that is not a date with a four-digit year. {_REMEDY}")


def _year_first(matches: list[Any], refuse: Callable[[int, str], NoReturn]) -> list[str]:
    """Respell 31/01/2001 or 01/31/2001, if some date settles which number is the day."""
    day_first, day_second = (any(int(m[place]) > 12 for m in matches) for place in (1, 2))
    if day_first == day_second:
        row = next((i for i, m in enumerate(matches) if int(m[1]) != int(m[2])), None)
        if row is not None:
            refuse(row, f"the date is ambiguous, as its day and month could be swapped. {_REMEDY}")
    short = next((i for i, m in enumerate(matches) if len(m[3]) == 2), None)
    if short is not None:
        refuse(short, f"a two-digit year is ambiguous. {_REMEDY}")
    day, month = (1, 2) if day_first else (2, 1)
    return [f"{m[3]}-{m[month]}-{m[day]}{m[4] or ''}" for m in matches]


def _parse(text: list[str], form: str, refuse: Callable[[int, str], NoReturn]) -> Times:
    try:
        stamps = pd.to_datetime(text, format=form, errors="coerce")
    except ValueError as error:
        refuse(0, f"the column cannot be read as dates ({error}). {_REMEDY}")
    if stamps.hasnans:
        refuse(int(stamps.isna().argmax()), f"that is not a valid date. {_REMEDY}")
    return _from_timestamps(stamps)


def format_time(value: Any, calendar: Calendar) -> str:
    """A date, as precisely as its calendar needs: 2001, 2001Q1, 2001-03 or 2001-03-20."""
    if not isinstance(value, np.datetime64):
        return str(value)
    if calendar.kind != "months":
        return str(value.astype("M8[s]" if value.astype(np.int64) % DAY else "M8[D]"))
    year, month = divmod(int(value.astype("M8[M]").astype(np.int64)), 12)
    if calendar.size % 12 == 0 and calendar.phase % 12 == 0:
        return str(year + 1970)
    if calendar.size == 3 and calendar.phase == 0:
        return f"{year + 1970}Q{month // 3 + 1}"
    return f"{year + 1970}-{month + 1:02}"
