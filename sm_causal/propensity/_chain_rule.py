"""How the columns of a design move with a variable that enters several of them.

A variable is a column of the data at one lag, or a term such as np.log(x) that the other terms
contain. diff(x) and the like are variables of their own, and comparisons have no slope.
"""

import ast
import itertools
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Coding, Recipe
from sm_causal.core.formula._expression import ORDERED_METHODS, TIME_FUNCTIONS, Memory, evaluate
from sm_causal.core.formula._text import quote_names, respelt_by_python, unreadable

_STEP = 1e-6
# These combine several rows, so what they return is a variable of its own.
_ACROSS_ROWS = {
    *TIME_FUNCTIONS,
    *ORDERED_METHODS,
    *("groupby", "transform", "rank", "quantile", "median", "min", "max", "sum"),
    *("mean", "std", "var", "nanmean", "nanstd"),
}
# The text of an expression, and how many periods it is lagged.
_Key = tuple[str, int]


@dataclass(frozen=True)
class _Piece:
    """One column of one factor. `holds` says of each expression in it whether it has no parts."""

    coding: Coding
    position: int
    code: str
    key: _Key
    holds: dict[_Key, bool]


def shared_slopes(
    recipe: Recipe, table: Table, rows: IntArray, scope: Mapping[str, Any]
) -> dict[str, dict[int, Array] | None]:
    """For each variable in several columns, their derivatives in it by row; None if there are none.

    A variable that is a column of the design has that column's name.
    """
    if recipe.memory is None:
        return {}
    columns = [
        pieces
        for block in recipe.blocks
        for pieces in itertools.product(*(_pieces(coding, table) for coding in reversed(block)))
    ]
    names = ChainMap(recipe.memory.bindings.namespace(), dict(scope))
    values = _Values(table, rows, names, recipe.memory.states)
    found: dict[str, dict[int, Array] | None] = {}
    for key, (name, places) in _shared(columns, table).items():
        try:
            found[name] = {at: values.slope(columns[at], key) for at in places}
        except InputError:
            found[name] = None
    return found | dict.fromkeys(_recoded(recipe))


def _pieces(coding: Coding, table: Table) -> list[_Piece]:
    pieces = []
    for position, name in enumerate(coding.names):
        if coding.levels is not None or table.has(coding.code):
            code, key, holds = coding.code, (name, 0), {(name, 0): True}
        else:
            # Each column of lags() is named by an expression that gives it.
            code = (
                name if name.startswith("lag(") and coding.code.startswith("lags(") else coding.code
            )
            parts = list(_parts(_parse(code, table)))
            holds = {key: leaf for _, key, leaf in parts}
            key = parts[0][1] if code == name else (name, 0)
        pieces.append(_Piece(coding, position, code, key, {key: False} | holds))
    return pieces


def _parse(code: str, table: Table) -> ast.expr:
    names = table.frame.columns
    source = quote_names(code, filter(respelt_by_python, names)).strip()
    try:
        return ast.parse(source, mode="eval").body
    except SyntaxError:
        return ast.parse(quote_names(source, filter(unreadable, names)), mode="eval").body


def _parts(node: ast.expr, lag: int = 0) -> Iterator[tuple[ast.expr, _Key, bool]]:
    """The expression and those inside it, seen through I() and lags, and whether each is a leaf."""
    inner: list[ast.expr] = []
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
        inner = [*node.args, *(keyword.value for keyword in node.keywords)]
        if isinstance(node.func, ast.Attribute):
            inner.insert(0, node.func.value)
        steps = [getattr(argument, "value", None) for argument in inner[1:]] or [1]
        if name in ("I", "lag", "lead", "shift") and isinstance(steps[0], int):
            yield from _parts(inner[0], lag + steps[0] * {"I": 0, "lead": -1}.get(name, 1))
            return
        if name == "Q" and isinstance(inner[0], ast.Constant):
            yield node, (str(inner[0].value), lag), True
            return
        if name in _ACROSS_ROWS:
            inner = []
    elif isinstance(node, ast.BinOp | ast.UnaryOp | ast.List | ast.Tuple):
        inner = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    yield node, (ast.unparse(node), lag), not inner
    for child in inner:
        yield from _parts(child, lag)


def _shared(columns: list[tuple[_Piece, ...]], table: Table) -> dict[_Key, tuple[str, list[int]]]:
    """The name of each variable that several columns hold, and the positions of those."""
    places: dict[_Key, list[int]] = {}
    for at, column in enumerate(columns):
        for key in dict.fromkeys(key for piece in column for key in piece.holds):
            places.setdefault(key, []).append(at)
    terms = {column[0].key: column[0] for column in columns if len(column) == 1}
    own = {
        key: piece.coding.names[piece.position]
        for key, piece in terms.items()
        if not any(inner != key and inner in terms for inner in piece.holds)
    }
    covered = {inner for key in own for inner in terms[key].holds if places[inner] == places[key]}
    for piece in itertools.chain(*columns):
        variables = [
            (text, lag)
            for (text, lag), leaf in piece.holds.items()
            if leaf and (table.has(text) or text.startswith("diff(") or ".diff(" in text)
        ]
        # Two ratios to GDP are two variables, and ask for no effect of GDP.
        if len(variables) == 1 and variables[0] not in covered:
            own.setdefault(variables[0], _lagged(*variables[0]))
    return {key: (name, places[key]) for key, name in own.items() if len(places[key]) > 1}


def _lagged(text: str, lag: int) -> str:
    steps = f", {abs(lag)}" * (abs(lag) > 1)
    return f"{'lag' if lag > 0 else 'lead'}({text}{steps})" if lag else text


def _recoded(recipe: Recipe) -> list[str]:
    """The dummies whose factor is coded in another way in an interaction."""
    alone = [block[0] for block in recipe.blocks if len(block) == 1]
    codings = list(itertools.chain(*recipe.blocks))
    return [
        name
        for main in alone
        if any(other.code == main.code and other.names != main.names for other in codings)
        for name in main.names
    ]


class _Values:
    """Evaluates pieces on the sample, with the states that the fit learnt."""

    def __init__(
        self, table: Table, rows: IntArray, scope: Mapping[str, Any], states: dict[str, Any]
    ) -> None:
        self.table, self.rows, self.scope, self.states = table, rows, scope, states
        self.known: dict[tuple[str, ...], Array] = {}

    def slope(self, column: tuple[_Piece, ...], key: _Key) -> Array:
        """The product rule."""
        total = np.zeros(len(self.rows))
        for piece in column:
            if key in piece.holds:
                others = [self._value(other) for other in column if other is not piece]
                total += self._derivative(piece, key) * np.prod(others, axis=0)
        return total

    def _evaluate(self, code: str, original: str, **names: Any) -> Any:
        states = {k.replace(original, code): state for k, state in self.states.items()}
        return evaluate(code, self.table, {**self.scope, **names}, Memory(states=states))

    def _value(self, piece: _Piece) -> Array:
        coding = piece.coding
        label = coding.code, *coding.names
        if label not in self.known:
            self.known[label] = coding.columns(self._evaluate(coding.code, coding.code), self.rows)
        return self.known[label][:, piece.position]

    def _derivative(self, piece: _Piece, key: _Key) -> Array | float:
        """By differences at two widths, which disagree at a jump."""
        if piece.key == key:
            return 1.0
        tree = _parse(piece.code, self.table)
        nodes = [node for node, found, _ in _parts(tree) if found == key]
        text = _lagged(ast.unparse(nodes[0]), key[1])
        variable = self._evaluate(text, piece.code).series("The variable")[self.rows]
        code = ast.unparse(_Nudge(nodes).visit(tree))

        def difference(step: float) -> Array:
            moves = [partial(_nudge, variable.min(), variable.max(), by) for by in (step, -step)]
            ends = [self._evaluate(code, piece.code, _nudge=move) for move in moves]
            high, low = (end.numbers("The regressor")[self.rows] for end in ends)
            position = piece.position if piece.code == piece.coding.code else 0
            return (high - low)[:, position] / (moves[0](variable) - moves[1](variable))

        with np.errstate(all="ignore"):
            wide, narrow = (difference(share * _STEP * variable.std()) for share in (4, 1))
        if not np.abs(wide - narrow).mean() <= 1e-3 * np.abs(narrow).mean():
            raise InputError(f"{piece.code!r} has no derivative in {text!r}.")
        return narrow


def _nudge(low: float, high: float, step: float, values: Any) -> Any:
    """Stay within the sample's range, outside which a spline or a root may not exist."""
    return (values + step).clip(low, high)


class _Nudge(ast.NodeTransformer):
    def __init__(self, nodes: list[ast.expr]) -> None:
        self.nodes = nodes

    def visit(self, node: Any) -> Any:
        if node in self.nodes:
            return ast.Call(ast.Name("_nudge", ast.Load()), [node], [])
        return self.generic_visit(node)
