"""Read how a fit is to choose its rows or its first-stage weights."""

from typing import Any

from sm_causal.core._errors import InputError
from sm_causal.core._options import choice, flag

_WAYS = ("full", "relevance", "weighted", "ols", "fgls")


def read_way(subsample: Any, scale_weights: Any) -> tuple[str, bool]:
    """One of "full", "weighted", "ols", "fgls" or "mask", and whether weights fall with volatility."""
    named = isinstance(subsample, str)
    way = choice("subsample, unless it is a mask,", subsample, _WAYS) if named else "mask"
    calm = way != "relevance" if scale_weights is None else flag("scale_weights", scale_weights)
    if way != "relevance":
        return way, calm
    if calm:
        raise InputError(
            "fit('relevance') is fit('weighted', scale_weights=False), so it cannot have "
            "scale_weights=True. Use fit('weighted') for weights that also fall with volatility."
        )
    return "weighted", False
