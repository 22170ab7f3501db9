"""Take the controls out of many regressions that differ only in their outcome and rows.

Series lie along the last axis, with zeros on the rows that a regression does not use.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._linalg import orthonormal
from sm_causal.instruments._problem import Equation
from sm_causal.projection._absorb import Effects, without_singletons

# Cross-products lose about this factor in accuracy; past it, a regression gets its own basis.
_WORST_CONDITION = 1e4


@dataclass(frozen=True)
class Controls:
    """Complete columns `x`, codes of fixed effects, and the square roots of any analytic weights."""

    x: Array
    effects: Sequence[IntArray] = ()
    root: Array | None = None

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of the weighted controls, on all rows."""
        return _basis(self.x, self.root)


@dataclass(frozen=True)
class Block:
    """Some regressions, by number, before the controls are taken out.

    `y` (regressions by rows) and `d` (versions by treatments by rows) are NaN where absent, and
    regression j goes with version `which[j]` of the treatments. `z` is complete, with a column per
    instrument.
    """

    regressions: IntArray
    y: Array
    d: Array
    which: IntArray
    z: Array
    controls: Controls

    @property
    def present(self) -> BoolArray:
        """The rows that each regression has."""
        return ~(np.isnan(self.y) | np.logical_or.reduce(np.isnan(self.d), axis=1)[self.which])

    def on(self, rows: BoolArray) -> "Block":
        """The same regressions on fewer rows, which may differ between them."""
        return replace(self, y=np.where(rows, self.y, np.nan))


@dataclass(frozen=True)
class Partialled:
    """Weighted residuals on the controls. Regressions with the same rows share a first stage.

    `y` and `stage` have an entry per regression; `stage` indexes the rest, which have one per first
    stage. Each `d` holds treatments by rows. Each `z` (instruments by rows) is orthonormal, with
    zeros for a redundant instrument. `controls` counts the controls and fixed effects that the rows
    identify. A row that is alone in a fixed effect is not among the `rows`.
    """

    y: Array
    stage: IntArray
    rows: BoolArray
    d: Array
    z: Array
    controls: IntArray

    @cached_property
    def counts(self) -> IntArray:
        """The number of rows in each first stage."""
        return np.count_nonzero(self.rows, axis=1)

    @cached_property
    def instruments(self) -> IntArray:
        """How many instruments vary independently in each first stage."""
        return self.z.any(axis=2).sum(axis=1)

    @cached_property
    def slopes(self) -> Array:
        """The first-stage coefficients, as treatments by instruments."""
        return np.einsum("sqt,snt->snq", self.z, self.d)

    @cached_property
    def usable(self) -> BoolArray:
        """Whether each first stage can be fitted, with rows to spare."""
        enough = self.counts > self.controls + self.instruments + 1
        return enough & (self.instruments >= self.d.shape[1]) & np.all(self.d.any(axis=2), axis=1)

    def flaw(self, stage: int) -> str:
        """Why a first stage gives no estimate."""
        count, several = self.counts[stage], self.d.shape[1] > 1
        if count < self.controls[stage] + self.z.shape[1] + 2:
            return f"Only {count} rows have the outcome and the treatment, which is too few."
        if not self.z[stage].any():
            return "The instruments do not vary on those rows, given the controls."
        if not self.d[stage].any(axis=1).all():
            which = "A" if several else "The"
            return f"{which} treatment does not vary on those rows, given the controls."
        if several:
            return "The treatments, or their first stages, are collinear on those rows."
        return "The instruments are exactly unrelated to the treatment on those rows."

    def equation(self, stage: int, y: Array, d: Array, clock: Clock) -> Equation:
        """An outcome and one treatment or several, with a first stage's instruments, on its own rows."""
        rows = self.rows[stage]
        z = self.z[stage].compress(rows, axis=1)
        arrays = y[rows], d.compress(rows, axis=-1).T, z[z.any(axis=1)].T
        return Equation.partialled(*arrays, clock.take(rows), int(self.controls[stage]))


def squares(x: Array) -> Array:
    """Each series' sum of squares."""
    return np.einsum("...t,...t->...", x, x)


def products(series: Array) -> Array:
    """The cross-products within each of a stack of sets of series."""
    return series @ series.swapaxes(1, 2)


def partial_out(block: Block) -> Partialled:
    """Take the controls and the fixed effects out of each regression, on the rows that it has."""
    stage, first, rows = _stages(block.present, block.which.tolist(), block.controls)
    count, (n, q), treatments = len(first), block.z.shape, block.d.shape[1]
    # Under least squares the instruments are the treatments, which need not be partialled twice.
    own_instruments = np.array_equal(block.d, block.z.T[None])
    each, q = np.arange(count), 0 if own_instruments else q
    owner = np.concatenate([stage, each.repeat(treatments), each.repeat(q)])
    series = np.zeros((len(owner), n))
    y, d, z = np.split(series, [len(stage), len(stage) + count * treatments])
    d, z = d.reshape(count, treatments, n), z.reshape(count, q, n)
    np.copyto(y, block.y, where=rows[stage])
    np.copyto(d, block.d[block.which[first]], where=rows[:, None])
    np.copyto(z, block.z.T[:q], where=rows[:, None])
    ranks = _residualise(series, owner, rows, block.controls)
    return Partialled(y, stage, rows, d, _orthonormalise(d.copy() if own_instruments else z), ranks)


def residuals(series: Array, controls: Controls) -> Array:
    """The weighted residuals of some series, each on the rows where it is not NaN."""
    stage, _, rows = _stages(~np.isnan(series), [0] * len(series), controls)
    found = np.where(rows[stage], series, 0)
    _residualise(found, stage, rows, controls)
    return found


def _stages(
    present: BoolArray, versions: list[int], controls: Controls
) -> tuple[IntArray, IntArray, BoolArray]:
    """Group the series that share their rows and version of the treatments.

    Returns each one's group, and each group's first series and its rows less any singletons.
    """
    seen: dict[tuple[int, bytes], int] = {}
    keys = zip(versions, map(bytes, np.packbits(present, axis=1)))
    leaders = [seen.setdefault(key, j) for j, key in enumerate(keys)]
    first = np.array(list(seen.values()))
    rows = present[first]
    if controls.effects:
        rows = np.array([without_singletons(own, controls.effects) for own in rows])
    return np.searchsorted(first, leaders), first, rows


def _residualise(series: Array, owner: IntArray, rows: BoolArray, controls: Controls) -> IntArray:
    """Weight and residualise each series in place, on its owner's rows. Returns the owners' ranks."""
    root = controls.root
    if root is not None:
        series *= root
    noise = rounding(series, (rows.sum(axis=1) if root is None else rows @ root**2)[owner], root)
    ranks, left = np.zeros(len(rows), dtype=int), np.arange(len(rows))
    if not controls.effects:
        ranks[:], left = _on_shared_basis(series, owner, rows, controls.basis)
    for j in left:
        ranks[j] = _on_own_basis(series, np.flatnonzero(owner == j), rows[j], controls)
    series[squares(series) <= noise] = 0
    return ranks


def rounding(series: Array, counts: Array | float, root: Array | None = None) -> Array:
    """The sum of squares that rounding to single floats leaves after an exact fit.

    `series` have been multiplied by `root`, and `counts` are then the sums of the weights.
    """
    total, sums = squares(series), series.sum(axis=1) if root is None else series @ root
    return np.maximum(1e-13 * (total - sums**2 / np.maximum(counts, 1e-300)), 1e-24 * total)


def _basis(x: Array, root: Array | None) -> Array:
    # Before weights hide the constant, it serves to centre the other columns.
    basis = orthonormal(x)[0]
    return basis if root is None else orthonormal(basis * root[:, None])[0]


def _on_shared_basis(
    series: Array, owner: IntArray, rows: BoolArray, basis: Array
) -> tuple[int, IntArray]:
    """Residualise in place. Returns the controls' rank, and the first stages that remain to be done.

    The controls are orthonormalised once. A regression then needs only the cross-products of the
    few rows that it lacks.
    """
    k = basis.shape[1]
    if k == 0:
        return 0, np.arange(0)
    order, ends = np.argsort(owner), np.bincount(owner).cumsum().tolist()
    sums, identity, left = (series @ basis)[order], np.eye(k), []
    few = 2 * np.count_nonzero(rows, axis=1) < rows.shape[1]
    for j, (fewer, start, end) in enumerate(zip(rows == few[:, None], [0, *ends], ends)):
        part = basis.compress(fewer, axis=0)
        gram = part.T @ part if few[j] else identity - part.T @ part
        _, inverse, failed = lapack.dposv(gram, identity)
        if failed or max(inverse.diagonal().tolist()) > _WORST_CONDITION:
            inverse[:] = 0
            left.append(j)
        sums[start:end] = sums[start:end] @ inverse
    series -= sums[np.argsort(order)] @ basis.T
    np.putmask(series, (~rows)[owner], 0)
    return k, np.array(left, dtype=int)


def _on_own_basis(series: Array, own: IntArray, used: BoolArray, controls: Controls) -> int:
    """Residualise some series in place, and return the rank of their controls and effects."""
    if not used.any():
        return 0
    values, rank = series[own].compress(used, axis=1), 0
    x, root = controls.x.T.compress(used, axis=1).T, controls.root
    root = None if root is None else root[used]
    if controls.effects:
        effects = Effects([codes[used] for codes in controls.effects], root)
        varying = within(x, effects, root)
        effects.remove(values.T)
        x, root, rank = x if varying.all() else x[:, varying], None, effects.rank
    basis = _basis(x, root)
    values -= values @ basis @ basis.T
    for j, residuals in zip(own, values):
        series[j][used] = residuals
    return rank + basis.shape[1]


def within(x: Array, effects: Effects, root: Array | None) -> BoolArray:
    """Weight the columns of x and remove the effects, in place. Returns which still vary."""
    if root is not None:
        x *= root[:, None]
    noise = rounding(x.T, len(x) if root is None else root @ root, root)
    effects.remove(x)
    return squares(x.T) > noise


def _orthonormalise(z: Array) -> Array:
    """Gram-Schmidt in place, for all first stages at once."""
    for j in range(z.shape[1]):
        new, before = z[:, j], squares(z[:, j])
        # A second pass removes what rounding leaves of the first.
        for _ in range(2 if j else 0):
            new -= np.einsum("sq,sqt->st", np.einsum("sqt,st->sq", z[:, :j], new), z[:, :j])
        after = squares(new)
        new /= np.where(after > 1e-13 * before, np.sqrt(after), np.inf)[:, None]
    return z
