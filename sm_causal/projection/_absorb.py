"""Remove fixed effects by sparse algebra, without building their dummies."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._sums import renumber

# What may remain of the effects in a column, as a share of its length.
_TOLERANCE = 1e-13
# Up to here, the rank of three or more sets comes from a dense matrix, and is exact.
_MOST_FACTORISED = 5_000


class Effects:
    """The dummies of several sets of codes, with each row multiplied by `root` if that is given.

    The largest set is removed by its means. What the others then explain is found by conjugate
    gradients, which need only the table of how many rows each pair of effects shares.
    """

    def __init__(self, codes: Sequence[IntArray], root: Array | None = None) -> None:
        self._first, *self._others = sorted(map(renumber, codes), key=lambda own: -own.max())
        self._root, weights = root, None if root is None else root**2
        self._totals = np.bincount(self._first, weights)
        if self._others:
            tables = [_shared_rows(self._first, own, weights) for own in self._others]
            self._shared = sparse.csr_array(sparse.hstack(tables)) if tables[1:] else tables[0]
            self._within = _within(self._others, weights)
            self._edges = np.cumsum([table.shape[1] for table in tables[:-1]], dtype=int)

    def _sums(self, series: Array, codes: IntArray) -> Array:
        return np.bincount(codes, series if self._root is None else series * self._root)

    def _subtract(self, series: Array, codes: IntArray, levels: Array) -> None:
        series -= levels.take(codes) if self._root is None else levels.take(codes) * self._root

    def remove(self, columns: Array) -> None:
        """Replace each column by its residuals on the effects. Contiguous columns are quickest."""
        first, others, totals, series = self._first, self._others, self._totals, columns.T
        for x in series:
            self._subtract(x, first, self._sums(x, first) / totals)
        if not others or not len(series):
            return
        # These means are rounding error, but without them the equations have no solution.
        means = np.column_stack([self._sums(x, first) / totals for x in series])
        sums = np.column_stack([np.concatenate([self._sums(x, c) for c in others]) for x in series])
        enough = _TOLERANCE**2 * np.einsum("kt,kt->k", series, series)
        levels = self._solve(sums - self._shared.T @ means, enough)
        means -= self._shared @ levels / totals[:, None]
        for x, own, rest in zip(series, means.T, levels.T):
            for codes, values in zip([first, *others], [own, *np.split(rest, self._edges)]):
                self._subtract(x, codes, values)

    def _solve(self, sums: Array, enough: Array) -> Array:
        """Conjugate gradients for all columns at once, with the effects' sizes as preconditioner."""
        shared, totals = self._shared, self._totals[:, None]
        sizes = self._within.diagonal()[:, None]
        if 4 * shared.nnz > np.prod(shared.shape, dtype=float):
            shared = shared.toarray()
        levels, direction = np.zeros(sums.shape), sums / sizes
        error = np.einsum("mk,mk->k", sums, direction)
        # Without rounding, the method ends after as many steps as there are effects.
        for _ in range(10 * len(sums) + 100):
            active = error > enough
            if not active.any():
                return levels
            change = self._within @ direction - shared.T @ (shared @ direction / totals)
            curvature = np.einsum("mk,mk->k", direction, change)
            # A direction that the largest set already spans changes no residual.
            active &= curvature > 1e-14 * np.einsum("mk,mk->k", direction, sizes * direction)
            step = np.divide(error, curvature, out=np.zeros(len(error)), where=active)
            levels += step * direction
            sums = (sums - step * change) * active
            scaled = sums / sizes
            before, error = error, np.einsum("mk,mk->k", sums, scaled)
            direction = scaled + error / np.where(active, before, np.inf) * direction
        raise InputError(
            "The fixed effects cannot be removed accurately, as their sets are barely connected or "
            "the weights are extreme. Absorb fewer sets."
        )

    @cached_property
    def rank(self) -> int:
        """How many effects the rows identify.

        Two sets lose one effect in each connected group. Beyond `_MOST_FACTORISED`, a further set
        loses as many as it does beside any single earlier one, which may count too many.
        """
        sets = [self._first, *self._others]
        counts = [int(own.max()) + 1 for own in sets]
        if len(sets) == 1:
            return counts[0]
        if len(sets) == 2:
            return sum(counts) - _groups(self._shared)
        if sum(counts[1:]) <= _MOST_FACTORISED:
            explained = self._shared.T @ sparse.csr_array(
                self._shared.multiply(1 / self._totals[:, None])
            )
            size = np.sqrt(self._within.diagonal())
            gram = (self._within - explained).toarray() / np.outer(size, size)
            absorbed = gram.diagonal().max() < 1e-10
            return counts[0] + (0 if absorbed else int(lapack.dpstrf(gram, tol=1e-10)[2]))
        lost = [max(_groups(_shared_rows(a, b)) for a in sets[:j]) for j, b in enumerate(sets) if j]
        return sum(counts) - sum(lost)


def without_singletons(rows: BoolArray, codes: Sequence[IntArray]) -> BoolArray:
    """The rows, less those that are alone in some effect, until none is (Correia 2015)."""
    rows, settled, turn = rows.copy(), 0, 0
    while settled < len(codes):
        own = codes[turn % len(codes)]
        alone = np.bincount(own[rows], minlength=int(own.max()) + 1) == 1
        if alone.any():
            rows &= ~alone[own]
            settled = 0
        settled, turn = settled + 1, turn + 1
    return rows


def _shared_rows(left: IntArray, right: IntArray, weights: Array | None = None) -> sparse.csr_array:
    """For each pair of effects from two sets, the weight of the rows that they share."""
    weights = np.ones(len(left)) if weights is None else weights
    return sparse.csr_array((weights, (left.astype(np.int32), right.astype(np.int32))))


def _within(sets: Sequence[IntArray], weights: Array | None) -> sparse.csr_array:
    """The cross-products of the dummies of some sets."""
    if len(sets) == 1:
        each = np.arange(sets[0].max() + 1)
        return _shared_rows(each, each, np.bincount(sets[0], weights).astype(float))
    return sparse.csr_array(
        sparse.bmat([[_shared_rows(a, b, weights) for b in sets] for a in sets])
    )


def _groups(shared: sparse.csr_array) -> int:
    """The number of connected groups among two sets, from the table of the rows that they share."""
    left, right = shared.shape
    edges = np.r_[shared.indptr, np.full(right, shared.nnz)].astype(np.int32)
    graph = (shared.data, (shared.indices + left).astype(np.int32), edges)
    return connected_components(sparse.csr_array(graph, (left + right,) * 2), directed=False)[0]
