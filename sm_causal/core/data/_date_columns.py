"""Find the columns and index levels of a frame that look like dates, without being told."""

import datetime
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.data._calendar import distinct
from sm_causal.core.data._codes import Times
from sm_causal.core.data._date_parts import join_parts, part_named
from sm_causal.core.data._dates import blank, is_date_text, read_times, respellings
from sm_causal.core.data._frames import as_index

_TIME_NAME = re.compile(
    r"((fiscal|calendar|cal|obs|observation|ref|reference|survey|time|data|sas|f)_?)?"
    r"(years?|yr|yyyy|dates?|time|period|jahr|ann[ée]e|a[ñn]o|anno|datum|fecha)"
)
_COUNTER = re.compile(r"t|trend|[dwmqy]date|day|week|month|quarter|wave")


@dataclass(frozen=True)
class DateColumn:
    """Values that look like dates, from one column or index level, or from a year and its part.

    `readings` has the times of the `known` rows: several if day and month could be swapped. Only
    if `readable` would `time=` accept them. `stray` marks text that is no date.
    """

    names: tuple[Hashable, ...]
    key: pd.Index
    in_index: bool
    known: BoolArray
    stray: BoolArray
    readings: list[Times]
    readable: bool

    @property
    def named(self) -> bool:
        """Whether the name says that this is time."""
        return len(self.names) > 1 or bool(_TIME_NAME.fullmatch(_plain(self.names[0])))

    @property
    def counts(self) -> bool:
        return self.readings[0].values.dtype.kind != "M"

    @property
    def evident(self) -> bool:
        """Whether these are surely dates. Numbers such as 1990 or 1990.25 need a name as well."""
        if self.counts or self.named or self.key.dtype.kind not in "iuf":
            return not self.counts
        months = distinct(self.readings[0].values).astype("M8[M]").astype(np.int64)
        coded = self.key[self.known][0] > 10_000
        return bool(coded and len(months) >= 12 and len(np.unique(months % 12)) > 1)

    @property
    def option(self) -> Any:
        """What `time=` would take."""
        if None in self.names:
            return self.key
        return self.names[0] if len(self.names) == 1 else list(self.names)

    @property
    def label(self) -> str:
        if None in self.names:
            return "the index"
        return f"{'index level' if self.in_index else 'column'} {self.option!r}"

    def dates(self) -> Array:
        """The first reading, in the frame's order, with NaT where there is none."""
        dates = np.full(len(self.known), np.datetime64("NaT", "us"))
        dates[self.known] = self.readings[0].values
        return dates


def date_columns(frame: pd.DataFrame) -> list[DateColumn]:
    """All that looks like dates and is not constant: index levels first, then columns."""
    if len(frame) < 2:
        return []
    index = frame.index
    levels = [(name, index.get_level_values(j), True) for j, name in enumerate(index.names)]
    # One row rules out most columns at little cost.
    middle = zip(frame.columns, frame.iloc[len(frame) // 2].tolist())
    columns = [
        (name, as_index(frame.iloc[:, j]), False)
        for j, (name, value) in enumerate(middle)
        if _may_be_date(name, value) or part_named(name)
    ]
    offered = [
        (name, key, in_index)
        for name, key, in_index in levels + columns
        if not (in_index and name is None and isinstance(key, pd.RangeIndex) and key.step > 0)
    ]
    found = [c for name, key, at in offered if (c := _examine((name,), key, at)) is not None]
    found += _with_parts(found, offered)
    return sorted(found, key=lambda column: not column.in_index)


def counts_time(name: Hashable) -> bool:
    """Whether a name is enough to make any numbers time; "years" may be those of schooling."""
    text = _plain(name)
    return text in ("year", "time", "period") or bool("date" in text and _TIME_NAME.fullmatch(text))


def _plain(name: Hashable) -> str:
    return re.sub(r"[\s.-]+", "_", str(name).strip().lower())


def _may_be_date(name: Hashable, value: Any) -> bool:
    if isinstance(value, float) and value != value:
        return True
    if isinstance(value, float | int | np.floating | np.integer):
        value = float(value)
        year = next((value / unit for unit in (10_000, 100, 10) if value >= 1000 * unit), value)
        name = _plain(name)
        return 1500 <= year < 2101 or bool(_TIME_NAME.fullmatch(name) or _COUNTER.fullmatch(name))
    return isinstance(value, str | datetime.date | pd.Period) or value is None or value is pd.NA


def _examine(names: tuple[Hashable, ...], key: pd.Index, in_index: bool) -> DateColumn | None:
    stray = np.zeros(len(key), dtype=bool)
    try:
        known = ~blank(key)
        values = key[known]
        if not len(values) or key.dtype.kind in "bcm":
            return None
        text = key.dtype.kind in "OU" and not isinstance(key, pd.PeriodIndex)
        if text:
            probe = values[:: max(len(values) // 7, 1)]
            if 2 * sum(map(_is_date, probe)) <= len(probe):
                return _counts_as_text(names, key, in_index)
        elif key.dtype.kind in "iuf" and not _may_be_date(names[0], values[0]):
            return None
        readings = _readings([values])
        readable = bool(readings)
        if text and not readable:
            codes, labels = values.factorize()
            stray[known] = ~np.array([_is_date(value) for value in labels])[codes]
            known = known & ~stray
            readings = _readings([key[known]]) or _readings(respellings(key[known]))
    except TypeError:  # cells that hold lists and the like
        return None
    if not readings and key.dtype.kind in "iuf" and counts_time(names[0]):
        readings = [Times(values.to_numpy(dtype=float))]
    if not readings or (readings[0].values == readings[0].values[0]).all():
        return None
    return DateColumn(names, key, in_index, known, stray, readings, readable)


def _counts_as_text(
    names: tuple[Hashable, ...], key: pd.Index, in_index: bool
) -> DateColumn | None:
    """Numbers that are stored as text or as objects are judged as numbers."""
    values = np.asarray(key, dtype=object)
    probe = pd.to_numeric(values[:: max(len(values) // 7, 1)], errors="coerce")
    if pd.isna(probe).mean() > 0.5:
        return None
    if any(str(value).endswith(".10") for value in values):
        # Beside October 1990.10, January is 1990.1.
        values = np.array(
            [re.sub(r"\.(\d)$", r".0\1", str(value)) for value in values], dtype=object
        )
    return _examine(names, pd.Index(pd.to_numeric(values, errors="coerce"), dtype=float), in_index)


def _is_date(value: Any) -> bool:
    return (
        is_date_text(value)
        if isinstance(value, str)
        else isinstance(value, datetime.date | pd.Period)
    )


def _readings(spellings: list[pd.Index]) -> list[Times]:
    found = []
    for values in spellings:
        try:
            found.append(read_times(values, "", str))
        except InputError:
            continue
    return found


def _with_parts(
    found: list[DateColumn], offered: list[tuple[Hashable, pd.Index, bool]]
) -> Iterator[DateColumn]:
    """A column of years together with one of months or quarters, and then one of days."""
    parts = {part_named(name): (name, key, at) for name, key, at in reversed(offered)}
    chosen = [parts[kind] for kind in ("month", "quarter", "half") if kind in parts][:1]
    if "month" in parts and "day" in parts:
        chosen.append(parts["day"])
    for year in list(found):
        calendar = year.readings[0].calendar
        if chosen and year.named and calendar is not None and calendar.label == "annual":
            names = (year.names[0], *(name for name, _, _ in chosen))
            try:
                key = join_parts(dict(zip(names, [year.key, *(k for _, k, _ in chosen)])), str)
            except InputError:
                continue
            joined = _examine(names, key, year.in_index and all(at for _, _, at in chosen))
            if joined is not None:
                yield joined
