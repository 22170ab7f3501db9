"""The first stage within stretches of time."""

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.iv._problem import Equation, Problem, stranded


def regime_bounds(problem: Problem, mask: BoolArray) -> tuple[IntArray, IntArray]:
    """Each kept run's first row, and one past its last. Rows kept by rule make no run of their own."""
    runs = mask & ~stranded(mask, problem.fixed)
    edges = np.flatnonzero(np.diff(np.r_[0, runs, 0]))
    return edges[::2], edges[1::2]


def stretch_sums(values: Array, start: IntArray, stop: IntArray) -> Array:
    """The sum of the rows from each start up to its stop."""
    sums = np.concatenate([np.zeros((1, *values.shape[1:])), values.cumsum(axis=0)])
    return sums[stop] - sums[start]


def local_slopes(whole: Equation, start: IntArray, stop: IntArray) -> Array:
    """The instruments' coefficients in each stretch, with the controls' held at their overall values.

    If the controls hold a constant, each stretch has its own.
    """
    columns = np.column_stack([whole.z, whole.d])
    moments = stretch_sums(columns[:, :, None] * columns[:, None, :], start, stop)
    if np.isclose(np.sum(whole.x.sum(axis=0) ** 2), len(columns)):
        sums = stretch_sums(columns, start, stop)
        moments -= sums[:, :, None] * sums[:, None, :] / (stop - start)[:, None, None]
    values, vectors = np.linalg.eigh(moments[:, :-1, :-1])
    inverse = np.divide(1, values, out=np.zeros_like(values), where=values > 1e-11)
    slopes = np.einsum("rij,rj,rkj,rk->ri", vectors, inverse, vectors, moments[:, :-1, -1])
    return slopes @ whole.z_back.T
