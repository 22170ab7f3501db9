"""Evaluate one Python expression of a formula on the grid.

Patsy's own evaluation cannot serve: it lets a column hide a function of the same name, turns a
comparison with a missing value into False, lets one NaN spoil `center`, and cannot be pickled.
"""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._options import integer
from sm_causal.core._types import BoolArray
from sm_causal.core.data._columns import clean_column
from sm_causal.core.data._factor import Factor, column_factor
from sm_causal.core.data._labels import as_categorical
from sm_causal.core.data._table import Table, take
from sm_causal.core.formula._logic import Truth, combine, compare
from sm_causal.core.formula._names import Names
from sm_causal.core.formula._placeholders import PLACEHOLDERS
from sm_causal.core.formula._reach import looks_ahead, summed_columns
from sm_causal.core.formula._scope import Bindings
from sm_causal.core.formula._shortcut import (
    TIME_FUNCTIONS,
    lag_matrix,
    lag_names,
    lag_orders,
    listed,
    shortcut,
)
from sm_causal.core.formula._spellings import hashed_names, refuse_slopes
from sm_causal.core.formula._text import quote_names, respelt_by_python, top_level, unreadable
from sm_causal.core.formula._transforms import State, apply_transform, is_stateful
from sm_causal.core.storage._stored import Saved

ORDERED_METHODS = ("shift", "diff", "pct_change", "rolling", "ewm", "cumsum", "ffill", "bfill")


@dataclass
class Memory(Saved):
    """What evaluation learnt: names from the scope, and the states of transforms like `center`."""

    bindings: Bindings = field(default_factory=Bindings)
    states: dict[str, State] = field(default_factory=dict)


@dataclass(frozen=True)
class _Categories:
    """The value of `C(...)`."""

    values: pd.Categorical
    contrast: Any


def evaluate(
    code: str, table: Table, scope: Mapping[str, Any], memory: Memory, *, exact: bool = False
) -> Factor:
    """The factor that `code` describes. States already in `memory` are used, not learnt again.

    With `exact`, integers that are too long for a float are labels.
    """
    if table.has(code):
        x = None if exact else table.floats(code)
        if x is not None:
            return Factor(code, x[:, None], [code])
        return column_factor(table.column(code, exact=exact), code, table.timeline)
    factor = None if exact else shortcut(code, table, scope)
    if factor is not None:
        return factor
    names = table.frame.columns
    source = code if code.isascii() else quote_names(code, filter(respelt_by_python, names))
    if "#" in source:
        source = quote_names(source, hashed_names(table))
    try:
        return _Evaluation(code, table, scope, memory).factor(source, exact)
    except InputError:
        # Only what cannot be read as it stands may hold a name such as yield or gdp.growth.
        quoted = quote_names(source, filter(unreadable, names))
        if quoted == source:
            raise
    return _Evaluation(code, table, scope, memory).factor(quoted, exact)


class _Evaluation(Names, ast.NodeTransformer):
    """Replaces each name and special call by its value, then lets Python do the arithmetic."""

    def __init__(self, code: str, table: Table, scope: Mapping[str, Any], memory: Memory) -> None:
        super().__init__(code, table, scope, memory.bindings)
        self.states = memory.states
        self.slots: dict[str, Any] = {}
        self.transforms = 0

    def factor(self, source: str, exact: bool) -> Factor:
        """Evaluate `source`, which is the code as Python can read it."""
        code = self.code
        try:
            with np.errstate(all="ignore"):
                value = self.value(ast.parse(source.strip(), mode="eval").body, exact)
        except InputError:
            raise
        except Exception as error:
            self.blame_text()
            hint = (
                ' Write a name with spaces as Q("a b").' if isinstance(error, SyntaxError) else ""
            )
            cause = f"{type(error).__name__}: {error}"
            raise InputError(
                f"The expression {code!r} cannot be evaluated ({cause}).{hint}"
            ) from error
        if isinstance(value, _Categories):
            factor = Factor(code, value.values, [code], value.contrast)
        elif isinstance(value, pd.DataFrame):
            names = value.attrs.get("names") or [f"{code}[{j}]" for j in range(value.shape[1])]
            names = names if len(names) > 1 or value.attrs else [code]
            factor = Factor(code, value.to_numpy(), names)
        else:
            if value.dtype == object:
                self.blame_text()
            factor = column_factor(value, code, self.table.timeline)
        ahead = looks_ahead(source, self.bindings.values)
        return replace(factor, looks_ahead=True) if ahead else factor

    def value(self, node: ast.expr, exact: bool = False) -> Any:
        """Evaluate to a cleaned value on the grid, missing wherever a truth value was unknown."""
        value, unknown = self._apart(node, exact)
        return _blank(self._on_grid(value, exact and _is_label(node)), unknown)

    def _apart(self, node: ast.expr, exact: bool = False) -> Truth:
        """A value, and the places where it is unknown, kept from the rest of the expression."""
        outer, self.unknown = self.unknown, np.zeros(len(self.table), dtype=bool)
        was_exact, self.exact = self.exact, exact and _is_label(node)
        value = self._run(node)
        unknown, self.unknown, self.exact = self.unknown, outer, was_exact
        return value, unknown

    def _run(self, node: ast.expr) -> Any:
        return self._python(self.visit(node))

    def _python(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return self.slots[node.id]
        if isinstance(node, ast.Constant):
            return node.value
        tree = ast.fix_missing_locations(ast.Expression(node))
        return eval(compile(tree, "<formula>", "eval"), self.slots)

    def _slot(self, value: Any) -> ast.Name:
        name = f"_slot{len(self.slots)}"
        self.slots[name] = value
        return ast.Name(name, ast.Load())

    def _settle(self, truth: Truth) -> ast.Name:
        self.unknown |= truth[1]
        return self._slot(truth[0])

    def _on_grid(self, value: Any, exact: bool = False) -> Any:
        if isinstance(value, _Categories):
            return value
        shape = np.shape(value)
        if not 1 <= len(shape) <= 2 or shape[0] != len(self.table):
            raise InputError(
                f"{self.code!r} must give one value for each of the {len(self.table)} periods, "
                f"but gives {'a single value' if not shape else f'shape {shape}'}."
            )
        if not isinstance(value, pd.Series | pd.DataFrame):
            value = pd.Series(value) if len(shape) == 1 else pd.DataFrame(value).astype(float)
        elif not value.index.equals(pd.RangeIndex(len(value))):
            value = value.sort_index().reset_index(drop=True)
        if len(shape) == 1:
            return clean_column(value, self.code, exact=exact)
        return value if value.to_numpy().dtype == np.float64 else value * 1.0

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._slot(self.lookup(node.id))

    def _visit_closure(self, node: ast.expr) -> ast.expr:
        """A lambda or comprehension binds names of its own; only the others are looked up."""
        names = [n for n in ast.walk(node) if isinstance(n, ast.Name)]
        bound = {n.id for n in names if isinstance(n.ctx, ast.Store)}
        bound |= {n.arg for n in ast.walk(node) if isinstance(n, ast.arg)}
        for name in {n.id for n in names} - bound:
            self.slots[name] = self.lookup(name)
        return node

    visit_Lambda = visit_ListComp = visit_GeneratorExp = _visit_closure

    def _visit_member(self, node: ast.Attribute | ast.Subscript) -> ast.AST:
        """Rows inside an object of the scope, as in `fit.resid` or `data.index`, are side data."""
        name = getattr(node.value, "id", None)
        owner = None if name is None or self.table.has(name) else self.scope.get(name)
        if getattr(node, "attr", "") == "index":
            if isinstance(owner, pd.Series | pd.DataFrame):
                return self._slot(self.labels(owner.index, self.table.positions(owner, str(name))))
            if self.table.has(name):
                return self._slot(self.labels(self.table.frame.index))
        fixed = isinstance(node, ast.Attribute) or isinstance(node.slice, ast.Constant)
        label = ast.unparse(node) if owner is not None else ""
        self._check_subscript(node)
        self.generic_visit(node)
        if owner is None or not fixed or isinstance(owner, ModuleType) or self.has_rows(owner):
            return node
        value = self._python(node)
        return self._slot(self.side_data(value, label) if self.has_rows(value) else value)

    visit_Attribute = visit_Subscript = _visit_member

    def _check_subscript(self, node: ast.Attribute | ast.Subscript) -> None:
        """fixest's `unit[t]` would look up rows of one column by the values of another."""
        if isinstance(node, ast.Attribute) or not self.table.has(ast.unparse(node.value)):
            return
        for name in map(ast.unparse, listed(node.slice)):
            if self.table.has(name) and self.table.column(name).dtype != "boolean":
                refuse_slopes(ast.unparse(node), ast.unparse(node.value), name)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        exact = all(isinstance(op, ast.Eq | ast.NotEq | ast.In | ast.NotIn) for op in node.ops)
        operands = [self._apart(operand, exact) for operand in (node.left, *node.comparators)]
        parts = []
        for (left, gaps), op, (right, more) in zip(operands, node.ops, operands[1:]):
            value, unknown = compare(left, op, right, len(self.table))
            parts.append((value, unknown | gaps | more))
        return self._combine(parts, either=False)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        parts = [self._apart(value) for value in node.values]
        return self._combine(parts, either=isinstance(node.op, ast.Or))

    def _combine(self, parts: list[Truth], either: bool) -> ast.expr:
        if len(parts) > 1 and any(np.ndim(value) for value, _ in parts):
            return self._settle(combine(parts, either))
        return self._settle(next((p for p in parts[:-1] if bool(p[0]) == either), parts[-1]))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Beside a truth value, pandas would take any number for true, as in `post | firm`."""
        self.generic_visit(node)
        if isinstance(node.op, ast.BitOr | ast.BitXor | ast.BitAnd):
            for value in (self.slots.get(getattr(n, "id", "")) for n in (node.left, node.right)):
                if not isinstance(value, pd.Series) or value.dtype != np.float64:
                    continue
                if not value.dropna().isin([0, 1]).all():
                    self._doubt_logic()
        return node

    def _doubt_logic(self) -> None:
        """Bare, the sign is fixest's. Inside `I()` or the like it can only be meant as logic."""
        if top_level(self.code, "|&^"):
            raise InputError(f"In {self.code!r}, '|', '&' and '^' take conditions only.")
        warn(
            f"In {self.code!r}, a number beside '|', '&' or '^' counts as true unless it is 0. If "
            "that is meant, write the condition, as in '(x != 0)'."
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if not isinstance(node.op, ast.Not):
            return self.generic_visit(node)
        value, unknown = self._apart(node.operand)
        if not np.ndim(value):
            return self._slot(not value)
        value, unknown = combine([(value, unknown)], either=True)
        return self._settle((~value, unknown))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Attribute) and node.func.attr in (*ORDERED_METHODS, "groupby"):
            return self._across_rows(node, node.func)
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        name = node.func.id
        own = self.scope.get(name)
        # `from numpy import *` brings a diff that is never the one meant.
        special = not callable(own) or getattr(own, "__module__", "").startswith(("numpy", "patsy"))
        if special and name == "Q":
            (label,) = map(self._run, [*node.args, *(option.value for option in node.keywords)])
            return self._slot(self.lookup(label))
        if special and name in PLACEHOLDERS:
            raise InputError(
                f"{ast.unparse(node)} cannot be used in {self.code!r}. {name}() takes no argument, "
                f"and stands for the {name} at hand only in {PLACEHOLDERS[name]}."
            )
        if special and name == "lags" and node.args:
            return self._slot(self._lags(node))
        if special and name in (*TIME_FUNCTIONS, "C"):
            return self._special(node, getattr(self, f"_{name.lower()}"))
        function = self.lookup(name, call=True)
        if is_stateful(function):
            return self._special(node, lambda *a, **k: self._stateful(function, a, k))
        node.func = self._slot(function)
        return self._with_arguments(node)

    def _with_arguments(self, node: ast.Call) -> ast.Call:
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _across_rows(self, node: ast.Call, method: ast.Attribute) -> ast.expr:
        """A method such as `.shift` must move the gaps in its series along with the values."""
        if "groupby" not in ast.unparse(method):
            self.table.timeline.warn_of_crossing()
            if self.table.timeline.units is not None:
                raise InputError(
                    f".{method.attr}() in {self.code!r} would run from one group into the next. "
                    "Use lag(), lead() or diff(), which stay within a group."
                )
        owner, unknown = self._apart(method.value)
        if unknown.any() and isinstance(owner, pd.Series | pd.DataFrame):
            owner = _blank(self._on_grid(owner), unknown)
        else:
            self.unknown |= unknown
        method.value = self._slot(owner)
        return self._slot(self.for_arithmetic(self._python(self._with_arguments(node))))

    def _special(self, node: ast.Call, function: Callable[..., Any]) -> ast.expr:
        if not node.args:
            raise InputError(f"{ast.unparse(node)} needs a variable as its first argument.")
        label = ast.unparse(node.args[0])
        exact = self.exact or function == self._c
        arguments = [self.value(node.args[0], exact), *map(self._run, node.args[1:])]
        keywords = {str(keyword.arg): self._run(keyword.value) for keyword in node.keywords}
        self.label = label
        return self._slot(self.for_arithmetic(function(*arguments, **keywords)))

    def _shift(self, x: Any, k: Any, sign: int) -> Any:
        steps = min(integer(f"The number of periods in {self.code!r}", k), len(self.table))
        return _move(x, self.table.timeline.shifted(sign * steps))

    def _lag(self, x: Any, k: int = 1) -> Any:
        return self._shift(x, k, -1)

    def _lead(self, x: Any, k: int = 1) -> Any:
        return self._shift(x, k, 1)

    def _diff(self, x: Any, k: int = 1) -> Any:
        x = self._numeric(x, "diff")
        return type(x)(x.to_numpy() - self._lag(x, k).to_numpy(), copy=False)

    def _lags(self, node: ast.Call) -> pd.DataFrame:
        periods = [*node.args[1:], *(option.value for option in node.keywords)]
        if len(periods) != 1 or any(option.arg != "k" for option in node.keywords):
            raise InputError(
                f"{ast.unparse(node)} needs a variable or a list of them, and then the lags, as in "
                "lags(x, 4), lags([a, b], 4) or lags(x, [1, 12])."
            )
        self._warn_of_a_lagged_sum(node.args[0], ast.unparse(periods[0]))
        items = listed(node.args[0])
        labels, series = [ast.unparse(item) for item in items], []
        for label, item in zip(labels, items):
            value = self.value(item)
            self.label = label
            series.append(self._numeric(value, "lags").to_numpy())
        orders = lag_orders(self._run(periods[0]), self.code)
        frame = pd.DataFrame(lag_matrix(series, orders, self.table.timeline), copy=False)
        whole = self.code.startswith("lags(") and self.code.endswith(")")
        if whole and all(x.ndim == 1 for x in series):
            frame.attrs["names"] = lag_names(labels, orders)
        return frame

    def _warn_of_a_lagged_sum(self, node: ast.expr, periods: str) -> None:
        total = ast.unparse(node)
        if parts := summed_columns(total, self.table.has):
            warn(
                f"lags({total}, {periods}) takes the lags of the sum. For the lags of each, write "
                f"lags([{', '.join(parts)}], {periods}); for those of the sum, "
                f"lags(I({total}), {periods})."
            )

    def _numeric(self, x: Any, function: str) -> Any:
        if isinstance(x, pd.DataFrame) or (isinstance(x, pd.Series) and x.dtype == np.float64):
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

    def _stateful(self, function: Any, arguments: tuple[Any, ...], keywords: State) -> Any:
        """Apply a transform such as `center` to the rows that have values."""
        self.transforms += 1
        key = f"{self.transforms}:{self.code}"
        data = [np.shape(argument)[:1] == self.unknown.shape for argument in arguments]
        columns = [np.asarray(a, dtype=float) for a, is_data in zip(arguments, data) if is_data]
        known = np.isfinite(np.column_stack(columns)).all(axis=1)
        chunk = [
            np.asarray(a, float)[known] if is_data else a for a, is_data in zip(arguments, data)
        ]
        result = apply_transform(function, self.states.setdefault(key, {}), chunk, keywords)
        full = np.full((len(known), *result.shape[1:]), np.nan)
        full[known] = result
        full[np.isinf(np.column_stack(columns)).any(axis=1)] = np.inf
        return pd.Series(full) if full.ndim == 1 else pd.DataFrame(full)


def _is_label(node: ast.expr) -> bool:
    """Whether an expression only picks, moves or cuts a column, as `lag(id)` and `id // 100` do."""
    if isinstance(node, ast.BinOp):
        return isinstance(node.op, ast.FloorDiv | ast.Mod) and _is_label(node.left)
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        return node.func.attr in ("astype", "isin", "map") and _is_label(node.func.value)
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", "")
        return name == "Q" or (name in ("I", "lag", "lead") and any(map(_is_label, node.args[:1])))
    return isinstance(node, ast.Name | ast.Attribute | ast.Subscript)


def _blank(value: Any, unknown: BoolArray) -> Any:
    """Any evaluated value, made missing at some places."""
    if not unknown.any():
        return value
    return _move(value, np.where(unknown, -1, np.arange(len(unknown))))


def _move(value: Any, rows: Any) -> Any:
    """Rows of any evaluated value by position, with -1 giving a missing value."""
    if isinstance(value, _Categories):
        return _Categories(value.values.take(rows, allow_fill=True), value.contrast)
    if isinstance(value, pd.DataFrame):
        return pd.DataFrame(np.where(rows[:, None] >= 0, value.to_numpy()[rows], np.nan))
    return take(value, rows)
