"""The state of a fitted IV model, which its groups of methods share."""

from sm_causal.core._results import BaseResults
from sm_causal.iv._record import Record


class IVState(BaseResults):
    """All that the methods know of the model and the fit is in `_record`."""

    _record: Record

    @property
    def _effect(self) -> str:
        return self._record.effect

    def _rows(self, what: str) -> Record:
        """The record, for a use of its rows that `what` names."""
        self._require_rows(what)
        return self._record
