"""Remove fixed effects exactly, without building their dummies."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from sm_causal.core._limits import check_limit
from sm_causal.core._types import Array, IntArray

# All sets but the largest share one dense matrix, with a row and a column per effect.
MAX_FURTHER_EFFECTS = 5_000


def absorb(values: Array, effects: Sequence[IntArray]) -> tuple[Array, int]:
    """The residuals of the columns of `values` on the dummies of all `effects`, and their rank."""
    first, *others = sorted(map(_dummies, effects), key=lambda dummies: -dummies.shape[1])
    means = sparse.csr_array(first.T.multiply(1 / first.sum(axis=0)[:, None]))
    values = values - first @ (means @ values)
    if not others:
        return values, first.shape[1]
    check_limit(
        sum(dummies.shape[1] for dummies in others),
        MAX_FURTHER_EFFECTS,
        "fixed effects beside those of the largest set",
        "Absorb fewer.",
    )
    rest = sparse.csr_array(sparse.hstack(others))
    gram = (rest.T @ rest - (rest.T @ first) @ (means @ rest)).toarray()
    size = np.sqrt(rest.sum(axis=0))
    gram /= np.outer(size, size)
    if gram.diagonal().max() < 1e-10:
        return values, first.shape[1]
    # Pivoting sets aside the effects that others repeat, as one does in each connected group.
    factor, order, rank, _ = lapack.dpstrf(gram, tol=1e-10)
    kept = order[:rank] - 1
    sums = (rest.T @ values / size[:, None])[kept]
    levels = np.zeros((len(size), values.shape[1]))
    levels[kept] = linalg.cho_solve((np.triu(factor[:rank, :rank]), False), sums)
    fitted = rest @ (levels / size[:, None])
    return values - fitted + first @ (means @ fitted), first.shape[1] + rank


def _dummies(codes: IntArray) -> sparse.csr_array:
    column = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    return sparse.csr_array((np.ones(len(codes)), column, np.arange(len(codes) + 1)))
