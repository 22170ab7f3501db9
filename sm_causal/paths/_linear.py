"""Linear maps of the flat vector of responses, one path at a time."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array


@dataclass(frozen=True)
class PathMap:
    """A block-diagonal matrix. `blocks` has the axes: new path, its horizon, the responses it reads.

    A response that is NaN spoils only the results that give it some weight.
    """

    blocks: Array

    def apply(self, values: Array) -> Array:
        """The matrix times a vector, or times each column of a matrix."""
        parts = values.reshape(len(self.blocks), self.blocks.shape[2], -1)
        missing = np.isnan(parts)
        if missing.any():
            found = self.blocks @ np.where(missing, 0, parts)
            found[np.abs(self.blocks) @ missing > 0] = np.nan
        else:
            found = self.blocks @ parts
        return found.reshape(-1, *values.shape[1:])

    def estimates(self, params: Array) -> Array:
        """A b. Where the terms cancel up to rounding, the result is zero."""
        found = self.apply(params)
        found[np.abs(found) < 1e-13 * PathMap(np.abs(self.blocks)).apply(np.abs(params))] = 0
        return found

    def covariance(self, cov: Array) -> Array:
        """A V A'. Where the terms cancel up to rounding, the result is exact and has no variance."""
        found = self.apply(self.apply(cov).T)
        noise = found.diagonal() < 1e-12 * PathMap(self.blocks**2).apply(cov.diagonal())
        found[noise] = found[:, noise] = 0
        return found

    def least(self, values: Array) -> Array:
        """For each result, the smallest value among the responses behind it; NaN if all are NaN."""
        behind = np.where(self.blocks != 0, values.reshape(len(self.blocks), 1, -1), np.nan)
        return np.fmin.reduce(behind, axis=2).ravel()

    def harmonic_mean(self, values: Array) -> Array:
        """The mean that suits precisions: harmonic, and weighted by the squared entries."""
        squared = PathMap(self.blocks**2)
        with np.errstate(divide="ignore"):
            total = squared.apply(np.where(values > 0, 1 / values, np.nan))
            return squared.apply(np.ones(len(values))) / total
