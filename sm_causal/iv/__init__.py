"""Instrumental variables on the subsample where the instruments are strong."""

from sm_causal.iv._compliers import Compliers
from sm_causal.iv._dynamics import DynamicEffects
from sm_causal.iv._first_stage import FirstStage
from sm_causal.iv._hetero._model import HeteroskedasticIV
from sm_causal.iv._identification import IdentificationTest
from sm_causal.iv._model import SubsampleIV
from sm_causal.iv._results import SubsampleIVResults
from sm_causal.iv._robust._confidence_set import ConfidenceSet
from sm_causal.iv._robust._methods import RobustTest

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
