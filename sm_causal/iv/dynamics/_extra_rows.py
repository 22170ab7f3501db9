"""The rows that a static fit lacks only for want of the outcome, which later horizons may have."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._limits import LARGEST_VALUE
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._sample import read_mask, read_subset
from sm_causal.core.data._table import Table
from sm_causal.core.inference._clock import Clock
from sm_causal.core.storage._stored import Saved


@dataclass(frozen=True)
class ExtendedSample(Saved):
    """Places on the grid with the controls, the treatment and the instruments, and those arrays.

    For one fit, `clock` has its clusters, and `mask` the user's subsample if that reaches these rows.
    """

    rows: IntArray
    x: Array
    d: Array
    z: Array
    mask: BoolArray | None = None
    clock: Clock | None = None

    def for_fit(self, table: Table, subsample: Any, grid: Clock) -> "ExtendedSample":
        """With a fit's `subsample` argument, and its clock of the whole grid."""
        mask = None
        if not isinstance(subsample, str):
            with suppress(InputError):
                mask = read_mask(table, subsample, "subsample", self.rows)
        return replace(self, mask=mask, clock=grid.take(self.rows) if grid.clusters else None)

    def suits(self, chosen_by: str) -> bool:
        """Whether the fit's choice of rows and its clusters say what to do with the further ones."""
        labelled = self.clock is None or all(codes.min() >= 0 for codes in self.clock.clusters)
        return labelled and (chosen_by == "full" or (chosen_by == "mask" and self.mask is not None))


def extend_sample(
    table: Table,
    outcome: Factor,
    others: Sequence[Factor],
    subset: Any,
    build: Callable[[IntArray], Sequence[Array]],
) -> ExtendedSample | None:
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
    return ExtendedSample(rows, x, np.ravel(d), z)
