"""Users' containers as pandas frames, and their rows and columns by label."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import IntArray
from sm_causal.core.data._columns import EXACT_IN_FLOAT

# From pandas 3 on, a change to a frame never reaches a shallow copy of it.
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def is_foreign_frame(data: Any) -> bool:
    """Whether this is another library's table, such as a polars frame or an Arrow table."""
    return hasattr(data, "to_pandas") and hasattr(data, "schema") and hasattr(data, "columns")


def _from_foreign(data: Any) -> pd.DataFrame:
    # polars has integers of 128 bits, for which Arrow and pandas have no type.
    types = data.schema.items() if isinstance(data.schema, Mapping) else []
    wide = [name for name, dtype in types if "Int128" in str(dtype)]
    try:
        frame = (data.drop(wide) if wide else data).to_pandas()
    except ImportError:  # polars converts through Arrow, which need not be installed
        return pd.DataFrame(data.to_dict(as_series=False))
    for name, column in list(frame.items()):
        if _may_be_rounded(column) and frame.columns.is_unique:
            frame[name] = _foreign_values(data[name]).to_numpy()
    for name in wide:
        frame.insert(data.columns.index(name), name, _foreign_values(data[name]))
    return frame


def _foreign_values(column: Any) -> pd.Series:
    """The values of a polars Series or an Arrow array; long integers stay exact."""
    if "Int128" in str(getattr(column, "dtype", "")):
        return pd.Series(column.to_list(), dtype=object)
    try:
        values = column.to_pandas()
    except ImportError:
        values = pd.Series(column.to_list())
    kind = str(getattr(column, "dtype", None) or column.type).lower()
    if kind in ("int64", "uint64") and _may_be_rounded(values):
        listed = column.to_list() if hasattr(column, "to_list") else column.to_pylist()
        return pd.Series(listed, dtype=object)
    return values


def _may_be_rounded(column: pd.Series) -> bool:
    """Integers with a missing value among them arrive as floats."""
    return column.dtype == np.float64 and column.hasnans and column.abs().max() >= EXACT_IN_FLOAT


def as_frame(data: Any) -> pd.DataFrame:
    """A copy of the user's data, so that neither side can change the other's."""
    if isinstance(data, pd.DataFrame):
        if isinstance(data.columns, pd.MultiIndex):
            raise InputError("The frame has several header rows; give each column a single name.")
        return data.copy(deep=not _COPY_ON_WRITE)
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data).copy()
        except (TypeError, ValueError) as error:
            raise InputError(f"data cannot be made into a DataFrame: {error}") from None
    if is_foreign_frame(data):
        return as_frame(_from_foreign(data))
    lazy = next(
        (f" Call its .{verb}() first." for verb in ("collect", "compute") if hasattr(data, verb)),
        "",
    )
    raise InputError(
        f"data must be a pandas or polars DataFrame or an Arrow table, not {type(data).__name__}.{lazy}"
    )


def as_columns(values: Any, name: str, stem: str | None = None) -> pd.DataFrame:
    """A Series, DataFrame or array as a frame; unnamed columns are named after `stem`."""
    stem = stem or name
    if is_foreign_frame(values):
        values = _from_foreign(values)
    elif hasattr(values, "to_pandas") and hasattr(values, "null_count"):
        return pd.DataFrame({getattr(values, "name", "") or stem: _foreign_values(values)})
    if isinstance(values, pd.Series):
        return values.to_frame(stem if values.name is None else str(values.name))
    if isinstance(values, pd.DataFrame):
        names = [f"{stem}{c + 1}" if isinstance(c, int) else str(c) for c in values.columns]
        repeated = pd.Index(names).duplicated()
        if repeated.any():
            raise InputError(f"{name} has two columns named {names[repeated.argmax()]!r}.")
        return values.set_axis(names, axis=1)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.DataFrame({stem: values})
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have one or two dimensions, not {array.ndim}.")
    if isinstance(values, np.ma.MaskedArray):
        array = np.ma.filled(values.astype(float), np.nan)
    if array.ndim == 1:
        return pd.DataFrame({stem: array})
    return pd.DataFrame(array, columns=[f"{stem}{j + 1}" for j in range(array.shape[1])])


def as_index(column: pd.Series) -> pd.Index:
    """A column as an index of the same type; pandas has no index of half-precision numbers."""
    dtype = float if column.dtype == np.float16 else column.dtype
    return pd.Index(column.astype(dtype), dtype=dtype, tupleize_cols=False)


def in_order_of(labels: pd.Index, index: pd.Index) -> pd.Index:
    """`labels`, with each level where `index` has the level of that name."""
    names = list(labels.names)
    if labels.nlevels != index.nlevels or len(set(names)) < len(names) or labels.nlevels == 1:
        return labels
    shared = [name for name in names if name is not None and index.names.count(name) == 1]
    others = (level for level, name in enumerate(names) if name not in shared)
    return labels.reorder_levels(
        [names.index(name) if name in shared else next(others) for name in index.names]
    )


def same_labels(labels: pd.Index, index: pd.Index) -> bool:
    """Whether two indexes label the same rows in the same order."""
    return in_order_of(labels, index).equals(index)


def match_rows(frame: pd.DataFrame, index: pd.Index, name: str) -> IntArray:
    """Where each row of the frame stands in `index`, or -1.

    Levels that are named after columns of the frame, as after `set_index`, are matched with those.
    """
    labels, names = frame.index, list(index.names)
    by_columns = set(names) != set(labels.names) and all(has(frame, level) for level in names)
    if by_columns and not same_labels(labels, index):
        keys = [as_index(named(frame, level)) for level in names]
        labels = keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys, names=names)
    return match_labels(labels, index, name)


def match_labels(labels: pd.Index, index: pd.Index, name: str) -> IntArray:
    """Where each of `labels` stands in `index`, or -1; at least one must be there."""
    labels = in_order_of(labels, index)
    if index.equals(labels):
        return np.arange(len(labels))
    if not len(index):
        raise InputError(f"{name} has no rows.")
    known = np.flatnonzero(~index.isna()) if index.nlevels == 1 else np.arange(len(index))
    if not index[known].is_unique:
        raise InputError(
            f"{name} cannot be aligned with the data, because its labels repeat and are not the "
            "data's labels in the same order. Give both a unique index."
        )
    try:
        found = index[known].get_indexer(labels)
    except (TypeError, ValueError, AssertionError):
        found = np.full(len(labels), -1)
    if (found < 0).all():
        raise InputError(
            f"{name} shares no index label with the data: its labels begin "
            f"{listing(map(str, index[:2]))} and the data's {listing(map(str, labels[:2]))}."
        )
    return np.where(found >= 0, known[found], -1)


def has(frame: pd.DataFrame, name: Hashable) -> bool:
    """Whether `name` is a column or a level of the index."""
    return name in frame.columns or (name is not None and name in frame.index.names)


def named(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    if name not in frame.columns:
        return pd.Series(frame.index.get_level_values(name))
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"The data have {column.shape[1]} columns named {name!r}; keep one.")
    return column


def refuse_names(values: Any, frame: pd.DataFrame, option: str) -> None:
    """Raise for a list of column names where a list means one value for each row."""
    if not isinstance(values, list | tuple) or len(values) in (0, len(frame)):
        return
    if all(isinstance(value, str) for value in values):
        remedy = {
            "adjust": f"Write {' + '.join(values)!r}.",
            "groups": f"For a unit of each combination, pass data.groupby({list(values)}).ngroup().",
            "by": f"For a state of each combination, pass data.groupby({list(values)}).ngroup().",
        }
        raise InputError(
            f"{option} takes text or one value for each row, and not a list of names. "
            + (remedy.get(option, "") if len(values) > 1 else f"Write {option}={values[0]!r}.")
        )


def check_length(length: int, rows: int, name: str) -> None:
    if length != rows:
        raise InputError(f"{name} has {length} rows and the data have {rows}; they must match.")
