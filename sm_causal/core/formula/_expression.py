"""Evaluate one Python expression of a formula on the grid.

Patsy's own evaluation cannot serve: it lets a column hide a function of the same name, turns a
comparison with a missing value into False, lets one NaN spoil `center`, and cannot be pickled.
"""

import ast
import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._limits import MAX_CELLS, MAX_COLUMNS, check_limit
from sm_causal.core._options import integer
from sm_causal.core._types import BoolArray
from sm_causal.core.data._columns import clean_column, refuse_numbers_as_text
from sm_causal.core.data._factor import Factor, as_categorical, column_factor
from sm_causal.core.data._table import Table, take
from sm_causal.core.formula._reach import looks_ahead
from sm_causal.core.formula._scope import DEFAULTS, Bindings
from sm_causal.core.storage._stored import Saved

ORDERED_METHODS = ("shift", "diff", "pct_change", "rolling", "ewm", "cumsum", "ffill", "bfill")
TIME_FUNCTIONS = ("lag", "lags", "lead", "diff")


@dataclass
class Memory(Saved):
    """What evaluation learnt: names from the scope, and the states of transforms like `center`."""

    bindings: Bindings = field(default_factory=Bindings)
    states: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Categories:
    """The value of `C(...)`."""

    values: pd.Categorical
    contrast: Any


def evaluate(code: str, table: Table, scope: Mapping[str, Any], memory: Memory) -> Factor:
    """The factor that `code` describes. States already in `memory` are used, not learnt again."""
    if table.has(code):
        return column_factor(table.column(code), code, table.timeline)
    factor = _compute(code, table, scope, memory)
    return (
        replace(factor, looks_ahead=True) if looks_ahead(code, memory.bindings.values) else factor
    )


def _compute(code: str, table: Table, scope: Mapping[str, Any], memory: Memory) -> Factor:
    evaluation = _Evaluation(code, table, scope, memory)
    try:
        with np.errstate(all="ignore"):
            value = evaluation.value(ast.parse(code.strip(), mode="eval").body)
    except InputError:
        raise
    except Exception as error:
        evaluation.blame_text()
        hint = ' Write a name with spaces as Q("a b").' if isinstance(error, SyntaxError) else ""
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"The expression {code!r} cannot be evaluated ({cause}).{hint}") from error
    if isinstance(value, _Categories):
        return Factor(code, value.values, [code], value.contrast)
    if isinstance(value, pd.DataFrame):
        names = value.attrs.get("names") or [f"{code}[{j}]" for j in range(value.shape[1])]
        return Factor(code, value.to_numpy(), names if len(names) > 1 or value.attrs else [code])
    if value.dtype == object:
        evaluation.blame_text()
    return column_factor(value, code, table.timeline)


class _Evaluation(ast.NodeTransformer):
    """Replaces each name and special call by its value, then lets Python do the arithmetic."""

    def __init__(self, code: str, table: Table, scope: Mapping[str, Any], memory: Memory) -> None:
        self.code, self.table, self.scope, self.memory = code, table, scope, memory
        self.slots: dict[str, Any] = {}
        self.columns: dict[str, pd.Series] = {}
        self.unknown: BoolArray = np.zeros(len(table), dtype=bool)
        self.transforms = 0

    def value(self, node: ast.expr) -> Any:
        """Evaluate to a cleaned value on the grid, missing wherever a truth value was unknown."""
        outer, self.unknown = self.unknown, np.zeros(len(self.table), dtype=bool)
        value = self._on_grid(self._run(node))
        unknown, self.unknown = self.unknown, outer
        if unknown.any():
            value = _move(value, np.where(unknown, -1, np.arange(len(unknown))))
        return value

    def blame_text(self) -> None:
        for name, column in self.columns.items():
            refuse_numbers_as_text(column, name, self.table.timeline.where)

    def _run(self, node: ast.expr) -> Any:
        tree = ast.fix_missing_locations(ast.Expression(self.visit(node)))
        return eval(compile(tree, "<formula>", "eval"), self.slots)

    def _slot(self, value: Any) -> ast.Name:
        name = f"_slot{len(self.slots)}"
        self.slots[name] = value
        return ast.Name(name, ast.Load())

    def _on_grid(self, value: Any) -> Any:
        if isinstance(value, _Categories):
            return value
        shape = np.shape(value)
        if not 1 <= len(shape) <= 2 or shape[0] != len(self.table):
            raise InputError(
                f"{self.code!r} must give one value for each of the {len(self.table)} periods, "
                f"but gives {'a single value' if not shape else f'shape {shape}'}."
            )
        if isinstance(value, pd.Series | pd.DataFrame):
            value = value.sort_index().reset_index(drop=True)
        if len(shape) == 2:
            return pd.DataFrame(value).astype(float) if not hasattr(value, "attrs") else value * 1.0
        return clean_column(pd.Series(value), self.code)

    def _column(self, name: Any) -> pd.Series:
        column = self.columns[str(name)] = self.table.column(name)
        return self._for_arithmetic(column)

    def _for_arithmetic(self, value: Any) -> Any:
        """Nullable truth values break NumPy, so their gaps are carried on the side."""
        if isinstance(value, pd.Series) and value.dtype == "boolean":
            self.unknown |= value.isna().to_numpy()
            return value.fillna(False).astype(bool)
        return value

    def _lookup(self, name: str, call: bool = False) -> Any:
        if not call and self.table.has(name):
            return self._column(name)
        value = self.scope.get(name, self)
        if value is not self and (callable(value) or not call):
            if isinstance(value, pd.Series | pd.DataFrame) or (
                isinstance(value, np.ndarray | list) and len(value) == len(self.table.frame)
            ):
                return self._side_data(value, name)
            self.memory.bindings.values[name] = value
            return value
        if name in DEFAULTS and (call or name != self.code):
            return DEFAULTS[name]
        columns = [str(column) for column in self.table.frame.columns]
        close = difflib.get_close_matches(name, columns, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The data have {listing(columns)}."
        if call:
            hint = "Define or import it where you make this call."
        what = "a function in scope" if call else "a column of the data or a name in scope"
        raise InputError(f"{name!r} is not {what}. {hint}")

    def _side_data(self, value: Any, name: str) -> Any:
        """Rows from the caller's scope go through the same sorting as the frame's own."""
        columns = self.table.align(value, name)
        if np.ndim(value) == 1:
            return self._for_arithmetic(next(iter(columns.values())))
        frame = pd.DataFrame(columns)
        return frame if isinstance(value, pd.DataFrame) else frame.to_numpy()

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._slot(self._lookup(node.id))

    def _visit_closure(self, node: ast.expr) -> ast.expr:
        """A lambda or comprehension binds names of its own; only the others are looked up."""
        names = [n for n in ast.walk(node) if isinstance(n, ast.Name)]
        bound = {n.id for n in names if isinstance(n.ctx, ast.Store)}
        bound |= {n.arg for n in ast.walk(node) if isinstance(n, ast.arg)}
        for name in {n.id for n in names} - bound:
            self.slots[name] = self._lookup(name)
        return node

    visit_Lambda = visit_ListComp = visit_GeneratorExp = _visit_closure

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        operands = [self._run(operand) for operand in (node.left, *node.comparators)]
        for operand in operands:
            if np.shape(operand) == self.unknown.shape:
                self.unknown |= np.asarray(pd.isna(operand))
        first, *others = map(self._slot, operands)
        return ast.Compare(first, node.ops, list(others))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            self._refuse_crossing_units(node.func)
            return self.generic_visit(node)
        name = node.func.id
        own = self.scope.get(name)
        # `from numpy import *` brings a diff that is never the one meant.
        special = not callable(own) or getattr(own, "__module__", "").startswith(("numpy", "patsy"))
        if special and name == "Q":
            (label,) = map(self._run, node.args)
            return self._slot(self._column(label) if self.table.has(label) else self._lookup(label))
        if special and name in (*TIME_FUNCTIONS, "C"):
            return self._special(node, getattr(self, f"_{name.lower()}"))
        function = self._lookup(name, call=True)
        factory = getattr(function, "__patsy_stateful_transform__", None)
        if factory is not None:
            return self._special(node, lambda *a, **k: self._stateful(factory(), *a, **k))
        node.func = self._slot(function)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _special(self, node: ast.Call, function: Callable[..., Any]) -> ast.expr:
        if not node.args:
            raise InputError(f"{ast.unparse(node)} needs a variable as its first argument.")
        label = ast.unparse(node.args[0])
        arguments = [self.value(node.args[0]), *map(self._run, node.args[1:])]
        keywords = {str(keyword.arg): self._run(keyword.value) for keyword in node.keywords}
        self.label = label
        return self._slot(self._for_arithmetic(function(*arguments, **keywords)))

    def _refuse_crossing_units(self, method: ast.expr) -> None:
        if (
            self.table.timeline.units is not None
            and isinstance(method, ast.Attribute)
            and method.attr in ORDERED_METHODS
            and "groupby" not in ast.unparse(method)
        ):
            raise InputError(
                f".{method.attr}() in {self.code!r} would run from one group into the next. "
                "Use lag(), lead() or diff(), which stay within a group."
            )

    def _shift(self, x: Any, k: Any, sign: int) -> Any:
        steps = min(integer(f"The number of periods in {self.code!r}", k), len(self.table))
        return _move(x, self.table.timeline.shifted(sign * steps))

    def _lag(self, x: Any, k: int = 1) -> Any:
        return self._shift(x, k, -1)

    def _lead(self, x: Any, k: int = 1) -> Any:
        return self._shift(x, k, 1)

    def _diff(self, x: Any, k: int = 1) -> Any:
        x = self._numeric(x, "diff")
        return x - self._lag(x, k)

    def _lags(self, x: Any, k: int) -> pd.DataFrame:
        k = integer(f"The number of periods in {self.code!r}", k, 1)
        check_limit(k, MAX_COLUMNS, "columns of lags")
        check_limit(k * len(self.table), MAX_CELLS, "cells of lags")
        x = self._numeric(x, "lags")
        frame = pd.DataFrame(np.column_stack([self._lag(x, j + 1) for j in range(k)]))
        if x.ndim == 1 and self.code.startswith("lags(") and self.code.endswith(")"):
            frame.attrs["names"] = [f"lag({self.label}, {j + 1})" for j in range(k)]
        return frame

    def _numeric(self, x: Any, function: str) -> Any:
        if isinstance(x, pd.DataFrame):
            return x
        self.blame_text()
        values = x.values if isinstance(x, _Categories) else x
        factor = column_factor(pd.Series(values), self.label, self.table.timeline)
        return pd.Series(factor.series(f"The argument of {function}(),"))

    def _c(self, data: Any, contrast: Any = None, levels: Any = None) -> _Categories:
        if isinstance(data, _Categories):
            data, contrast = pd.Series(data.values), contrast or data.contrast
        values = as_categorical(data, self.code)
        if levels is not None:
            unlisted = values.remove_unused_categories().categories.difference(list(levels))
            if len(unlisted):
                raise InputError(f"{self.code!r} does not list the levels {listing(unlisted)}.")
            values = values.set_categories(list(levels))
        return _Categories(values, contrast)

    def _stateful(self, transform: Any, *arguments: Any, **keywords: Any) -> Any:
        """Apply one of patsy's transforms to the rows that have values."""
        self.transforms += 1
        key = f"{self.transforms}:{self.code}"
        data = [np.shape(argument)[:1] == self.unknown.shape for argument in arguments]
        columns = [np.asarray(a, dtype=float) for a, is_data in zip(arguments, data) if is_data]
        known = np.isfinite(np.column_stack(columns)).all(axis=1)
        chunk = [
            np.asarray(a, float)[known] if is_data else a for a, is_data in zip(arguments, data)
        ]
        if key in self.memory.states:
            vars(transform).update(self.memory.states[key])
        else:
            transform.memorize_chunk(*chunk, **keywords)
            transform.memorize_finish()
            self.memory.states[key] = dict(vars(transform))
        result = np.asarray(transform.transform(*chunk, **keywords), dtype=float)
        full = np.full((len(known), *result.shape[1:]), np.nan)
        full[known] = result
        full[np.isinf(np.column_stack(columns)).any(axis=1)] = np.inf
        return pd.Series(full) if full.ndim == 1 else pd.DataFrame(full)


def _move(value: Any, rows: Any) -> Any:
    """Rows of any evaluated value by position, with -1 giving a missing value."""
    if isinstance(value, _Categories):
        return _Categories(value.values.take(rows, allow_fill=True), value.contrast)
    if isinstance(value, pd.DataFrame):
        return pd.DataFrame(np.where(rows[:, None] >= 0, value.to_numpy()[rows], np.nan))
    return take(value, rows)
