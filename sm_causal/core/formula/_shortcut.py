"""Lags, leads and differences of one numeric column, without pandas or an evaluation.

Nearly every term of a time-series model has this form, and a small fit would otherwise spend most
of its time reading them.
"""

import ast
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from sm_causal.core._limits import MAX_CELLS, MAX_COLUMNS, check_limit
from sm_causal.core._types import Array
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table
from sm_causal.core.data._timeline import Timeline

TIME_FUNCTIONS = ("lag", "lags", "lead", "diff")


def shortcut(code: str, table: Table, scope: Mapping[str, Any]) -> Factor | None:
    """The factor of a term such as `lags(diff(x), 4)`, or None if it has another form."""
    plan = _plan(code)
    if plan is None or any(function in scope for function, _, _ in plan[1]):
        return None
    x = table.floats(plan[0])
    if x is None:
        return None
    timeline, names, ahead = table.timeline, [code], 0
    for function, k, argument in plan[1]:
        if function == "lags":
            x, names, ahead = lag_matrix(x, k, timeline), lag_names(argument, k), ahead - 1
        elif function == "diff":
            with np.errstate(all="ignore"):
                x = x - timeline.shift(x, -k)
        else:
            steps = k if function == "lead" else -k
            x, ahead = timeline.shift(x, steps), ahead + steps
    return Factor(code, x.reshape(len(x), -1), names, looks_ahead=ahead > 0)


def lag_matrix(x: Array, k: int, timeline: Timeline) -> Array:
    """Lags 1 to `k` of one or more columns, side by side."""
    x = x.reshape(len(x), -1)
    check_limit(k * x.shape[1], MAX_COLUMNS, "columns of lags")
    check_limit(k * x.size, MAX_CELLS, "cells of lags")
    lags = np.empty((k, x.shape[1], len(x)))
    for j in range(k):
        lags[j] = timeline.shift(x, -1 - j).T
    return lags.reshape(-1, len(x)).T


def lag_names(argument: str, k: int) -> list[str]:
    return [f"lag({argument}, {j + 1})" for j in range(k)]


@lru_cache(maxsize=1024)
def _plan(code: str) -> tuple[str, tuple[tuple[str, int, str], ...]] | None:
    """The column, and from the inside out each function, its periods and its argument's text."""
    if not code.isascii() or not code.startswith(TIME_FUNCTIONS):
        return None
    try:
        node = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return None
    steps: list[tuple[str, int, str]] = []
    while isinstance(node, ast.Call) and not node.keywords and 1 <= len(node.args) <= 2:
        function, given = getattr(node.func, "id", ""), len(node.args) == 2
        k = getattr(node.args[1], "value", None) if given else 1
        if function not in TIME_FUNCTIONS or type(k) is not int:
            return None
        if function == "lags" and (steps or not given or k == 0):
            return None
        node = node.args[0]
        steps.insert(0, (function, k, ast.unparse(node)))
    return (node.id, tuple(steps)) if isinstance(node, ast.Name) else None
