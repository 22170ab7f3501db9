"""The state of a fitted IV model, which its groups of methods share."""

from sm_causal.core._errors import InputError, listing
from sm_causal.core._results import BaseResults
from sm_causal.iv._record import Record

_REMEDIES = {
    "impulse_response()": "Use IVImpulseResponse, which takes the same formula.",
    "test_clr()": "Use test_ar() or test_lm().",
    "test_identification()": "Compare first_stage.g_min with first_stage.g_min_critical.",
}


class IVState(BaseResults):
    """All that the methods know of the model and the fit is in `_record`."""

    _record: Record

    @property
    def _effect(self) -> str:
        return self._record.effect

    @property
    def _effects(self) -> list[str]:
        return self._record.effects

    def _rows(self, what: str, *, several: bool = False) -> Record:
        """The record, for a use of its rows that `what` names, which may suit `several` treatments."""
        if len(self._effects) > 1 and not several:
            raise InputError(
                f"{what} is for one treatment, and this fit has {listing(self._effects)}. "
                + _REMEDIES.get(what, "Fit a model with one treatment in the bracket.")
            )
        self._require_rows(what)
        return self._record
