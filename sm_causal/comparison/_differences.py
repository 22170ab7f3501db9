"""Which states or treatments `table(difference=...)` sets against each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sm_causal.comparison._columns import Pair
from sm_causal.core._errors import InputError, listing
from sm_causal.iv import SubsampleIVResults
from sm_causal.paths._results import PathResults


def read_difference(given: Any, fits: Mapping[str, Any]) -> dict[str, list[Pair]]:
    """The differences to show for each fit; some fit must have one."""
    if given is None or given is False:
        return {name: [] for name in fits}
    paired = isinstance(given, list | tuple) and len(given) == 2 and not any(map(np.ndim, given))
    if not (
        paired or given is True or (isinstance(given, str) and given in ("state", "treatment"))
    ):
        raise InputError(
            "difference must be True, 'state', 'treatment', or a pair of states or treatments such "
            f"as ('a', 'b'), not {given!r}."
        )
    found = {name: _pairs(given, _axes(fit), name) for name, fit in fits.items()}
    if not any(found.values()):
        offered = [x for fit in fits.values() for labels in _axes(fit).values() for x in labels]
        have = f"they have {listing(dict.fromkeys(offered))}" if offered else "none has several"
        raise InputError(
            f"difference={given!r} needs two states (by=) or two treatments in one fit, but {have}."
        )
    return found


def _axes(fit: Any) -> dict[str, list[Any]]:
    if isinstance(fit, PathResults):
        return {axis: x for axis, x in fit._layout.axes.items() if axis in ("state", "treatment")}
    if isinstance(fit, SubsampleIVResults) and len(fit._effects) > 1:
        return {"treatment": list(fit._effects)}
    return {}


def _pairs(given: Any, axes: dict[str, list[Any]], name: str) -> list[Pair]:
    if isinstance(given, list | tuple):
        return [
            Pair(axis, *map(labels.index, given))
            for axis, labels in axes.items()
            if given[0] != given[1] and all(label in labels for label in given)
        ][:1]
    if given is True and len(axes) > 1:
        raise InputError(
            f"{name!r} has both states and treatments. Pass difference='state' or 'treatment'."
        )
    chosen = [axis for axis in axes if given is True or axis == given]
    return [Pair(axis, later, 0) for axis in chosen for later in range(1, len(axes[axis]))]
