"""Weights that say how relevant the instruments are at each date, judged from the other dates."""

from sm_causal.instruments.weights._working_models import (
    FEWEST_ROWS,
    event_weights,
    first_stage_weights,
)

__all__ = ["FEWEST_ROWS", "event_weights", "first_stage_weights"]
