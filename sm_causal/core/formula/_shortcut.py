"""Lags, leads and differences of numeric columns, without pandas or an evaluation.

Nearly every term of a time-series model has this form, and a small fit would otherwise spend most
of its time reading them.
"""

import ast
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._limits import MAX_CELLS, MAX_COLUMNS, check_limit
from sm_causal.core._options import integer
from sm_causal.core._types import Array
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table
from sm_causal.core.data._timeline import Timeline

TIME_FUNCTIONS = ("lag", "lags", "lead", "diff")


class _Series(NamedTuple):
    """A column, and from the inside out each function that is applied to it, with its periods."""

    text: str
    column: str
    steps: tuple[tuple[str, int], ...]


def shortcut(code: str, table: Table, scope: Mapping[str, Any]) -> Factor | None:
    """The factor of a term such as `lags([y, diff(x)], 4)`, or None if it has another form."""
    plan = _plan(code)
    if plan is None:
        return None
    series, count = plan
    if (count and "lags" in scope) or any(name in scope for s in series for name, _ in s.steps):
        return None
    timeline, columns, reach = table.timeline, [], []
    for item in series:
        x, ahead = table.floats(item.column), 0
        if x is None:
            return None
        for function, k in item.steps:
            if function == "diff":
                with np.errstate(all="ignore"):
                    x = x - timeline.shift(x, -k)
            else:
                steps = k if function == "lead" else -k
                x, ahead = timeline.shift(x, steps), ahead + steps
        columns.append(x)
        reach.append(ahead)
    if not count:
        return Factor(code, columns[0][:, None], [code], looks_ahead=reach[0] > 0)
    orders = lag_orders(count, code)
    names = lag_names([item.text for item in series], orders)
    return Factor(code, lag_matrix(columns, orders, timeline), names, looks_ahead=max(reach) > 1)


def lag_orders(k: Any, code: str) -> Sequence[int]:
    """The lags that `lags(x, k)` asks for: 1 to `k`, or those listed."""
    if isinstance(k, str) or not isinstance(k, Iterable):
        k = integer(f"The number of periods in {code!r}", k, 1)
        check_limit(k, MAX_COLUMNS, "columns of lags")
        return range(1, k + 1)
    orders: list[int] = []
    for item in k:
        orders.append(integer(f"Each lag in {code!r}", item))
        check_limit(len(orders), MAX_COLUMNS, "columns of lags")
    if not orders or len(set(orders)) < len(orders):
        raise InputError(f"{code!r} must list at least one lag, and each lag once.")
    return orders


def lag_matrix(series: Sequence[Array], orders: Sequence[int], timeline: Timeline) -> Array:
    """The lags of each series in turn, side by side; a series may have several columns."""
    blocks = [x.reshape(len(x), -1) for x in series]
    width = len(orders) * sum(x.shape[1] for x in blocks)
    check_limit(width, MAX_COLUMNS, "columns of lags")
    check_limit(width * len(timeline), MAX_CELLS, "cells of lags")
    lags, at = np.empty((width, len(timeline))), 0
    for x in blocks:
        for k in orders:
            lags[at : at + x.shape[1]] = timeline.shift(x, -k).T
            at += x.shape[1]
    return lags.T


def lag_names(arguments: Sequence[str], orders: Sequence[int]) -> list[str]:
    return [f"lag({argument}, {k})" for argument in arguments for k in orders]


def listed(node: ast.expr) -> list[ast.expr]:
    """The variables in the first argument of `lags`."""
    return node.elts if isinstance(node, ast.List | ast.Tuple) and node.elts else [node]


@lru_cache(maxsize=1024)
def _plan(code: str) -> tuple[list[_Series], int] | None:
    """The series of a term, and how many lags of each it takes: 0 unless it is `lags(...)`."""
    if not code.isascii() or not code.startswith(TIME_FUNCTIONS):
        return None
    try:
        node = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return None
    items, count = [node], 0
    call = _time_call(node)
    if call is not None and call[0] == "lags":
        items, count = listed(call[1]), call[2]
    series = []
    for item in items:
        text = ast.unparse(item)
        steps: list[tuple[str, int]] = []
        while (call := _time_call(item)) is not None and call[0] != "lags":
            function, item, k = call
            steps.insert(0, (function, k))
        if not isinstance(item, ast.Name):
            return None
        series.append(_Series(text, item.id, tuple(steps)))
    return series, count


def _time_call(node: ast.expr) -> tuple[str, ast.expr, int] | None:
    """The function, argument and periods of a call such as `lag(x, 2)`, if they are that plain."""
    if not isinstance(node, ast.Call) or node.keywords or not 1 <= len(node.args) <= 2:
        return None
    function, given = getattr(node.func, "id", ""), len(node.args) == 2
    k = getattr(node.args[1], "value", None) if given else 1
    if function not in TIME_FUNCTIONS or type(k) is not int:
        return None
    return None if function == "lags" and not (given and k) else (function, node.args[0], k)
