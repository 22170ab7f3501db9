"""Impulse responses by weighting with a propensity score."""

from sm_causal.response._model import IPWImpulseResponse
from sm_causal.response._restricted import RestrictedResponseResults
from sm_causal.response._results import IPWImpulseResponseResults

__all__ = ["IPWImpulseResponse", "IPWImpulseResponseResults", "RestrictedResponseResults"]
