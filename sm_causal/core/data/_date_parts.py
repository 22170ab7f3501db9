"""Time in several columns: a year with its quarter or month, and perhaps the day."""

import re
from collections.abc import Callable, Hashable, Mapping
from typing import NoReturn

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array
from sm_causal.core.data._dates import MONTH_NAME, blank

_PART_NAME = re.compile(
    r"(?P<month>months?|mo|mon|mth|m|mm|monat|mois|mes)"
    r"|(?P<quarter>quarters?|qtr|qrt|q|quartal|trimestre)"
    r"|(?P<half>half|semester|semestre)|(?P<day>day|dd|tag|jour)"
)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_LETTERS = {"m": "month", "q": "quarter", "h": "half", "s": "half"}
_ROMAN = ["i", "ii", "iii", "iv"]


def part_named(name: Hashable) -> str | None:
    """The part of a year that a column's name announces: month, quarter, half or day."""
    match = _PART_NAME.fullmatch(str(name).strip().lower())
    return match and match.lastgroup


def read_part(value: object) -> tuple[float, str | None]:
    """The number in 3, "Q3", "M03", "III" or "March", or NaN; and the part that the text names."""
    text = str(value).strip().lower()
    if re.fullmatch(MONTH_NAME + r"\.?", text):
        return _MONTHS.index(text[:3]) + 1, "month"
    if text in _ROMAN:
        return _ROMAN.index(text) + 1, "quarter"
    match = re.fullmatch(r"([mqhs]?) ?(\d+)(\.0*)?", text)
    return (float(match[2]), _LETTERS.get(match[1])) if match else (np.nan, None)


def join_parts(columns: Mapping[Hashable, pd.Index], where: Callable[[int], str]) -> pd.Index:
    """One value per row that `read_times` understands, missing where any part is."""
    known = ~np.any([blank(key) for key in columns.values()], axis=0)

    def refuse(name: Hashable, wrong: Array, what: str) -> NoReturn:
        row = int(np.flatnonzero(known)[wrong.argmax()])
        raise InputError(
            f"The time column {name!r} has {str(columns[name][row])!r} at {where(row)}, which is not "
            f"{what}. Several time columns must be a year, its quarter or month, and perhaps the day."
        )

    if not known.any():
        return pd.Index(np.full(len(known), np.nan))
    numbers, kinds = {}, {}
    for name, key in columns.items():
        codes, distinct = key[known].factorize()
        values, named = zip(*map(read_part, distinct))
        numbers[name], kinds[name] = np.array(values)[codes], named[0] or part_named(name)
    first = next(
        (name for name, values in numbers.items() if values[0] >= 1000), next(iter(columns))
    )
    year = numbers.pop(first)
    if not ((year >= 1000) & (year < 3000)).all():
        refuse(first, ~((year >= 1000) & (year < 3000)), "a four-digit year")
    name, *rest = sorted(numbers, key=lambda name: kinds[name] == "day")
    part, kind = numbers[name], "month" if rest else kinds[name]
    # A quarter is sometimes given by its first or last month.
    if kind == "quarter" and any(set(part) == set(range(start, 13, 3)) for start in (1, 2, 3)):
        kind = "month"
    size = {"quarter": 3, "half": 6}.get(str(kind), 1)
    if not ((part >= 1) & (part * size <= 12)).all() or kind == "day":
        refuse(name, ~((part >= 1) & (part * size <= 12)), f"a {kind or 'month or quarter'}")
    joined = np.full(len(known), np.nan)
    if kind is None:
        joined[known] = 100 * year + part
    elif kind == "quarter":
        joined[known] = 10 * year + part
    else:
        day = numbers[rest[0]] if rest else np.ones(len(year))
        if not ((day >= 1) & (day <= 31)).all():
            refuse(rest[0], ~((day >= 1) & (day <= 31)), "a day of the month")
        joined[known] = 10_000 * year + 100 * ((part - 1) * size + 1) + day
    return pd.Index(pd.array(joined, dtype="Int64"))
