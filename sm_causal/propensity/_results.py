"""A fitted propensity score."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from sm_causal.core._errors import listing, warn
from sm_causal.core._options import choice, flag, strict_keywords
from sm_causal.core._types import IntArray
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._covariance import one_way_clocks
from sm_causal.core.inference._degrees import check_parts, independent_parts, student_facts
from sm_causal.core.report._summary import Summary, estimates_block
from sm_causal.propensity import _cautions, _plots
from sm_causal.propensity._chain_rule import shared_slopes
from sm_causal.propensity._margins import MarginalEffects, choose_totals, marginal_effects
from sm_causal.propensity._record import Record
from sm_causal.propensity._score import Score
from sm_causal.propensity.independence._methods import ScoreTests

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sm_causal.propensity._base_model import PropensityModel


@strict_keywords
class PropensityResults(ScoreTests):
    """
    A fitted :class:`OrderedPropensity` or :class:`MultinomialPropensity`.

    Attributes
    ----------
    params : Series
        For an ordered model, the slopes and then the cut points ``cut1``, ``cut2``, ... on their
        natural scale.
    nobs : int
        The number of decisions.
    llnull : float
        The log-likelihood of a model with the levels' shares alone.
    converged : bool
        Whether Newton's method met its tolerance.
    bandwidth : float or None
        The HAC bandwidth that was used.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> score = smc.OrderedPropensity.from_formula("move ~ lag(move) + diff(unemp)", data).fit()
    >>> score.nobs, score.converged
    (201, True)
    """

    _transient = ("_record",)
    _row_attrs = ("_clusters",)
    _clusters: tuple[IntArray, ...] = ()
    _notes: Sequence[str] = ()
    _error_cautions: Sequence[str] = ()
    _bias_cautions: Sequence[str] = ()

    def __init__(self, model: "PropensityModel", record: Record, notes: Sequence[str] = ()) -> None:
        estimate, spec, clock = record.estimate, record.spec, record.clock
        self._notes = [*notes, *check_parts(spec, independent_parts(spec, clock), "the score")]
        self._clusters = clock.clusters
        cov, bandwidth = estimate.covariance(record.x, record.codes, clock, spec)
        natural = estimate.to_natural
        df = record.degrees(natural)
        super().__init__(
            model, estimate.params, natural @ cov @ natural.T, spec, bandwidth=bandwidth, df=df
        )
        self._one_way = tuple(
            natural @ estimate.covariance(record.x, record.codes, way, spec)[0] @ natural.T
            for way in one_way_clocks(spec, clock)
        )
        self._record, self._estimate, self._standardised_cov = record, estimate, cov
        self._separating = [record.names[j] for j in estimate.separating(record.x)]
        names, z = list(self.params.index), self._inference()["z"]
        self._error_cautions = [
            *_cautions.on_dependence(record),
            *_cautions.on_clusters(record, names),
            *_cautions.on_short_panel(record),
        ]
        self._bias_cautions = _cautions.on_coefficients(record, names, z)
        counts = np.array(record.levels.counts)
        self.llf, self.llnull = estimate.llf, float(counts @ np.log(counts / self.nobs))
        self.df_model, self.converged = model.df_model, estimate.converged
        self.mle_retvals = {"converged": estimate.converged, "iterations": estimate.iterations}

    @cached_property
    def _record(self) -> Record:  # type: ignore[override]
        self._require_rows("This use of the score")
        return self.model._record_of(self._estimate, self._spec, self._clusters)

    @property
    def _score(self) -> Score:
        return self._record.score

    def _warn_of_inference(self) -> None:
        """A score is often only a step towards a response, so its own errors warn when read."""
        for note in (*self._error_cautions, *self._bias_cautions):
            warn(note)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values: normal, or Student's under "EWC" and with few clusters."""
        self._warn_of_inference()
        return super().pvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Pointwise confidence intervals at level ``1 - alpha``, in columns 0 and 1.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> fit.conf_int(0.10).shape
        (3, 2)
        """
        self._warn_of_inference()
        return super().conf_int(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        One row per parameter: ``coef``, ``std_err``, ``z``, ``pvalue``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> list(fit.summary_frame().index)
        ['infl', 'cut1', 'cut2']
        """
        self._warn_of_inference()
        return super().summary_frame(alpha)

    def _separation_note(self) -> str:
        return (
            f"{listing(self._separating)} predict(s) the policy perfectly in some rows. The fit "
            "went on with those rows' probabilities at their limit; these coefficients have no "
            "finite estimate, so ignore their values and standard errors."
        )

    def _warn_of_separation(self) -> None:
        if self._separating:
            warn(self._separation_note(), PerfectSeparationWarning)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        return 1 - self.llf / self.llnull

    @property
    def llr(self) -> float:
        """The likelihood ratio statistic against the levels' shares alone."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The chi-squared p-value of ``llr``, which assumes a correct model whatever ``cov_type``."""
        return float(special.chdtrc(self.df_model, max(self.llr, 0))) if self.df_model > 0 else 1.0

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the cut points."""
        return -2 * self.llf + 2 * len(self.params)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting the cut points."""
        return float(-2 * self.llf + np.log(self.nobs) * len(self.params))

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted probabilities, as from :meth:`predict`."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame:
        """The policy innovations ``1{D = j} - p_j``, with one column per level."""
        fitted = self.predict()
        return np.eye(fitted.shape[1])[self.model.endog] - fitted

    def predict(self, exog: Any = None) -> pd.DataFrame:
        """
        The probability of each level.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data, in the form that the model was given. Lags are taken within it, so its first
            rows may be NaN. By default, the sample in time order.

        Returns
        -------
        DataFrame
            One column per level.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> score = smc.OrderedPropensity.from_formula("move ~ infl", data).fit()
        >>> list(score.predict({"infl": [2, 10]}).columns)
        [-0.5, 0.0, 0.5]
        """
        model, estimate = self.model, self._estimate
        if exog is None:
            self._require_rows("predict() without new data")
            x, index = model.exog, model._sample.index
        else:
            x, index = model._predictor.design(exog)
            x = x[:, model._used]
        probabilities = estimate.likelihood.probabilities(estimate.theta, estimate.standardised(x))
        return pd.DataFrame(probabilities, index, pd.Index(model.levels, name=model.endog_names))

    def get_margeff(self, at: str = "overall", *, by_column: bool = False) -> MarginalEffects:
        """
        The derivative of each level's probability in each regressor, with delta-method errors.

        Dummies count as continuous. The effect of a variable that enters several terms, as in
        ``x + I(x**2) + x:z``, is its average total through all of them. The rows of the other terms
        hold every other column fixed, and so are not effects of a variable.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effects over the sample, or evaluate them at one value of each column.
        by_column : bool
            Treat every column of the design as a separate variable, as statsmodels does. Totals
            need ``at="overall"``, so the other choices do this too, with a warning.

        Returns
        -------
        MarginalEffects

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> score = smc.OrderedPropensity.from_formula("move ~ infl + unemp", data).fit()
        >>> score.get_margeff().margeff.shape
        (2, 3)
        """
        self._require_rows("get_margeff()")
        record, at = self._record, choice("at", at, ("overall", "mean", "median", "zero"))
        found = {}
        if not flag("by_column", by_column):
            found = shared_slopes(
                self.model._predictor.recipe, record.table, record.rows, capture()
            )
        shared, notes = choose_totals(found, self.model._used, at)
        names, effects, jacobian = marginal_effects(record, at, shared)
        jacobian = jacobian.transpose(1, 0, 2).reshape(-1, record.n_params)
        cautions = [*self._error_cautions, *_cautions.on_crowding(record)]
        for note in cautions:
            warn(note)
        df = record.degrees(jacobian)
        facts = [*self._sample_facts(), *self._spec.facts(self.bandwidth)]
        return MarginalEffects(
            pd.DataFrame(effects, names, pd.Index(record.levels.labels, name=record.policy)),
            jacobian @ self._standardised_cov @ jacobian.T,
            [("Dep. Variable", record.policy), ("At", at), *facts, *student_facts(df)],
            [*notes, *self._notes, *cautions],
            df,
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """
        The estimates, with the sample, the calendar and the covariance that they rest on.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
            A statsmodels summary, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> score = smc.OrderedPropensity.from_formula("move ~ infl", data).fit()
        >>> "1959Q2 to 2009Q3" in score.summary().as_text()
        True
        """
        model, levels = self.model, self.model._levels
        facts = [
            ("Dep. Variable", model.endog_names),
            *self._common_facts(),
            ("Log-Likelihood", f"{self.llf:.3f}"),
            ("LL-Null", f"{self.llnull:.3f}"),
            ("Pseudo R-squ.", f"{self.prsquared:.4f}"),
            ("AIC", f"{self.aic:.2f}"),
            ("BIC", f"{self.bic:.2f}"),
            ("Converged", str(self.converged)),
        ]
        counts = ", ".join(f"{levels.text(j)} ({n})" for j, n in enumerate(levels.counts))
        notes = [f"Levels (rows): {counts}."]
        if model._absorbed:
            notes.append(
                f"Constant on the sample, so absorbed by the cuts: {listing(model._absorbed)}."
            )
        if self._separating:
            notes.append(self._separation_note())
        notes += [*self._notes, *self._error_cautions, *self._bias_cautions]
        frame = super().summary_frame(alpha)
        block = estimates_block(self.params.index, frame, alpha, use_t=self.use_t)
        return Summary(f"{model._title} propensity score", facts, [block], notes)

    def plot_fit(self, *, ax: "Axes | None" = None) -> "Figure":
        """
        Plot the actual moves, and those that the model expected, over time.

        Levels that are not numbers are placed at 0, 1, ... A panel shows its mean at each date.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> figure = smc.OrderedPropensity.from_formula("move ~ lag(move)", data).fit().plot_fit()
        """
        self._require_rows("plot_fit()")
        model = self.model
        return _plots.plot_fit(
            model._table.timeline.axis(model._sample.rows),
            model.endog,
            self.predict().to_numpy(),
            model._levels,
            model.endog_names,
            panel=model._sample.clock.unit is not None,
            ax=ax,
        )

    def plot_overlap(self, *, fig: "Figure | None" = None) -> "Figure":
        """
        For each level, plot its probability in the periods that chose it and in the others.

        Weighting is reliable where the two distributions cover the same range, away from zero.

        Parameters
        ----------
        fig : Figure, optional
            An empty figure to draw on.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> score = smc.OrderedPropensity.from_formula("move ~ diff(unemp)", data).fit()
        >>> figure = score.plot_overlap()
        """
        self._require_rows("plot_overlap()")
        model = self.model
        return _plots.plot_overlap(
            model.endog, self.predict().to_numpy(), model._levels, model.endog_names, fig=fig
        )
