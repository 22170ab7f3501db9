"""Conditions on rows, as `DataFrame.query` writes them. Each gives its value and where it is unknown."""

import ast
import operator
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._types import BoolArray
from sm_causal.core.formula._text import substitute

# Stands for the @ of a query, which asks for a name from the scope even if a column has it too.
FROM_SCOPE = "_scope_"

_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
}
Truth = tuple[Any, BoolArray]


def from_query(text: str) -> str:
    """Respell backticks, @name, and the & and | that bind as loosely as `and` and `or`."""

    def respell(match: re.Match[str]) -> str:
        found = match[0]
        if found.startswith("`"):
            return f"Q({found[1:-1]!r})"
        return {"&": " and ", "|": " or ", "\n": " ", "@": FROM_SCOPE}[found]

    return substitute(r"`[^`]*`|[&|\n]|(?<![\w)\]])@(?=[^\W\d])", respell, text).strip()


def compare(left: Any, op: ast.cmpop, right: Any, rows: int) -> Truth:
    """One comparison. Membership is never unknown: a missing value is in no list."""
    unknown = np.zeros(rows, dtype=bool)
    listed = isinstance(right, list) and len(right) != rows and np.shape(left) == (rows,)
    if isinstance(op, ast.In | ast.NotIn) or (listed and isinstance(op, ast.Eq | ast.NotEq)):
        inside = _member(left, right, rows)
        return (inside if isinstance(op, ast.In | ast.Eq) else np.logical_not(inside)), unknown
    for operand in (left, right):
        if np.shape(operand) == (rows,):
            unknown |= np.asarray(pd.isna(operand))
    return _COMPARISONS[type(op)](left, right), unknown


def _member(left: Any, right: Any, rows: int) -> Any:
    if np.shape(left) != (rows,):
        return right == left if isinstance(right, pd.Series) else left in right
    values = list(right) if pd.api.types.is_list_like(right) else [right]
    column = pd.Series(left)
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        values = pd.array(values, dtype=column.dtype)
    return column.isin(values)


def combine(parts: Sequence[Truth], either: bool) -> Truth:
    """`or` if `either`, else `and`. One part that decides is enough, whatever the others are."""
    unknown = np.array([gaps for _, gaps in parts])
    truth = np.empty(unknown.shape, dtype=bool)
    for j, (value, _) in enumerate(parts):
        numbers = np.asarray(value, dtype=float)
        truth[j], unknown[j] = numbers != 0, unknown[j] | np.isnan(numbers)
    decided = ((truth == either) & ~unknown).any(axis=0)
    return pd.Series(decided == either), unknown.any(axis=0) & ~decided
