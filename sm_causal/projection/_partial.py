"""Take the controls out of many regressions that differ only in their outcome and rows.

Series lie along the last axis, with zeros on the rows that a regression does not use.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._linalg import orthonormal
from sm_causal.projection._absorb import absorb

# Cross-products lose about this factor in accuracy; past it, a regression gets its own basis.
_WORST_CONDITION = 1e4


@dataclass(frozen=True)
class Partialled:
    """Residuals on the controls. Responses with the same rows and treatment share a first stage.

    `y` and `stage` have an entry per response; `stage` indexes the rest, which have one per first
    stage. Each `z` (instruments by rows) is orthonormal, with zeros for a redundant instrument.
    `controls` counts the controls and fixed effects that the rows identify.
    """

    y: Array
    stage: IntArray
    rows: BoolArray
    d: Array
    z: Array
    controls: IntArray

    @property
    def instruments(self) -> IntArray:
        """How many instruments vary independently in each first stage."""
        return self.z.any(axis=2).sum(axis=1)

    @property
    def usable(self) -> BoolArray:
        """Whether each first stage can be fitted, with rows to spare."""
        count = self.instruments
        return (
            (self.rows.sum(axis=1) > self.controls + count + 1) & (count > 0) & self.d.any(axis=1)
        )

    def flaw(self, stage: int) -> str:
        """Why a first stage gives no estimate."""
        count, needed = self.rows[stage].sum(), self.controls[stage] + self.z.shape[1] + 2
        if count < needed:
            return f"Only {count} rows have the outcome and the treatment, which is too few."
        if not self.z[stage].any():
            return "The instruments do not vary on those rows, given the controls."
        if not self.d[stage].any():
            return "The treatment does not vary on those rows, given the controls."
        return "The instruments are exactly unrelated to the treatment on those rows."


def squares(x: Array) -> Array:
    """Each series' sum of squares."""
    return np.einsum("...t,...t->...", x, x)


def partial_out(
    y: Array, d: Array, which: IntArray, z: Array, x: Array, effects: Sequence[IntArray] = ()
) -> Partialled:
    """Partial x and the fixed effects out of each response, on the rows that it has.

    y (responses by rows) and d (treatments by rows) are NaN where absent, and response j goes with
    treatment `which[j]`. z and x are complete, with a column per variable.
    """
    present = ~(np.isnan(y) | np.isnan(d)[which])
    stages: dict[tuple[int, bytes], int] = {}
    keys = zip(which.tolist(), map(bytes, np.packbits(present, axis=1)))
    stage = np.array([stages.setdefault(key, len(stages)) for key in keys])
    first = np.unique(stage, return_index=True)[1]
    rows, count, (n, q) = present[first], len(first), z.shape
    series = np.concatenate(
        [
            np.where(present, y, 0),
            np.where(rows, d[which[first]], 0),
            (rows[:, None] * z.T).reshape(-1, n),
        ]
    )
    owner = np.concatenate([stage, np.arange(count), np.arange(count).repeat(q)])
    noise = rounding(series, rows.sum(axis=1)[owner])
    controls, left = np.zeros(count, dtype=int), np.arange(count)
    if not effects:
        controls[:], left = _on_shared_basis(series, owner, rows, x)
    for j in left:
        controls[j] = _on_own_basis(series, owner == j, rows[j], x, effects)
    series[squares(series) <= noise] = 0
    y, d, z = np.split(series, [len(y), len(y) + count])
    return Partialled(y, stage, rows, d, _orthonormalise(z.reshape(count, q, n)), controls)


def rounding(series: Array, counts: IntArray | int) -> Array:
    """The sum of squares that rounding to single floats leaves after an exact fit."""
    total = squares(series)
    spread = total - series.sum(axis=1) ** 2 / np.maximum(counts, 1)
    return np.maximum(1e-13 * spread, 1e-24 * total)


def _on_shared_basis(
    series: Array, owner: IntArray, rows: BoolArray, x: Array
) -> tuple[int, IntArray]:
    """Residualise in place. Returns the rank of x, and the first stages that remain to be done.

    The controls are orthonormalised once. A regression then needs only the cross-products of the
    few rows that it lacks.
    """
    basis = orthonormal(x)[0]
    k = basis.shape[1]
    if k == 0:
        return 0, np.arange(0)
    sums, identity, left = series @ basis, np.eye(k), []
    order, edges = np.argsort(owner), np.r_[0, np.bincount(owner).cumsum()].tolist()
    for j, used in enumerate(rows):
        few = 2 * np.count_nonzero(used) < len(used)
        part = basis[used if few else ~used]
        gram = part.T @ part if few else identity - part.T @ part
        factor, failed = lapack.dpotrf(gram)
        root = lapack.dtrtri(factor)[0]
        if failed or squares(root).max() > _WORST_CONDITION:
            root[:] = 0
            left.append(j)
        own = order[edges[j] : edges[j + 1]]
        sums[own] = sums[own] @ root @ root.T
    series -= sums @ basis.T
    series *= rows[owner]
    return k, np.array(left, dtype=int)


def _on_own_basis(
    series: Array, own: BoolArray, used: BoolArray, x: Array, effects: Sequence[IntArray]
) -> int:
    """Residualise some series in place, and return the rank of their controls and effects."""
    if not used.any():
        return 0
    values, x, rank = series[own][:, used].T, x[used], 0
    if effects:
        noise = rounding(x.T, len(x))
        both, rank = absorb(np.hstack([values, x]), [codes[used] for codes in effects])
        values, x = np.split(both, [values.shape[1]], axis=1)
        x = x[:, squares(x.T) > noise]
    basis = orthonormal(x)[0]
    series[np.ix_(own, used)] = (values - basis @ (basis.T @ values)).T
    return rank + basis.shape[1]


def _orthonormalise(z: Array) -> Array:
    """Gram-Schmidt in place, for all first stages at once."""
    for j in range(z.shape[1]):
        new, before = z[:, j], squares(z[:, j])
        # A second pass removes what rounding leaves of the first.
        for _ in range(2 * (j > 0)):
            new -= np.einsum("sq,sqt->st", np.einsum("sqt,st->sq", z[:, :j], new), z[:, :j])
        after = squares(new)
        new /= np.where(after > 1e-13 * before, np.sqrt(after), np.inf)[:, None]
    return z
