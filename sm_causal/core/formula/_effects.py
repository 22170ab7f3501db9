"""Read the fixed effects of `absorb=`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table
from sm_causal.core.formula._expression import Memory, evaluate
from sm_causal.core.formula._text import split_top


def read_absorb(given: Any, table: Table, scope: Mapping[str, Any]) -> list[Factor]:
    """One categorical factor for each set of fixed effects."""
    if given is None:
        return []
    if isinstance(given, list | tuple) and all(isinstance(item, str) for item in given):
        texts = list(given)
    elif isinstance(given, str):
        texts = [given] if table.has(given) else split_top(given, "+")
    elif np.ndim(given) in (1, 2):
        return [_groups(name, [column]) for name, column in table.align(given, "absorb").items()]
    else:
        raise InputError(
            f"absorb must be a column's name, a list of them or a Series, not {given!r}."
        )
    return [
        _groups(text, [_labels(part, table, scope) for part in _crossed(text, table)])
        for text in texts
    ]


def _crossed(text: str, table: Table) -> list[str]:
    if not table.has(text) and len(split_top(text, "*")) > 1:
        raise InputError(f"In absorb, write 'a:b' for an effect of each pair, and not {text!r}.")
    return [text] if table.has(text) else split_top(text, ":")


def _labels(code: str, table: Table, scope: Mapping[str, Any]) -> Any:
    if table.has(code):
        return table.column(code)
    factor = evaluate(code, table, scope, Memory())
    return factor.values if factor.categorical else factor.series("Each part of absorb")


def _groups(name: str, columns: list[Any]) -> Factor:
    codes = np.zeros(len(columns[0]), dtype=int)
    for column in columns:
        own, levels = pd.factorize(column)
        known = (codes >= 0) & (own >= 0)
        codes = np.where(known, np.unique(codes * len(levels) + own, return_inverse=True)[1], -1)
    return Factor(name, pd.Categorical.from_codes(codes, range(codes.max() + 1)), [name])
