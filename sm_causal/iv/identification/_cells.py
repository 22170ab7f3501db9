"""The first-stage scores, summed into the cells that the identification test works on."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._hac import MAX_ROOT, autoregression, cap_roots, surprises
from sm_causal.iv.search._criterion import instrument_basis, unit

_MIN_ROWS = 20
# Shares in steps of 0.05 are whole numbers of these cells, and of half as many.
_CELLS = 40
_BLOCK_COUNTS = (20, 40, 80, 160)
_SEGMENTS = 8
# Standard deviation of the window that smooths the variances, as a share of the cells.
_SMOOTHING = 0.05


@dataclass(frozen=True)
class FlippedCells:
    """Scores by cell, redrawn by giving each block of consecutive rows a random sign.

    A cell is a stretch of the rows that the search may drop, and is chosen or dropped whole.
    The kept rows form one last cell, which is in every subsample. Units are such that the
    variances add up to the identity.
    """

    parts: Array  #: (cells + 1, q, blocks): the sum of the scores in a cell and a block
    variances: Array  #: (cells + 1, q, q), the same in every draw

    def observed(self) -> Array:
        return self.parts.sum(axis=2, keepdims=True)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.parts @ (rng.integers(2, size=(self.parts.shape[2], size)) * 2.0 - 1.0)

    def describe(self) -> str:
        return f"signs flipped in {self.parts.shape[2]} blocks"


@dataclass(frozen=True)
class RotatedCells:
    """Scores of an event dummy by cell, redrawn by rotating the events within each cell.

    Squared changes on a few event days are so skewed that flipping signs rejects far too often.
    Rotation keeps the skewness, and compares events only with control days near them.
    """

    rotations: Array  #: (cells + 1, longest cell): the score after each rotation; none is kept
    lengths: IntArray
    variances: Array

    def observed(self) -> Array:
        return self.rotations[:, :1, None]

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        turns = rng.integers(self.lengths[:, None], size=(len(self.lengths), size))
        return np.take_along_axis(self.rotations, turns, axis=1)[:, None]

    def describe(self) -> str:
        return f"events rotated in {len(self.lengths) - 1} blocks"


Cells = FlippedCells | RotatedCells


def flipped_cells(z: Array, d: Array, free: BoolArray) -> FlippedCells:
    """Prewhiten the scores z * d, sum them into cells, and estimate each cell's variance."""
    basis, d = instrument_basis(z), unit(d, "treatment")
    n, q = basis.shape
    fewest, most = max(_MIN_ROWS, 2 * q), _BLOCK_COUNTS[-1] // 2
    if n < fewest or q > most:
        raise InputError(
            f"The identification test needs at least {fewest} rows and at most {most} "
            f"instruments; there are {n} rows and {q} instruments."
        )
    scores, dependence = _prewhiten(basis, d)
    blocks = _count_blocks(n, q, dependence)
    cells = min(_CELLS, blocks, int(free.sum()))
    cell = np.full(n, cells)
    cell[free] = _split(int(free.sum()), cells)
    parts = np.zeros((cells + 1, blocks, q))
    np.add.at(parts, (cell, _split(n, blocks)), scores)
    roots, axes = np.linalg.eigh(np.tensordot(parts, parts, axes=([0, 1], [0, 1])))
    if roots[0] <= 1e-12 * roots[-1]:
        raise InputError(
            "The identification test compares stretches of the sample, but the products of the "
            "instruments and the treatment are zero in nearly all of them."
        )
    parts = (parts @ (axes / np.sqrt(roots))).swapaxes(1, 2)
    return FlippedCells(parts, _smooth(parts @ parts.swapaxes(1, 2)))


def rotated_cells(events: BoolArray, d: Array) -> RotatedCells | None:
    """Every rotation's score in each cell, or None if few events have control days near them."""
    n = len(d)
    if n < 2 * _MIN_ROWS:
        return None
    cells = _CELLS if n >= 10 * _CELLS else _CELLS // 2
    cell = _split(n, cells)
    lengths = np.bincount(cell, minlength=cells + 1).clip(1)
    contrast = events - (np.bincount(cell, events) / lengths[:-1])[cell]
    if contrast.var() <= events.var() / 2:
        return None
    d = unit(d, "treatment")
    rotations = np.zeros((cells + 1, lengths.max()))
    for row, rows in zip(rotations, np.split(np.arange(n), lengths[:-2].cumsum())):
        spectrum = np.fft.rfft(contrast[rows]).conj() * np.fft.rfft(d[rows])
        row[: len(rows)] = np.fft.irfft(spectrum, len(rows))
    variances = (rotations**2).sum(axis=1) / lengths
    total = variances.sum()
    if total <= 1e-24:
        return None
    return RotatedCells(
        rotations / np.sqrt(total), lengths, _smooth(variances[:, None, None] / total)
    )


def _prewhiten(basis: Array, d: Array) -> tuple[Array, float]:
    """Filter the scores by a first-order autoregression, and find the shortest safe block.

    Flipping signs erases the correlation between neighbouring blocks, which makes the test
    reject too often unless that correlation is removed first. The filter is fitted to scores
    of first-stage residuals, less their local means: a first stage that changes over time would
    otherwise pass for persistence, and power would fall as it grew.
    """
    scores = basis * d[:, None]
    noise = basis * (d - basis @ scores.sum(axis=0))[:, None]
    segments = min(_SEGMENTS, len(d) // _MIN_ROWS)
    for segment in np.array_split(noise, segments):
        segment -= segment.mean(axis=0)
    # A closing zero makes this the Yule-Walker fit, whose bias `_shrink` undoes.
    fitted = autoregression(np.pad(noise, ((0, 1), (0, 0)))[None])
    slope = cap_roots(_shrink(fitted, noise, segments))
    root = float(np.clip(np.linalg.eigvals(slope).real.max(), 0.0, MAX_ROOT))
    remaining = _last_correlated_lag(surprises(noise[None], slope)[0, 1:])
    return surprises(scores[None], slope)[0], max(2 * (1 + root) / (1 - root), 5 * remaining)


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


def _count_blocks(n: int, q: int, shortest: float) -> int:
    """As many blocks as the dependence allows, since a true first stage inflates long ones.

    Blocks lengthen with the sample in any case, for dependence too faint to detect.
    """
    allowed = n / max(shortest, 0.4 * n ** (1 / 3))
    for_length = max([count for count in _BLOCK_COUNTS if count <= allowed], default=0)
    for_rank = min(count for count in _BLOCK_COUNTS if count >= min(4 * q, _BLOCK_COUNTS[-1]))
    return min(max(for_length, for_rank), n)


def _split(rows: int, parts: int) -> Array:
    """Number the rows by which of some near-equal consecutive parts they fall in."""
    return np.arange(rows) * parts // max(rows, 1)


def _smooth(variances: Array) -> Array:
    """Average over nearby cells, the kept one apart. Reflection at the ends preserves the total."""
    cells = len(variances) - 1
    place = np.arange(cells)
    images = np.stack([place, -1 - place, 2 * cells - 1 - place])[:, :, None]
    weights = np.exp(-0.5 * ((images - place) / max(_SMOOTHING * cells, 0.5)) ** 2).sum(axis=0)
    smoothed = np.tensordot(weights / weights.sum(axis=0), variances[:-1], axes=1)
    return np.concatenate([smoothed, variances[-1:]])
