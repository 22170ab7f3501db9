"""Fitted impulse responses."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Seed
from sm_causal.core.inference._covariance import CovSpec
from sm_causal.core.inference._linalg import is_constant
from sm_causal.core.report._hypothesis import HypothesisTable
from sm_causal.paths._simultaneous import REPS, LargestT
from sm_causal.response import _diagnostics
from sm_causal.response._base import ResponseResults
from sm_causal.response._fit import Estimates
from sm_causal.response._record import Record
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
    bias_aware : bool
        Whether the errors of "ipw" allow for its bias.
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

    bias_aware = False

    def __init__(
        self,
        model: "IPWImpulseResponse",
        record: Record,
        found: Estimates,
        spec: CovSpec,
        floor: bool,
        adjusted: str,
        warned: list[str],
    ) -> None:
        weighting, nobs = record.weighting, int(record.rows.sum())
        super().__init__(
            model,
            found.params,
            found.cov,
            spec,
            bandwidth=pd.Series(found.bandwidths, model._param_names),
            nobs=nobs,
            df_resid=nobs - 1,
            df=found.df,
        )
        self._record, self._layout, self._counts = record, model._layout, found.counts
        self._usual_cov, self.bias_aware = found.usual_cov, weighting.bias_aware
        self.method = self._label = weighting.method
        self.cov_kwds |= {"floor": False} if spec.uses_kernel and not floor else {}
        self._title = f"Impulse responses: {METHODS[self.method].lower()}"
        trimming = f"{weighting.trim:g} ({weighting.trim_rule})" if weighting.trim else "none"
        self._facts = [
            ("Method", self.method + ", interacted" * weighting.interact),
            ("Score", record.score.model._title.lower()),
            ("Adjusted for", adjusted),
            ("Trimming", trimming),
            ("Rows used", "by horizon" if model.sample == "horizon" else "common to all horizons"),
        ]
        if self.method == "ipw":
            self._facts.append(("Errors", "allow for bias" if self.bias_aware else "the paper's"))
        self._notes = [*_notes(weighting, floor), *warned]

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
        record = self._record
        rows, labels = record.rows, record.score.model._levels.labels
        trimmed = {c.level: int((rows & ~c.kept).sum()) for c in record.contrasts()}
        shown = sorted([record.base, *record.chosen])
        table = [
            _diagnostics.level_overlap(record.score._score, j, rows)
            | {"trimmed": trimmed.get(j, 0)}
            for j in shown
        ]
        return pd.DataFrame(table, pd.Index([labels[j] for j in shown], name="level"))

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
        model, rows = self._record.score.model, self._record.rows
        varying = ~is_constant(model.exog[rows])
        names = [name for name, shown in zip(model.exog_names, varying) if shown]
        parts = [
            _diagnostics.balance(model.exog[:, varying], contrast, rows)
            for contrast in self._record.contrasts()
        ]
        index = pd.MultiIndex.from_product(
            [self._layout.levels, names], names=["level", "covariate"]
        )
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
        return self._record.score.plot_overlap(fig=fig)


def _notes(weighting: Weighting, floor: bool) -> list[str]:
    notes = ["Intervals are pointwise, and allow for the estimated score."]
    if weighting.bias_aware:
        notes.append(
            "Errors allow for bias: each squared error is the variance of 'aipw' plus the squared gap "
            "between the two estimates. bias_aware=False gives the paper's errors."
        )
    elif weighting.method == "ipw":
        notes.append("These errors make no allowance for bias, and are often too small.")
    elif floor:
        notes.append("No error is smaller than it would be with independent rows.")
    if weighting.method == "overlap":
        notes.append(
            "Overlap weights change the estimand: it is the effect in periods when both choices "
            "were live, and not the average over all periods."
        )
    if weighting.trim and weighting.trim_rule == "overlap":
        notes.append(
            "The estimand is the effect in the periods when both levels had a probability "
            f"above {weighting.trim:g}."
        )
    return notes
