"""One column at a time: from the many ways to store numbers to float64."""

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sm_causal.core._errors import InputError, warn
from sm_causal.core._types import Array

# From here on, a float64 cannot tell one whole number from the next.
EXACT_IN_FLOAT = 2**53

_NUMBER_AS_TEXT = re.compile(
    r"[\s'\"(]*[-+−–]?\s*[$€£]?\s*[-+]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*[%$€£]?[\s'\")*-]*"
)
_MISSING_AS_TEXT = re.compile(
    r"\s*([.\-–—?:*]*|\.[a-z]|#.*|n[./]?[ad]\.?|nan|null|none|missing)\s*", re.IGNORECASE
)


def clean_column(column: pd.Series, name: str, *, exact: bool = False) -> pd.Series:
    """Numbers become float64, truth values "boolean" and text object; other types pass through.

    With `exact`, integers that are too long for a float become Python's own, as labels must.
    """
    dtype = column.dtype
    if dtype == np.float64 or isinstance(dtype, pd.CategoricalDtype):
        return column
    if types.is_complex_dtype(dtype):
        raise InputError(f"{name!r} holds complex numbers; use their real part.")
    if types.is_bool_dtype(dtype):
        return column.astype("boolean")
    if types.is_numeric_dtype(dtype):
        return _as_numbers(column, column.to_numpy(dtype=float, na_value=np.nan), exact)
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return column
    values = column.to_numpy(dtype=object)
    present = ~pd.isna(values)
    kinds = set(map(type, values[present]))
    values = np.where(present, values, np.nan)
    if kinds and all(issubclass(kind, bool | np.bool_) for kind in kinds):
        return pd.Series(values, column.index, dtype=object).astype("boolean")
    if all(issubclass(kind, Real | Decimal) for kind in kinds):
        return _as_numbers(column, values.astype(float), exact)
    return pd.Series(values, column.index, dtype=object)


def _as_numbers(column: pd.Series, floats: Array, exact: bool) -> pd.Series:
    if exact and column.dtype.kind != "f" and (np.abs(floats) >= EXACT_IN_FLOAT).any():
        known = np.isfinite(floats)
        given = column[known].tolist()
        if not any(isinstance(value, float) or value != int(value) for value in given):
            values = np.full(len(column), np.nan, dtype=object)
            values[known] = np.array(list(map(int, given)), dtype=object)
            return pd.Series(values, column.index, dtype=object)
    return pd.Series(floats, column.index, copy=False)


def refuse_numbers_as_text(column: pd.Series, name: str, where: Callable[[int], str]) -> None:
    """Raise if a text column is mostly numbers, which a formula would turn into dummies."""
    if column.dtype != object or types.infer_dtype(column) in ("integer", "integer-na"):
        return
    values = column.to_numpy()
    rows = np.flatnonzero(~pd.isna(values)).tolist()
    text = [str(value) for value in values[rows]]
    numeric = sum(_NUMBER_AS_TEXT.fullmatch(item) is not None for item in text)
    markers = sum(_MISSING_AS_TEXT.fullmatch(item) is not None for item in text)
    if not numeric or 2 * numeric < len(text) - markers:
        return
    strings = [row for row in rows if isinstance(values[row], str)] or rows
    row = next((row for row in strings if not _is_plain_number(values[row])), strings[0])
    raise InputError(
        f"Column {name!r} holds numbers stored as text, first {values[row]!r} at {where(row)}. "
        f"{_remedy(str(values[row]))} If the values are category labels, wrap the column in C()."
    )


def warn_of_twin_labels(labels: pd.Index, name: str) -> None:
    """Warn of distinct labels that print alike, as after a stray space."""
    seen: dict[str, str] = {}
    for label in labels.tolist() if labels.dtype.kind in "OU" else []:
        if isinstance(label, str):
            visible = unicodedata.normalize("NFC", " ".join(label.replace("\0", " ").split()))
            if seen.setdefault(visible, label) != label:
                warn(
                    f"{name} has both {seen[visible]!a} and {label!a}, which were kept apart. If they "
                    "are one label, clean the column, for example with .str.strip()."
                )
                return


def rounded_labels(labels: pd.Index | pd.Series, name: str) -> str:
    """A message if labels are floats too long for their type to tell apart; else nothing."""
    if not isinstance(labels.dtype, np.dtype) or labels.dtype.kind != "f":
        return ""
    size = np.abs(labels.to_numpy(dtype=float))
    if not (np.isfinite(size) & (size >= 2.0 ** (np.finfo(labels.dtype).nmant + 1))).any():
        return ""
    return (
        f"The labels of {name} are stored as {labels.dtype}, and are too long for it, so different "
        "ones may have merged. Read such ids as text or with dtype='Int64'."
    )


def _is_plain_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _remedy(value: str) -> str:
    if _MISSING_AS_TEXT.fullmatch(value):
        return f"Read the file with na_values=[{value!r}], or use pd.to_numeric."
    if "%" in value:
        return "Remove the percent signs, then use pd.to_numeric."
    if "," in value:
        return "Read the file with decimal=',' or thousands=',', whichever the comma means."
    return "Correct such entries and convert the column with pd.to_numeric."
