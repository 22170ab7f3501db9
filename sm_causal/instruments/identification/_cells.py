"""The first-stage scores, summed into the cells that the identification test works on."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.instruments.identification._dependence import (
    BLOCK_COUNTS,
    MIN_ROWS,
    count_blocks,
    count_segments,
    prewhiten,
)
from sm_causal.instruments.search._criterion import instrument_basis, unit

# Shares in steps of 0.05 are whole numbers of these cells, and of half as many.
_CELLS = 40
# Standard deviation of the window that smooths the variances, as a share of the cells.
_SMOOTHING = 0.05
# Random signs hold their size up to this skewness of the sum of the scores.
_MOST_SKEW = 0.1
_ENTRIES_AT_ONCE = 1_000_000

#: Scores (cells + 1, q, draws), and their variances (cells + 1, q, q, draws or 1).
Sums = tuple[Array, Array]


@dataclass(frozen=True)
class FlippedCells:
    """Scores by cell, redrawn by giving each block of consecutive rows a random sign.

    A cell is a stretch of the rows that the search may drop, and is chosen or dropped whole.
    The kept rows form one last cell, which is in every subsample. Units are such that the
    variances add up to the identity.
    """

    parts: Array  #: (cells + 1, q, blocks): the sum of the scores in a cell and a block
    variances: Array  #: (cells + 1, q, q), the same in every draw
    persistent: bool  #: whether the scores' dependence outlasts a block

    def observed(self) -> Sums:
        return self.parts.sum(axis=2, keepdims=True), self.variances[..., None]

    def draw(self, rng: np.random.Generator, size: int) -> Sums:
        signs = rng.integers(2, size=(self.parts.shape[2], size)) * 2.0 - 1.0
        return self.parts @ signs, self.variances[..., None]

    def describe(self) -> str:
        return f"signs flipped in {self.parts.shape[2]} blocks"


@dataclass(frozen=True)
class ResampledCells(FlippedCells):
    """The same scores, redrawn by pairing the instruments with errors from other dates.

    A few skewed scores make a sum that is small whenever its estimated variance is, which random
    signs cannot mimic. Each draw estimates its variances anew, so errors whose variance moves with
    the instruments are still allowed.
    """

    z: Array  #: (rows, q), times the errors' local scale, and sorted by piece
    errors: Array
    starts: IntArray  #: the first row of each piece: the rows that share a cell and a block
    members: Array  #: (cells + 1, pieces), 1 where the piece is in the cell

    def draw(self, rng: np.random.Generator, size: int) -> Sums:
        (n, q), found = self.z.shape, []
        step = max(_ENTRIES_AT_ONCE // (n * q), 1)
        for done in range(0, size, step):
            errors = self.errors[rng.integers(n, size=(min(step, size - done), n, 1))]
            found.append(np.add.reduceat(errors * self.z, self.starts, axis=1))
        pieces = np.concatenate(found)
        roots, axes = np.linalg.eigh(pieces.swapaxes(1, 2) @ pieces)
        roots = np.maximum(roots, 1e-12 * roots[:, -1:] + 1e-300)
        pieces = (pieces @ (axes / np.sqrt(roots[:, None]))).transpose(1, 2, 0)
        variances = np.tensordot(self.members, pieces[:, :, None] * pieces[:, None], axes=1)
        return np.tensordot(self.members, pieces, axes=1), _smooth(variances)

    def describe(self) -> str:
        return "skewed errors resampled"


@dataclass(frozen=True)
class RotatedCells:
    """Scores of an event dummy by cell, redrawn by rotating the events within each cell.

    Squared changes on a few event days are so skewed that flipping signs rejects far too often.
    Rotation keeps the skewness, and compares events only with control days near them.
    """

    rotations: Array  #: (cells + 1, longest cell): the score after each rotation; none is kept
    lengths: IntArray
    variances: Array

    def observed(self) -> Sums:
        return self.rotations[:, :1, None], self.variances[..., None]

    def draw(self, rng: np.random.Generator, size: int) -> Sums:
        turns = rng.integers(self.lengths[:, None], size=(len(self.lengths), size))
        return np.take_along_axis(self.rotations, turns, axis=1)[:, None], self.variances[..., None]

    def describe(self) -> str:
        return f"events rotated in {len(self.lengths) - 1} blocks"


Cells = FlippedCells | RotatedCells


def score_cells(z: Array, d: Array, free: BoolArray) -> FlippedCells:
    """Prewhiten the scores z * d, sum them into cells, and estimate each cell's variance."""
    basis, d = instrument_basis(z), unit(d, "treatment")
    n, q = basis.shape
    fewest, most = max(MIN_ROWS, 2 * q), BLOCK_COUNTS[-1] // 2
    if n < fewest or q > most:
        raise InputError(
            f"The identification test needs at least {fewest} rows and at most {most} "
            f"instruments; there are {n} rows and {q} instruments."
        )
    scores, dependence = prewhiten(basis, d)
    blocks = count_blocks(n, q, dependence)
    cells = min(_CELLS, blocks, int(free.sum()))
    cell = np.full(n, cells)
    cell[free] = _split(int(free.sum()), cells)
    parts = np.zeros((cells + 1, blocks, q))
    block = _split(n, blocks)
    np.add.at(parts, (cell, block), scores)
    roots, axes = np.linalg.eigh(np.tensordot(parts, parts, axes=([0, 1], [0, 1])))
    if roots[0] <= 1e-12 * roots[-1]:
        raise InputError(
            "The identification test compares stretches of the sample, but the products of the "
            "instruments and the treatment are zero in nearly all of them."
        )
    parts = (parts @ (axes / np.sqrt(roots))).swapaxes(1, 2)
    variances = _smooth(parts @ parts.swapaxes(1, 2))
    persistent = dependence.outlasts(n / blocks)
    errors = d - basis @ (d @ basis)
    if _skewness(basis, errors) <= _MOST_SKEW:
        return FlippedCells(parts, variances, persistent)
    errors, scale = _level(errors)
    piece = cell * blocks + block
    order = piece.argsort(kind="stable")
    labels, starts = np.unique(piece[order], return_index=True)
    members = 1.0 * (labels // blocks == np.arange(cells + 1)[:, None])
    z = (basis * scale[:, None])[order]
    return ResampledCells(parts, variances, persistent, z, errors, starts, members)


def _skewness(basis: Array, errors: Array) -> float:
    """The size of the skewness of the sum of the scores, if the errors are independent of z."""
    if errors @ errors < 1e-20:
        return 0.0
    of_z = np.linalg.norm(np.einsum("tq,tq->t", basis, basis) @ basis)
    centred = unit(errors - errors.mean(), "treatment")
    return float(np.sqrt(len(errors)) * of_z * abs(centred**2 @ centred))


def _level(errors: Array) -> tuple[Array, Array]:
    """The errors on one scale and centred, and each row's own scale: that of its stretch."""
    segment = _split(len(errors), count_segments(len(errors)))
    scale = (np.bincount(segment, np.abs(errors)) / np.bincount(segment))[segment]
    level = np.divide(errors, scale, out=np.zeros_like(scale), where=scale > 0)
    return level - level.mean(), scale


def rotated_cells(events: BoolArray, d: Array) -> RotatedCells | None:
    """Every rotation's score in each cell, or None if few events have control days near them."""
    n = len(d)
    if n < 2 * MIN_ROWS:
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
