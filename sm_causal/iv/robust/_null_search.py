"""What a search may look at without spoiling the test that follows it."""

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.iv._regimes import stretch_sums


def purged(d: Array, u: Array, z: Array, searched: BoolArray) -> Array:
    """d less a multiple of u, such that its score is uncorrelated with z u at every date.

    z is orthonormal. The multiple moves with time: a single one leaves correlations of opposite
    signs in calm and volatile stretches, and the search then selects on the tested score.
    """
    weighted = np.einsum("tq,tq->t", z, z) * searched * u
    weighted /= max(weighted @ u, 1e-300)
    free = d - (weighted @ d) * u
    # Slopes leave out the first stage's fit, which would tie their errors to the tested score.
    rest = free - z @ (z.T @ free)
    slope = weighted @ rest
    rest -= slope * u
    cross, size = (_window_sums((weighted * x)[searched]) for x in (rest, u))
    slopes = np.full(len(d), slope)
    # The sizes sum to 1 over the sample; a window that holds next to none keeps the overall slope.
    slopes[searched] += cross / (size + 1e-9)
    return free - slopes * u


def _window_sums(x: Array) -> Array:
    """Sums over the n^(3/4) entries nearest to each."""
    width = int(len(x) ** 0.75) | 1
    start = np.maximum(np.minimum(np.arange(len(x)) - width // 2, len(x) - width), 0)
    return stretch_sums(x, start, np.minimum(start + width, len(x)))
