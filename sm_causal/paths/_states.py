"""Read the states of `by=`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import IntArray
from sm_causal.core.data._arrays import side_factor
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._labels import as_categorical
from sm_causal.core.data._table import Table
from sm_causal.core.formula._parsing import condition
from sm_causal.paths._layout import Layout

MAX_STATES = 20


def read_by(by: Any, table: Table, scope: Mapping[str, Any]) -> Factor:
    """The state at each place of the grid, as a categorical factor whose `code` names it."""
    if isinstance(by, list | tuple) and len(by) == 1:
        (by,) = by
    if isinstance(by, str):
        factor = condition(by, table, scope)
    elif isinstance(by, pd.Series) or np.ndim(by) == 1:
        factor = side_factor(table, by, "by", exact=True)
    else:
        raise InputError(f"by must be a column's name, an expression or a Series, not {by!r}.")
    name = by if isinstance(by, str) else factor.names[0]
    if factor.looks_ahead:
        raise InputError(
            f"by={name!r} is built from a lead. A state must be known at t: the shock can move a "
            "later one, and splitting by it biases the responses. Use its value at t or a lag."
        )
    if factor.categorical:
        return Factor(name, factor.values, [name])
    return Factor(name, as_categorical(pd.Series(factor.series("by")), name), [name])


def states_on(factor: Factor, rows: IntArray) -> tuple[list[Any], IntArray]:
    """The states that occur on `rows`, and each row's position among them; -1 where it has none."""
    values = factor.values[rows].remove_unused_categories()
    labels = values.categories.tolist()
    if len(labels) < 2:
        found = f"is always {labels[0]!r}" if labels else "is always missing"
        raise InputError(f"by={factor.code!r} needs two or more states, but {found} in the sample.")
    if len(labels) > MAX_STATES:
        raise InputError(
            f"by={factor.code!r} takes {len(labels)} values, such as {listing(labels, 3)}, and the "
            f"limit is {MAX_STATES} states. Split it at a threshold, as in 'lag(unemp) >= 6.5'."
        )
    return labels, values.codes.astype(int)


def refuse_thin_state(layout: Layout, state: Any, count: int, need: str) -> None:
    """Raise for a state that cannot be estimated; `need` completes "It needs ..."."""
    raise InputError(
        f"The state {layout.condition(state)} has too few rows: {count}. It needs {need}. Merge it "
        "with another state, move the threshold, or leave its rows out with subset=."
    )
