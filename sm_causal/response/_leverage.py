"""How far a fit is pulled towards a row, or towards a whole date of a panel."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._sums import add_up, is_nested
from sm_causal.response._regression import NO_RESIDUAL, Regression, leverage


def is_by_date(spec: CovSpec) -> bool:
    """With `maxlags`, Driscoll and Kraay's errors stay those of other programs."""
    return spec.cov_type == "driscoll-kraay" and spec.maxlags is None


@dataclass(frozen=True)
class Blocks:
    """The rows that a jackknife would delete together: single rows, or those of one of the `dates`.

    `nested` holds each row's unit, if the regression has unit effects that lie within the clusters.
    """

    dates: IntArray | None = None
    nested: IntArray | None = None

    @classmethod
    def of(cls, spec: CovSpec, clock: Clock, unit_effects: bool) -> "Blocks":
        if is_by_date(spec):
            return cls(dates=clock.dates)
        if spec.cov_type != "cluster" or spec.count_nested or clock.unit is None:
            return cls()
        nested = unit_effects and any(is_nested(clock.unit, way) for way in clock.ways)
        return cls(nested=clock.unit if nested else None)

    def add(self, x: Array) -> Array:
        """The sums by block, along the last axis."""
        return x if self.dates is None else _sums(x, self.dates)

    def totals(self, x: Array) -> Array:
        """For each row, its block's sum."""
        return x if self.dates is None else _sums(x, self.dates)[..., self.dates]

    def leverage(self, basis: Array, a: Array) -> Array:
        """A row's leverage, or that of its date along the estimate's weights `a`.

        Copies of one series then have that series' leverage, and date effects have none.
        """
        if self.dates is None:
            return leverage(basis)
        pulled, size = leverage(self.add(basis * a)), self.add(a * a)
        return np.divide(pulled, size, out=np.zeros_like(size), where=size > 0)[..., self.dates]

    def left(self, fit: Regression, a: Array) -> Array:
        """One less the leverage. Nested effects take nothing from a cluster's sum, and do not count."""
        if self.dates is not None:
            scaled = a if fit.scale is None else a / fit.scale
            found = 1 - self.leverage(fit.covariates, scaled) - self.leverage(fit.levels, scaled)
            return np.maximum(found, NO_RESIDUAL)
        if self.nested is None:
            return fit.left
        weights = fit.root[:, None] ** 2
        return (
            fit.left + weights / np.maximum(_sums(weights, self.nested), 1e-300)[..., self.nested]
        )


def _sums(x: Array, labels: IntArray) -> Array:
    return add_up(x.reshape(-1, len(labels)).T, labels).T.reshape(*x.shape[:-1], -1)
