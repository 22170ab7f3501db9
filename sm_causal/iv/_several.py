"""What a fit with several treatments reads from its user, and what its summary adds."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_causal.core._combinations import by_name, read_weights, sum_in_words
from sm_causal.core._errors import InputError, listing
from sm_causal.core._options import choice, number
from sm_causal.core._types import Array
from sm_causal.core.report._summary import Block, format_number
from sm_causal.instruments._first_stage import FirstStage, least_strength
from sm_causal.instruments.robust._joint import SET_NOTES

if TYPE_CHECKING:
    from sm_causal.iv._results import SubsampleIVResults


def read_null(beta0: Any, names: list[str]) -> dict[str, float]:
    """The effects under a null. A lone zero stands for all; a dict may leave some out."""
    if null := by_name(beta0, names, "The value"):
        return null
    listed = isinstance(beta0, list | tuple) or np.ndim(beta0) == 1
    values = list(beta0) if listed else [beta0]
    if not listed and (len(names) == 1 or (np.ndim(beta0) == 0 and beta0 == 0)):
        values *= len(names)
    if len(values) != len(names):
        raise InputError(
            f"beta0 must have one value for each of {listing(names)}, in a list or by name, as in "
            f"{dict.fromkeys(names, 0)}; it is {beta0!r}."
        )
    return {name: number("beta0", value) for name, value in zip(names, values)}


def read_combination(treatment: Any, names: list[str]) -> tuple[str, Array]:
    """The name of one effect or of a sum of effects, and each treatment's weight in it."""
    if len(names) == 1:
        return choice("treatment", names[0] if treatment is None else treatment, names), np.ones(1)
    if treatment is None:
        raise InputError(
            f"This fit has the treatments {listing(names)}. Name one, as in "
            f"conf_set(treatment={names[0]!r})."
        )
    if not isinstance(treatment, Mapping | pd.Series):
        treatment = {choice("treatment", treatment, names): 1}
    weights = read_weights(treatment, names)
    return sum_in_words(weights), np.array(list(weights.values()))


def weakness_cautions(stage: FirstStage, instruments: int, method: str) -> list[str]:
    least = least_strength(stage.g_min_critical, instruments, stage.params.shape[1], method)
    if not stage.g_min < least:
        return []
    bar, remedy = f"its critical value of {stage.g_min_critical:.2f}", "conf_set(treatment=...)"
    if stage.g_min >= stage.g_min_critical:
        bar = f"the {least:.2f} that 2SLS needs with {instruments} instruments"
        remedy += ", or use method='liml'"
    return [
        f"The instruments are weak: Lewis and Mertens' g_min is {stage.g_min:.2f}, below {bar}. "
        f"Estimates may be biased and Wald intervals too short: rely on the robust sets, {remedy}."
    ]


def treatment_tables(fit: "SubsampleIVResults", alpha: float) -> tuple[list[Block], list[str]]:
    """Each treatment's conditional F and robust set, the joint strength, and notes on them."""
    stage, notes, empty = fit.first_stage, [], False
    rows: list[list[str]] = []
    assert stage.conditional_f is not None
    for name, fvalue in stage.conditional_f.items():
        try:
            found = fit.conf_set(alpha, treatment=name)
        except InputError as error:
            pieces, notes = ["none" if fit._has_rows else "needs the data"], [str(error)]
        else:
            pieces, empty = found._pieces(), empty or found.is_empty
        strength = "exogenous" if np.isinf(fvalue) else f"{fvalue:.2f}"
        first = [name], [format_number(fit.params[name])], [strength]
        rows += map(list, zip_longest(*first, pieces, fillvalue=""))
    head = ["Treatment", "Estimate", "Conditional F", f"{100 * (1 - alpha):g}% robust set"]
    joint = [
        ["Lewis-Mertens g_min", f"{stage.g_min:.2f}"],
        ["Its critical value", f"{stage.g_min_critical:.2f}"],
        ["Kleibergen-Paap F", f"{stage.rank_f:.2f}"],
    ]
    if not notes and np.isfinite(stage.conditional_f).sum() > 1:
        notes.append(f"Robust sets use the projection method. {SET_NOTES['projection']}")
    if empty:
        notes.append(
            "An empty set means that the instruments disagree; see test_overidentification()."
        )
    elif fit._pvalue_at_estimates < alpha:
        notes.append(
            "The joint AR test rejects the estimates themselves. They may be biased, or the "
            "instruments may disagree, which shortens the robust sets; see test_overidentification()."
        )
    return [Block(head, rows), Block(["Strength of the instruments", ""], joint)], notes
