"""Split a formula into its parts, and evaluate them on a table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import patsy

from sm_causal.core._errors import InputError
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Terms
from sm_causal.core.formula._expression import Memory, evaluate

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def scan(text: str) -> Iterator[tuple[int, str, int]]:
    """Each character outside quotes, with its position and depth; a bracket has its outer depth."""
    waiting: list[str] = []
    quote, escaped = "", False
    for position, char in enumerate(text):
        if quote:
            quote = "" if char == quote and not escaped else quote
            escaped = char == "\\" and not escaped
        elif char in "'\"":
            quote = char
        else:
            if char in _CLOSERS.values() and (not waiting or waiting.pop() != char):
                raise InputError(f"The formula {text!r} has an unmatched {char!r}.")
            yield position, char, len(waiting)
            if char in _CLOSERS:
                waiting.append(_CLOSERS[char])
    if quote or waiting:
        raise InputError(f"The formula {text!r} lacks a closing {quote or waiting[-1]!r}.")


def split_top(text: str, separator: str) -> list[str]:
    """Split at a character, wherever it stands outside quotes and brackets."""
    cuts = [at for at, char, depth in scan(text) if char == separator and depth == 0]
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)])]


def split_formula(formula: Any, example: str) -> tuple[str, str]:
    """The two sides of a formula; `example` shows the user the expected shape."""
    sides = split_top(formula, "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not all(sides):
        raise InputError(
            f"The formula must be text with one '~' between two sides, as in {example!r}, "
            f"not {formula!r}."
        )
    return sides[0], sides[1]


def variables(text: str, table: Table, scope: Mapping[str, Any]) -> list[Factor]:
    """A left-hand side: a column's name, or Python expressions joined by "+"."""
    codes = [text] if table.has(text) else split_top(text, "+")
    if not all(codes):
        raise InputError(f"{text!r} lacks a variable beside a '+'.")
    return [evaluate(code, table, scope, Memory()) for code in codes]


def variable(text: str, table: Table, scope: Mapping[str, Any], role: str) -> Factor:
    """A side that must hold a single variable; `role`, such as "policy", names it."""
    found = variables(text, table, scope)
    if len(found) != 1 or len(found[0].names) != 1:
        raise InputError(f"There must be exactly one {role}, but {text!r} gives several.")
    return found[0]


def single(code: str, table: Table, scope: Mapping[str, Any], role: str) -> Terms:
    """One numeric expression, as terms that can be built again for new data."""
    memory = Memory()
    factor = evaluate(code, table, scope, memory)
    numeric = replace(factor, values=factor.numbers(role), contrast=None)
    return Terms({code: numeric}, ((code,),), memory)


def regressors(text: str, table: Table, scope: Mapping[str, Any]) -> Terms:
    """A right-hand side in patsy's language, with an intercept unless it is removed."""
    terms = _parse(text)
    memory = Memory()
    codes = dict.fromkeys(code for term in terms for code in term)
    return Terms({code: evaluate(code, table, scope, memory) for code in codes}, terms, memory)


@lru_cache(maxsize=256)
def _parse(text: str) -> tuple[tuple[str, ...], ...]:
    sides = split_top(text, "~")
    if len(sides) > 2 or (len(sides) == 2 and sides[0]):
        raise InputError(f"{text!r} must be a right-hand side alone, such as 'x1 + lag(x2)'.")
    try:
        terms = patsy.ModelDesc.from_formula(sides[-1]).rhs_termlist
    except Exception as error:
        cause = getattr(error, "message", error)
        raise InputError(f"The formula {text!r} cannot be parsed: {cause}.") from None
    return tuple(tuple(factor.code for factor in term.factors) for term in terms)
