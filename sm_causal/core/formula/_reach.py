"""Which periods an expression reads, told from its text."""

import ast
import keyword
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

_MAY_LOOK_AHEAD = re.compile(r"lead|shift|diff|pct_change|bfill|backfill|interpolate|roll|gradient")
_PLAIN: dict[str, Callable[[list[float]], float]] = {
    "max": max,
    "min": min,
    "int": lambda numbers: numbers[0],
    "abs": lambda numbers: abs(numbers[0]),
}


def looks_ahead(code: str, constants: Mapping[str, Any]) -> bool:
    """Whether the value at t depends on a later period; `lag(lead(x))` does not.

    `constants` holds the names that may stand for a number of periods.
    """
    if not _MAY_LOOK_AHEAD.search(code):
        return False
    parts = _parts(_tree(code), 0, 0, constants)
    return any(last > 0 for node, _, last in parts if isinstance(node, ast.Name | ast.Constant))


def reads_now(code: str, part: str, constants: Mapping[str, Any]) -> bool:
    """Whether the value of `code` at t depends on that of the expression `part` at t."""
    if code == part:
        return True
    wanted = _spelling(_tree(part))
    if not all(word in code for word in re.findall(r"\w+", wanted) if word != "Q"):
        return False
    parts = _parts(_tree(code), 0, 0, constants)
    return any(first <= 0 <= last and _spelling(node) == wanted for node, first, last in parts)


def names_in(code: str) -> set[str]:
    """The names of the columns that an expression may read."""
    nodes = list(ast.walk(_tree(code)))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    quoted = [n for n in nodes if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "Q"]
    bare = [node for node in nodes if isinstance(node, ast.Name) and id(node) not in called]
    return {code, *map(_spelling, [*quoted, *bare])}


def summed_columns(code: str, is_column: Callable[[str], bool]) -> list[str]:
    """The parts of a plain sum of two or more variables; none for any other expression."""
    node = _tree(code)
    parts: list[str] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        parts.insert(0, ast.unparse(node.right))
        node = node.left
    if not parts:
        return []
    parts.insert(0, ast.unparse(node))
    return parts if all(any(map(is_column, names_in(part))) for part in parts) else []


def planned_width(code: str, constants: Mapping[str, Any]) -> float:
    """The columns of `lags(x, k)`, before any is made; other factors count as one."""
    node = _tree(code) if code.startswith("lags(") else None
    if not isinstance(node, ast.Call) or len(node.args) != 2:
        return 1
    series = len(getattr(node.args[0], "elts", [node]))
    return series * max(_number(node.args[1], constants), 1)


@lru_cache(maxsize=1024)
def _tree(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        # A keyword that names a column, as in lead(yield), reads like any other name.
        plain = re.sub(rf"\b({'|'.join(keyword.kwlist)})\b", "_", code)
        return ast.Name(code) if plain == code else _tree(plain)


@lru_cache(maxsize=1024)
def _spelling(node: ast.AST) -> str:
    """The text of an expression, the same for x, Q("x") and I(x)."""
    if isinstance(node, ast.Call) and len(node.args) == 1:
        name, inner = getattr(node.func, "id", ""), node.args[0]
        if name == "I":
            return _spelling(inner)
        if name == "Q" and isinstance(inner, ast.Constant):
            return str(inner.value)
    return ast.unparse(node)


def _parts(
    node: ast.AST, first: float, last: float, constants: Mapping[str, Any]
) -> Iterator[tuple[ast.AST, float, float]]:
    """Each subexpression, with the first and last period, counted from t, at which it is read."""
    if isinstance(node, ast.expr):
        yield node, first, last
    moved = _movement(node, constants) if isinstance(node, ast.Call) else None
    if moved is not None:
        yield from _parts(moved[0], first + moved[1], last + moved[2], constants)
        return
    for child in ast.iter_child_nodes(node):
        yield from _parts(child, first, last, constants)


def _movement(call: ast.Call, constants: Mapping[str, Any]) -> tuple[ast.expr, float, float] | None:
    """The series that a call moves in time, and the span of periods that it reads."""
    options = {option.arg: option.value for option in call.keywords}
    arguments = list(call.args)
    if isinstance(call.func, ast.Attribute):
        name = call.func.attr
        if getattr(call.func.value, "id", "") not in ("np", "numpy"):
            arguments.insert(0, call.func.value)
    else:
        name = getattr(call.func, "id", "")
    if not arguments:
        return None
    given = [*arguments[1:], *(options[key] for key in ("k", "periods", "shift") if key in options)]
    if name == "lags" and given:
        nearest, farthest = _lag_span(given[0], constants)
        return arguments[0], -farthest, -nearest
    k = _number(given[0], constants) if given else 1
    centred = "center" in options and _number(options["center"], constants)
    spans = {
        **dict.fromkeys(("lag", "shift", "roll"), (-k, -k)),
        **dict.fromkeys(("diff", "pct_change"), (min(-k, 0), max(-k, 0))),
        **dict.fromkeys(("bfill", "backfill", "interpolate"), (0, math.inf)),
        "lead": (k, k),
        "gradient": (-1, 1),
        "rolling": (-math.inf, max(k // 2, 1) if centred else 0),
    }
    return (arguments[0], *spans[name]) if name in spans else None


def _lag_span(node: ast.expr, constants: Mapping[str, Any]) -> tuple[float, float]:
    """The nearest and the farthest lag that the second argument of `lags` asks for."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "range" and node.args:
        bounds = [_number(argument, constants) for argument in node.args[:2]]
        return (0 if len(bounds) == 1 else min(bounds)), max(bounds) - 1
    if isinstance(node, ast.List | ast.Tuple):
        orders: Any = [_number(item, constants) for item in node.elts]
    else:
        orders = constants.get(getattr(node, "id", ""))
    if isinstance(orders, Iterable):
        return min(orders, default=1), max(orders, default=1)
    return 1, _number(node, constants)


def _number(node: ast.expr, constants: Mapping[str, Any]) -> float:
    """The value of plain arithmetic on constants; anything else counts as one period."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return -_number(node.operand, constants)
    if isinstance(node, ast.BinOp):
        a, b = _number(node.left, constants), _number(node.right, constants)
        return {ast.Add: a + b, ast.Sub: a - b, ast.Mult: a * b}.get(type(node.op), 1)
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in _PLAIN and node.args:
        numbers = [_number(argument, constants) for argument in node.args]
        return _PLAIN[getattr(node.func, "id", "")](numbers)
    value = constants.get(node.id) if isinstance(node, ast.Name) else getattr(node, "value", None)
    return float(value) if isinstance(value, Real) else 1
