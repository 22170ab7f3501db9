"""The rows that a static fit lacks only for want of the outcome, which later horizons may have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._limits import LARGEST_VALUE
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._sample import read_mask, read_subset
from sm_causal.core.data._table import Table
from sm_causal.core.storage._stored import Saved


@dataclass(frozen=True)
class Wider(Saved):
    """Places on the grid with the controls, the treatment and the instruments, and those arrays.

    `mask` is a user's subsample on these rows, if it reaches them.
    """

    rows: IntArray
    x: Array
    d: Array
    z: Array
    mask: BoolArray | None = None

    def masked(self, table: Table, subsample: Any) -> "Wider | None":
        """With a user's subsample; None if that says nothing of the further rows."""
        try:
            return replace(self, mask=read_mask(table, subsample, "subsample", self.rows))
        except InputError:
            return None


def widen(
    table: Table,
    outcome: Factor,
    others: Sequence[Factor],
    subset: Any,
    build: Callable[[IntArray], Sequence[Array]],
) -> Wider | None:
    """The rows that have all `others`, if some lack the outcome. `build` gives x, d and z on them."""
    usable = table.timeline.present.copy()
    if not (outcome.missing & usable).any():
        return None
    usable &= read_subset(table, subset)
    for factor in others:
        finite = factor.categorical or (np.abs(factor.values) <= LARGEST_VALUE).all(axis=1)
        usable &= ~factor.missing & finite
    if not (outcome.missing & usable).any():
        return None
    rows = np.flatnonzero(usable)
    try:
        x, d, z = build(rows)
    except InputError:
        # A fault on rows that the static fit does not use must not stop it.
        return None
    return Wider(rows, x, np.ravel(d), z)
