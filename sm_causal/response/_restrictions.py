"""Read a user's restriction on the responses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._options import choice
from sm_causal.core._types import Array
from sm_causal.paths._layout import Layout


def restriction_matrix(how: Any, layout: Layout) -> tuple[Array, list[str]]:
    """G of theta = G a, with one row per response, and the names of the free parameters."""
    count, levels = layout.positions.size, len(layout.chosen)
    if isinstance(how, str):
        within, parts = _named(choice("how", how, ("symmetric", "linear")), layout)
    else:
        try:
            within = np.asarray(how, dtype=float)
        except (TypeError, ValueError):
            within = np.zeros(0)
        within = within[:, None] if within.ndim == 1 else within
        if within.ndim != 2 or len(within) not in (count, levels) or not np.isfinite(within).all():
            raise InputError(
                "how must be 'symmetric', 'linear', a function, or a finite matrix with one row per "
                f"response ({count}) or per level ({levels})."
            )
        parts = [f"a{j + 1}" for j in range(within.shape[1])]
        if len(within) == count:
            return within, parts
    matrix = np.kron(np.eye(len(layout.outcomes)), np.kron(within, np.eye(len(layout.horizons))))
    return matrix, [
        f"{y}[{a},h={h}]" for y in layout.outcomes for a in parts for h in layout.horizons
    ]


def _named(how: str, layout: Layout) -> tuple[Array, list[str]]:
    if how == "linear":
        return layout.doses("A linear restriction")[:, None], ["slope"]
    matrix, pairs = np.eye(len(layout.chosen)), layout.mirror_pairs()
    for up, down in pairs:
        matrix[down, up] = -1
    free = [j for j in range(len(matrix)) if j not in [down for _, down in pairs]]
    return matrix[:, free], [f"d={layout.texts[j]}" for j in free]


def starting_values(function: Callable[[Array], Any], start: Any, count: int) -> Array:
    """`start`, or the shortest vector of ones, for which the function gives `count` numbers."""
    trials = (np.ones(k) for k in range(1, count + 1)) if start is None else [np.ravel(start) * 1.0]
    cause = ""
    for trial in trials:
        try:
            values = np.asarray(function(trial), dtype=float)
        except (IndexError, TypeError, ValueError) as error:
            cause = f"it raised {type(error).__name__}: {error}"
            continue
        if values.size == count and np.isfinite(values).all():
            return trial
        cause = f"it gave {np.isfinite(values).sum()}"
    raise InputError(
        f"The function must map the free parameters to {count} finite responses, in the order of "
        f"params, but {cause}. Pass their starting values as start=."
    )
