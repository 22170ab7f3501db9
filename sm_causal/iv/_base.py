"""The state of a fitted IV model, which its groups of methods share."""

from dataclasses import dataclass

from sm_causal.core._results import BaseResults
from sm_causal.core._types import BoolArray
from sm_causal.core.inference._covariance import CovSpec
from sm_causal.core.storage._stored import Saved
from sm_causal.iv._problem import Problem


@dataclass(frozen=True)
class Options(Saved):
    """The checked arguments of `fit`. `chosen_by` is "ols", "fgls", "full" or "mask"."""

    chosen_by: str
    method: str
    outside: str
    spec: CovSpec


class IVState(BaseResults):
    """`_searched` is False if the limits left a search no choice."""

    _options: Options
    _searched: bool
    _effect: str

    def _rows(self, what: str) -> tuple[Problem, BoolArray]:
        """The problem and the subsample, for a use that `what` names."""
        self._require_rows(what)
        return self.model._problem, self.model._mask
