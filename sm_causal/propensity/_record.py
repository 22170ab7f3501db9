"""All that a fitted score hands to its tests and cautions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_causal.core._types import Array, Facts, IntArray
from sm_causal.core.data._table import Table
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._degrees import degrees, part_labels
from sm_causal.core.inference._sums import renumber
from sm_causal.propensity._estimation import Estimate
from sm_causal.propensity._levels import Levels
from sm_causal.propensity._ordered import OrderedLikelihood
from sm_causal.propensity._score import Score


@dataclass(frozen=True)
class Record:
    """The decisions (`codes`, on `rows` of the table), the regressors, the estimate and the options.

    It holds rows, and is built again from the model after loading.
    """

    title: str
    policy: str
    levels: Levels
    table: Table
    rows: IntArray
    clock: Clock
    facts: Facts
    codes: IntArray
    x: Array
    names: list[str]
    estimate: Estimate
    spec: CovSpec

    @cached_property
    def score(self) -> Score:
        estimate = self.estimate
        columns = estimate.standardised(self.x)
        return Score.at(estimate.likelihood, estimate.theta, columns, self.codes)

    @property
    def nobs(self) -> int:
        return len(self.codes)

    @property
    def n_params(self) -> int:
        return len(self.estimate.theta)

    @property
    def ordered(self) -> bool:
        return isinstance(self.estimate.likelihood, OrderedLikelihood)

    @property
    def per_index(self) -> int:
        """The coefficients of one index; the cut points count as its constant."""
        return self.x.shape[1] + self.ordered

    @property
    def inflation(self) -> float:
        """n / (n - k): fitting shrinks the variance of the innovations by so much."""
        return self.nobs / max(self.nobs - self.per_index, 1)

    @property
    def by_date(self) -> bool:
        """Whether the covariance is the default one on sums by date."""
        return self.spec.cov_type == "driscoll-kraay" and self.spec.fades

    def degrees(self, combinations: Array) -> float | Array | None:
        """The df of Student's law for some combinations of the estimate's `theta`, if it applies."""
        if self.spec.cov_type == "EWC":
            return self.estimate.cosines(self.x, self.clock, self.spec, combinations)
        if self.clusters is None or not self.by_date:
            return degrees(self.spec, self.clock)
        effective = self.estimate.effective_clusters(self.x, self.clusters, combinations)
        return np.clip(effective, 1, max(self.clusters.max(), 1))

    @cached_property
    def clusters(self) -> IntArray | None:
        """Each row's cluster or date, numbered from 0, if the covariance lets those be dependent."""
        labels = part_labels(self.spec, self.clock)
        return None if labels is None else renumber(labels)
