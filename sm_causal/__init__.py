"""Causal inference in time series, as an extension of statsmodels."""

from sm_causal import _version, datasets
from sm_causal.comparison import Comparison, ComparisonTable, compare, register_stargazer
from sm_causal.core import DataWarning, InputError, OverlapWarning, discretize
from sm_causal.core.report._hypothesis import HypothesisTable, HypothesisTest
from sm_causal.core.storage import _format1, _stored
from sm_causal.iv import (
    Compliers,
    ConfidenceSet,
    DynamicEffects,
    FirstStage,
    HeteroskedasticIV,
    IdentificationTest,
    RobustTest,
    SubsampleIV,
    SubsampleIVResults,
)
from sm_causal.paths._sensitivity import Sensitivity
from sm_causal.projection import IVImpulseResponse, IVImpulseResponseResults, ProjectionRegression
from sm_causal.propensity import (
    MarginalEffects,
    MultinomialPropensity,
    OrderedPropensity,
    PropensityResults,
    PropensityTests,
)
from sm_causal.response import (
    IPWImpulseResponse,
    IPWImpulseResponseResults,
    RestrictedResponseResults,
)

__version__ = _version.VERSION

__all__ = [
    "Comparison",
    "ComparisonTable",
    "Compliers",
    "ConfidenceSet",
    "DataWarning",
    "DynamicEffects",
    "FirstStage",
    "HeteroskedasticIV",
    "HypothesisTable",
    "HypothesisTest",
    "IPWImpulseResponse",
    "IPWImpulseResponseResults",
    "IVImpulseResponse",
    "IVImpulseResponseResults",
    "IdentificationTest",
    "InputError",
    "MarginalEffects",
    "MultinomialPropensity",
    "OrderedPropensity",
    "OverlapWarning",
    "ProjectionRegression",
    "PropensityResults",
    "PropensityTests",
    "RestrictedResponseResults",
    "RobustTest",
    "Sensitivity",
    "SubsampleIV",
    "SubsampleIVResults",
    "compare",
    "datasets",
    "discretize",
    "register_stargazer",
]

# Saved files call these names.
_restore = _stored.restore
_format1.install()
