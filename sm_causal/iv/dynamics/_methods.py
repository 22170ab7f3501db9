"""Repeat a static fit for the outcome at each horizon."""

from dataclasses import replace
from typing import Any

import numpy as np

from sm_causal.core._options import check_alpha, choice, flag, parse_horizons, strict_keywords
from sm_causal.core.data._outcomes import response_kinds
from sm_causal.core.data._sample import sample_of
from sm_causal.instruments.robust._tester import TESTS
from sm_causal.iv._base import IVState
from sm_causal.iv._record import Record
from sm_causal.iv.dynamics._events import EventProjections
from sm_causal.iv.dynamics._results import DynamicEffects
from sm_causal.iv.events._record import EventRecord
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
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("weighted")
        >>> multipliers = fit.impulse_response(2, response="cumulative", cumulate_treatment=True)
        """
        record = _widened(self._rows("impulse_response()"))
        horizons, alpha = parse_horizons(horizons, 0, negative=True), check_alpha(alpha)
        robust, cumulate = flag("robust", robust), flag("cumulate_treatment", cumulate_treatment)
        tests = choice("test", test, TESTS), choice("residuals", residuals, RESIDUALS)
        projections = _projections(record, horizons, response, cumulate)
        layout = Layout([record.series[0].name], record.effect, horizons)
        effects = DynamicEffects(projections, layout, record.facts, alpha, tests, robust)
        if robust:
            effects._add_sets(n_jobs, progress)
        return effects


def _projections(record: Record, horizons: list[int], response: Any, cumulate: bool) -> Projections:
    """The static fit's columns, rows and options, for the outcome at each horizon."""
    (outcome, treatment), source, options = record.series, record.source, record.options
    names, spec = record.regressors[:-1], options.spec
    if len(names) != source.x.shape[1]:
        names = [f"x{j + 1}" for j in range(source.x.shape[1])]
    design = ProjectionDesign(
        record.timeline,
        record.sample,
        horizons,
        [outcome],
        response_kinds(response, [outcome.name], "level"),
        [treatment],
        cumulate,
        source.x,
        names,
        source.z,
        record.instruments,
    )
    selection = Selection(
        source.limits,
        source.fixed,
        options.chosen_by,
        None if options.chosen_by in ("full", "weighted") else record.mask,
        options.outside,
        record.searched,
        record.weights,
        options.scale_weights,
        options.bias_aware,
    )
    fit = design, selection, options.method, spec, spec.uses_kernel and spec.maxlags is not None
    if isinstance(record, EventRecord):
        return EventProjections(*fit, days=record.problem)
    return Projections(*fit)


def _widened(record: Record) -> Record:
    """The fit with the rows that lack only y(t), unless its subsample or weights never saw them."""
    wider, options = record.wider, record.options
    if wider is None or options.chosen_by not in ("full", "mask") or options.method == "gmm":
        return record
    sample, count = sample_of(record.timeline, wider.rows), len(wider.rows)
    arrays: dict[str, Any] = {"y": np.zeros(count), "d": wider.d, "z": wider.z, "x": wider.x}
    problem = replace(record.problem, clock=sample.clock, keep=np.zeros(count, bool), **arrays)
    mask = problem.everything if wider.mask is None else wider.mask
    return replace(record, source=problem, problem=problem, mask=mask, sample=sample, wider=None)
