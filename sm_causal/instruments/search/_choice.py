"""Run the search that a fit names."""

from sm_causal.core._types import Array, BoolArray
from sm_causal.instruments.search._fgls import search_fgls
from sm_causal.instruments.search._limits import Found, Limits
from sm_causal.instruments.search._ols import search_ols


def find_subsample(
    way: str, z: Array, d: Array, y: Array, limits: Limits, keep: BoolArray
) -> tuple[Found, bool]:
    """The rows that "ols" or "fgls" finds, and whether the limits left it any choice.

    The arrays are residuals on the controls. Only "fgls" looks at the outcome.
    """
    found = search_ols(z, d, limits, keep) if way == "ols" else search_fgls(z, d, y, limits, keep)
    return found, limits.rules(len(d), keep).only_choice() is None
