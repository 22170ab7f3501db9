"""Search for the subsample in which the instruments are strongest."""

from sm_causal.instruments.search._choice import find_subsample
from sm_causal.instruments.search._fgls import search_fgls
from sm_causal.instruments.search._limits import Found, Limits
from sm_causal.instruments.search._ols import search_ols

__all__ = ["Found", "Limits", "find_subsample", "search_fgls", "search_ols"]
