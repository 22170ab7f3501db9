"""Arrays and pandas objects take the same path as formulas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core.data._date_columns import date_columns
from sm_causal.core.data._factor import Factor, column_factor
from sm_causal.core.data._frames import as_columns, match_labels, same_labels
from sm_causal.core.data._table import Table

_STEMS = {"endog": "y", "exog": "x", "treatment": "d", "instruments": "z"}


def table_of_arrays(
    arguments: Mapping[str, Any], *, time: Any = None, groups: Any = None, freq: Any = "infer"
) -> tuple[Table, dict[str, Factor]]:
    """A table of all the constructor's arguments, and one factor per argument.

    The first pandas object sets the index; later ones are aligned by label and arrays by position.
    An argument that is None gives a factor with no columns.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    if next(iter(arguments)) not in given:
        raise InputError(f"{next(iter(arguments))} is None; it must hold data.")
    frames = {name: as_columns(value, name, _STEMS.get(name)) for name, value in given.items()}
    labelled = [n for n, value in given.items() if isinstance(value, pd.Series | pd.DataFrame)]
    first = (labelled or list(given))[0]
    index = frames[first].index
    for name, frame in frames.items():
        if name in labelled and not same_labels(index, frame.index):
            found = match_labels(index, frame.index, name)
            frame = frame.reset_index(drop=True).reindex(found)
        elif len(frame) != len(index):
            raise InputError(
                f"{name} has {len(frame)} rows and {first} has {len(index)}; they must match."
            )
        frames[name] = frame.reset_index(drop=True)
    whole = pd.concat(frames.values(), axis=1).set_axis(index)
    whole = whole.loc[:, ~whole.columns.duplicated()] if whole.columns.has_duplicates else whole
    table = Table.from_frame(whole, time=time, groups=groups, freq=freq)
    empty = pd.DataFrame(index=range(len(index)))
    return table, {name: _factor(table, frames.get(name, empty), name) for name in arguments}


def side_factor(table: Table, values: Any, name: str, *, exact: bool = False) -> Factor:
    """The factor of a side object: aligned by label if it is pandas, else by position.

    With `exact`, integers that are too long for a float are labels.
    """
    values = table.labelled(values)
    columns = table.align(values, name, exact=exact)
    if isinstance(values, pd.DataFrame) and len(columns) > 1:
        # A column of dates has served to match the rows.
        dates = [c.names[0] for c in date_columns(values) if c.key.dtype.kind not in "iuf"]
        columns = {label: column for label, column in columns.items() if label not in dates}
    return _combine(table, columns, name)


def _factor(table: Table, frame: pd.DataFrame, name: str) -> Factor:
    source = table.timeline.source
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in frame.dtypes)
    if plain and len(source) == len(frame) and source.min() >= 0:
        names = list(frame.columns)
        return Factor(names[0] if len(names) == 1 else name, frame.to_numpy(float)[source], names)
    return _combine(table, {label: table.place(c, label) for label, c in frame.items()}, name)


def _combine(table: Table, columns: dict[str, pd.Series], name: str) -> Factor:
    """One column may stay categorical, as a policy can be; several must be numbers."""
    factors = [column_factor(column, label, table.timeline) for label, column in columns.items()]
    if len(factors) == 1:
        return factors[0]
    numbers = [factor.numbers(f"In {name}, column") for factor in factors]
    return Factor(name, np.hstack([np.zeros((len(table), 0)), *numbers]), list(columns))
