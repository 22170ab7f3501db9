"""Local projections, by least squares or with instruments."""

from sm_causal.projection._model import IVImpulseResponse
from sm_causal.projection._regression import ProjectionRegression
from sm_causal.projection._results import IVImpulseResponseResults

__all__ = ["IVImpulseResponse", "IVImpulseResponseResults", "ProjectionRegression"]
