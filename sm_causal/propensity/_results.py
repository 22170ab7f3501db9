"""A fitted propensity score."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from sm_causal.core._errors import listing, warn
from sm_causal.core._options import choice, strict_keywords
from sm_causal.core.inference._covariance import CovSpec
from sm_causal.core.inference._linalg import is_constant
from sm_causal.core.report._summary import Summary, estimates_block
from sm_causal.propensity import _plots
from sm_causal.propensity._estimation import Estimate
from sm_causal.propensity._margins import MarginalEffects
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

    _transient = ("_score",)

    def __init__(self, model: "PropensityModel", estimate: Estimate, spec: CovSpec) -> None:
        cov, bandwidth = estimate.covariance(model.exog, model.endog, model._sample.clock, spec)
        natural = estimate.to_natural
        super().__init__(
            model, estimate.params, natural @ cov @ natural.T, spec, bandwidth=bandwidth
        )
        self._estimate, self._standardised_cov = estimate, cov
        self._separating = [model.exog_names[j] for j in estimate.separating(model.exog)]
        counts = np.array(model._levels.counts)
        self.llf, self.llnull = estimate.llf, float(counts @ np.log(counts / self.nobs))
        self.df_model, self.converged = model.df_model, estimate.converged
        self.mle_retvals = {"converged": estimate.converged, "iterations": estimate.iterations}

    @cached_property
    def _score(self) -> Score:
        self._require_rows("This use of the score")
        estimate, model = self._estimate, self.model
        return Score.at(
            estimate.likelihood, estimate.theta, estimate.standardised(model.exog), model.endog
        )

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

    def get_margeff(self, at: str = "overall") -> MarginalEffects:
        """
        The derivative of each level's probability in each regressor, with delta-method errors.

        Every column of the design counts as a separate continuous variable, dummies too.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effects over the sample, or evaluate them at one point.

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
        model, estimate = self.model, self._estimate
        x, varying = model.exog, ~is_constant(model.exog)
        if choice("at", at, ("overall", "mean", "median", "zero")) == "zero":
            x = x[:1] * ~varying
        elif at != "overall":
            x = (np.mean if at == "mean" else np.median)(x, axis=0, keepdims=True)
        effects, jacobian = estimate.likelihood.margins(estimate.theta, estimate.standardised(x))
        basis = estimate.basis[varying]
        jacobian = np.tensordot(basis, jacobian, 1).transpose(1, 0, 2).reshape(-1, len(self.params))
        names = [name for name, shown in zip(model.exog_names, varying) if shown]
        return MarginalEffects(
            pd.DataFrame(basis @ effects, names, pd.Index(model.levels, name=model.endog_names)),
            jacobian @ self._standardised_cov @ jacobian.T,
            [("Dep. Variable", model.endog_names), ("At", at), *self._common_facts()],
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
        block = estimates_block(self.params.index, self.summary_frame(alpha), alpha)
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
