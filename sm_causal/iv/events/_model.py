"""Identification through heteroskedasticity."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._options import flag, strict_keywords
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._arrays import side_factor, table_of_arrays
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._sample import read_keep, select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._bracket import take_bracket
from sm_causal.core.formula._design import Terms
from sm_causal.core.formula._parsing import regressors, split_formula, split_top, variable
from sm_causal.core.formula._scope import capture
from sm_causal.core.formula._spellings import explaining, without_comments
from sm_causal.core.inference._linalg import check_rank, is_constant
from sm_causal.instruments.search import Limits
from sm_causal.iv._base_model import IVModel, check_outcome
from sm_causal.iv._estimator import Options
from sm_causal.iv.dynamics._extra_rows import extend_sample
from sm_causal.iv.events._estimator import EventEstimator
from sm_causal.iv.events._labels import EventLabels
from sm_causal.iv.events._problem import EventProblem, check_groups


@strict_keywords
class HeteroskedasticIV(IVModel):
    """
    The effect of a treatment whose own shock is more volatile on event days (Rigobon 2003).

    It has the options and results of :class:`SubsampleIV`. ``params`` holds the effect, and after
    ``fit(method="gmm")`` also the ``feedback`` from the outcome to the treatment.

    Parameters
    ----------
    endog, treatment : array_like
        Changes in the outcome and in the treatment, on event and control days in calendar order.
    event : array_like
        1 on event days, and 0 on control days.
    exog : array_like, optional
        Controls. They are partialled out, with each group's mean.
    keep_events : bool, optional
        By default a search chooses among the control days, and the events inside a dropped stretch
        go with them. True keeps every event, as Casini, McCloskey, Rolla and Pala (2025) do, which
        biases the estimate if the dropped stretches are volatile. False searches over all days.
    min_share, share, max_regimes, min_regime, keep, time, freq, n_regimes : optional
        As for :class:`SubsampleIV`.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_events()
    >>> model = smc.HeteroskedasticIV(data["y"], data["d"], data["event"])
    >>> list(model.fit("full", method="gmm").params.index)
    ['d', 'feedback']
    """

    _methods = ("2sls", "gmm")
    _problem: EventProblem

    def __init__(
        self,
        endog: Any,
        treatment: Any,
        event: Any,
        *,
        exog: Any = None,
        keep_events: bool | None = None,
        min_share: float = 0.6,
        share: float | None = None,
        max_regimes: int = 5,
        min_regime: float = 0.05,
        keep: Any = None,
        time: Any = None,
        freq: Any = "infer",
        n_regimes: int | None = None,
    ) -> None:
        limits = Limits(min_share, share, max_regimes, min_regime, n_regimes)
        self.keep_events = _read_rule(keep_events)
        given = {"endog": endog, "treatment": treatment, "event": event, "exog": exog}
        table, factors = table_of_arrays(given, time=time, freq=freq)
        y, d, dummy, x = factors.values()
        self._setup(table, y, d, dummy, Terms.of(x), limits, keep, None)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        event: Any = "fomc",
        keep_events: bool | None = None,
        min_share: float = 0.6,
        share: float | None = None,
        max_regimes: int = 5,
        min_regime: float = 0.05,
        keep: Any = None,
        subset: Any = None,
        time: Any = None,
        freq: Any = "infer",
        eval_env: Any = 0,
        n_regimes: int | None = None,
    ) -> "HeteroskedasticIV":
        """
        Create the model from ``"y ~ d"``, or with controls from ``"y ~ x + [d]"``.

        `event` is a column's name, an expression or a mask. The other arguments are those of the
        class and of :meth:`OrderedPropensity.from_formula`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_events()
        >>> fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit("relevance")
        >>> 1.0 in fit.conf_set()
        True
        """
        limits = Limits(min_share, share, max_regimes, min_regime, n_regimes)
        table, scope = Table.from_frame(data, time=time, freq=freq), capture(eval_env)
        outcome, controls, inside = _split(formula, table)
        dummy = (
            variable(event, table, scope, "event dummy")
            if isinstance(event, str)
            else side_factor(table, event, "event")
        )
        model = cls.__new__(cls)
        model.formula, model.keep_events = formula, _read_rule(keep_events)
        y, d = (
            variable(outcome, table, scope, "outcome"),
            variable(inside, table, scope, "treatment"),
        )
        model._setup(table, y, d, dummy, regressors(controls, table, scope), limits, keep, subset)
        return model

    def _setup(
        self,
        table: Table,
        outcome: Factor,
        treatment: Factor,
        event: Factor,
        controls: Terms,
        limits: Limits,
        keep: Any,
        subset: Any,
    ) -> None:
        def arrays_on(rows: IntArray) -> tuple[Array, Array, Array, list[str]]:
            design = controls.design(rows, absorb_intercept=True)
            varying = ~is_constant(design.values)
            names = [name for name, varies in zip(design.names, varying) if varies]
            d, dummy = treatment.series("The treatment")[rows], _read_events(table, event, rows)
            return design.values[:, varying], d, dummy[:, None], names

        others = [treatment, event, *controls.factors.values()]
        sample = select_sample(table, [outcome, *others], subset)
        rows = sample.rows
        y, (x, d, dummy, names) = outcome.series("The outcome")[rows], arrays_on(rows)
        exog = np.column_stack([np.ones(len(rows)), dummy, x, d])
        check_rank(exog, ["the constant", event.code, *names, treatment.code])
        check_outcome(outcome, y, exog)
        self._attach(
            table,
            sample,
            y,
            d[:, None],
            endog_names=outcome.names[0],
            exog_names=treatment.names,
            param_names=treatment.names,
        )
        arrays = (y, d, dummy, x, sample.clock, read_keep(table, sample, keep))
        facts = [("Events", f"{dummy.sum():.0f} ({event.code})")]
        if names:
            facts.append(("Controls", listing(names)))
        problem = EventProblem(*arrays, limits, keep_events=self.keep_events is not False)
        extended = extend_sample(table, outcome, others, subset, lambda rows: arrays_on(rows)[:3])
        labels = EventLabels(
            self.exog_names, ["instrument"], facts, keeps_every_event=bool(self.keep_events)
        )
        self._adopt(
            EventEstimator(problem, problem.everything), labels, [outcome, treatment], extended
        )

    def _admit(self, options: Options) -> Options:
        if options.spec.cov_type == "nonrobust":
            raise InputError(
                "cov_type='nonrobust' takes the variances to be constant, while this model is "
                "identified by their change, so its tests would reject far too often. Use 'HC1', "
                "'HAC' or 'EWC'."
            )
        # Each subsample has its own means, so no row outside it could count.
        return replace(options, outside="drop")

    def _after_search(self, found: BoolArray) -> BoolArray:
        if self.keep_events:
            return found
        rows = self._problem.estimated_rows(found)
        if (rows != self._problem.tested_rows(found)).any():
            warn(
                "Too few events lie in the stretches that the search kept, so the estimate keeps every "
                "event, which biases it if the dropped stretches are volatile. Use fit('relevance')."
            )
        return rows

    def predict(self, params: Any, exog: Any = None) -> Array:
        """
        The outcome's fit on the model's rows, given the effect ``params[0]``.

        Each group's mean and the controls take their least-squares values. New data are refused.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_events()
        >>> smc.HeteroskedasticIV(data["y"], data["d"], data["event"]).predict([1.0]).shape
        (400,)
        """
        if exog is not None:
            self._predict(params, exog)
        self._require_rows("predict()")
        problem = self._problem
        y, d, _ = problem.surprises(problem.everything)
        return problem.y - y + self._read_params(params)[0] * d

    def _predict(self, params: Any, exog: Any) -> pd.Series:
        raise InputError(
            "HeteroskedasticIV cannot predict on new data, as it estimates no coefficient but the "
            "effect. Multiply a change in the treatment by params instead."
        )


def _split(formula: Any, table: Table) -> tuple[str, str, str]:
    """The outcome, the controls and the treatment, as text."""
    text = without_comments(formula, table) if isinstance(formula, str) else formula
    outcome, side = split_formula(text, "y ~ d")
    controls, inside = take_bracket(side)
    if inside is None:
        parts = split_top(side if table.has(side) else re.sub(r"-\s*1\s*$", "+ 0", side), "+")
        controls = "0" if "0" in parts else "1"
        inside = " + ".join(part for part in parts if part not in ("0", "1"))
    if not inside or len(split_top(inside, "+")) > 1 or len(split_top(inside, "~")) > 1:
        with explaining(formula):
            raise InputError(
                f"The formula must name one treatment, as 'y ~ d' or 'y ~ x + [d]', not {formula!r}. "
                "The instrument comes from event=."
            )
    if controls.replace(" ", "") in ("0", "-1"):
        warn(
            "HeteroskedasticIV compares variances, so it removes the means of event and control days "
            "although the formula drops the intercept."
        )
    return outcome, controls, inside


def _read_events(table: Table, event: Factor, rows: IntArray) -> Array:
    dummy = event.series("The event dummy")[rows]
    wrong = (dummy != 0) & (dummy != 1)
    if wrong.any():
        raise InputError(
            f"The event dummy {event.code!r} must be 0 or 1, but is {dummy[wrong.argmax()]:g} at "
            f"{table.timeline.where(rows[wrong.argmax()])}."
        )
    check_groups(dummy == 1, "sample")
    return dummy


def _read_rule(keep_events: Any) -> bool | None:
    return None if keep_events is None else flag("keep_events", keep_events)
