"""Split a formula into its parts, and evaluate them on a table."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import patsy

from sm_causal.core._errors import InputError, warn
from sm_causal.core._limits import MAX_CELLS, MAX_COLUMNS, check_limit
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Terms
from sm_causal.core.formula._expression import Memory, evaluate
from sm_causal.core.formula._logic import from_query
from sm_causal.core.formula._pitfalls import pitfalls
from sm_causal.core.formula._reach import planned_width, summed_columns
from sm_causal.core.formula._spellings import (
    explaining,
    hashed_names,
    without_comments,
    without_prose,
)
from sm_causal.core.formula._text import quote_names, split_top, top_level, unreadable

# patsy recurses once for each "+", so a long sum is handed over in brackets of this many terms.
_RUN = 40


def split_formula(formula: Any, example: str) -> tuple[str, str]:
    """The two sides of a formula; `example` shows the user the expected shape."""
    sides = split_top(without_prose(formula), "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not all(sides):
        with explaining(formula):
            raise InputError(
                f"The formula must be text with one '~' between two sides, as in {example!r}, "
                f"not {formula!r}."
            )
    return sides[0], sides[1]


def variables(text: str, table: Table, scope: Mapping[str, Any]) -> list[Factor]:
    """A left-hand side: a column's name, or Python expressions joined by "+"."""
    text = without_comments(text, table)
    with explaining(text):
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


def condition(text: str, table: Table, scope: Mapping[str, Any]) -> Factor:
    """A column's name, or one expression in which all that `DataFrame.query` takes is allowed."""
    text = without_comments(text, table)
    code = text if table.has(text) else from_query(text)
    with explaining(text):
        factor = evaluate(code, table, scope, Memory(), exact=True)
    if not table.has(code) and summed_columns(code, table.has) and not factor.categorical:
        warn(
            f"{text!r} was read as a sum. If that is meant, write 'I({text})'. Join conditions by "
            "'and' or 'or', and pass data.groupby([...]).ngroup() for a state of each combination."
        )
    return factor


def regressors(
    text: str,
    table: Table,
    scope: Mapping[str, Any],
    elsewhere: Callable[[str], Factor | None] | None = None,
) -> Terms:
    """A right-hand side in patsy's language, with an intercept unless it is removed.

    `elsewhere` may supply the factor of a code, in place of its evaluation on `table`.
    """
    text, memory = without_comments(text, table), Memory()
    if "#" in text:
        text = quote_names(text, hashed_names(table))
    with explaining(text):
        try:
            terms, doubts = _parse(text)
        except InputError:
            terms, doubts = _parse(quote_names(text, filter(unreadable, table.frame.columns)))
        _check_size(terms, table, scope)
        factors = {
            code: (elsewhere and elsewhere(code)) or evaluate(code, table, scope, memory)
            for code in dict.fromkeys(code for term in terms for code in term)
        }
    for message, code in doubts:
        if code is None or (code in factors and _continuous(factors[code])):
            warn(message)
    return Terms(factors, terms, memory)


def _check_size(terms: tuple[tuple[str, ...], ...], table: Table, scope: Mapping[str, Any]) -> None:
    width = sum(math.prod(planned_width(code, scope) for code in term) for term in terms if term)
    check_limit(width, MAX_COLUMNS, "regressors", "Use fewer terms.")
    check_limit(width * len(table), MAX_CELLS, "cells of rows by regressors", "Use fewer terms.")


def _continuous(factor: Factor) -> bool:
    return not factor.categorical and len(np.unique(factor.values[~factor.missing])) > 2


@lru_cache(maxsize=256)
def _parse(text: str) -> tuple[tuple[tuple[str, ...], ...], list[tuple[str, str | None]]]:
    """The terms of a right-hand side, and what in it may not mean what it seems to."""
    sides = split_top(text, "~")
    if len(sides) > 2 or (len(sides) == 2 and sides[0]):
        raise InputError(f"{text!r} must be a right-hand side alone, such as 'x1 + lag(x2)'.")
    try:
        terms = _terms(sides[-1])
    except Exception as error:
        cause = getattr(error, "message", error)
        hint = " Arithmetic goes inside I(), as in 'I(100 * x)'." if "numbers" in str(cause) else ""
        raise InputError(f"The formula {text!r} cannot be parsed: {cause}.{hint}") from None
    return terms, list(pitfalls(sides[-1], _expand))


def _terms(side: str) -> tuple[tuple[str, ...], ...]:
    # From Python 3.12 on, the tokenizer behind patsy drops this without a word.
    if side.endswith("\\"):
        raise patsy.PatsyError("it ends in a backslash")
    terms = patsy.ModelDesc.from_formula(_bracket_runs(side)).rhs_termlist
    return tuple(tuple(factor.code for factor in term.factors) for term in terms)


def _expand(piece: str) -> set[frozenset[str]]:
    try:
        return {frozenset(term) for term in _terms(piece) if term}
    except patsy.PatsyError:
        return set()


def _bracket_runs(side: str) -> str:
    """The same sum, with runs of terms in brackets; a removal or an intercept stays outside."""
    cuts = top_level(side, "+")
    if len(cuts) < 2 * _RUN:
        return side
    runs: list[list[str]] = [[]]
    for piece in split_top(side, "+"):
        if piece in ("", "0", "1") or top_level(piece, "-"):
            runs += [[piece], []]
        elif len(runs[-1]) < _RUN:
            runs[-1].append(piece)
        else:
            runs.append([piece])
    return " + ".join(f"({' + '.join(run)})" if len(run) > 1 else run[0] for run in runs if run)
