"""What the two IV models share: choosing a subsample, and fitting on it."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._model import BaseModel
from sm_causal.core._options import choice, flag, strict_keywords
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.data._clusters import read_covariance
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._outcomes import outcomes_of
from sm_causal.core.data._sample import read_mask
from sm_causal.core.inference._cov_spec import LEVERAGE_TYPES, SERIES_TYPES
from sm_causal.core.inference._degrees import check_parts, independent_parts
from sm_causal.core.inference._linalg import fits_exactly
from sm_causal.instruments._problem import Problem
from sm_causal.instruments._ways import read_way
from sm_causal.instruments.search import find_subsample
from sm_causal.iv._estimator import Estimator, Options
from sm_causal.iv._labels import Labels
from sm_causal.iv._results import SubsampleIVResults
from sm_causal.iv._rows import Rows
from sm_causal.iv.dynamics._extra_rows import ExtendedSample

_COV_TYPES = (*SERIES_TYPES, *LEVERAGE_TYPES, "cluster", "nonrobust")


def check_outcome(outcome: Factor, y: Array, regressors: Array) -> None:
    if fits_exactly(y, regressors):
        raise InputError(
            f"The outcome {outcome.code!r} is constant, or fitted exactly by the regressors."
        )


@strict_keywords
class IVModel(BaseModel):
    """`_estimator` is that of all rows; in the view that results hold, it is their own."""

    _init_keys = ("min_share", "share", "max_regimes", "min_regime", "n_regimes")
    _row_attrs = ("_rows",)
    _methods: tuple[str, ...]
    n_regimes: int | None = None

    def _adopt(
        self,
        estimator: Estimator,
        labels: Labels,
        series: list[Factor],
        extended: ExtendedSample | None,
    ) -> None:
        """`series` holds the outcome and the treatments."""
        problem, table, timeline = estimator.source, self._table, self._table.timeline
        problem.limits.check(len(problem.y), problem.fixed)
        if isinstance(table.time, tuple):
            dates = pd.Index(timeline.times)
        elif table.time is not None and table.time in table.frame:
            dates = pd.Index(table.frame[table.time])
        else:
            dates = table.frame.index
        self._estimator, self._labels = estimator, labels
        self._rows = Rows(self._sample, timeline, dates, outcomes_of(series, timeline), extended)
        self.__dict__.update(vars(problem.limits))

    @property
    def _problem(self) -> Problem:
        return self._estimator.source

    def fit(
        self,
        subsample: Any = "ols",
        *,
        method: str = "2sls",
        outside: str = "drop",
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        scale_weights: bool | None = None,
        bias_aware: bool = True,
    ) -> SubsampleIVResults:
        """
        Find where the instruments work, and estimate the effect there.

        Parameters
        ----------
        subsample : {"relevance", "weighted", "ols", "fgls", "full"} or boolean mask
            "relevance", which is recommended, uses all rows, and weights each by the probability,
            given the other rows, that the instruments work there. "weighted" also divides by the
            treatment's past volatility. "ols" searches for the rows on which the instruments explain
            most of the treatment, as in Casini, McCloskey, Rolla and Pala (2025), and "fgls" uses
            the outcome's reduced form as well. A mask is treated as fixed in advance.
        method : {"2sls", "liml", "gmm"}
            "liml" is for :class:`SubsampleIV`. "gmm" is for :class:`HeteroskedasticIV`, and lets the
            variances of both shocks shift, as in Lewis (2022).
        outside : {"drop", "zero"}
            Drop the rows outside a subsample; or keep them with their instruments set to zero, as
            the authors do, which makes the instruments' origin matter.
        cov_type : {"HAC", "EWC", "HC0", "HC1", "HC2", "HC3", "cluster", "nonrobust"}, optional
            Used for the estimates, the first stage and the tests. The default is "HAC", or "cluster"
            if `cov_kwds` has ``groups``. "EWC" and fewer than 50 clusters come with Student's law.
            :class:`HeteroskedasticIV` refuses "nonrobust".
        cov_kwds : dict, optional
            As for :meth:`OrderedPropensity.fit`; ``{"groups": "year"}`` names the clusters, and a
            list of two gives two-way clusters. With an automatic bandwidth, ``use_correction`` and
            ``floor`` are on: variances have the factor n / (n - k), allow for the leverage of the
            instruments, and are not below White's unless the data rule that one out.
        scale_weights : bool, optional
            Whether weights also fall with past volatility, as they do by default except under
            "relevance", which is short for ``fit("weighted", scale_weights=False)``.
        bias_aware : bool
            After a search, which biases the estimate, add its squared distance from the weighted
            estimate to that estimate's variance. False gives the usual errors, which are too small.

        Returns
        -------
        SubsampleIVResults

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, truth = smc.datasets.simulate_iv()
        >>> model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data)
        >>> model.fit("relevance").nobs, model.fit(truth.subsample, cov_type="HC1").nobs
        (200, 120)
        """
        self._require_rows("fit()")
        way, calm = read_way(subsample, scale_weights)
        if way not in ("full", "mask"):
            self._table.timeline.warn_of_stacking()
        rows = self._sample.rows
        spec, grid = read_covariance(
            cov_type, cov_kwds, _COV_TYPES, self._table, rows, cautious=True
        )
        options = Options(
            way,
            choice("method", method, self._methods),
            choice("outside", outside, ("drop", "zero")),
            spec,
            calm,
            flag("bias_aware", bias_aware),
        )
        problem = replace(self._problem, clock=grid.take(rows))
        start = replace(self._estimator, source=problem, options=self._admit(options))
        estimator = self._choose_rows(subsample, start)
        notes = check_parts(spec, independent_parts(spec, problem.clock.take(estimator.used)))
        view = copy.copy(self)
        if (extended := self._rows.extended) is not None:
            view._rows = replace(
                self._rows, extended=extended.for_fit(self._table, subsample, grid)
            )
        results = view._results(estimator)._warned()
        results._cautions += notes
        return results

    def _choose_rows(self, subsample: Any, start: Estimator) -> Estimator:
        """`start` has the arrays and the options of the fit."""
        whole, way, problem = start.whole(), start.options.chosen_by, start.source
        if way in ("full", "weighted"):
            return whole if way == "full" else whole.weighted()
        if way == "mask":
            mask = self._read_mask(subsample, "subsample")
            if not mask.any():
                raise InputError("The subsample mask selects no rows.")
            return replace(whole, mask=mask, options=start.options)
        form = problem.linear_form(problem.everything)
        found, searched = find_subsample(way, form.z, form.d, form.y, problem.limits, problem.fixed)
        mask = self._after_search(found.mask)
        return replace(
            whole, mask=mask, options=start.options, searched=searched, exact=found.exact
        )

    def _read_mask(self, mask: Any, name: str) -> BoolArray:
        """A user's mask, on the model's rows."""
        return read_mask(self._table, mask, name, self._sample.rows)

    def _admit(self, options: Options) -> Options:
        """The options as this model applies them; those that cannot be right for it are refused."""
        return options

    def _after_search(self, found: BoolArray) -> BoolArray:
        return found

    def _results(self, estimator: Estimator) -> SubsampleIVResults:
        # statsmodels' `loglike` takes the parameters alone, so results hold a view that knows the fit.
        view = copy.copy(self)
        view._estimator = estimator
        return SubsampleIVResults(view)

    def _read_params(self, params: Any) -> Array:
        if np.shape(params) != (len(self._param_names),):
            raise InputError(
                f"params must hold one value for each of {listing(self._param_names)}."
            )
        return np.asarray(params, dtype=float)

    def _likelihood(self, params: Any) -> tuple[float, Array, Array]:
        self._require_rows("The likelihood")
        return self._estimator.likelihood(self._read_params(params))

    def loglike(self, params: Any) -> float:
        """
        The Gaussian likelihood with the first stage concentrated out, which LIML maximises.

        It is on all rows, or for ``results.model`` on those results' subsample or weights. After
        ``method="gmm"`` it is that of both shocks, with a variance for each group of days, which
        that estimate maximises.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data)
        >>> model.loglike([0, 1]) < model.fit("full", method="liml").llf
        True
        """
        return self._likelihood(params)[0]

    def score(self, params: Any) -> Array:
        """
        The gradient of :meth:`loglike`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).score([0, 1]).shape
        (2,)
        """
        return self._likelihood(params)[1]

    def hessian(self, params: Any) -> Array:
        """
        The Hessian of :meth:`loglike`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).hessian([0, 1]).shape
        (2, 2)
        """
        return self._likelihood(params)[2]
