"""Rolling comparisons of the treatment between the two values of a binary instrument."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._hac import separate_hac

_CELLS_PER_BATCH = 2_000_000


def _window_starts(members: BoolArray, size: int, two_sided: bool) -> IntArray:
    """For each row, where its window starts among the members; -1 if the window is not full."""
    rows, places = np.arange(len(members)), np.flatnonzero(members)
    through = np.cumsum(members)
    if two_sided:
        before, after = np.maximum(through - 1, 0), np.minimum(through, len(places) - 1)
        nearest = np.where(rows - places[before] <= places[after] - rows, before, after)
        start = np.where(size % 2 == 1, nearest, through - members) - size // 2
    else:
        start = through - size
    return np.where((start >= 0) & (start + size <= len(places)), start, -1)


def local_comparison(
    d: Array, on: BoolArray, sizes: tuple[int, int], two_sided: bool
) -> tuple[Array, Array, Array]:
    """Each row's mean treatment with the instrument off and on, and the t statistic of their gap."""
    off_windows, on_windows = (sliding_window_view(d[m], n) for m, n in zip((~on, on), sizes))
    off_start, on_start = (_window_starts(m, n, two_sided) for m, n in zip((~on, on), sizes))
    off_means, lags = off_windows.mean(axis=1), int(sizes[0] ** (1 / 3) + 1e-9)
    step, variances = max(_CELLS_PER_BATCH // sizes[0], 1), np.empty(len(off_means))
    for at in range(0, len(off_means), step):
        centred = off_windows[at : at + step].T - off_means[at : at + step]
        variances[at : at + step] = (
            separate_hac(centred[None], "bartlett", lags, False)[0] / sizes[0]
        )
    full = (off_start >= 0) & (on_start >= 0)
    off = np.where(full, off_means[off_start], np.nan)
    on_mean = np.where(full, on_windows.mean(axis=1)[on_start], np.nan)
    # A window without variation has no error; a gap of rounding noise must not then count.
    noise = 1e-12 * np.abs(d).max()
    gap = (on_mean - off) * (np.abs(on_mean - off) > noise)
    error = np.sqrt(variances[off_start] * (1 / sizes[0] + 1 / sizes[1]))
    return off, on_mean, gap / np.maximum(error, noise)
