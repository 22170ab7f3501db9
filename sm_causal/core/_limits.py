"""Limits on size, checked before memory is allocated. docs/limits.md lists them."""

from sm_causal.core._errors import InputError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 250_000_000
MAX_LEVELS = 20
MAX_HORIZON = 1_000
MAX_RESPONSES = 5_000
MAX_REPS = 1_000_000
# Variances of products raise values to the fourth power, and more.
LARGEST_VALUE = 1e35


def check_limit(size: float, limit: int, what: str, remedy: str = "") -> None:
    """Refuse a request for more than `limit` of `what` (a plural noun phrase)."""
    if size > limit:
        raise InputError(f"This needs {size:,.0f} {what}; the limit is {limit:,}. {remedy}".strip())
