"""Choose the estimation rows, after lags and leads have been taken."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._limits import LARGEST_VALUE
from sm_causal.core._types import Array, BoolArray, Facts, IntArray
from sm_causal.core.data._columns import clean_column
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._frames import in_order_of, refuse_names
from sm_causal.core.data._table import Table
from sm_causal.core.data._timeline import Timeline
from sm_causal.core.formula._parsing import condition
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._clock import Clock
from sm_causal.core.storage._stored import Saved


@dataclass(frozen=True)
class Sample(Saved):
    """The places on the grid that a fit uses, in time order, and what its summary says of them."""

    rows: IntArray
    index: pd.Index
    clock: Clock
    facts: Facts


def select_sample(table: Table, factors: Iterable[Factor], subset: Any = None) -> Sample:
    """The rows of `subset` on which every factor has a value. Warns once of gaps inside."""
    timeline = table.timeline
    factors = list(factors)
    wanted = read_subset(table, subset)
    gaps = {factor.code: factor.missing & wanted for factor in factors}
    usable = wanted & timeline.present
    for missing in gaps.values():
        usable &= ~missing
    rows = np.flatnonzero(usable)
    if not rows.size:
        _refuse_empty(timeline, gaps, wanted)
    for factor in factors:
        if not factor.categorical:
            refuse_infinite(factor.values, factor.names, rows, timeline)
    inside = wanted & ~usable & interior(usable, timeline)
    if inside.any():
        _warn_of_dropped(timeline, gaps, inside)
    ends = (wanted & timeline.present & ~usable & ~inside).sum()
    return sample_of(timeline, rows, f"{ends} at the ends, {inside.sum()} inside")


def _warn_of_dropped(timeline: Timeline, gaps: Mapping[str, BoolArray], inside: BoolArray) -> None:
    """An absent period lacks every column, so only the frame's own rows name one."""
    own = inside & timeline.present
    names = [code for code, missing in gaps.items() if (missing & own).any()]
    cause = f" for missing values in {listing(names)}" if names else ""
    message = (
        f"Dropped {inside.sum()} row(s) inside the sample{cause}, the first at "
        f"{timeline.where(int(inside.argmax()))}. They keep their place in time, so no lag, lead or "
        "HAC term jumps across them."
    )
    if absent := inside.sum() - own.sum():
        message += (
            f" {absent} are periods absent from the frame (calendar: {timeline.calendar.label}); "
            "freq='rows' would make each row a step."
        )
    warn(message)


def sample_of(timeline: Timeline, rows: IntArray, dropped: str | None = None) -> Sample:
    """The sample on some present places of the grid."""
    clock = timeline.clock.take(rows)
    first, last = (timeline.when(rows[find(clock.step)]) for find in (np.argmin, np.argmax))
    facts = [
        ("No. Observations", str(len(rows))),
        ("Sample", f"{first} to {last}"),
        ("Calendar", timeline.calendar.label),
    ]
    if clock.unit is not None:
        facts.append(("No. Groups", str(np.count_nonzero(np.bincount(clock.unit)))))
    if dropped is not None:
        facts.append(("Missing rows", dropped))
    return Sample(rows, timeline.index(rows), clock, facts)


def interior(usable: BoolArray, timeline: Timeline) -> BoolArray:
    """The places from each unit's first usable one to its last."""
    if timeline.clock.unit is None:
        return np.logical_or.accumulate(usable) & np.logical_or.accumulate(usable[::-1])[::-1]
    start, stop = timeline.bounds()
    seen = np.concatenate([[0], np.cumsum(usable)])
    length = stop - start
    return (seen[1:] > np.repeat(seen[start], length)) & (seen[:-1] < np.repeat(seen[stop], length))


def refuse_infinite(values: Array, names: list[str], rows: IntArray, timeline: Timeline) -> None:
    """Raise at the first infinite entry in some rows of a matrix on the grid."""
    low, high = (find.reduce(values, axis=None, initial=0) for find in (np.fmin, np.fmax))
    if max(-low, high) <= LARGEST_VALUE:
        return
    infinite = np.abs(values) > LARGEST_VALUE
    if infinite[rows].any():
        row, column = np.argwhere(infinite[rows])[0]
        value = values[rows[row], column]
        size = "infinite" if np.isinf(value) else f"too large to work with ({value:g})"
        raise InputError(
            f"{names[column]!r} is {size} at {timeline.where(rows[row])}. Look for a log of "
            "zero or a division by zero, and correct the value or make it missing."
        )


def _refuse_empty(timeline: Timeline, gaps: Mapping[str, BoolArray], wanted: BoolArray) -> None:
    if not wanted.any():
        raise InputError("subset selects no rows.")
    worst = max(gaps, key=lambda code: gaps[code].sum())
    hint = ""
    if not timeline.present.all():
        hint = (
            f" Periods are absent from the frame (calendar: {timeline.calendar.label}); "
            "freq='rows' would make each row a step."
        )
    raise InputError(
        f"No row has all the variables: {worst!r} is missing in {gaps[worst].sum()} of "
        f"{wanted.sum()} rows.{hint}"
    )


def read_mask(table: Table, mask: Any, name: str, rows: IntArray) -> BoolArray:
    """A True or False for each of `rows`.

    `mask` is a column name or expression, a Series (aligned by label), or an array with one value
    per row of the frame or of the sample.
    """
    if isinstance(mask, str):
        values = condition(mask, table, capture()).series(name)[rows]
    elif isinstance(mask, pd.Series):
        found = table.positions(mask, name)[table.timeline.source[rows]]
        values = np.r_[_truth(mask, name), np.nan][found]
    elif np.ndim(mask) != 1 or len(mask) not in (len(table.frame), len(rows)):
        refuse_names(mask, table.frame, name)
        raise InputError(
            f"{name} must be a boolean mask with one value per row of the data "
            f"({len(table.frame)}), but it has shape {np.shape(mask)}."
        )
    else:
        values = _truth(pd.Series(mask), name)
        values = values[table.timeline.source[rows]] if len(mask) == len(table.frame) else values
    wrong = (values != 0) & (values != 1)
    if wrong.any():
        row = wrong.argmax()
        found_there = "no value" if np.isnan(values[row]) else f"{values[row]:g}"
        raise InputError(
            f"{name} must be True or False (or 1 or 0) on every row, but has {found_there} at "
            f"{table.timeline.where(rows[row])}."
        )
    return values == 1


def read_keep(table: Table, sample: Sample, keep: Any) -> BoolArray:
    if keep is None:
        return np.zeros(len(sample.rows), dtype=bool)
    return read_mask(table, keep, "keep", sample.rows)


def _truth(mask: pd.Series, name: str) -> Array:
    mask = clean_column(mask, name)
    if mask.dtype not in ("boolean", np.float64):
        raise InputError(f"{name} must hold True or False, not values of type {mask.dtype}.")
    return mask.to_numpy(dtype=float, na_value=np.nan)


def read_subset(table: Table, subset: Any) -> BoolArray:
    """The places that `subset` asks for; an absent period counts if both its neighbours do."""
    wanted = np.ones(len(table), dtype=bool)
    if subset is None:
        return wanted
    rows = np.flatnonzero(table.timeline.present)
    if isinstance(subset, str):
        values = condition(subset, table, capture()).series("subset")[rows]
        chosen = values == 1
        other = values[~chosen & (np.abs(values) > 0)]
        if other.size and chosen.any():
            warn(
                f"subset={subset!r} is not a condition: it has values such as {other[0]:g}. Only the "
                "rows where it is 1 were kept. Compare it with a value, as in 'x != 0'."
            )
    elif _is_mask(subset, len(table.frame)):
        # As in pandas, a comparison with a missing value selects nothing.
        truth = np.nan_to_num(_truth(pd.Series(subset), "subset"))
        mask = pd.Series(truth, subset.index) if isinstance(subset, pd.Series) else truth
        chosen = read_mask(table, mask, "subset", rows)
    else:
        chosen = np.isin(table.timeline.source[rows], _locate(table.frame.index, subset))
    before = np.cumsum(table.timeline.present) - 1
    after = before + ~table.timeline.present
    return chosen[before] & chosen[after]


def _is_mask(subset: Any, rows: int) -> bool:
    if isinstance(subset, slice | pd.MultiIndex) or np.ndim(subset) != 1:
        return False
    values = clean_column(pd.Series(subset), "subset")
    if values.dtype == np.float64:
        return len(values) == rows > 2 and bool(values.dropna().isin([0, 1]).all())
    return bool(values.dtype == "boolean")


def _locate(index: pd.Index, labels: Any) -> IntArray:
    try:
        index = in_order_of(index, labels) if isinstance(labels, pd.Index) else index
        positions = pd.Series(np.arange(len(index)), index)
        if isinstance(labels, slice):
            return positions.sort_index().loc[labels].to_numpy()
        return positions.loc[list(labels)].to_numpy()
    except (KeyError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise InputError(
            f"subset must be a boolean mask or labels of the data's index ({str(error)[:200]})."
        ) from None
