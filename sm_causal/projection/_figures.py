"""Gather the figures of each response under one covariance, block by block."""

from collections.abc import Callable

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import LEVERAGE_TYPES, CovSpec
from sm_causal.projection._estimates import Solution
from sm_causal.projection._joint import JointScores
from sm_causal.projection._variances import Variances

_WORST: dict[str, Callable[..., Array]] = {
    "df": np.min,
    "tail_df": np.min,
    "effective": np.min,
    "bandwidths": np.max,
    "lift": np.max,
    "persistence": np.max,
}


class Figures:
    """`columns` holds arrays by response, and `joint` what their correlations need."""

    def __init__(self, count: int, clock: Clock, spec: CovSpec) -> None:
        self.columns: dict[str, Array] = {}
        self.joint, self._count = JointScores(count, clock, spec), count

    @property
    def errors(self) -> Array:
        return np.sqrt(self.columns["variance"])

    def store(self, places: IntArray, figures: dict[str, Array]) -> None:
        for name, values in figures.items():
            if name not in self.columns:
                self.columns[name] = np.zeros((self._count, *values.shape[1:]), values.dtype)
            self.columns[name][places.ravel()] = values

    def add(
        self, places: IntArray, variances: Variances, solution: Solution, rotated: bool
    ) -> None:
        """Take the errors of a block. If it is `rotated`, a regression's worst figures hold for all."""
        persistence, overlap = variances.persistence(solution)
        effective = variances.effective(solution)
        variance, bandwidths, lift = variances.of_effects(solution, persistence, overlap)
        found = {
            "variance": variance,
            "bandwidths": bandwidths,
            "lift": lift,
            "df": variances.degrees(solution, effective),
            "effective": effective,
            "periods": variances.periods,
            "persistence": persistence,
        }
        spec, influence = variances.spec, solution.influence
        if spec.guarded:
            found["tail_df"] = variances.tail_degrees(effective, persistence)
        if variances.clusters is not None:
            found["clusters"] = variances.clusters[variances.stage]
        if spec.cov_type == "nonrobust":
            found["classical"] = variances.classical(solution).reshape(len(variance), -1)
        if rotated:
            for name in _WORST.keys() & found.keys():
                worst = _WORST[name](found[name].reshape(places.shape), axis=1)
                found[name] = variances.spread(worst)
        if spec.cov_type in LEVERAGE_TYPES:
            factor = variances.leverage_factor(solution.leverage)
            influence = influence * factor[variances.parts.stage, None]
        self.store(places, found)
        self.joint.add(places, influence)
