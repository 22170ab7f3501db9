"""Each row's leverage in the controls and the fixed effects, for "HC2" and "HC3"."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sm_causal.core._limits import MAX_CELLS, MAX_COLUMNS, check_limit
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._linalg import orthonormal, row_leverage
from sm_causal.core.inference._sums import renumber
from sm_causal.projection._absorb import Effects
from sm_causal.projection._partial import Controls, within

_CELLS_AT_ONCE = 2**22


def control_leverage(controls: Controls, rows: BoolArray) -> Array:
    """The diagonal of the projection on the controls and effects of some rows; zero on the others."""
    found = np.zeros(len(rows))
    if not rows.any():
        return found
    x, root = controls.x[rows], None if controls.root is None else controls.root[rows]
    if not controls.effects:
        found[rows] = row_leverage(Controls(x, root=root).basis)
        return found
    codes = [own[rows] for own in controls.effects]
    varying = within(x, Effects(codes, root), root)
    found[rows] = row_leverage(orthonormal(x[:, varying])[0])
    found[rows] += _effect_leverage(codes, np.ones(len(x)) if root is None else root**2)
    return found


def _effect_leverage(codes: Sequence[IntArray], weights: Array) -> Array:
    """That in the largest set, plus that in the others' dummies less their means within it."""
    first, *others = sorted(map(renumber, codes), key=lambda own: -own.max())
    totals = np.bincount(first, weights)
    found = weights / totals[first]
    if not others:
        return found
    each, remedy = np.arange(len(first)), "Use cov_type='HC1', or cluster."
    rest = sparse.csr_array(sparse.hstack([sparse.coo_array((weights, (each, c))) for c in others]))
    count = rest.shape[1]
    check_limit(count, MAX_COLUMNS, "further fixed effects under 'HC2' or 'HC3'", remedy)
    check_limit(count * len(totals), MAX_CELLS, "pairs of fixed effects", remedy)
    sums = (sparse.coo_array((np.ones(len(first)), (first, each))) @ rest).toarray()
    dummies, means = rest.astype(bool).astype(float), sums / totals[:, None]
    cross = (dummies.T @ rest).toarray()
    size = np.sqrt(cross.diagonal())
    values, vectors = np.linalg.eigh((cross - sums.T @ means) / np.outer(size, size))
    root = vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]) / size[:, None]
    means, step = means @ root, max(_CELLS_AT_ONCE // count, 1)
    for start in range(0, len(first), step):
        part = slice(start, start + step)
        found[part] += weights[part] * row_leverage(dummies[part] @ root - means[first[part]])
    return found
