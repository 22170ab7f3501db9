"""Read a user's restriction on the responses."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError, listing
from sm_causal.core._options import choice
from sm_causal.core._types import Array
from sm_causal.paths._layout import Layout, label_text


def restriction_matrix(how: Any, layout: Layout) -> tuple[Array, list[str]]:
    """G of theta = G a, with one row per response, and the names of the free parameters."""
    count, levels = layout.positions.size, len(layout.levels)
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
    blocks = np.eye(layout.positions[:, :, 0, 0].size)
    matrix = np.kron(blocks, np.kron(within, np.eye(len(layout.horizons))))
    states = [f"state={label_text(state)}," for state in layout.states] or [""]
    names = product(layout.outcomes, states, parts, layout.horizons)
    return matrix, [f"{y}[{state}{a},h={h}]" for y, state, a, h in names]


def _doses(layout: Layout, purpose: str) -> Array:
    if layout.doses is None:
        raise InputError(
            f"{purpose} needs numeric policy levels, but they are "
            f"{listing([layout.baseline, *layout.levels])}."
        )
    return layout.doses


def mirror_pairs(layout: Layout) -> list[tuple[int, int]]:
    """The levels that lie equally far above and below the baseline."""
    doses = _doses(layout, "Symmetry")
    mirrored = np.abs(doses[:, None] + doses) < 1e-5 * np.abs(doses).max()
    pairs = [(up, down) for up, down in np.argwhere(mirrored).tolist() if doses[up] > 0]
    if not pairs:
        raise InputError(
            "Symmetry needs two levels equally far above and below the baseline, "
            f"{layout.baseline}, but the levels are {', '.join(layout.texts)}."
        )
    return pairs


def _named(how: str, layout: Layout) -> tuple[Array, list[str]]:
    if how == "linear":
        return _doses(layout, "A linear restriction")[:, None], ["slope"]
    matrix, pairs = np.eye(len(layout.levels)), mirror_pairs(layout)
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
