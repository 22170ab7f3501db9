"""What the methods of a response result may read."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._results import BaseResults
from sm_causal.core._types import Array, Facts, IntArray
from sm_causal.paths._layout import Layout


class Change(NamedTuple):
    """What was done to the responses after their regressions.

    `name` and `detail` make a line of the summary, and `note` goes under it. `words` completes "The
    responses are ...", in a table's notes and in refusals, which end with `remedy`.
    """

    name: str
    detail: str
    words: str
    remedy: str
    note: str = ""


CUMULATED = Change(
    "Cumulated",
    "over horizons",
    "summed over horizons",
    "Call it before cumulate(), or fit with response='cumulative', which sums the outcome in each "
    "regression.",
)


class PathState(BaseResults):
    """Responses in the order of `_layout`, and the words that describe them.

    `_counts` holds each response's rows and `_fvalues` its first-stage F, if it has one. `_label` names
    the fit in a legend. `_variation` is the treatment's explained sum of squares after the controls.
    `_tail_df` caps the degrees of freedom in bands and joint tests, which reach far into the tail.
    `_usual_cov` is the covariance with no allowance for bias, where restrictions need it for weights.
    `_state_notes` and `_treatment_notes` go under the tables of `test_states` and `test_treatments`.
    For a table, `_absorbed` and `_weighted_by` name the fixed effects and the weights, and
    `_sums_treatment` and `_sums_outcomes` say what each regression sums from t to t+h.

    `_shock` is what `scale` has multiplied by, and `_history` tells all else that was done. `combine`
    leaves every treatment's weight in `_combination`. `smooth` leaves the results that it started
    from in `_raw`, where they are scaled, summed and combined along with the smooth ones.
    """

    _layout: Layout
    _counts: IntArray
    _title: str
    _label: str
    _facts: Facts
    _notes: list[str]
    _fvalues: Array | None = None
    _tail_df: Array | None = None
    _usual_cov: Array | None = None
    _variation: Array | None = None
    _state_notes: Sequence[str] = ()
    _treatment_notes: Sequence[str] = ()
    _joint_test_remedy = "Test fewer at a time, or use test_no_effect(), which holds its size."
    _absorbed: Sequence[str] = ()
    _weighted_by = ""
    _sums_treatment = False
    _sums_outcomes = False
    _shock = 1.0
    _combination: dict[str, float] | None = None
    _raw: Any = None
    # Plain tuples, so that a saved file names no class. Release 0.2 kept `_cumulated` in their place.
    _changes: Sequence[tuple[str, ...]] = ()
    _cumulated = False

    penalty: pd.Series | None = None
    """The penalty with which :meth:`smooth` smoothed each path; None if it has not been called."""

    @property
    def _history(self) -> list[Change]:
        if self._cumulated and not self._changes:
            return [CUMULATED]
        return [Change(*each) for each in self._changes]

    def _inherit_history(self, source: "PathState") -> None:
        """For results that are built anew from the responses of `source`."""
        self._shock = source._shock
        self._changes = [tuple(change) for change in source._history]

    def _require_unchanged(self, what: str, but: Collection[str] = ()) -> None:
        """Refuse what holds only for the regressions' own estimates; `but` names harmless changes."""
        for change in self._history:
            if change.name not in but:
                raise InputError(
                    f"{what} rests on each horizon's own regression, but these responses are "
                    f"{change.words}. {change.remedy}"
                )

    def _require_treatments(self, what: str) -> None:
        if self._layout.treatments:
            return
        if self._combination is not None:
            remedy = "these are combined already. Call it on the fit that they came from"
        elif self._layout.levels:
            remedy = (
                "this fit has levels of one policy. Use test_symmetry(), restrict() or t_test()"
            )
        else:
            remedy = "this fit has one. List them in the formula's bracket, as in [a + b]"
        raise InputError(f"{what} needs several treatments, but {remedy}.")

    def _rows_behind(self, matrix: Array) -> float | None:
        if super()._rows_behind(matrix) is None:
            return None
        return float(self._counts[matrix.any(axis=0)].min(initial=self.nobs))

    def _all_notes(self) -> list[str]:
        return [*self._notes, *(change.note for change in self._history if change.note)]

    def _all_facts(self) -> Facts:
        facts = [*self._common_facts(), *self._facts]
        if self._layout.states:
            facts.append(("States", str(self._layout.by)))
        if self._shock != 1:
            facts.append(("Scaled by", f"{self._shock:g}"))
        return facts + [(change.name, change.detail) for change in self._history]

    def _frame(self, inference: dict[str, Any]) -> pd.DataFrame:
        columns = self._layout.keys() | inference | {"nobs": self._counts}
        if self._fvalues is not None:
            columns["fvalue"] = self._fvalues
        return pd.DataFrame(columns, self.params.index)

    def _student(self, positions: Any, tail: bool = False) -> Array | None:
        """The degrees of freedom at some positions, for a largest |t| if `tail`; None for the normal."""
        df = np.broadcast_to(self._degrees(), len(self.params))[positions] if self.use_t else None
        if not tail or self._tail_df is None:
            return df
        return np.minimum(self._tail_df[positions], np.inf if df is None else df)
