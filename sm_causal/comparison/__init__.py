"""From several fits to a paper's table and figure."""

from sm_causal.comparison._comparison import Comparison, compare
from sm_causal.comparison._stargazer import register_stargazer
from sm_causal.comparison._table import ComparisonTable

__all__ = ["Comparison", "ComparisonTable", "compare", "register_stargazer"]
