"""How far serial correlation should raise a response's variance above White's.

Bartlett's (1955) formula gives the long-run variance of z u from the correlations of z and u taken
apart, which are far less noisy than those of their product. Series lie along the last axis, and
residual j goes with instrument `which[j]`.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._floors import persistence_of
from sm_causal.projection._partial import squares


def autoregressive_ratio(
    z: Array, u: Array, which: IntArray, present: BoolArray, follows: BoolArray
) -> Array:
    """The ratio of the long-run variance of z u to its variance, were each an AR(1)."""

    def lagged(x: Array) -> Array:
        later = x[:, 1:] if follows.all() else x[:, 1:] * follows
        return np.einsum("jt,jt->j", later, x[:, :-1]) / np.maximum(squares(x), 1e-300)

    # A row with no neighbour shrinks both autocorrelations, and their product only once.
    pairs = np.count_nonzero(present[:, 1:] & present[:, :-1] & follows, axis=1)
    paired = np.maximum(pairs / np.maximum(np.count_nonzero(present, axis=1), 1), 0.1)
    return persistence_of((lagged(z) / paired)[which] * lagged(u))


def overlap_ratio(z: Array, u: Array, which: IntArray, reach: IntArray) -> Array:
    """What that ratio gains if u holds responses both to the next `reach` shocks and to the last.

    It does on a persistent outcome with no lags among the controls. The gain is twice the sum over
    j of corr(u_t, z_t+j) corr(u_t, z_t-j), with each correlation at its mean over j.
    """
    (count, length), most = z.shape, int(reach.max())
    if most == 0:
        return np.zeros(len(u))
    # Running totals of z, held level beyond both ends.
    totals = np.zeros((count, length + 2 * most + 1))
    np.cumsum(z, axis=1, out=totals[:, most + 1 : most + 1 + length])
    totals[:, most + 1 + length :] = totals[:, most + length, None]
    shifted = sliding_window_view(totals, length, axis=1)
    first, before, now, last = (
        np.einsum("jt,jt->j", u, shifted[which, most + lead]) for lead in (-reach, 0, 1, 1 + reach)
    )
    size = np.maximum(reach * squares(z)[which] * squares(u), 1e-300)
    return 2 * (before - first) * (last - now) / size
