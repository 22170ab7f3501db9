"""Read dates however they are stored, and refuse to guess."""

import datetime
import re
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.data._calendar import DAY, Calendar, distinct, infer_calendar
from sm_causal.core.data._codes import (
    Refuse,
    Times,
    from_numbers,
    monthly,
    months_or_quarters,
    parts_of_years,
)
from sm_causal.core.data._columns import clean_column

MONTH_NAME = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_YEAR, _MONTH = r"(?P<year>\d{4})", r"(?P<part>0?[1-9]|1[0-2])"
# Each spelling of a period, with its length in months; 0 is for a part that is only numbered.
_PERIODS = {
    re.compile(rf"{_YEAR}[-:/ ]?q(?P<part>[1-4])"): 3,
    re.compile(rf"q(?P<part>[1-4])[-:/ ]?{_YEAR}"): 3,
    re.compile(rf"{_YEAR}[-: ]?m{_MONTH}"): 1,
    re.compile(rf"{_YEAR}[-/]{_MONTH}"): 0,
    re.compile(rf"{_MONTH}[-/]{_YEAR}"): 0,
}
_RARE_PERIODS = {
    re.compile(rf"{_YEAR}[:_ ]{_MONTH}"): 0,
    re.compile(rf"{_YEAR}[-:/ ._]*[qt]0?(?P<part>[1-4])"): 3,
    re.compile(rf"(?P<part>[1-4])[qt][-:/ ]?{_YEAR}"): 3,
    re.compile(rf"{_YEAR}[-:/ ._]*m{_MONTH}"): 1,
    re.compile(rf"{_YEAR}[-:/ ]?[hs](?P<part>[12])"): 6,
    re.compile(rf"(?:yr|fy|y)? ?{_YEAR}(?: \[yr\d{{4}}\])?(?<!^\d{{4}})(?P<part>)"): 12,
}
_WEEK = re.compile(r"(\d{4})-?w(\d\d)")
_NUMBER = re.compile(r"\d+(\.\d*)?")
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([t ].*)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)( .*)?")
_NAMED_MONTH = re.compile(rf"(?=.*\d{{4}})[\w ,./:-]*(?<![a-z]){MONTH_NAME}(?![a-z])[\w ,./:-]*")
_SHORT_YEAR = re.compile(
    rf"(?P<a>(?:\d\d?[- ]?)?{MONTH_NAME}[- ']*(?:\d\d?, )?|q[1-4][- '/]*|[1-4]q)(?P<last>\d\d)"
    rf"|(?P<first>\d\d)(?P<b>[- :]?[qm]\d\d?|[- ]{MONTH_NAME})"
)
_PLAIN = [_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH, *_PERIODS]
_REMEDY = "Convert it with pd.to_datetime(..., format=...)."


def blank(key: pd.Index) -> BoolArray:
    """Where a date or a group is missing, or is empty text."""
    missing = np.asarray(key.isna())
    if key.dtype.kind in "OU" and not isinstance(key, pd.PeriodIndex):
        try:
            labels = key.unique().tolist()
        except TypeError:
            labels = key.tolist()
        empty = [label for label in labels if isinstance(label, str) and not label.strip()]
        if empty:
            missing = missing | key.isin(empty)
    return missing


def holds_dates(index: pd.Index) -> bool:
    """Whether an index is meant as dates, by its type or by the spelling of its first label."""
    if index.dtype.kind == "M" or isinstance(index, pd.PeriodIndex):
        return True
    if index.dtype.kind != "O" or isinstance(index, pd.MultiIndex):
        return False
    first = next(iter(index.dropna()[:1]), None)
    if isinstance(first, str):
        return any(pattern.fullmatch(first.strip().lower()) for pattern in _PLAIN)
    return isinstance(first, datetime.date | pd.Period)


def is_date_text(text: str) -> bool:
    """Whether text is spelt as a date, even an ambiguous one. A bare number is not."""
    text = text.strip().lower()
    return any(form.fullmatch(text) for form in (*_PLAIN, *_RARE_PERIODS, _WEEK, _SHORT_YEAR))


def respellings(index: pd.Index) -> list[pd.Index]:
    """Each way to read text whose century is left out, or whose day and month could be swapped."""
    text = [str(value).strip().lower() for value in index]
    short: list[Any] = [_SHORT_YEAR.fullmatch(item) for item in text]
    if all(short):
        years = _centuries([int(m["last"] or m["first"]) for m in short])
        return [pd.Index([f"{m['a'] or ''}{y}{m['b'] or ''}" for m, y in zip(short, years)])]
    parts: list[Any] = [_YEAR_LAST.fullmatch(item) for item in text]
    if not all(parts):
        return []
    orders = [(3, 1, 2), (3, 2, 1)]
    if len(parts[0][3]) == 2:
        orders.append((1, 2, 3))
    found = []
    for year, month, day in orders:
        years = _centuries([int(m[year]) for m in parts])
        dates = [f"{y}-{m[month]:0>2}-{m[day]:0>2}" for m, y in zip(parts, years)]
        found.append(pd.Index(dates))
    return found


def _centuries(years: list[int]) -> list[int]:
    """Place two-digit years so that they span as little time as they can."""
    each = np.unique(years)
    first = each[np.diff(each, prepend=each[-1] - 100).argmax()]
    return [year if year >= 100 else year + (1900 if year >= first else 2000) for year in years]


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
        return from_numbers(column.to_numpy(), refuse)
    # A panel repeats each date many times, and reading text is slow.
    try:
        codes, labels = column.factorize()
    except TypeError:
        codes, labels = column.astype(str).factorize()
    values = labels.tolist()
    if all(isinstance(v, pd.Period) and v.freq == values[0].freq for v in values):
        times = _from_periods(pd.PeriodIndex(values))
    elif all(isinstance(value, datetime.date) for value in values):
        times = _from_timestamps(pd.Index([pd.Timestamp(v).tz_localize(None) for v in values]))
    else:
        text = [str(value).strip().lower() for value in values]
        times = _from_text(text, lambda j, why: refuse(int((codes == j).argmax()), why))
    return times.take(codes)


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
        return monthly(index.asfreq("M", "start").asi8, size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # pandas is retiring business-day periods
        starts = index.start_time.to_numpy().astype("M8[us]")
        length = (index[0] + 1).start_time - index[0].start_time
    if unit == "B":
        return Times(starts, Calendar("business"))
    size = max(length // pd.Timedelta(microseconds=1), 1)
    return Times(starts, Calendar("ticks", size, int(starts[0].astype(np.int64) % size)))


def _from_text(text: list[str], refuse: Refuse) -> Times:
    def match_all(pattern: re.Pattern[str]) -> list[Any]:
        matches = [pattern.fullmatch(item) for item in text]
        if None in matches:
            refuse(
                matches.index(None),
                f"that is not a date in the form of {form!r}. Correct it, or drop a row of notes.",
            )
        return matches

    # A row of notes is the odd one out, even if it comes first.
    form = next(
        (item for item in text[:4] if _NUMBER.fullmatch(item) or is_date_text(item)), text[0]
    )
    if _NUMBER.fullmatch(form):
        return _from_number_text([match[0] for match in match_all(_NUMBER)], refuse)
    for pattern, size in (_PERIODS | _RARE_PERIODS).items():
        if pattern.fullmatch(form):
            year, part = np.array(
                [(int(m["year"]), int(m["part"] or 1)) for m in match_all(pattern)]
            ).T
            return (
                parts_of_years(year, part, size) if size else months_or_quarters(year, part, True)
            )
    if _WEEK.fullmatch(form):
        sundays = _parse([f"{m[1]}-{m[2]}-7" for m in match_all(_WEEK)], "%G-%V-%u", refuse).values
        mondays = sundays - np.timedelta64(6, "D")
        return Times(
            mondays, Calendar("ticks", 7 * DAY, int(mondays[0].astype(np.int64) % (7 * DAY)))
        )
    if _YEAR_FIRST.fullmatch(form):
        match_all(_YEAR_FIRST)
        # Each date is read on its own clock, whatever its offset from UTC.
        offset = re.compile(r"(:\d\d(\.\d+)?) ?(z|[-+]\d\d:?\d\d)$")
        local = [offset.sub(r"\1", item).upper() if len(item) > 10 else item for item in text]
        return _parse(local, "ISO8601", refuse)
    if _YEAR_LAST.fullmatch(form):
        return _from_year_last(match_all(_YEAR_LAST), refuse)
    if _NAMED_MONTH.fullmatch(form):
        match_all(_NAMED_MONTH)
        return _parse(text, "mixed", refuse)
    refuse(0, f"that is not a date with a four-digit year. {_REMEDY}")


def _from_number_text(text: list[str], refuse: Refuse) -> Times:
    """As text, 1990.1 and 1990.10 are different months, which they are not as numbers."""
    parts = [re.fullmatch(rf"{_YEAR}\.{_MONTH}", item) for item in text]
    if all(parts) and any(item.endswith(".10") for item in text):
        return months_or_quarters(*np.array([(int(m[1]), int(m[2])) for m in parts if m]).T)
    return from_numbers(np.array(text, dtype=float), refuse)


def _from_year_last(matches: list[Any], refuse: Refuse) -> Times:
    """Read 31/01/2001 or 01/31/2001, if some date or else their spacing says which is the day."""

    def read(day: int) -> Times:
        text = [f"{m[3]}-{m[3 - day]}-{m[day]}{m[4] or ''}" for m in matches]
        return _parse(text, "mixed", refuse)

    days = [place for place in (1, 2) if any(int(m[place]) > 12 for m in matches)]
    short = next((i for i, m in enumerate(matches) if len(m[3]) == 2), None)
    differ = next((i for i, m in enumerate(matches) if int(m[1]) != int(m[2])), None)
    if not days and differ is not None and short is None and len(matches) > 4:
        days = [place for place in (1, 2) if _is_regular(read(place).values)]
    if len(days) != 1 and differ is not None:
        refuse(differ, f"the date is ambiguous, as its day and month could be swapped. {_REMEDY}")
    if short is not None:
        refuse(short, f"a two-digit year is ambiguous. {_REMEDY}")
    return read(days[0] if days else 2)


def _is_regular(dates: Array) -> bool:
    """Whether dates have a calendar, or are a run of days with no more than weekends left out."""
    each = distinct(dates)
    if np.diff(each).max() <= np.timedelta64(4, "D"):
        return True
    try:
        return infer_calendar(each, np.zeros(len(each), dtype=int)).regular
    except InputError:
        return False


def _parse(text: list[str], form: str, refuse: Refuse) -> Times:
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
