"""What the methods of a response result may read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._results import BaseResults
from sm_causal.core._types import Array, Facts, IntArray
from sm_causal.paths._layout import Layout


class PathState(BaseResults):
    """Responses in the order of `_layout`, and the words that describe them.

    `_counts` holds each response's rows and `_fvalues` its first-stage F, if it has one. `_label` names
    the fit in a legend. `_shock` and `_cumulated` say what `scale` and `cumulate` have done to it.
    `_tail_df` caps the degrees of freedom in bands and joint tests, which reach far into the tail.
    `_usual_cov` is the covariance with no allowance for bias, where restrictions need it for weights.
    `_state_notes` go under the table of `test_states`.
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
    _state_notes: Sequence[str] = ()
    _shock = 1.0
    _cumulated = False

    def _all_facts(self) -> Facts:
        facts = [*self._common_facts(), *self._facts]
        if self._layout.states:
            facts.append(("States", str(self._layout.by)))
        if self._shock != 1:
            facts.append(("Scaled by", f"{self._shock:g}"))
        if self._cumulated:
            facts.append(("Cumulated", "over horizons"))
        return facts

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
