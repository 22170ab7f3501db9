"""The bootstrap of the largest score statistic over subsamples, searching again in every draw."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray, Seed
from sm_causal.core.inference._resampling import simulate
from sm_causal.instruments.identification._cells import (
    Cells,
    ResampledCells,
    rotated_cells,
    score_cells,
)
from sm_causal.instruments.identification._maximum import Maximum
from sm_causal.instruments.search._limits import Limits, free_rows

# Statistics this close are tied: the lattice works in single precision.
_TIE = 1e-5


class Identification(NamedTuple):
    """The statistic and p-value of each share, and the overall p-value."""

    statistics: Array
    pvalues: Array
    pvalue: float
    cells: Cells


def bootstrap_identification(
    z: Array,
    d: Array,
    limits: Limits,
    keep: BoolArray | None,
    shares: Sequence[float],
    *,
    events: BoolArray | None = None,
    reps: int,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> Identification:
    """Test that `z` is unrelated to `d` in every admissible subsample of each least share.

    `events` says that `z` is this event dummy. Events inside a dropped stretch are then
    dropped with it, whatever `keep` says: dropping only its control days would turn a change
    in the other shock's variance into a first stage.
    """
    cells: Cells | None = None if events is None else rotated_cells(events, d)
    if cells is None:
        cells = score_cells(z, d, free_rows(len(d), keep))
    else:
        keep = None
    maximum = Maximum.of(len(cells.variances) - 1, limits, len(d), keep, shares)
    observed = maximum(*cells.observed())
    draws = simulate(
        partial(_draw, cells, maximum),
        reps,
        batch=maximum.batch,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        label="Identification test",
    )
    table = np.concatenate([observed, draws])
    # Skewed scores have a long tail on one side, which would otherwise use up the whole level.
    if not isinstance(cells, ResampledCells):
        table = table.max(axis=-1, keepdims=True)
    ranks = _count_at_least(table.reshape(len(table), -1))
    # Several draws share each small minimum, so ties are broken by the product of the p-values.
    # Left unbroken, they would make the test conservative unless reps were very large.
    smallest, product = ranks.min(axis=1), np.log(ranks).sum(axis=1)
    tied = (smallest == smallest[0]) & (product <= product[0] + 1e-9)
    overall = float(np.mean((smallest < smallest[0]) | tied))
    by_share = ranks.reshape(table.shape)[:, :-1, -1].min(axis=-1)
    pvalues = (by_share <= by_share[0]).mean(axis=0)
    return Identification(observed[0, :-1, -1].max(axis=-1), pvalues, overall, cells)


def _draw(cells: Cells, maximum: Maximum, rng: np.random.Generator, size: int) -> Array:
    return maximum(*cells.draw(rng, size))


def _count_at_least(table: Array) -> IntArray:
    """For each entry, how many in its column are at least as large."""
    columns = zip(np.sort(table.T, axis=1), table.T * (1 - _TIE))
    return len(table) - np.array([ordered.searchsorted(own) for ordered, own in columns]).T
