"""Repeat a static fit for the outcome at each horizon."""

from dataclasses import replace
from typing import Any

import numpy as np

from sm_causal.core._options import check_alpha, choice, flag, parse_horizons, strict_keywords
from sm_causal.core.data._outcomes import response_kinds
from sm_causal.core.data._sample import sample_of
from sm_causal.instruments.robust._tester import TESTS
from sm_causal.iv._base import IVState
from sm_causal.iv._estimator import Estimator
from sm_causal.iv._labels import Labels
from sm_causal.iv._rows import Rows
from sm_causal.iv.dynamics._events import EventProjections
from sm_causal.iv.dynamics._results import DynamicEffects
from sm_causal.iv.events._estimator import EventEstimator
from sm_causal.paths._layout import Layout
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._projections import Projections
from sm_causal.projection._robust import RESIDUALS
from sm_causal.projection._selection import Selection


@strict_keywords
class DynamicMethods(IVState):
    """The results' door to dynamic effects."""

    def impulse_response(
        self,
        horizons: Any = 12,
        *,
        response: str = "level",
        cumulate_treatment: bool = False,
        robust: bool = False,
        alpha: float = 0.05,
        test: str = "clr",
        residuals: str = "null",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> DynamicEffects:
        """
        Repeat the fit for the outcome at each horizon, on this fit's subsample or weights.

        Each horizon has its own automatic bandwidth. If the fit was given ``maxlags``, horizon h
        uses at least ``h + 1`` lags. For several outcomes, states or panels, use
        :class:`IVImpulseResponse`.

        Parameters
        ----------
        horizons : int or list of int
            An int H means 0 to H. Negative horizons are placebos.
        response : {"level", "change", "long_difference", "cumulative"}
            What is measured at horizon h: ``y(t+h)``, ``y(t+h) - y(t)``, ``y(t+h) - y(t-1)``, or
            ``y(t) + ... + y(t+h)``.
        cumulate_treatment : bool
            Sum the treatment from t to t + h. With ``response="cumulative"`` this gives the
            multipliers of Ramey and Zubairy (2018).
        robust : bool
            Add weak-instrument-robust sets. After a search, they search again at each horizon.
        alpha : float
            Intervals and sets have level ``1 - alpha``.
        test, residuals, n_jobs, progress : optional
            As for :meth:`conf_set`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("relevance")
        >>> multipliers = fit.impulse_response(2, response="cumulative", cumulate_treatment=True)
        """
        estimator, rows = _extended(self._estimator_for("impulse_response()"), self._rows)
        horizons, alpha = parse_horizons(horizons, 0, negative=True), check_alpha(alpha)
        robust, cumulate = flag("robust", robust), flag("cumulate_treatment", cumulate_treatment)
        tests = choice("test", test, TESTS), choice("residuals", residuals, RESIDUALS)
        projections = _projections(estimator, rows, self._labels, horizons, response, cumulate)
        layout = Layout([rows.series[0].name], self._effect, horizons)
        effects = DynamicEffects(projections, layout, self._labels.facts, alpha, tests, robust)
        if robust:
            effects._add_sets(n_jobs, progress)
        return effects


def _projections(
    estimator: Estimator,
    rows: Rows,
    labels: Labels,
    horizons: list[int],
    response: Any,
    cumulate: bool,
) -> Projections:
    """The static fit's columns, rows and options, for the outcome at each horizon."""
    (outcome, treatment), source, options = rows.series, estimator.source, estimator.options
    names, spec = labels.regressors[:-1], options.spec
    if len(names) != source.x.shape[1]:
        names = [f"x{j + 1}" for j in range(source.x.shape[1])]
    design = ProjectionDesign(
        rows.timeline,
        replace(rows.sample, clock=source.clock),
        horizons,
        [outcome],
        response_kinds(response, [outcome.name], "level"),
        [treatment],
        cumulate,
        source.x,
        names,
        source.z,
        labels.instruments,
    )
    selection = Selection(
        source.limits,
        source.fixed,
        options.chosen_by,
        None if options.chosen_by in ("full", "weighted") else estimator.mask,
        options.outside,
        estimator.searched,
        estimator.weights,
        options.scale_weights,
        options.bias_aware,
    )
    fit = design, selection, options.method, spec, spec.uses_kernel and spec.maxlags is not None
    if isinstance(estimator, EventEstimator):
        return EventProjections(*fit, days=estimator.problem)
    return Projections(*fit)


def _extended(estimator: Estimator, rows: Rows) -> tuple[Estimator, Rows]:
    """The fit with the rows that lack only y(t), unless its subsample or weights never saw them."""
    more, options = rows.extended, estimator.options
    if more is None or not more.suits(options.chosen_by) or options.method == "gmm":
        return estimator, rows
    sample, count = sample_of(rows.timeline, more.rows), len(more.rows)
    arrays: dict[str, Any] = {"y": np.zeros(count), "d": more.d, "z": more.z, "x": more.x}
    clock, keep = more.clock or sample.clock, np.zeros(count, dtype=bool)
    source = replace(estimator.source, clock=clock, keep=keep, **arrays)
    mask = source.everything if options.chosen_by == "full" or more.mask is None else more.mask
    return replace(estimator, source=source, mask=mask), replace(rows, sample=sample)
