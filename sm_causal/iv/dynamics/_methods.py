"""Repeat a static fit for the outcome at each horizon."""

from dataclasses import replace
from typing import Any

import numpy as np

from sm_causal.core._options import check_alpha, choice, flag, parse_horizons, strict_keywords
from sm_causal.core.data._outcomes import response_kinds, stack_responses
from sm_causal.core.data._sample import sample_of
from sm_causal.instruments.robust._tester import TESTS
from sm_causal.iv._base import IVState
from sm_causal.iv._record import Record
from sm_causal.iv.dynamics._events import EventProjections
from sm_causal.iv.dynamics._results import DynamicEffects
from sm_causal.iv.events._record import EventRecord
from sm_causal.paths._layout import Layout
from sm_causal.projection._facts import response_facts
from sm_causal.projection._projections import Projections, treatments
from sm_causal.projection._results import RESIDUALS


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
        outcome, treatment = record.series
        place, spec = (record.timeline, record.sample.rows, horizons), record.options.spec
        kind = EventProjections if isinstance(record, EventRecord) else Projections
        projections = kind(
            record,  # type: ignore[arg-type]
            stack_responses([outcome], *place, response).transpose(1, 2, 0),
            treatments(treatment, *place, cumulate),
            horizons,
            growing=spec.uses_kernel and spec.maxlags is not None,
        )
        layout = Layout([outcome.name], record.effect, horizons)
        facts = response_facts(layout, response_kinds(response, layout.outcomes, "level"), cumulate)
        effects = DynamicEffects(projections, layout, facts, alpha, tests, robust)
        if robust:
            effects._add_sets(n_jobs, progress)
        return effects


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
