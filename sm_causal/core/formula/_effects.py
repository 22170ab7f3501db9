"""Read labels that put rows into groups: the fixed effects of `absorb=`, and clusters."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, warn
from sm_causal.core._types import IntArray
from sm_causal.core.data._columns import rounded_labels
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._frames import named
from sm_causal.core.data._labels import label_codes
from sm_causal.core.data._table import Table
from sm_causal.core.formula._expression import Memory, evaluate
from sm_causal.core.formula._reach import summed_columns
from sm_causal.core.formula._spellings import explaining, refuse_slopes, without_comments
from sm_causal.core.formula._text import split_top, top_level


def read_absorb(given: Any, table: Table, scope: Mapping[str, Any]) -> list[Factor]:
    """One categorical factor for each set of fixed effects."""
    return [] if given is None else read_labels(given, table, scope, "absorb")


def read_labels(given: Any, table: Table, scope: Mapping[str, Any], option: str) -> list[Factor]:
    """One categorical factor on the grid for each set of labels that `option` was given.

    `given` is text such as "firm + region:year", a Series, a frame, an array, or a list of those.
    The factors' `values.codes` count from 0 and are -1 where the label is missing. Their names differ.
    """
    found: dict[str, Factor] = {}
    for factor in _read(given, table, scope, option):
        name = factor.code
        if name in found and not np.array_equal(found[name].values.codes, factor.values.codes):
            name = f"{name}_{len(found) + 1}"
        found[name] = replace(factor, code=name, names=[name])
    return list(found.values())


def _read(given: Any, table: Table, scope: Mapping[str, Any], option: str) -> list[Factor]:
    if isinstance(given, str):
        slopes = re.search(r"(\w+)#+c\.(\w+)", given)
        if slopes and not table.has(given):
            refuse_slopes(slopes[0], *slopes.groups())
        with explaining(given):
            return [_crossed(term, table, scope, option) for term in _terms(given, table, option)]
    if isinstance(given, list | tuple) and not _is_a_column(given, table):
        return [factor for item in given for factor in _read(item, table, scope, option)]
    if isinstance(given, int) and table.has(given):
        columns = {str(given): table.column(given, exact=True)}
    elif isinstance(given, list | tuple) or np.ndim(given) in (1, 2):
        columns = table.align(given, option, exact=True)
    else:
        raise InputError(
            f"{option} must be a column's name, a list of them or a Series, not {given!r}."
        )
    return [_factor(name, label_codes(c, name, table.timeline)) for name, c in columns.items()]


def _is_a_column(items: Any, table: Table) -> bool:
    """Whether a list holds the data's rows, and not names or whole columns."""
    if len(items) != len(table.frame):
        return len(items) > 0 and not any(isinstance(x, str) or np.ndim(x) for x in items)
    return not all(isinstance(item, str) and table.has(item) for item in items)


def _terms(text: str, table: Table, option: str) -> list[list[str]]:
    """The parts of each term. Stata's `a#b` and fixest's `a^b` are `a:b`."""
    if table.has(text):
        return [[text]]
    terms = []
    for term in split_top(without_comments(text, table, crossing=True), "+"):
        if table.has(term):
            terms.append([term])
        elif top_level(term, "*"):
            raise InputError(
                f"In {option}, write 'a:b' for an effect of each pair, and not {term!r}."
            )
        elif top_level(term, ","):
            raise InputError(
                f"In {option}, join names by '+' or list them, and not as in {term!r}."
            )
        else:
            terms.append(split_top(term, ":^"))
    if not all(part for term in terms for part in term):
        raise InputError(f"{option}={text!r} lacks a name.")
    return terms


def _crossed(parts: list[str], table: Table, scope: Mapping[str, Any], option: str) -> Factor:
    """One group for each combination of the parts' labels that occurs."""
    codes, *others = (_codes(part, table, scope, option) for part in parts)
    for own in others:
        known = (codes >= 0) & (own >= 0)
        pairs = codes[known] * (own.max() + 1) + own[known]
        codes = np.full(len(known), -1)
        codes[known] = pd.factorize(pairs)[0]
    return _factor(":".join(parts), codes)


def _codes(code: str, table: Table, scope: Mapping[str, Any], option: str) -> IntArray:
    timeline = table.timeline
    if timeline.clock.unit is not None and code in (table.groups, table.time):
        # The timeline has numbered these already.
        known = timeline.clock.unit if code == table.groups else timeline.clock.dates
        numbers = np.cumsum(np.bincount(known[timeline.present], minlength=known.max() + 1) > 0)
        return np.where(timeline.present, numbers[known] - 1, -1)
    if table.has(code):
        # Stata stores numbers in single precision, which cleaning would hide.
        stored = named(table.frame, code)
        if stored.dtype == np.float32 and (rounded := rounded_labels(stored, repr(code))):
            warn(rounded)
        return label_codes(table.column(code, exact=True), code, timeline)
    if summed_columns(code, table.has):
        warn(
            f"In {option}, {code} was read as a sum. If that is meant, write I{code}; otherwise write "
            "each term out, as in 'a:b + a:c'."
        )
    factor = evaluate(code, table, scope, Memory(), exact=True)
    values = factor.values if factor.categorical else factor.series(f"Each part of {option}")
    return label_codes(pd.Series(values), code, timeline)


def _factor(name: str, codes: IntArray) -> Factor:
    return Factor(name, pd.Categorical.from_codes(codes, pd.RangeIndex(codes.max() + 1)), [name])
