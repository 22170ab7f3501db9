"""Fitted projections."""

import numpy as np
import pandas as pd

from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Array, Facts
from sm_causal.paths._layout import Layout
from sm_causal.paths._model import PathModel
from sm_causal.projection import _cautions, _facts
from sm_causal.projection._cov_options import covariance_facts
from sm_causal.projection._projections import Projections
from sm_causal.projection._regression import SingleRegressions
from sm_causal.projection._robust import RobustBands
from sm_causal.projection._sensitivity import OmittedControl

_LABELS = {"weighted": "Weighted", "ols": "Searched", "fgls": "Searched", "mask": "Subsample"}


@strict_keywords
class IVImpulseResponseResults(RobustBands, SingleRegressions, OmittedControl):
    """
    A fitted :class:`IVImpulseResponse`.

    Attributes
    ----------
    params : Series
        The responses to a unit of the treatment, named like ``y[h=12]`` or ``y[state=True,h=12]``.
    nobs : int
        The rows behind any of them; :meth:`summary_frame` has each one's own count.
    bandwidth : ndarray or None
        Each response's bandwidth, under a kernel covariance.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> fit = smc.IVImpulseResponse.from_formula("y + d ~ [d ~ z1]", data, horizons=4).fit()
    >>> float(fit.params["d[h=0]"]), fit.irf.shape
    (1.0, (5, 2))
    """

    def __init__(
        self,
        model: PathModel,
        projections: Projections,
        layout: Layout,
        facts: Facts,
        quiet: bool = False,
        corrected: bool = False,
    ) -> None:
        found, selection = projections.estimate(), projections.selection
        projections, notes = projections.settled(found)
        self._notes = _cautions.check(projections, found, layout, quiet, corrected) + notes
        super().__init__(
            model._centred_on(found.coef, found.cov),
            found.coef,
            found.cov,
            projections.spec,
            bandwidth=found.bandwidths,
            nobs=int(found.used.sum()),
            df_resid=np.inf,
            df=found.df,
        )
        self._projections, self._layout, self._sets = projections, layout, {}
        self._searched, self.method = selection.searched, projections.method
        self._counts, self._fvalues, self._variation = found.nobs, found.fvalues, found.variation
        self._tail_df, self._rivals, self._one_way = found.tail_df, found.rivals, found.one_way
        self._state_notes = _cautions.weak_states(projections, found, layout)
        self._treatment_notes = _cautions.weak_treatments(projections, found, layout)
        self._j_factor = found.j_factor
        design = projections.design
        self._absorbed = design.effect_names
        self._weighted_by = design.weights_name or selection.weights_name
        self._sums_treatment = design.cumulate_treatment
        self._sums_outcomes = set(design.kinds) == {"cumulative"}
        plain = not np.isfinite(found.fvalues).any()
        self._title = "Local projections" if plain else "Local projections with an instrument"
        estimator = "OLS" if plain else self.method.upper()
        self._label = _LABELS.get(selection.chosen_by, estimator)
        self._facts = [
            *_facts.response_facts(layout, design),
            *facts,
            *_facts.effect_facts(design, found.used),
            ("Method", estimator),
            *_facts.strength_facts(design, found),
            *_facts.sample_facts(projections, found),
            *covariance_facts(projections, found),
        ]

    def _common_facts(self) -> Facts:
        return []

    @property
    def weights(self) -> pd.Series:
        """Each row's weight, at most 1; for fits without weights, 1 on the subsample and else 0."""
        projections = self._regressions("weights")
        selection = projections.selection
        weights = selection.rows if selection.weights is None else selection.weights
        return pd.Series(weights.astype(float), projections.design.sample.index, name="weights")

    @property
    def subsample(self) -> pd.Series:
        """For each row, whether it was kept, or has a weight of at least a half."""
        projections = self._regressions("subsample")
        kept, index = projections.selection.kept, projections.design.sample.index
        return pd.Series(kept, index, name="subsample", copy=True)

    def _smoothing_weights(self) -> Array:
        # Format 2 did not save them.
        if self._variation is None and self._has_rows:
            self._variation = self._projections.estimate().variation
        return super()._smoothing_weights()
