"""Models of a discrete policy choice, and tests built on them."""

from sm_causal.propensity._margins import MarginalEffects
from sm_causal.propensity._model import MultinomialPropensity, OrderedPropensity
from sm_causal.propensity._results import PropensityResults
from sm_causal.propensity.independence._table import PropensityTests

__all__ = [
    "MarginalEffects",
    "MultinomialPropensity",
    "OrderedPropensity",
    "PropensityResults",
    "PropensityTests",
]
