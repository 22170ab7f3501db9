"""The first stage within stretches of time."""

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.instruments._problem import Equation


def runs(rows: BoolArray) -> tuple[IntArray, IntArray]:
    """Each run's first row, and one past its last."""
    edges = np.flatnonzero(np.diff(np.r_[0, rows, 0]))
    return edges[::2], edges[1::2]


def heavy_periods(weights: Array, z: Array) -> tuple[IntArray, IntArray, Array]:
    """The runs with at least half the typical weight, and their shares in the estimate.

    A row counts by its weight times its squared instruments, `z`: a calm stretch without shocks has
    large weights and says nothing. Runs are joined across gaps of under 5% of the rows, and left out
    with a share under 5%.
    """
    mass = weights * np.einsum("tq,tq->t", z, z)
    start, stop = runs(weights >= np.average(weights, weights=mass) / 2)
    apart = start[1:] - stop[:-1] >= 0.05 * len(weights)
    start, stop = start[np.r_[True, apart]], stop[np.r_[apart, True]]
    shares = stretch_sums(mass, start, stop) / mass.sum()
    shown = shares >= min(0.05, shares.max())
    return start[shown], stop[shown], shares[shown]


def stretch_sums(values: Array, start: IntArray, stop: IntArray) -> Array:
    """The sum of the rows from each start up to its stop."""
    sums = np.concatenate([np.zeros((1, *values.shape[1:])), values.cumsum(axis=0)])
    return sums[stop] - sums[start]


def local_slopes(whole: Equation, start: IntArray, stop: IntArray) -> Array:
    """The instruments' coefficients in each stretch, with the controls' held at their overall values.

    If the controls hold a constant, each stretch has its own. An instrument that does not vary apart
    from the others in a stretch has NaN there.
    """
    columns = np.column_stack([whole.z, whole.d])
    moments = stretch_sums(columns[:, :, None] * columns[:, None, :], start, stop)
    if np.isclose(np.sum(whole.x.sum(axis=0) ** 2), len(columns)):
        sums = stretch_sums(columns, start, stop)
        moments -= sums[:, :, None] * sums[:, None, :] / (stop - start)[:, None, None]
    values, vectors = np.linalg.eigh(moments[:, :-1, :-1])
    inverse = np.divide(1, values, out=np.zeros_like(values), where=values > 1e-11)
    slopes = np.einsum("rij,rj,rkj,rk->ri", vectors, inverse, vectors, moments[:, :-1, -1])
    unseen = np.linalg.norm(whole.z_back @ (vectors * (inverse == 0)[:, None]), axis=2)
    lost = unseen > 1e-4 * np.linalg.norm(whole.z_back, axis=1)
    return np.where(lost, np.nan, slopes @ whole.z_back.T)
