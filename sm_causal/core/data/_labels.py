"""Values that name a group, and must keep their identity."""

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, warn
from sm_causal.core._types import IntArray
from sm_causal.core.data._columns import rounded_labels, warn_of_twin_labels
from sm_causal.core.data._timeline import Timeline


def as_categorical(column: pd.Series, code: str) -> pd.Categorical:
    """Categories in sorted order. Whole floats become ints, as they were before a blank row."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _without_empty_text(column.array, code)
    try:
        codes, levels = column.factorize(sort=True)
    except TypeError:
        raise InputError(f"{code!r} holds values that cannot be sorted into categories.") from None
    _check_labels(levels, code)
    if column.dtype == np.float64 and ((levels == np.round(levels)) & (abs(levels) < 1e15)).all():
        levels = levels.astype(np.int64)
    elif column.dtype.kind in "bO":
        levels = pd.Index(levels.tolist(), dtype=object)
    return _without_empty_text(pd.Categorical.from_codes(codes, levels), code)


def label_codes(column: pd.Series, code: str, timeline: Timeline) -> IntArray:
    """A number from 0 for each label of a cleaned column on the grid, and -1 where it has none.

    A panel's own dates count by their period, if units date one period by different days.
    """
    try:
        codes, levels = column.factorize()
    except TypeError:
        raise InputError(f"{code!r} holds values that cannot serve as labels.") from None
    _check_labels(levels, code)
    empty = _empty_text(levels, code)
    if empty:
        kept = ~levels.isin(empty)
        codes = np.r_[np.where(kept, np.cumsum(kept) - 1, -1), -1][codes]
    if not _splits_periods(codes, timeline):
        return codes
    known = codes >= 0
    codes[known] = pd.factorize(timeline.clock.step[known])[0]
    return codes


def _splits_periods(codes: IntArray, timeline: Timeline) -> bool:
    """Whether the labels are the dates of a panel that has more dates than periods."""
    if timeline.units is None or timeline.times is None or not timeline.calendar.regular:
        return False
    # Dates change at every step within a unit, which rules out most labels at once.
    if codes[0] == codes[min(1, len(codes) - 1)] and timeline.bounds()[1][0] > 1:
        return False
    rows = np.flatnonzero(timeline.present)
    own, count = codes[rows], codes.max() + 1
    dates, steps = np.zeros(count + 1, timeline.times.dtype), np.zeros(count + 1, int)
    times = timeline.times[timeline.source[rows]]
    dates[own], steps[own] = times, timeline.clock.step[rows]
    return bool(
        len(np.unique(steps[:count])) < count == len(np.unique(dates[:count]))
        and (dates[own] == times).all()
    )


def _check_labels(levels: pd.Index, code: str) -> None:
    warn_of_twin_labels(levels, repr(code))
    if rounded := rounded_labels(levels, repr(code)):
        warn(rounded)


def _empty_text(levels: pd.Index, code: str) -> list[str]:
    """Stata writes missing text as "". It is a label only if the expression itself spells it."""
    if levels.dtype.kind not in "OU" or "''" in code or '""' in code:
        return []
    return [level for level in levels.tolist() if isinstance(level, str) and not level.strip()]


def _without_empty_text(values: pd.Categorical, code: str) -> pd.Categorical:
    """A level that the user has given a place in an order is a level, whatever its text."""
    empty = [] if values.ordered else _empty_text(values.categories, code)
    return values.remove_categories(empty) if empty else values
