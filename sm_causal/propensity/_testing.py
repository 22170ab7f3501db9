"""The tests that a fitted score offers."""

from sm_causal.core._results import BaseResults


class ScoreTests(BaseResults):
    """The test methods of PropensityResults."""
