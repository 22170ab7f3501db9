"""A pickler that writes pandas objects as plain arrays, so that files outlive pandas' internals.

Saved files call the `rebuild_*` functions by name: their arguments must never change.
"""

import pickle
import re
from datetime import timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from sm_causal.core._types import Array
from sm_causal.core.storage import _stored
from sm_causal.core.storage._names import name_of

_FEWEST_PACKED_ROWS = 200


class PortablePickler(pickle.Pickler):
    """Its output is an ordinary pickle."""

    def reducer_override(self, obj: Any) -> Any:
        recipe = _recipe(obj)
        if recipe is None:
            return NotImplemented
        return _stored.restore, (name_of(recipe[0]), _stored.FORMAT_VERSION, recipe[1])


def _recipe(obj: Any) -> tuple[Any, tuple[Any, ...]] | None:
    """The function that rebuilds an array, a time zone or a pandas object, and its arguments."""
    if isinstance(obj, pd.DataFrame):
        columns = [_values(obj.iloc[:, j]) for j in range(obj.shape[1])]
        return rebuild_frame, (columns, obj.index, obj.columns)
    if isinstance(obj, pd.Series):
        return rebuild_series, (_values(obj), obj.index, obj.name)
    if type(obj) is np.ndarray and obj.dtype.kind in "biufcmMSU":
        packed = _packed_dummies(obj)
        return (rebuild_numbers, _bytes_of(obj)) if packed is None else (rebuild_dummies, packed)
    if isinstance(obj, tzinfo) and not isinstance(obj, timezone):
        zone = _zone_of(obj)
        return None if zone is None else (rebuild_zone, (zone,))
    if isinstance(obj, pd.MultiIndex):
        return rebuild_levels, ([obj.get_level_values(j) for j in range(obj.nlevels)],)
    if isinstance(obj, pd.Index):
        values = range(obj.start, obj.stop, obj.step) if type(obj) is pd.RangeIndex else None
        regular = isinstance(obj, pd.DatetimeIndex) and obj.freq is not None
        return rebuild_index, (_values(obj) if values is None else values, obj.name, regular)
    if isinstance(obj, pd.Categorical):
        return rebuild_categorical, (np.array(obj.codes), obj.categories, obj.ordered)
    if isinstance(obj, pd.arrays.PeriodArray):
        return rebuild_periods, (np.array(obj.asi8), str(obj.dtype))
    if isinstance(obj, pd.arrays.DatetimeArray) and obj.tz is not None:
        return rebuild_zoned, (obj.tz_convert(None).to_numpy(), obj.tz)
    if isinstance(obj, pd.api.extensions.ExtensionArray):
        return rebuild_array, (obj.to_numpy(dtype=object, na_value=None), str(obj.dtype))
    if isinstance(obj, pd.Period):
        return rebuild_period, (obj.ordinal, obj.freqstr)
    if isinstance(obj, pd.Timestamp):
        return rebuild_timestamp, (obj.to_datetime64(), obj.tz)
    return None


def _packed_dummies(x: Array) -> tuple[Any, ...] | None:
    """A long matrix with its columns of 0 and 1 as bits, if those are at least half of them."""
    if x.ndim != 2 or x.dtype != np.float64 or len(x) < _FEWEST_PACKED_ROWS:
        return None
    # The first rows settle most columns.
    dummy = np.array(np.isin(x[:_FEWEST_PACKED_ROWS], (0, 1)).all(axis=0))
    dummy[dummy] = [((x[:, j] == 0) | (x[:, j] == 1)).all() for j in np.flatnonzero(dummy)]
    if not dummy.any() or dummy.mean() < 0.5:
        return None
    bits = np.array([np.packbits(x[:, j] == 1) for j in np.flatnonzero(dummy)])
    return bits, x[:, ~dummy], dummy, "F" if x.flags.f_contiguous else "C"


def _bytes_of(values: Array) -> tuple[Any, ...]:
    """The pickler writes a buffer straight to the file. Whole numbers take the fewest bytes."""
    if values.dtype == np.longdouble:
        # Other platforms have no such type, and every column is read as float64 anyway.
        values = values.astype(float)
    dtype = values.dtype.str
    if values.dtype.kind == "i" and values.size:
        reach = max(int(values.max()), -int(values.min()))
        narrow = next((t for t in (np.int8, np.int16, np.int32) if reach <= np.iinfo(t).max), dtype)
        values = values.astype(narrow, copy=False)
    order = "F" if values.flags.f_contiguous else "C"
    buffer = pickle.PickleBuffer(values.ravel(order).view(np.uint8))  # type: ignore[arg-type]
    return buffer, values.dtype.str, dtype, values.shape, order


def _zone_of(zone: tzinfo) -> str | float | None:
    """A zone's name in the IANA database, or its fixed offset in seconds; None if it has neither."""
    offset = zone.utcoffset(None)
    # zoneinfo and pytz hold the name, and dateutil shows the path of the zone's file.
    path = re.search(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)", repr(zone))
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or (path[1] if path else "")
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None if offset is None else offset.total_seconds()


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def rebuild_frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    series = {j: pd.Series(values, dtype=values.dtype) for j, values in enumerate(columns)}
    frame = pd.DataFrame(series, index=range(len(index)))
    return frame.set_axis(index).set_axis(names, axis=1)


def rebuild_series(values: Any, index: pd.Index, name: Any) -> pd.Series:
    return pd.Series(values, index, dtype=values.dtype, name=name)


def rebuild_levels(levels: list[pd.Index]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays(levels)


def rebuild_index(values: Any, name: Any, regular: bool) -> pd.Index:
    if regular:
        return pd.DatetimeIndex(values, freq="infer", name=name)
    return pd.Index(values, dtype=getattr(values, "dtype", None), name=name, tupleize_cols=False)


def rebuild_categorical(codes: Array, categories: pd.Index, ordered: bool) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, categories, ordered)


def rebuild_periods(ordinals: Array, dtype: str) -> Any:
    return pd.arrays.PeriodArray(ordinals, dtype=pd.api.types.pandas_dtype(dtype))


def rebuild_zoned(instants: Array, zone: Any) -> Any:
    return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(zone).array


def rebuild_array(values: Array, dtype: str) -> Any:
    """Falls back on objects where this pandas lacks the type, or Arrow is not installed."""
    try:
        return pd.Series(values, dtype=object).astype(dtype).where(~pd.isna(values)).array
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return values


def rebuild_period(ordinal: int, freq: str) -> pd.Period:
    return pd.Period(ordinal=ordinal, freq=freq)


def rebuild_timestamp(instant: np.datetime64, zone: Any) -> pd.Timestamp:
    stamp = pd.Timestamp(instant)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


def rebuild_numbers(
    data: Any, stored: str, dtype: str, shape: tuple[int, ...], order: Any
) -> Array:
    values = np.frombuffer(data, stored).reshape(shape, order=order)
    return values.astype(dtype, copy=not values.flags.writeable)


def rebuild_dummies(bits: Array, others: Array, dummy: Array, order: Any) -> Array:
    x = np.empty((len(others), len(dummy)), order=order)
    x[:, ~dummy], x[:, dummy] = others, np.unpackbits(bits, axis=1, count=len(x)).T
    return x


def rebuild_zone(zone: str | float) -> tzinfo:
    if zone == "UTC":
        return timezone.utc
    return ZoneInfo(zone) if isinstance(zone, str) else timezone(timedelta(seconds=zone))


def rebuild_floats(values: Array) -> Array:
    """Only format 2 calls this."""
    return values
