"""Numbers that users give by treatment, such as the weights of a sum of effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._options import number


def by_name(given: Any, names: Sequence[str], what: str) -> dict[str, float] | None:
    """The numbers of a dict or a Series, in the order of `names`; None for anything else."""
    if isinstance(given, pd.Series) and given.index.is_unique:
        given = given.to_dict()
    if not isinstance(given, Mapping):
        return None
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"The fit has no treatment {listing(unknown)}. It has {listing(names)}.")
    return {name: number(f"{what} of {name!r}", given[name]) for name in names if name in given}


def read_weights(weights: Any, names: Sequence[str]) -> dict[str, float]:
    """A weight for every treatment, in the order of the fit."""
    found = by_name(weights, names, "The weight")
    if found is None:
        example = dict(zip(names, (1, -1)))
        raise InputError(f"weights must give one number to each name, as in {example}.")
    if not any(found.values()):
        raise InputError("Every weight is 0: a shock of no size has no response.")
    return {name: found.get(name, 0.0) for name in names}


def sum_in_words(weights: dict[str, float]) -> str:
    """Such as "a - 0.5 * b"."""
    text = ""
    for name, weight in weights.items():
        if weight:
            term = name if abs(weight) == 1 else f"{abs(weight):g} * {name}"
            text += f" - {term}" if weight < 0 else f" + {term}"
    return text[3:] if text.startswith(" +") else f"-{text[3:]}"
