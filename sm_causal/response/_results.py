"""Fitted impulse responses."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Array, Seed
from sm_causal.core.inference._linalg import is_constant
from sm_causal.core.report._hypothesis import HypothesisTable
from sm_causal.paths._sensitivity import Scenario, Sensitivity
from sm_causal.paths._simultaneous import REPS, LargestT
from sm_causal.response import _diagnostics, _notes
from sm_causal.response._adjust import OF_SCORE, Adjustment, score_terms, terms_in_words
from sm_causal.response._base import ResponseResults
from sm_causal.response._omitted import omitted_sums
from sm_causal.response._plots import plot_treated_overlap
from sm_causal.response._record import Record
from sm_causal.response._restricted import RestrictedResponseResults
from sm_causal.response._restrictions import mirror_pairs
from sm_causal.response._variance import Estimates, estimate
from sm_causal.response._weights import METHODS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sm_causal.propensity import PropensityResults
    from sm_causal.response._model import IPWImpulseResponse


def _score_in_words(score: "PropensityResults") -> str:
    title = score.model._title.lower()
    return title.split()[-1] if len(score.model._levels) == 2 else title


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
    estimand : str
        "all", "treated", or "overlap" for that method.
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
    _allows_for_bias = False

    def __init__(
        self,
        model: "IPWImpulseResponse",
        record: Record,
        found: Estimates,
        warned: list[str],
    ) -> None:
        assert record.adjustment is not None
        weighting, nobs, spec = record.weighting, int(record.rows.sum()), found.spec
        super().__init__(
            model,
            found.params,
            found.cov,
            spec,
            bandwidth=pd.Series(found.bandwidths, model._param_names),
            nobs=nobs,
            df_resid=nobs - 1,
            df=None if np.isinf(found.df).all() else found.df,
        )
        self._record, self._layout, self._counts = record, model._layout, found.counts
        self.method, self._rivals, self._one_way = weighting.method, found.rivals, found.one_way
        self.bias_aware = weighting.bias_aware and self.method == "ipw"
        self._allows_for_bias = weighting.bias_aware and (
            self.method == "ipw" or weighting.treated or bool(found.widened.any())
        )
        self._label = f"{self.method}, on the treated" if weighting.treated else self.method
        if spec.cov_type != "EWC" and not record.floor:
            self.cov_kwds["floor"] = False
        self._title = f"Impulse responses: {METHODS[self.method].lower()}"
        trimming = f"{weighting.trim:g} ({weighting.trim_rule})" if weighting.trim else "none"
        sample = "by horizon" if model.sample == "horizon" else "common to all horizons"
        ends = found.counts.min(), found.counts.max()
        self._facts = [
            ("Method", f"{self.method}, interacted" if weighting.interact else self.method),
            ("Score", _score_in_words(record.score)),
            ("Score covariates", terms_in_words(score_terms(record.score))),
            ("Adjusted for", record.adjustment.words),
            ("Trimming", trimming),
            ("Rows used", f"{sample}, {' to '.join(dict.fromkeys(map(str, ends)))}"),
        ]
        if self.method == "ipw":
            allowance = "allow for bias" if self.bias_aware else "no allowance for bias"
            self._facts.append(("Errors", allowance))
        errors = _notes.on_errors(found, self._layout, weighting, record.floor)
        self._notes = [*errors, *_notes.on_estimand(weighting), *warned]

    @cached_property
    def _usual_cov(self) -> Array | None:  # type: ignore[override]
        """It takes a second fit, and only restrictions need it."""
        if not self._allows_for_bias:
            return None
        record = self._record
        return estimate(self.model._problem(record), record.weighting, self._spec, record.floor).cov

    def _before_removal(self) -> None:
        super()._before_removal()
        _ = self._usual_cov

    def sensitivity(
        self,
        r2_outcome: float = 0.05,
        r2_treatment: float = 0.05,
        *,
        benchmark: Any = None,
        multiple: float = 1.0,
        alpha: float = 0.05,
    ) -> Sensitivity:
        """
        How far a variable that the score and the regression omit could move each response.

        The bounds are those of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022). They take
        the outcome regression as right, given its covariates.

        Parameters
        ----------
        r2_outcome : float
            The share of the outcome regression's residual variance that the variable explains.
        r2_treatment : float
            The share of the weights' mean square that would be due to it, were it in the score.
            For "ra" with one regression, that is its partial R-squared with the level's dummy.
        benchmark : str or list of str, optional
            Terms or columns of the score or of ``adjust``. Their joint strength, found for each
            response by fitting without them, replaces the two shares.
        multiple : float
            Take the omitted variable to be so many times as strong as the benchmark.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Sensitivity

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> model = smc.IPWImpulseResponse.from_formula(
        ...     "unemp ~ move", data, propensity="lag(move) + lag(infl)", horizons=4
        ... )
        >>> bounds = model.fit("aipw").sensitivity(benchmark="lag(move)")
        >>> list(bounds.summary_frame())
        ['coef', 'bias', 'lower', 'upper', 'robustness', 'robustness_alpha']
        """
        scenario = Scenario.read(self, r2_outcome, r2_treatment, benchmark, multiple, alpha)
        record = self._record
        if record.adjustment is None:
            record = replace(record, adjustment=self._older_adjustment())
        sums, without = omitted_sums(record, self.model._problem(record), scenario)
        return Sensitivity(self, scenario, sums, without, "the weights' mean square")

    def _older_adjustment(self) -> Adjustment:
        """The covariates of a fit that was saved without them, if its summary tells what they were."""
        words = dict(self._facts)["Adjusted for"]
        if words == OF_SCORE:
            return Adjustment.of_score(self._record.score)
        if words == "none":
            return Adjustment([], [])
        raise InputError(
            "sensitivity() needs the columns of adjust, which the release that saved this fit did not "
            f"keep. Fit it again from the results' model, adjusting for {words}."
        )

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

            For the effect on the treated, every probability is the baseline's, and
            ``share_unlikely`` is among the rows at the level. ``mean_weight`` is the sum of weights
            over the number treated. ``effective_baseline`` is what the baseline's rows are worth
            with that level's weights; the baseline's own line is for the level that leaves it least.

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
        score, contrasts = record.score._score, record.contrasts()
        trimmed = {c.level: int((rows & c.trimmed).sum()) for c in contrasts}
        shown = sorted([record.base, *record.chosen])
        if record.weighting.treated:
            figures = _diagnostics.treated_overlap(score, contrasts, rows)
        else:
            figures = {j: _diagnostics.level_overlap(score, j, rows) for j in shown}
        table = [figures[j] | {"trimmed": trimmed.get(j, 0)} for j in shown]
        return pd.DataFrame(table, pd.Index([labels[j] for j in shown], name="level"))

    def balance(self) -> pd.DataFrame:
        """
        How the score's covariates differ between each level and the baseline.

        Returns
        -------
        DataFrame
            By level and covariate, the difference of means in standard deviations of the covariate:
            ``raw``, and ``weighted`` with this fit's estimand, weights and trimming. Weighted
            differences above about 0.1 mean that the weights have not made the groups alike. "ra"
            has no weights, and shows those of "aipw".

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

        For the effect on the treated, each panel shows a level's rows beside the baseline's, before
        and after weighting. The weighted baseline should look like the treated.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> figure = fit.plot_overlap()
        """
        record = self._record
        if not record.weighting.treated:
            return record.score.plot_overlap(fig=fig)
        self._require_rows("plot_overlap()")
        prob = record.score._score.prob
        return plot_treated_overlap(prob, record.contrasts(), record.rows, self._layout, fig)
