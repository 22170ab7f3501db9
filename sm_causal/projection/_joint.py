"""The joint covariance of responses that arrive in blocks."""

from dataclasses import replace

import numpy as np

from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import one_way_covariances
from sm_causal.core.inference._degrees import part_labels
from sm_causal.core.inference._sums import add_up
from sm_causal.paths._variance import correlate


class JointScores:
    """Keeps of each response's influence what the correlations need.

    That is its sums by date or by one-way cluster under a panel covariance, and else all its rows.
    """

    def __init__(self, count: int, clock: Clock, spec: CovSpec) -> None:
        self._clock, self._spec = clock, spec
        length, part = len(clock.step), "rows"
        two_way = spec.cov_type == "cluster" and len(clock.ways) == 2
        self._labels = None if two_way else part_labels(spec, clock)
        if self._labels is not None:
            length, part = int(self._labels.max()) + 1, "clusters"
        remedy = "Ask for fewer outcomes or horizons at a time."
        check_limit(count * length, MAX_CELLS, f"cells of {part} by responses", remedy)
        self._series = np.zeros((count, length))

    def add(self, positions: IntArray, influence: Array) -> None:
        """Take the influence of some responses, each along the last axis."""
        series = influence.reshape(positions.size, -1).T
        if self._labels is not None:
            series = add_up(series, self._labels)
        self._series[positions.ravel()] = series.T

    def covariance(
        self, errors: Array, maxlags: float | None, positions: IntArray | slice = slice(None)
    ) -> Array:
        """The covariance of some responses with these errors, with correlations at `maxlags`."""
        clock, spec = self._clock, replace(self._spec, maxlags=maxlags)
        if self._labels is not None:
            parts = np.arange(self._series.shape[1])
            clock = Clock(parts, parts)
        return correlate(self._series[positions].T, errors[positions], clock, spec)

    def one_way(self, errors: Array) -> tuple[Array, ...]:
        """Under two-way clusters with these errors, the covariance by each way alone."""
        return one_way_covariances(self._series.T, errors, self._clock, self._spec)


def impose(cov: Array, block: IntArray, wanted: Array) -> None:
    """Give a block another covariance with the same diagonal, and keep the whole semi-definite."""
    size = np.sqrt(wanted.diagonal())

    def power(matrix: Array, exponent: float) -> Array:
        values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
        return vectors * np.maximum(values, 1e-14) ** exponent @ vectors.T

    change = size[:, None] * (power(wanted, 0.5) @ power(cov[np.ix_(block, block)], -0.5)) / size
    cov[block] = change @ cov[block]
    cov[:, block] = cov[:, block] @ change.T
