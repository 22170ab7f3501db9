"""Rolling comparisons of the treatment between the two values of a binary instrument."""

from typing import NamedTuple

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._hac import autoregression, separate_hac
from sm_causal.iv.compliers._controls import less_group_means

_CELLS_PER_BATCH = 200_000
# Rows count as independent once their correlation is below this.
_FADED = 0.02


class Comparison(NamedTuple):
    """Each row's local mean treatment with the instrument off and on, and their gap's t statistic.

    All three are NaN where a window is not full.
    """

    off: Array
    on: Array
    statistic: Array


class _Windows(NamedTuple):
    """Each row's window among some members: from `start` up to `hole`, then on from `resume`."""

    size: int
    start: IntArray
    hole: IntArray
    resume: IntArray
    full: BoolArray

    def positions(self, rows: IntArray) -> IntArray:
        """Those of some rows' windows, one column each."""
        at, hole = self.start[rows] + np.arange(self.size)[:, None], self.hole[rows]
        return at + (at >= hole) * (self.resume[rows] - hole)


def _windows(members: BoolArray, size: int, two_sided: bool, gap: int | None) -> _Windows:
    rows, places = np.arange(len(members)), np.flatnonzero(members)
    hole = places.searchsorted(rows - (gap or 0))
    resume = hole if gap is None else places.searchsorted(rows + gap, side="right")
    if two_sided:
        # The odd one out goes to the side with the nearer member, and to the past in a tie.
        padded = np.r_[-np.inf, places, np.inf]
        start = hole - size // 2 - (size % 2) * (rows - padded[hole] <= padded[resume + 1] - rows)
    else:
        start = hole - size + (members if gap is None else 0)
    full = (start >= 0) & (start + size + resume - hole <= len(places))
    return _Windows(size, start, hole, resume, full)


def local_comparison(
    d: Array, on: BoolArray, sizes: tuple[int, int], two_sided: bool, gap: int | None = None
) -> Comparison:
    """Compare windows of `sizes` rows with the instrument off and on, around every row.

    With a `gap`, the windows skip the row itself and that many rows on each side of it.
    """
    off_windows, on_windows = (_windows(m, n, two_sided, gap) for m, n in zip((~on, on), sizes))
    off_values, on_values = d[~on], d[on]
    full, lags = np.flatnonzero(off_windows.full & on_windows.full), int(sizes[0] ** (1 / 3) + 1e-9)
    off_mean, on_mean, variance = np.full((3, len(d)), np.nan)
    step = max(_CELLS_PER_BATCH // max(sizes), 1)
    for at in range(0, len(full), step):
        rows = full[at : at + step]
        window = off_values[off_windows.positions(rows)]
        off_mean[rows] = window.mean(axis=0)
        on_mean[rows] = on_values[on_windows.positions(rows)].mean(axis=0)
        window -= off_mean[rows]
        variance[rows] = separate_hac(window[None], "bartlett", lags, False)[0] / sizes[0]
    # A window without variation has no error; a gap of rounding noise must not then count.
    noise = 1e-12 * np.abs(d).max()
    difference = (on_mean - off_mean) * (np.abs(on_mean - off_mean) > noise)
    error = np.sqrt(variance * (1 / sizes[0] + 1 / sizes[1]))
    return Comparison(off_mean, on_mean, difference / np.maximum(error, noise))


def direction(d: Array, on: BoolArray) -> int:
    """1 if the instrument raises the treatment on the whole, and -1 if it lowers it."""
    return 1 if d[on].mean() >= d[~on].mean() else -1


def memory(series: Array, on: BoolArray, span: int) -> int:
    """The last lag at which some column is still correlated with itself, and at most `span` / 2.

    Means are removed by stretches of about `span` rows, so that regimes do not pass for persistence.
    """
    n = len(on)
    group = 2 * (np.arange(n) * max(n // span, 1) // n) + on
    root = 0.0
    for rest in less_group_means(series, group).T:
        root = max(root, abs(autoregression(rest[None, :, None]).item()))
    if root < 2 / np.sqrt(n):
        return 0
    return min(int(np.log(_FADED) / np.log(min(root, 0.999))), span // 2)
