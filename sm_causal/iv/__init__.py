"""Instrumental variables where the instruments are strong."""

from sm_causal.instruments._first_stage import FirstStage
from sm_causal.instruments.robust._confidence_set import ConfidenceSet
from sm_causal.iv._identification import IdentificationTest
from sm_causal.iv._model import SubsampleIV
from sm_causal.iv._results import SubsampleIVResults
from sm_causal.iv._robust import RobustTest
from sm_causal.iv.compliers._results import Compliers
from sm_causal.iv.dynamics._results import DynamicEffects
from sm_causal.iv.events._model import HeteroskedasticIV

__all__ = [
    "Compliers",
    "ConfidenceSet",
    "DynamicEffects",
    "FirstStage",
    "HeteroskedasticIV",
    "IdentificationTest",
    "RobustTest",
    "SubsampleIV",
    "SubsampleIVResults",
]
