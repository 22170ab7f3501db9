"""Private machinery that every model shares: input, calendars, covariances and results."""

from sm_causal.core._discretize import discretize
from sm_causal.core._errors import DataWarning, InputError, OverlapWarning

__all__ = ["DataWarning", "InputError", "OverlapWarning", "discretize"]
