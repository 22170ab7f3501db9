"""Which subsamples are admissible, and how the search represents one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._options import integer, number
from sm_causal.core._types import Array
from sm_causal.core.storage._stored import Saved

#: The boundaries of the set that holds none of the rows open to the search.
NO_RUNS = np.zeros(0, dtype=np.intp)

#: Time and memory grow with the number of runs that the limits leave possible.
MAX_RUNS = 50


def rows_for(share: float, n: int) -> int:
    """Round `share * n` up, without letting 0.07 * 100 = 7.000000000000001 become 8."""
    return math.ceil(share * n * (1 - 1e-12))


class Rules(NamedTuple):
    """The limits, counted in the rows that the search may drop."""

    n: int
    run: int  #: shortest run, and shortest gap between two runs
    runs: int  #: most runs
    least: int  #: fewest rows chosen
    most: int  #: most rows chosen

    def tightened(self) -> Rules:
        """The same admissible sets, without the runs that cannot fit."""
        runs = min(
            self.runs,
            self.most // self.run,
            (self.n - self.least) // self.run + 1,
            (self.n // self.run + 1) // 2,
        )
        return self._replace(runs=runs)

    def on_cells(self, cells: int) -> tuple[Array, Rules]:
        """Cut the rows into near-equal cells, and round the limits up to whole cells."""
        run, least, most = (
            -(-rows * cells // self.n) for rows in (self.run, self.least, self.most)
        )
        cuts = np.arange(cells + 1) * self.n // cells
        return cuts, Rules(cells, run, self.runs, least, most).tightened()

    def only_choice(self) -> Array | None:
        """The boundaries of the admissible set, if there is just one."""
        if self.runs == 0:
            return NO_RUNS
        return np.array([0, self.n]) if self.least == self.n else None


@dataclass(frozen=True)
class Limits(Saved):
    """Limits on the subsample, as shares of all rows. Shares are rounded up to rows.

    `share` fixes the size, and `min_share` is then not used. Kept rows count toward
    the size, but not toward the length of a run or of a gap.
    """

    min_share: float = 0.6
    share: float | None = None
    max_regimes: int = 5
    min_regime: float = 0.05

    def __post_init__(self) -> None:
        number("min_share", self.min_share, 0, 1, "(]")
        if self.share is not None:
            number("share", self.share, 0, 1, "(]")
        integer("max_regimes", self.max_regimes, 1)
        number("min_regime, a share of the rows,", self.min_regime, 0, 1, "[]")

    def check(self, n: int, keep: Array | None = None) -> None:
        """Raise `InputError` unless some subsample of `n` rows is admissible."""
        self.rules(n, keep)

    def rules(self, n: int, keep: Array | None = None) -> Rules:
        """Translate the limits into counts of the rows outside `keep`."""
        kept = n - int(free_rows(n, keep).sum())
        free, run = n - kept, max(rows_for(self.min_regime, n), 1)
        if self.share is None:
            asked = f"min_share={self.min_share:g}"
            least, most = max(rows_for(self.min_share, n) - kept, 0), free
        else:
            asked = f"share={self.share:g}"
            least = most = rows_for(self.share, n) - kept
        if most < 0:
            raise InputError(
                f"No subsample satisfies the search limits: {asked} allows "
                f"{most + kept} of the {n} rows, but keep marks {kept}. Raise share or "
                "keep fewer rows."
            )
        if least > 0 and most < run:
            beside = f" beside the {kept} that keep marks" if kept else ""
            raise InputError(
                f"No subsample satisfies the search limits: min_regime="
                f"{self.min_regime:g} asks for regimes of at least {run} rows, but with "
                f"{asked} the subsample has room for {most}{beside}. Lower min_regime."
            )
        rules = Rules(free, run, int(self.max_regimes), least, most).tightened()
        if rules.runs > MAX_RUNS:
            raise InputError(
                f"The search handles at most {MAX_RUNS} regimes, and these limits allow "
                f"{rules.runs}. Lower max_regimes or raise min_regime."
            )
        return rules


@dataclass(frozen=True)
class Found:
    """A subsample, the criterion on it, and whether it is certainly the optimum."""

    mask: Array
    value: float
    exact: bool


def free_rows(n: int, keep: Array | None) -> Array:
    """Mark the rows that the search may drop."""
    if keep is None:
        return np.ones(n, dtype=bool)
    keep = np.asarray(keep)
    if keep.dtype != bool or keep.shape != (n,):
        raise InputError(
            f"keep must hold one True or False for each of the {n} rows; it has shape "
            f"{keep.shape} and type {keep.dtype}."
        )
    return ~keep


def to_mask(edges: Array, free: Array) -> Array:
    """Mark the kept rows and the runs, whose boundaries count free rows only."""
    chosen = np.zeros(int(free.sum()), dtype=bool)
    for start, end in edges.reshape(-1, 2):
        chosen[start:end] = True
    mask = ~free
    mask[free] = chosen
    return mask


def cumulate(values: Array) -> Array:
    """Cumulative sums down the rows, after a row of zeros."""
    prefix = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=prefix[1:])
    return prefix


def sum_over(prefix: Array, edges: Array) -> Array:
    """Sum over the runs of a set, from cumulative sums."""
    return (prefix[edges[1::2]] - prefix[edges[::2]]).sum(axis=0)
