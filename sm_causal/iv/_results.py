"""A fitted IV model."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import warn
from sm_causal.core._options import check_alpha, integer, strict_keywords
from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._covariance import one_way_clocks
from sm_causal.core.inference._sums import count_labels
from sm_causal.core.report._summary import Summary
from sm_causal.instruments._estimate import Estimate, allow_for_bias
from sm_causal.instruments._first_stage import FirstStage, first_stage_f
from sm_causal.instruments._problem import Equation
from sm_causal.instruments._regimes import local_slopes, runs
from sm_causal.instruments._strength import full_first_stage
from sm_causal.iv._agreement import AgreementMethods
from sm_causal.iv._cautions import instrument_cautions, mark_unidentified
from sm_causal.iv._plots import plot_first_stage
from sm_causal.iv._robust import RobustMethods
from sm_causal.iv._several import weakness_cautions
from sm_causal.iv._summary import summarise
from sm_causal.iv.compliers._methods import ComplierMethods
from sm_causal.iv.dynamics._methods import DynamicMethods

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sm_causal.iv._base_model import IVModel


@strict_keywords
class SubsampleIVResults(RobustMethods, AgreementMethods, DynamicMethods, ComplierMethods):
    """
    A fitted :class:`SubsampleIV` or :class:`HeteroskedasticIV`.

    Attributes
    ----------
    params : Series
        The coefficients; that of a treatment is its effect.
    nobs : int
        The rows behind the estimate.
    subsample : Series
        For each of the model's rows, whether it was kept; for a weighted fit, whether its weight
        is at least a half.
    share : float
        The fraction of the rows in `subsample`.
    search_exact : bool
        Whether a search certainly found its optimum; True if there was none.
    resid : Series
        The structural residuals, on the rows behind the estimate.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, truth = smc.datasets.simulate_iv(strength=32)
    >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit()
    >>> fit.search_exact, bool((fit.subsample == truth.subsample).mean() > 0.9)
    (True, True)
    """

    _row_attrs = ("subsample", "resid")
    _shows_weighted = False

    def __init__(self, model: "IVModel") -> None:
        self.model = model
        estimator, index = self._estimator, self._rows.sample.index
        options, equation, kept = estimator.options, estimator.equation(), estimator.kept
        estimate, spec = estimator.estimate(equation), options.spec
        if spec.cluster_counts:
            spec = replace(spec, cluster_counts=tuple(map(count_labels, equation.clock.ways)))
        if estimator.bias_aware:
            weighted = estimator.weighted()
            estimate = allow_for_bias(estimate, weighted.estimate(weighted.equation()))
        estimate, self._cautions = self._checked(estimate, equation)
        super().__init__(
            model,
            estimate.params,
            estimate.cov,
            spec,
            bandwidth=estimate.bandwidth,
            names=self._labels.params(options.method),
            nobs=len(equation.y),
            df=estimate.df,
        )
        self._one_way = tuple(
            estimator.estimate(replace(equation, clock=clock)).cov
            for clock in one_way_clocks(spec, equation.clock)
        )
        self._sets, self._shows_weighted = {}, estimator.searched
        self.method, self.search_exact = options.method, estimator.exact
        self._leverage = options.method != "gmm"
        self.subsample = pd.Series(kept, index, name="subsample", copy=True)
        self._kept, self.share = int(kept.sum()), float(kept.mean())
        self.resid = pd.Series(estimator.residuals(estimate), index[estimator.used])
        if options.chosen_by == "weighted" and estimator.weights is None:
            self._cautions.append(f"{estimator.source.too_short}, so this is the full-sample fit.")
        if len(self._effects) > 1:
            self._cautions += weakness_cautions(self.first_stage, equation.z.shape[1], self.method)

    def _checked(self, estimate: Estimate, equation: Equation) -> tuple[Estimate, list[str]]:
        """The estimate as far as the rows identify it, and warnings."""
        estimator, rows, labels = self._estimator, self._rows, self._labels
        if estimator.source.events is not None:
            return estimate, []
        x, places = estimator.source.x[estimator.used], rows.sample.rows[estimator.used]
        estimate, cautions = mark_unidentified(estimate, equation, x, labels.regressors)
        cautions += instrument_cautions(
            equation,
            estimate.resid,
            estimator.options.spec,
            labels.instruments,
            lambda row: rows.timeline.where(places[row]),
        )
        return estimate, cautions

    @cached_property
    def first_stage(self) -> FirstStage:
        """The strength of the instruments on the subsample, or of the weighted instruments."""
        estimator = self._estimator_for("first_stage", several=True)
        names = self._labels.instruments, self._effects
        return full_first_stage(estimator.equation(), self._spec, *names, estimator.searched)

    @cached_property
    def _strengths(self) -> dict[str, float]:
        """The summary's first-stage F, or for event days that of each form."""
        fvalue, estimator = self.first_stage.fvalue, self._estimator
        if estimator.source.events is None:
            return {"First-stage F": fvalue}
        dummy = first_stage_f(estimator.problem.linear_form(estimator.mask), self._spec)
        return {"F, one-column instrument": fvalue, "F, event dummy": dummy}

    def _warned(self) -> "SubsampleIVResults":
        """These results, for a user who asked for them; fits built for a summary stay silent."""
        for caution in self._cautions:
            warn(caution)
        return self

    def _before_removal(self) -> None:
        super()._before_removal()
        _ = self.summary()
        if len(self._effects) == 1:
            _ = self.regimes

    @cached_property
    def _full_sample(self) -> "SubsampleIVResults":
        return self.model._results(self._estimator_for("full_sample", several=True).whole())

    @property
    def full_sample(self) -> "SubsampleIVResults":
        """The same fit on all rows."""
        return self if self._estimator.options.chosen_by == "full" else self._full_sample._warned()

    @cached_property
    def _weighted(self) -> "SubsampleIVResults":
        return self.model._results(self._estimator_for("weighted").weighted())

    @property
    def weighted(self) -> "SubsampleIVResults":
        """The weighted fit of the same model, with the same options."""
        if self._estimator.options.chosen_by == "weighted":
            return self
        return self._weighted._warned()

    @property
    def weights(self) -> pd.Series:
        """Each row's weight, at most 1; for fits without weights, 1 on the subsample and else 0."""
        estimator = self._estimator_for("weights", several=True)
        weights = estimator.mask if estimator.weights is None else estimator.weights
        return pd.Series(weights.astype(float), self._rows.sample.index, name="weights")

    @property
    def bias_aware(self) -> bool:
        """Whether the standard errors allow for the bias of a search."""
        return self._estimator.bias_aware

    @cached_property
    def regimes(self) -> pd.DataFrame:
        """Each run of `subsample`: its ``start``, ``end``, ``nobs`` and first-stage coefficients."""
        start, stop = runs(self._estimator_for("regimes").regime_rows)
        first, last = self._rows.dates_of(start), self._rows.dates_of(stop - 1)
        bounds = pd.DataFrame({"start": first, "end": last, "nobs": stop - start})
        slopes = pd.DataFrame(self._local_slopes(start, stop), columns=self._labels.slopes)
        return pd.concat([bounds, slopes], axis=1)

    def _local_slopes(self, start: IntArray, stop: IntArray) -> Array:
        problem = self._estimator.source
        return local_slopes(problem.linear_form(problem.everything), start, stop)

    @cached_property
    def _regime_dates(self) -> list[tuple[str, str]]:
        start, stop = runs(self._estimator_for("regimes").regime_rows)
        return self._rows.spans(start, stop)

    @cached_property
    def _heavy_periods(self) -> tuple[Any, ...] | None:
        """The fields of `Periods`, as plain values; None if 0.2.0 saved the fit without data."""
        return tuple(self._estimator.periods()) if self._has_rows else None

    @cached_property
    def _periods(self) -> list[tuple[str, str, int, float, list[float]]]:
        """Where a weighted fit's weight lies: dates, rows, share of the estimate and first stage."""
        start, stop, shares, *_ = self._estimator_for("summary()").periods()
        columns = (stop - start, shares, self._local_slopes(start, stop))
        rows = zip(self._rows.spans(start, stop), *(column.tolist() for column in columns))
        return [(*dates, count, share, slopes) for dates, count, share, slopes in rows]

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less ``resid``."""
        estimator = self._estimator_for("fittedvalues", several=True)
        return estimator.source.y[estimator.used] - self.resid

    def predict(self, exog: Any = None) -> pd.Series:
        """
        The structural equation's fit, from the controls and the treatment.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data; for a model from arrays, the controls and then the treatments. By default, the
            rows behind the estimate.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> len(smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit().predict({"d": [0, 1]}))
        2
        """
        return self.fittedvalues if exog is None else self.model._predict(self.params, exog)

    def summary(self, alpha: float = 0.05) -> Summary:
        """
        The estimates; this fit beside the weighted and the full-sample fit; and which to report.

        After a search, the first call takes a moment to compute the robust set.

        Parameters
        ----------
        alpha : float
            Intervals and sets have level ``1 - alpha``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
        >>> "robust set" in fit.summary().as_text()
        True
        """
        return summarise(self, check_alpha(alpha))

    def plot_subsample(self, window: int | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """
        Plot the first-stage coefficients over time, with the weights or the kept regimes shaded.

        After a search, a dashed line shows the weights as well.

        Parameters
        ----------
        window : int, optional
            The rows in each centred window; by default an eighth of the sample. Windows shorten
            at the ends.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> figure = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit().plot_subsample()
        """
        estimator = self._estimator_for("plot_subsample()")
        problem, count = estimator.source, len(estimator.mask)
        window = (
            max(count // 8, 8 * problem.z.shape[1])
            if window is None
            else integer("window", window, 3)
        )
        start = np.arange(count) - window // 2
        slopes = self._local_slopes(start.clip(0), (start + window).clip(0, count))
        weighted = estimator.options.chosen_by == "weighted"
        kept = None if weighted else estimator.regime_rows
        shown = self if weighted else self._weighted if estimator.searched else None
        weights = None if shown is None else shown.weights.to_numpy()
        return plot_first_stage(
            self._rows.times, slopes, self._labels.slopes, kept, weights, window, ax
        )
