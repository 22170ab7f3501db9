"""Remove fixed effects by sparse algebra, without building their dummies."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray, IntArray

# What may remain of the effects in a column, as a share of its length.
_TOLERANCE = 1e-13
# Up to here, the rank of three or more sets comes from a dense matrix, and is exact.
_MOST_FACTORISED = 5_000
_CELLS_AT_ONCE = 2**22


class Effects:
    """The dummies of several sets of codes, with each row multiplied by `root` if that is given.

    The largest set is removed by its means. What the others then explain is found by conjugate
    gradients, which need only the table of how many rows each pair of effects shares.
    """

    def __init__(self, codes: Sequence[IntArray], root: Array | None = None) -> None:
        self._sets = sorted(map(_renumber, codes), key=lambda own: -own.max())
        first, *others = self._sets
        root = np.ones(len(first)) if root is None else root
        self._first = _dummies([first], root)
        self._totals = np.bincount(first, root**2)[:, None]
        self._rest = _dummies(others, root) if others else None
        if self._rest is not None:
            self._within = sparse.csr_array(self._rest.T @ self._rest)
            self._shared = sparse.csr_array(self._first.T @ self._rest)

    def remove(self, values: Array) -> None:
        """Replace each column of `values` by its residuals on the effects."""
        width = max(_CELLS_AT_ONCE // len(values), 1)
        for start in range(0, values.shape[1], width):
            part = np.ascontiguousarray(values[:, start : start + width])
            part -= self._first @ (self._first.T @ part / self._totals)
            if self._rest is not None:
                # These means are rounding error, but without them the equations have no solution.
                means = self._first.T @ part / self._totals
                sums = self._rest.T @ part - self._shared.T @ means
                levels = self._solve(sums, _TOLERANCE**2 * np.einsum("tk,tk->k", part, part))
                part -= self._rest @ levels
                part += self._first @ (self._shared @ levels / self._totals - means)
            if width < values.shape[1] or not values.flags.c_contiguous:
                values[:, start : start + width] = part

    def _solve(self, sums: Array, enough: Array) -> Array:
        """Conjugate gradients for all columns at once, with the effects' sizes as preconditioner."""
        shared, sizes = self._shared, self._within.diagonal()[:, None]
        if 4 * shared.nnz > np.prod(shared.shape, dtype=float):
            shared = shared.toarray()
        levels, direction = np.zeros(sums.shape), sums / sizes
        error = np.einsum("mk,mk->k", sums, direction)
        # Without rounding, the method ends after as many steps as there are effects.
        for _ in range(10 * len(sums) + 100):
            active = error > enough
            if not active.any():
                return levels
            change = self._within @ direction - shared.T @ (shared @ direction / self._totals)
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
        sets, counts = self._sets, [int(own.max()) + 1 for own in self._sets]
        if len(sets) == 1:
            return counts[0]
        if len(sets) == 2:
            return sum(counts) - _groups(self._shared)
        if sum(counts[1:]) <= _MOST_FACTORISED:
            explained = self._shared.T @ sparse.csr_array(self._shared.multiply(1 / self._totals))
            size = np.sqrt(self._within.diagonal())
            gram = (self._within - explained).toarray() / np.outer(size, size)
            absorbed = gram.diagonal().max() < 1e-10
            return counts[0] + (0 if absorbed else int(lapack.dpstrf(gram, tol=1e-10)[2]))
        each = [_dummies([own], np.ones(len(own))) for own in sets]
        lost = [max(_groups(a.T @ b) for a in each[:j]) for j, b in enumerate(each) if j]
        return sum(counts) - sum(lost)


def without_singletons(rows: BoolArray, codes: Sequence[IntArray]) -> BoolArray:
    """The rows, less those that are alone in some effect, until none is (Correia 2015)."""
    rows, settled, turn = rows.copy(), 0, 0
    while settled < len(codes):
        own = codes[turn % len(codes)]
        alone = np.bincount(own, rows) == 1
        if alone.any():
            rows &= ~alone[own]
            settled = 0
        settled, turn = settled + 1, turn + 1
    return rows


def _renumber(codes: IntArray) -> IntArray:
    return (np.cumsum(np.bincount(codes) > 0, dtype=np.int32) - 1).take(codes)


def _dummies(sets: Sequence[IntArray], root: Array) -> sparse.csr_array:
    starts = np.cumsum([0, *(own.max() + 1 for own in sets)], dtype=np.int32)
    columns = (np.column_stack(sets) + starts[:-1]).ravel()
    edges = np.arange(0, len(columns) + 1, len(sets), dtype=np.int32)
    return sparse.csr_array((root.repeat(len(sets)), columns, edges), (len(root), starts[-1]))


def _groups(shared: sparse.csr_array) -> int:
    """The number of connected groups among two sets, from the table of the rows that they share."""
    table, (left, right) = sparse.csr_array(shared), shared.shape
    edges = np.r_[table.indptr, np.full(right, table.nnz)].astype(np.int32)
    graph = (table.data, (table.indices + left).astype(np.int32), edges)
    return connected_components(sparse.csr_array(graph, (left + right,) * 2), directed=False)[0]
