"""Places for the periods that a unit lacks. Rows come sorted by unit and then by step."""

import numpy as np

from sm_causal.core._limits import MAX_ROWS, check_limit
from sm_causal.core._types import Array, BoolArray, IntArray


def fill_gaps(rows: IntArray, unit: IntArray, step: IntArray) -> tuple[Array, Array, Array]:
    """Insert a place, with source -1, for each period that a unit skips."""
    advance = np.where(np.diff(unit) == 0, np.diff(step), 1)
    if (advance == 1).all():
        return rows, unit, step
    place = np.r_[0, np.cumsum(advance)]
    remedy = "Check the dates and freq, or pass freq='rows'."
    check_limit(place[-1] + 1, MAX_ROWS, "periods from the first date to the last", remedy)
    source = np.full(place[-1] + 1, -1)
    source[place] = rows
    latest = np.cumsum(source >= 0) - 1
    return source, unit[latest], step[latest] + np.arange(len(source)) - place[latest]


def common_dates(unit: IntArray, step: IntArray) -> BoolArray:
    """For each rank of a date, whether half or more of the units that span it have it."""
    first = np.r_[True, np.diff(unit) != 0]
    held = np.bincount(step)
    entered = np.bincount(step[first], minlength=len(held))
    left = np.bincount(step[np.roll(first, -1)], minlength=len(held))
    return 2 * held >= np.cumsum(entered - left) + left


def _absences(common: BoolArray, unit: IntArray, step: IntArray) -> IntArray:
    """How many common dates lie between each row and the next of its unit."""
    through = np.cumsum(common)
    return np.where(np.diff(unit) == 0, (through - common)[step[1:]] - through[step[:-1]], 0)


def keep_in_step(common: BoolArray, unit: IntArray, step: IntArray) -> bool:
    """Whether units share their dates, as with trading days, and not each have their own meetings."""
    within = np.diff(unit) == 0
    if within.all() or not within.any():
        return False
    along = (_absences(common, unit, step) == 0) & common[step[1:]] & common[step[:-1]]
    return bool(along[within].mean() >= 2 / 3)


def fill_common_dates(
    common: BoolArray, rows: IntArray, unit: IntArray, step: IntArray
) -> tuple[Array, Array, Array]:
    """Insert a place, with source -1, for each common date that a unit skips."""
    counted = np.r_[0, np.cumsum(_absences(common, unit, step) + 1)]
    source, unit, place = fill_gaps(rows, unit, counted)
    latest = np.cumsum(source >= 0) - 1
    absent, step = source < 0, step[latest]
    beyond = (place - counted[latest])[absent]
    step[absent] = np.flatnonzero(common)[np.cumsum(common)[step[absent]] + beyond - 1]
    return source, unit, step
