"""Periods written as numbers: 1990, 199001, 19901, 1990.25, 19900131, or a plain count."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._calendar import Calendar, from_months

# Raises an error about the value at a position, with a reason.
Refuse = Callable[[int, str], NoReturn]
EXCEL_REMEDY = (
    "If they are Excel dates, convert them with pd.to_datetime(..., unit='D', origin='1899-12-30')."
)


@dataclass(frozen=True)
class Times:
    """Dates (datetime64[us], local time) or period counts, and the calendar that they declare.

    Codes that fit two calendars keep their other reading in `otherwise`, and `doubt` says so.
    """

    values: Array
    calendar: Calendar | None = None
    otherwise: "Times | None" = None
    doubt: str = ""

    def take(self, rows: Array) -> "Times":
        other = self.otherwise and self.otherwise.take(rows)
        return replace(self, values=self.values[rows], otherwise=other)


def monthly(months: IntArray, size: int) -> Times:
    """Periods of `size` months, from their first months counted from January 1970."""
    return Times(from_months(months), Calendar("months", size, int(months[0] % size)))


def parts_of_years(year: IntArray, part: IntArray, size: int) -> Times:
    """Months, quarters or half-years, numbered from 1 within each year."""
    return monthly((year - 1970) * 12 + (part - 1) * size, size)


def months_or_quarters(year: IntArray, part: IntArray, declared: bool = False) -> Times:
    """Numbered parts of years: months, unless they run from 1 to 4, or to 2, year after year.

    Unless the months are `declared`, their spacing will give the calendar.
    """
    months = parts_of_years(year, part, 1)
    usual = months if declared else Times(months.values)
    seen = set(np.unique(part).tolist())
    if max(seen) > 4 or not seen & {2, 3}:
        return usual
    size, kind = (6, "half-years") if seen == {1, 2} else (3, "quarters")
    if seen not in ({1, 2}, {1, 2, 3, 4}) or np.ptp(year) == 0:
        return replace(usual, otherwise=parts_of_years(year, part, 3))
    doubt = (
        f"numbers each year's periods from 1 to {max(seen)}, so they could be {kind} or the first "
        f"months of the year. They were read as {kind}. Say which with "
        f"freq='{'QS' if size == 3 else '6MS'}' or freq='MS'."
    )
    return replace(parts_of_years(year, part, size), otherwise=months, doubt=doubt)


def from_numbers(values: Array, refuse: Refuse) -> Times:
    """Read finite or infinite floats, none of them missing."""
    whole = (np.abs(values) < 1e15) & (values == np.round(values))
    if not whole.all():
        found = _from_fractions(values) if _are_years(values) else None
        return found or refuse(
            int(whole.argmin()),
            "a fraction that is not a month or a quarter of a year. Use dates, whole years, or "
            "text such as '2001Q1' or '2001m3'.",
        )
    numbers = values.astype(np.int64)
    distinct = np.unique(numbers)
    gaps = np.diff(distinct)
    step = int(np.gcd.reduce(gaps)) if gaps.size else 1
    if _are_years(distinct):
        return monthly((numbers - 1970) * 12, 12 * step)
    year, part = np.divmod(numbers, 10)
    if _are_years(year) and _within(part, 4):
        return parts_of_years(year, part, 3)
    # Without its zero, March 1990 is 19903 while October is 199010.
    short = numbers < 10**5
    year, part = np.divmod(numbers, np.where(short, 10, 100))
    padded = not short.any() or (not short.all() and part[~short].min() >= 10)
    if padded and _are_years(year) and _within(part, 12):
        return months_or_quarters(year, part)
    if distinct[0] >= 10**7 and distinct[-1] < 3 * 10**7:
        return _from_eight_digits(numbers, refuse)
    if gaps.size and (gaps == step).mean() < 0.5:
        refuse(
            0,
            f"these numbers are neither years nor a count of periods. {EXCEL_REMEDY}",
        )
    weekdays = step == 1 and len(distinct) > 20 and len(np.unique(distinct % 7)) == 5
    doubt = f"skips two numbers in seven, which were read as absent periods. {EXCEL_REMEDY}"
    calendar = Calendar("count", step, int(distinct[0] % step))
    return Times(numbers, calendar, doubt=doubt if weekdays else "")


def _are_years(values: Array) -> bool:
    return bool(values.min() >= 1000 and values.max() < 3000)


def _within(part: Array, most: int) -> bool:
    return bool(part.min() >= 1 and part.max() <= most)


def _from_fractions(values: Array) -> Times | None:
    """1990.1 to 1990.4, 1990.01 to 1990.12, or the share of the year gone by, as in 1990.25."""
    year = np.floor(values).astype(np.int64)
    # The allowances cover float32, and shares rounded to two decimals.
    for base, most in ((10, 4), (100, 12)):
        scaled = (values - year) * base
        part = np.round(scaled).astype(np.int64)
        if np.abs(scaled - part).max() < 2e-4 * base and _within(part, most):
            return parts_of_years(year, part, 3) if most == 4 else months_or_quarters(year, part)
    for middle in (0, 0.5):
        months = (values - 1970) * 12 - middle
        if np.abs(months - np.round(months)).max() < 0.065:
            return Times(from_months(np.round(months).astype(np.int64)))
    return None


def _from_eight_digits(numbers: IntArray, refuse: Refuse) -> Times:
    month, day = numbers // 100 % 100, numbers % 100
    first = ((numbers // 10_000 - 1970) * 12 + month - 1).astype("M8[M]")
    days = first.astype("M8[D]") + (day - 1).astype("m8[D]")
    wrong = (month < 1) | (month > 12) | (days.astype("M8[M]") != first)
    if wrong.any():
        refuse(int(wrong.argmax()), "that is not a valid date in the form of 20010131.")
    return Times(days.astype("M8[us]"))
