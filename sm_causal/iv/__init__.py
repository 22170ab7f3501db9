"""Instrumental variables where the instruments are strong, and their local projections."""

from sm_causal.iv._first_stage import FirstStage
from sm_causal.iv._model import SubsampleIV
from sm_causal.iv._results import SubsampleIVResults
from sm_causal.iv.compliers._results import Compliers
from sm_causal.iv.events._model import HeteroskedasticIV
from sm_causal.iv.identification._results import IdentificationTest
from sm_causal.iv.projection._dynamics import DynamicEffects
from sm_causal.iv.projection._model import IVImpulseResponse
from sm_causal.iv.projection._results import IVImpulseResponseResults
from sm_causal.iv.robust._confidence_set import ConfidenceSet
from sm_causal.iv.robust._methods import RobustTest

__all__ = [
    "Compliers",
    "ConfidenceSet",
    "DynamicEffects",
    "FirstStage",
    "HeteroskedasticIV",
    "IVImpulseResponse",
    "IVImpulseResponseResults",
    "IdentificationTest",
    "RobustTest",
    "SubsampleIV",
    "SubsampleIVResults",
]
