"""Remove the scores' serial correlation, and choose blocks that outlast what is left."""

from typing import NamedTuple

import numpy as np

from sm_causal.core._types import Array
from sm_causal.core.inference._hac import MAX_ROOT, autoregression, cap_roots, surprises

MIN_ROWS = 20
BLOCK_COUNTS = (20, 40, 80, 160)
_SEGMENTS = 8
# A smaller root does no harm in short blocks, and in a short sample is often noise.
_HARMLESS_ROOT = 0.5


class Dependence(NamedTuple):
    """The filter's largest root, and the last lag at which the filtered scores are correlated."""

    root: float
    remaining: int

    @property
    def span(self) -> float:
        """The rows that a block needs for that root."""
        return 2 * (1 + self.root) / (1 - self.root)

    def outlasts(self, block: float) -> bool:
        """Whether blocks of this many rows are too short to hold the test's size."""
        return self.root > _HARMLESS_ROOT and self.span > block


def count_segments(n: int) -> int:
    """How many stretches of the sample get a mean or a scale of their own."""
    return min(_SEGMENTS, n // MIN_ROWS)


def prewhiten(basis: Array, d: Array) -> tuple[Array, Dependence]:
    """Filter the scores by a first-order autoregression, and measure their dependence.

    Flipping signs erases the correlation between neighbouring blocks, which makes the test
    reject too often unless that correlation is removed first. The filter is fitted to scores
    of first-stage residuals, less their local means: a first stage that changes over time would
    otherwise pass for persistence, and power would fall as it grew.
    """
    scores = basis * d[:, None]
    noise = basis * (d - basis @ scores.sum(axis=0))[:, None]
    segments = count_segments(len(d))
    for segment in np.array_split(noise, segments):
        segment -= segment.mean(axis=0)
    # A closing zero makes this the Yule-Walker fit, whose bias `_shrink` undoes.
    fitted = autoregression(np.pad(noise, ((0, 1), (0, 0)))[None])
    slope = cap_roots(_shrink(fitted, noise, segments))
    root = float(np.clip(np.linalg.eigvals(slope).real.max(), 0.0, MAX_ROOT))
    remaining = _last_correlated_lag(surprises(noise[None], slope)[0, 1:])
    return surprises(scores[None], slope)[0], Dependence(root, remaining)


def _shrink(slope: Array, noise: Array, means: int) -> Array:
    """Move a slope matrix toward a common root, by as much as sampling error explains.

    With several instruments the unshrunk matrix adds more dependence than it removes.
    """
    n, q = noise.shape
    gram, common = noise.T @ noise, slope.trace() / q
    rest = slope - common * np.eye(q)
    spread = (np.linalg.pinv(gram, rcond=1e-12, hermitian=True) * (rest @ gram @ rest.T)).sum()
    weight = max(1 - 2 * q * q / n / spread, 0.0) if spread > 0 else 0.0
    # The last term undoes the downward bias of a root estimated after removing means.
    return weight * rest + (common + (means + (means + 3) * common) / n) * np.eye(q)


def _last_correlated_lag(noise: Array) -> int:
    """The longest short lag with a clearly positive autocorrelation, or 0."""
    white = noise @ np.linalg.pinv(noise.T @ noise, rcond=1e-12, hermitian=True)
    for lag in range(int(len(noise) ** (1 / 3)), 0, -1):
        products = np.einsum("ti,ti->t", white[lag:], noise[:-lag])
        if products.sum() > 2.5 * np.linalg.norm(products):
            return lag
    return 0


def count_blocks(n: int, q: int, dependence: Dependence) -> int:
    """As many blocks as the dependence allows, since a true first stage inflates long ones.

    Blocks lengthen with the sample in any case, for dependence too faint to detect.
    """
    allowed = n / max(dependence.span, 5 * dependence.remaining, 0.4 * n ** (1 / 3))
    for_length = max([count for count in BLOCK_COUNTS if count <= allowed], default=0)
    for_rank = min(count for count in BLOCK_COUNTS if count >= min(4 * q, BLOCK_COUNTS[-1]))
    return min(max(for_length, for_rank), n)
