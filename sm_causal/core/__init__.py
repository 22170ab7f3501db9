"""Private machinery that every model shares: input, calendars, covariances and results."""

from sm_causal.core._errors import DataWarning, InputError, OverlapWarning
from sm_causal.core.data._discretize import discretize

__all__ = ["DataWarning", "InputError", "OverlapWarning", "discretize"]
