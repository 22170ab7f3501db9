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
    exact: bool = False  #: whether a set must have all of `runs` runs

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
        if self.exact:
            # Rounding up may leave no room for every run and gap, and must then give way.
            run = min(run, cells // (2 * self.runs - 1))
            least = min(max(least, self.runs * run), cells - (self.runs - 1) * run)
            most = least if self.most == self.least else max(most, least)
        return cuts, Rules(cells, run, self.runs, least, most, self.exact).tightened()

    def packed(self, size: int) -> Array:
        """The boundaries of `size` rows in the fewest runs allowed, as early as they can lie.

        The size is moved to the nearest that so many runs can have.
        """
        runs = self.runs if self.exact else 1
        edges = np.arange(2 * runs) * self.run
        edges[-1] = min(edges[-1] + max(size - runs * self.run, 0), self.n)
        return edges

    def only_choice(self) -> Array | None:
        """The boundaries of the admissible set, if there is just one."""
        if self.runs == 0:
            return NO_RUNS
        if self.exact and (2 * self.runs - 1) * self.run == self.n:
            return self.packed(self.n)
        return np.array([0, self.n]) if self.least == self.n else None


@dataclass(frozen=True)
class Limits(Saved):
    """Limits on the subsample, as shares of all rows. Shares are rounded up to rows.

    `share` fixes the size, and `min_share` is then not used; likewise `n_regimes` and
    `max_regimes`. Kept rows count toward the size, but not toward the length of a run or of a gap.
    """

    min_share: float = 0.6
    share: float | None = None
    max_regimes: int = 5
    min_regime: float = 0.05
    n_regimes: int | None = None

    def __post_init__(self) -> None:
        number("min_share", self.min_share, 0, 1, "(]")
        if self.share is not None:
            number("share", self.share, 0, 1, "(]")
        integer("max_regimes", self.max_regimes, 1)
        number("min_regime, a share of the rows,", self.min_regime, 0, 1, "[]")
        if self.n_regimes is not None:
            integer("n_regimes", self.n_regimes, 1)

    def describe_regimes(self) -> str:
        """The limit on their number, for a summary."""
        if self.n_regimes is None:
            return f"at most {int(self.max_regimes)}"
        return f"exactly {int(self.n_regimes)}"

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
        if self.n_regimes is not None:
            return self._exactly(Rules(free, run, int(self.n_regimes), least, most, True), asked)
        rules = Rules(free, run, int(self.max_regimes), least, most).tightened()
        if rules.runs > MAX_RUNS:
            raise InputError(
                f"The search handles at most {MAX_RUNS} regimes, and these limits allow "
                f"{rules.runs}. Lower max_regimes or raise min_regime."
            )
        return rules

    def _exactly(self, rules: Rules, asked: str) -> Rules:
        """Refuse a number of runs that does not fit, naming the limit that is in its way."""
        n, run, runs, least, most, _ = rules
        if runs > MAX_RUNS:
            raise InputError(f"The search handles at most {MAX_RUNS} regimes, not {runs}.")
        room = rules.tightened().runs
        if room == runs:
            return rules._replace(least=max(least, runs * run))
        if (2 * runs - 1) * run > n:
            need, other = f"{(2 * runs - 1) * run} rows with its gaps, of {n} searched", ""
        elif runs * run > most:
            need, other = f"{runs * run} rows, and {asked} leaves {most}", ", or raise share"
        else:
            need = f"{(runs - 1) * run} rows for its gaps, and {asked} lets {n - least} be dropped"
            other = f", or lower {asked.partition('=')[0]}"
        fewer = f"n_regimes to {room} or " if room else ""
        raise InputError(
            f"No subsample satisfies the search limits: with regimes and gaps of at least {run} "
            f"rows (min_regime={self.min_regime:g}), n_regimes={runs} needs {need}. Lower "
            f"{fewer}min_regime{other}."
        )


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
