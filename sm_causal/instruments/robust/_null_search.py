"""What a search may look at without spoiling the test that follows it."""

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.instruments.robust._moments import mixture, standardise


class Purge:
    """For any effect, d less a multiple of u whose scores are unrelated to z u in the long run.

    z is orthonormal. The multiple moves with time: a single one leaves correlations of opposite
    signs in calm and volatile stretches, and the search then selects on the tested score.
    """

    def __init__(self, y: Array, d: Array, z: Array, searched: BoolArray) -> None:
        self._centre, self._scale, self._pair = standardise(y, d)
        lags = _lags(z)
        # Slopes leave out the instruments' fit, overall and nearby. It is no error, and would tie
        # the slopes to the tested score, or under a false null take the first stage away.
        rest, z = (self._pair - z @ (z.T @ self._pair))[searched], z[searched]
        nearby = (
            _window_sums(z[:, :, None] * rest[:, None]) / (_window_sums(z * z) + 1e-9)[..., None]
        )
        rest = rest - np.einsum("tq,tqa->ta", z, nearby)
        scores = z[:, :, None] * rest[:, None]
        # Two by two products, with no lags and with them: overall, and in each row's window.
        partners = np.stack([scores, _bartlett_sums(scores, lags)])
        products = np.einsum("ktqa,tqb->tkab", partners, scores)
        self._overall = products.sum(axis=0).reshape(2, 4)
        self._windows = np.zeros((2, len(y), 4))
        self._windows[:, searched] = _window_sums(products).reshape(-1, 2, 4).swapaxes(0, 1)

    def __call__(self, beta0: float) -> Array:
        own, other = mix = mixture(beta0, self._centre, self._scale)
        forms = np.array([np.outer(own, own).ravel(), np.outer(own, other).ravel()]).T
        (flat, flat_cross), (size, cross) = self._overall @ forms
        flat = max(flat, 1e-300)
        # Each slope corrects a cruder one, so that the floors under the sizes favour no units.
        slope = flat_cross / flat
        slope += (cross - slope * size) / max(size, flat / 2)
        (flats, _), (sizes, crosses) = (self._windows @ forms).swapaxes(1, 2)
        # A window that holds next to nothing, like a row outside the search, keeps the overall slope.
        slopes = slope + (crosses - slope * sizes) / (np.maximum(sizes, flats / 2) + 1e-9 * flat)
        u, free = mix @ self._pair.T
        return free - slopes * u


def _lags(z: Array) -> int:
    """How long the most persistent mix of the instruments takes to lose 95% of its memory."""
    rows, q = z.shape
    lagged = z[1:].T @ z[:-1]
    root = min(np.abs(np.linalg.eigvalsh(lagged + lagged.T)).max() / 2, 1 - 1e-9)
    return 0 if root < 2 * np.sqrt(q / rows) else int(min(np.log(0.05) / np.log(root), rows / 10))


def _moving_sums(x: Array, width: int) -> Array:
    sums = np.concatenate([np.zeros((1, *x.shape[1:])), x.cumsum(axis=0)])
    return sums[width:] - sums[:-width]


def _bartlett_sums(x: Array, lags: int) -> Array:
    """Each entry plus its neighbours on both sides, with Bartlett's weights."""
    if lags == 0:
        return x
    padded = np.pad(x, [(lags, lags)] + [(0, 0)] * (x.ndim - 1))
    return _moving_sums(_moving_sums(padded, lags + 1), lags + 1) / (lags + 1)


def _window_sums(x: Array) -> Array:
    """Sums over the n^(3/4) entries nearest to each."""
    width = min(int(len(x) ** 0.75) | 1, len(x))
    return _moving_sums(x, width)[np.clip(np.arange(len(x)) - width // 2, 0, len(x) - width)]
