"""The first stage within stretches of time."""

from typing import NamedTuple

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.instruments._problem import Equation

_LEAST_MOVE = 0.2


def runs(rows: BoolArray) -> tuple[IntArray, IntArray]:
    """Each run's first row, and one past its last."""
    edges = np.flatnonzero(np.diff(np.r_[0, rows, 0]))
    return edges[::2], edges[1::2]


class Periods(NamedTuple):
    """Where a weighted estimate comes from: the rows from each `start` up to its `stop`.

    `shares` are their parts in that estimate, and `full_shares` in the one without weights. `moved`
    says that the weights have given them at least a fifth more of it, and not by chance.
    """

    start: IntArray
    stop: IntArray
    shares: Array
    full_shares: Array
    moved: bool


def heavy_periods(weights: Array, z: Array, d: Array) -> Periods:
    """The periods behind IV with weighted instruments. `z` (not weighted) and `d` are partialled."""
    return periods_of(weights, row_shares(z * weights[:, None], d), row_shares(z, d))


def row_shares(z: Array, d: Array) -> Array:
    """Each row's part in 2SLS, and below it what the first stage's error adds to that.

    If the effect varies by row, the estimate averages it with these parts. They add up to 1, and are
    negative on average where the first stage has the opposite sign.
    """
    fitted = z @ np.linalg.lstsq(z, d, rcond=None)[0]
    return fitted * np.array([d, d - fitted]) / max(fitted @ fitted, 1e-300)


def periods_of(weights: Array, weighted: Array, unweighted: Array) -> Periods:
    """The runs with at least half the typical weight, given both fits' `row_shares`.

    A calm stretch without shocks has large weights and says nothing, so the typical weight is that
    of the rows that count. Runs are joined across gaps of under 5% of the rows, and left out with a
    share under 5%.
    """
    (shares, noise), (full_shares, full_noise) = weighted, unweighted
    start, stop = runs(weights >= np.average(weights, weights=np.abs(shares) + 1e-300) / 2)
    apart = start[1:] - stop[:-1] >= 0.05 * len(weights)
    start, stop = start[np.r_[True, apart]], stop[np.r_[apart, True]]
    sizes = np.abs(stretch_sums(shares, start, stop))
    shown = sizes >= min(0.05, sizes.max())
    start, stop = start[shown], stop[shown]
    inside = np.zeros(len(weights))
    for first, last in zip(start, stop):
        inside[first:last] = 1
    # A share is an IV estimate too, with the treatment inside the periods as its outcome.
    error = np.linalg.norm((noise - full_noise) * (inside - inside @ shares))
    moved = inside @ (shares - full_shares) >= max(_LEAST_MOVE, 2 * error)
    own, full = (stretch_sums(x, start, stop) for x in (shares, full_shares))
    return Periods(start, stop, own, full, bool(moved))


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
