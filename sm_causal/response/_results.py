"""Fitted impulse responses."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Array, IntArray, Seed
from sm_causal.core.inference._covariance import CovSpec
from sm_causal.core.inference._linalg import is_constant
from sm_causal.core.report._hypothesis import HypothesisTable
from sm_causal.paths._simultaneous import REPS, LargestT
from sm_causal.response import _diagnostics
from sm_causal.response._base import ResponseResults
from sm_causal.response._restricted import RestrictedResponseResults
from sm_causal.response._restrictions import mirror_pairs
from sm_causal.response._weights import METHODS, Weighting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sm_causal.response._model import IPWImpulseResponse


@strict_keywords
class IPWImpulseResponseResults(ResponseResults):
    """
    A fitted :class:`IPWImpulseResponse`.

    Attributes
    ----------
    params : Series
        The responses, named like ``gdp[d=0.25,h=12]``.
    method : str
        The estimator.
    nobs : int
        The number of decisions; :meth:`summary_frame` counts those behind each response.
    bandwidth : Series or None
        Each response's HAC bandwidth.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
    >>> after_a_rise = fit.irf["gdp", 0.5]
    """

    def __init__(
        self,
        model: "IPWImpulseResponse",
        params: Array,
        cov: Array,
        spec: CovSpec,
        bandwidths: Array,
        counts: IntArray,
        weighting: Weighting,
        adjusted: str,
        overlap_note: str | None,
    ) -> None:
        widths = pd.Series(bandwidths, model._param_names)
        super().__init__(model, params, cov, spec, bandwidth=widths, df_resid=model.nobs - 1)
        self._layout, self._counts, self._weighting = model._layout, counts, weighting
        self.method = self._label = weighting.method
        self._title = f"Impulse responses: {METHODS[self.method].lower()}"
        self._facts = [
            ("Method", self.method),
            ("Score", model._score_fit.model._title.lower()),
            ("Adjusted for", adjusted),
            (
                "Trimming",
                f"{weighting.trim:g} ({weighting.trim_rule})" if weighting.trim else "none",
            ),
            ("Rows used", "by horizon" if model.sample == "horizon" else "common to all horizons"),
        ]
        self._notes = ["Intervals are pointwise, and allow for the estimated score."]
        if weighting.method != "ipw":
            self._notes.append("No variance is below its value with no lags and a known score.")
        if self.method == "overlap":
            self._notes.append(
                "Overlap weights change the estimand: it is the effect in periods when both choices "
                "were live, and not the average over all periods."
            )
        if weighting.trim and weighting.trim_rule == "overlap":
            self._notes.append(
                "The estimand is the effect in the periods when both levels had a probability "
                f"above {weighting.trim:g}."
            )
        if overlap_note is not None:
            self._notes.append(overlap_note)

    def test_symmetry(
        self,
        *,
        reps: int = REPS,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> HypothesisTable:
        """
        For each outcome, test that a rise and an equal cut have opposite effects at every horizon.

        The statistic is the largest absolute t statistic of ``response(d) + response(-d)``, where d
        is measured from the baseline.

        Parameters
        ----------
        reps, seed, n_jobs, progress : optional
            As for :meth:`conf_band`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> fit.test_symmetry().summary_frame()["outcome"].tolist()
        ['gdp']
        """
        layout = self._layout
        sums = np.eye(len(layout.levels))[mirror_pairs(layout), :].sum(axis=1)
        tests = [(labels, sums, paths) for labels, paths in layout.groups("outcome", "state")]
        null = "a rise and an equal cut have opposite effects at every horizon."
        largest = LargestT.of(reps, seed, n_jobs, progress)
        return self._test_table("Test of symmetry", null, tests, ~layout.placebo, largest)

    def restrict(
        self, how: Any, *, weights: str = "block", start: Any = None
    ) -> RestrictedResponseResults:
        """
        Impose a restriction by minimum distance, as in Angrist, Jordà and Kuersteiner (2018).

        Parameters
        ----------
        how : {"symmetric", "linear"}, matrix or function
            "symmetric" makes a cut the mirror of an equal rise, and "linear" makes responses
            proportional to the move. A matrix G means ``params = G @ a`` for free parameters a; it
            has a row per response, or a row per level to apply at each outcome and horizon. A
            function means ``params = how(a)``.
        weights : {"block", "full"}
            Weight by the inverse covariance within each outcome and horizon, or by the full
            inverse, which can be estimated only for a few responses.
        start : array_like, optional
            Starting values for a function; by default the shortest vector of ones that it takes.

        Returns
        -------
        RestrictedResponseResults

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> irf = fit.restrict("symmetric").irf
        >>> irf["gdp", 0.5].equals(-irf["gdp", -0.5])
        True
        """
        return RestrictedResponseResults(self, how, weights, start)

    def overlap(self) -> pd.DataFrame:
        """
        For the baseline and each level, how far weighting can be trusted.

        Returns
        -------
        DataFrame
            ``count`` is the number of rows at the level. ``min_prob`` is its smallest probability,
            ``min_prob_chosen`` the smallest where it was chosen, and ``share_unlikely`` the share of
            rows where it is below 0.025. ``mean_weight``, the mean of ``1{D = j} / p_j``, is near 1
            when all is well. ``effective_n`` is the number of equally weighted rows that would be as
            precise. These are before trimming; ``trimmed`` counts the rows that a contrast left out.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> fit.overlap()["count"].tolist()
        [54, 81, 67]
        """
        self._require_rows("overlap()")
        rows, score = self.model._eligible, self.model._score_fit._score
        trimmed = {
            c.level: int((rows & ~c.kept).sum()) for c in self.model._contrasts(self._weighting)
        }
        levels = self.model._score_fit.model._levels
        shown = sorted([levels.find(self.model.baseline, "The baseline"), *trimmed])
        table = [
            _diagnostics.level_overlap(score, j, rows) | {"trimmed": trimmed.get(j, 0)}
            for j in shown
        ]
        return pd.DataFrame(table, pd.Index([levels.labels[j] for j in shown], name="level"))

    def balance(self) -> pd.DataFrame:
        """
        How the score's covariates differ between each level and the baseline.

        Returns
        -------
        DataFrame
            By level and covariate, the difference of means in standard deviations of the covariate:
            ``raw``, and ``weighted`` with this fit's weights and trimming. Weighted differences above
            about 0.1 mean that the weights have not made the groups alike.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> list(fit.balance())
        ['raw', 'weighted']
        """
        self._require_rows("balance()")
        model = self.model
        varying = ~is_constant(model.exog[model._eligible])
        names = [name for name, shown in zip(model.exog_names, varying) if shown]
        parts = [
            _diagnostics.balance(model.exog[:, varying], contrast, model._eligible)
            for contrast in model._contrasts(self._weighting)
        ]
        index = pd.MultiIndex.from_product([model.levels, names], names=["level", "covariate"])
        return pd.DataFrame(np.vstack(parts), index, ["raw", "weighted"])

    def plot_overlap(self, *, fig: "Figure | None" = None) -> "Figure":
        """
        Plot the score's distributions, as :meth:`PropensityResults.plot_overlap` does.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> figure = fit.plot_overlap()
        """
        return self.model._score_fit.plot_overlap(fig=fig)
