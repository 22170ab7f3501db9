"""The state of a fitted IV model, which its groups of methods share."""

from sm_causal.core._errors import InputError, listing
from sm_causal.core._results import BaseResults
from sm_causal.iv._estimator import Estimator
from sm_causal.iv._labels import Labels
from sm_causal.iv._rows import Rows

_REMEDIES = {
    "impulse_response()": "Use IVImpulseResponse, which takes the same formula.",
    "test_clr()": "Use test_ar() or test_lm().",
    "test_identification()": "Compare first_stage.g_min with first_stage.g_min_critical.",
}


class IVState(BaseResults):
    """The methods read the fit's choices, rows and labels from the view of the model that it holds."""

    @property
    def _estimator(self) -> Estimator:
        return self.model._estimator

    @property
    def _rows(self) -> Rows:
        return self.model._rows

    @property
    def _labels(self) -> Labels:
        return self.model._labels

    @property
    def _weighted_by(self) -> str:
        """The first-stage weights in words, if there are any."""
        options = self._estimator.options
        if options.chosen_by != "weighted":
            return ""
        return "relevance and calm" if options.scale_weights else "relevance"

    @property
    def _effects(self) -> list[str]:
        return self._labels.effects

    @property
    def _effect(self) -> str:
        return self._effects[-1]

    def _estimator_for(self, what: str, *, several: bool = False) -> Estimator:
        """The estimator, for a use of the data that `what` names, and may suit `several` effects."""
        if len(self._effects) > 1 and not several:
            raise InputError(
                f"{what} is for one treatment, and this fit has {listing(self._effects)}. "
                + _REMEDIES.get(what, "Fit a model with one treatment in the bracket.")
            )
        self._require_rows(what)
        return self._estimator
