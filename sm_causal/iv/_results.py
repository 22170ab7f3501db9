"""A fitted IV model."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import warn
from sm_causal.core._options import check_alpha, integer, strict_keywords
from sm_causal.core.inference._sums import count_labels
from sm_causal.core.report._summary import Summary
from sm_causal.instruments._estimate import allow_for_bias
from sm_causal.instruments._first_stage import FirstStage
from sm_causal.instruments._regimes import local_slopes, runs
from sm_causal.instruments._strength import full_first_stage
from sm_causal.iv._agreement import AgreementMethods
from sm_causal.iv._plots import plot_first_stage
from sm_causal.iv._record import Record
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

    def __init__(self, model: "IVModel", record: Record) -> None:
        mask, index, spec = record.kept, record.sample.index, record.options.spec
        equation = record.equation()
        estimate = record.estimate(equation)
        if spec.cluster_counts:
            spec = replace(spec, cluster_counts=tuple(map(count_labels, equation.clock.ways)))
        if record.bias_aware:
            twin = record.twin()
            estimate = allow_for_bias(estimate, twin.estimate(twin.equation()))
        params, cov, self._cautions = record.mark_unidentified(estimate, equation)
        super().__init__(
            model,
            params,
            cov,
            spec,
            bandwidth=estimate.bandwidth,
            names=record.param_names,
            nobs=len(equation.y),
            df=estimate.df,
        )
        self._record, self._sets = record, {}
        self.method, self.search_exact = record.options.method, record.exact
        self.subsample = pd.Series(mask, index, name="subsample", copy=True)
        self._kept, self.share = int(mask.sum()), float(mask.mean())
        self.resid = pd.Series(record.residuals(estimate), index[record.used])
        self._shows_weighted = record.searched
        if record.options.chosen_by == "weighted" and record.weights is None:
            self._cautions.append(f"{record.source.too_short}, so this is the full-sample fit.")
        if record.n_treatments > 1:
            self._cautions += weakness_cautions(self.first_stage)

    @cached_property
    def first_stage(self) -> FirstStage:
        """The strength of the instruments on the subsample, or of the weighted instruments."""
        record = self._rows("first_stage", several=True)
        names = record.instruments, record.effects
        return full_first_stage(record.equation(), self._spec, *names, record.searched)

    @cached_property
    def _strengths(self) -> dict[str, float]:
        return self._record.strengths(self.first_stage.fvalue)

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
        return self.model._results(self._rows("full_sample", several=True).whole())

    @property
    def full_sample(self) -> "SubsampleIVResults":
        """The same fit on all rows."""
        return self if self._record.options.chosen_by == "full" else self._full_sample._warned()

    @cached_property
    def _weighted(self) -> "SubsampleIVResults":
        return self.model._results(self._rows("weighted").twin())

    @property
    def weighted(self) -> "SubsampleIVResults":
        """The weighted fit of the same model, with the same options."""
        if self._record.options.chosen_by == "weighted":
            return self
        return self._weighted._warned()

    @property
    def weights(self) -> pd.Series:
        """Each row's weight, at most 1; for fits without weights, 1 on the subsample and else 0."""
        record = self._rows("weights", several=True)
        weights = record.mask if record.weights is None else record.weights
        return pd.Series(weights.astype(float), record.sample.index, name="weights")

    @property
    def bias_aware(self) -> bool:
        """Whether the standard errors allow for the bias of a search."""
        return self._record.bias_aware

    @cached_property
    def regimes(self) -> pd.DataFrame:
        """Each run of `subsample`: its ``start``, ``end``, ``nobs`` and first-stage coefficients."""
        record = self._rows("regimes")
        problem, places = record.source, record.timeline.source[record.sample.rows]
        start, stop = runs(record.regime_rows)
        first, last = (record.dates[places[at]].to_flat_index() for at in (start, stop - 1))
        slopes = local_slopes(problem.linear_form(problem.everything), start, stop)
        bounds = pd.DataFrame({"start": first, "end": last, "nobs": stop - start})
        return pd.concat([bounds, pd.DataFrame(slopes, columns=record.slope_names)], axis=1)

    @cached_property
    def _regime_dates(self) -> list[tuple[str, str]]:
        record = self._rows("regimes")
        timeline, rows = record.timeline, record.sample.rows
        bounds = zip(*runs(record.regime_rows))
        return [(timeline.when(rows[a]), timeline.when(rows[b - 1])) for a, b in bounds]

    @cached_property
    def _heavy_periods(self) -> tuple[Any, ...] | None:
        """The fields of `Periods`, as plain values; None if 0.2.0 saved the fit without data."""
        return tuple(self._record.periods()) if self._has_rows else None

    @cached_property
    def _periods(self) -> list[tuple[str, str, int, float, list[float]]]:
        """Where a weighted fit's weight lies: dates, rows, share of the estimate and first stage."""
        record = self._rows("summary()")
        whole = record.source.linear_form(record.mask)
        start, stop, shares, *_ = record.periods()
        slopes, when, rows = (
            local_slopes(whole, start, stop),
            record.timeline.when,
            record.sample.rows,
        )
        return [
            (when(rows[a]), when(rows[b - 1]), int(b - a), float(share), own.tolist())
            for a, b, share, own in zip(start, stop, shares, slopes)
        ]

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less ``resid``."""
        record = self._rows("fittedvalues", several=True)
        return record.problem.y[record.used] - self.resid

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
        record = self._rows("plot_subsample()")
        problem, count = record.source, len(record.mask)
        window = (
            max(count // 8, 8 * problem.z.shape[1])
            if window is None
            else integer("window", window, 3)
        )
        start = np.arange(count) - window // 2
        slopes = local_slopes(
            problem.linear_form(problem.everything), start.clip(0), (start + window).clip(0, count)
        )
        times = record.timeline.axis(record.sample.rows)
        weighted = record.options.chosen_by == "weighted"
        kept = None if weighted else record.regime_rows
        shown = self if weighted else self._weighted if record.searched else None
        weights = None if shown is None else shown.weights.to_numpy()
        return plot_first_stage(times, slopes, record.slope_names, kept, weights, window, ax)
