"""Identification through heteroskedasticity."""

from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._options import flag, strict_keywords
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.data._arrays import side_factor, table_of_arrays
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._sample import select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Terms
from sm_causal.core.formula._parsing import regressors, split_formula, split_top, variable
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._covariance import CovSpec
from sm_causal.core.inference._linalg import check_rank, is_constant
from sm_causal.iv._base import Options
from sm_causal.iv._base_model import IVModel, read_keep, refuse_exact_fit
from sm_causal.iv._estimate import Estimate
from sm_causal.iv._first_stage import first_stage_f
from sm_causal.iv._formula import take_bracket
from sm_causal.iv._problem import Equation
from sm_causal.iv.events._gmm import GMMTester, gmm_estimate, label_pieces
from sm_causal.iv.events._problem import EventProblem
from sm_causal.iv.robust._tester import Tester
from sm_causal.iv.search import Limits

_FEWEST_DAYS = 5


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
    keep_events : bool
        Search over the control days only.
    min_share, share, max_regimes, min_regime, keep, time, freq : optional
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
    _title = "Identification through heteroskedasticity"
    _problem: EventProblem

    def __init__(
        self,
        endog: Any,
        treatment: Any,
        event: Any,
        *,
        exog: Any = None,
        keep_events: bool = True,
        min_share: float = 0.6,
        share: float | None = None,
        max_regimes: int = 5,
        min_regime: float = 0.05,
        keep: Any = None,
        time: Any = None,
        freq: Any = "infer",
    ) -> None:
        limits = Limits(min_share, share, max_regimes, min_regime)
        self.keep_events = flag("keep_events", keep_events)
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
        keep_events: bool = True,
        min_share: float = 0.6,
        share: float | None = None,
        max_regimes: int = 5,
        min_regime: float = 0.05,
        keep: Any = None,
        subset: Any = None,
        time: Any = None,
        freq: Any = "infer",
        eval_env: Any = 0,
    ) -> "HeteroskedasticIV":
        """
        Create the model from ``"y ~ d"``, or with controls from ``"y ~ x + [d]"``.

        `event` is a column's name, an expression or a mask. The other arguments are those of the
        class and of :meth:`OrderedPropensity.from_formula`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_events()
        >>> fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit()
        >>> bool(fit.subsample[data["event"] == 1].all())
        True
        """
        limits = Limits(min_share, share, max_regimes, min_regime)
        outcome, side = split_formula(formula, "y ~ d")
        controls, inside = take_bracket(side)
        if inside is None:
            controls, inside = (
                "1",
                " + ".join(part for part in split_top(side, "+") if part not in ("0", "1")),
            )
        if not inside or len(split_top(inside, "+")) > 1 or len(split_top(inside, "~")) > 1:
            raise InputError(
                f"The formula must name one treatment, as 'y ~ d' or 'y ~ x + [d]', not {formula!r}. "
                "The instrument comes from event=."
            )
        table, scope = Table.from_frame(data, time=time, freq=freq), capture(eval_env)
        dummy = (
            variable(event, table, scope, "event dummy")
            if isinstance(event, str)
            else side_factor(table, event, "event")
        )
        model = cls.__new__(cls)
        model.formula, model.keep_events = formula, flag("keep_events", keep_events)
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
        sample = select_sample(
            table, [outcome, treatment, event, *controls.factors.values()], subset
        )
        rows = sample.rows
        y, d = outcome.series("The outcome")[rows], treatment.series("The treatment")[rows]
        dummy = event.series("The event dummy")[rows]
        wrong = (dummy != 0) & (dummy != 1)
        if wrong.any():
            raise InputError(
                f"The event dummy {event.code!r} must be 0 or 1, but is {dummy[wrong.argmax()]:g} at "
                f"{table.timeline.where(rows[wrong.argmax()])}."
            )
        _check_groups(dummy == 1, "sample")
        design = controls.design(rows, absorb_intercept=True)
        varying = ~is_constant(design.values)
        x, names = design.values[:, varying], [n for n, v in zip(design.names, varying) if v]
        exog = np.column_stack([np.ones(len(rows)), dummy, x, d])
        check_rank(exog, ["the constant", event.code, *names, treatment.code])
        refuse_exact_fit(
            y,
            exog,
            f"The outcome {outcome.code!r} is constant, or fitted exactly by the regressors.",
        )
        self._attach(
            table,
            sample,
            y,
            d[:, None],
            endog_names=outcome.names[0],
            exog_names=treatment.names,
            param_names=treatment.names,
        )
        arrays = (y, d, dummy[:, None], x, sample.clock, read_keep(table, sample, keep))
        self._adopt(EventProblem(*arrays, limits, self.keep_events), table, outcome, treatment)
        self._instrument_names, self._slope_names = ["instrument"], ["variance gap"]
        self._instrument_facts = [("Events", f"{dummy.sum():.0f} ({event.code})")]
        self._instrument_facts += [("Controls", listing(names))] * bool(names)

    def _estimate(
        self, problem: Any, equation: Equation, mask: BoolArray, options: Options
    ) -> Estimate:
        _check_groups(problem.events[mask], "subsample")
        if options.method != "gmm":
            return super()._estimate(problem, equation, mask, options)
        if options.spec.cov_type == "nonrobust":
            raise InputError(
                "method='gmm' rests on changing variances; use cov_type='HC0', 'HC1' or 'HAC'."
            )
        return gmm_estimate(problem, mask, options.spec)

    def _tester(
        self, problem: Any, mask: BoolArray | None, options: Options, test: str, residuals: str
    ) -> Tester:
        if options.method != "gmm":
            return super()._tester(problem, mask, options, test, residuals)
        if mask is None:
            raise InputError(
                "GMM has no robust test or set after a search. Use full_sample, a subsample fixed in "
                "advance, or method='2sls'."
            )
        return GMMTester(problem, mask, options.spec)

    def _names(self, options: Options) -> list[str]:
        (name,) = self._exog_names
        return (
            [name, "feedback" + "_" * (name == "feedback")] if options.method == "gmm" else [name]
        )

    def _strengths(self, fvalue: float, spec: CovSpec) -> dict[str, float]:
        dummy = first_stage_f(self._problem.linear_form(self._mask), spec)
        return {"F, one-column instrument": fvalue, "F, event dummy": dummy}

    def _label_pieces(
        self, intervals: list[tuple[float, float]], params: pd.Series, options: Options
    ) -> list[str] | None:
        return label_pieces(intervals, *params) if options.method == "gmm" else None

    def _notes(self, options: Options) -> list[str]:
        if options.method == "gmm":
            return [
                "The treatment's shock is the one whose variance rises more on event days. The robust "
                "set also holds the solution with the shocks swapped, 1 / feedback. The F statistics "
                "describe 2SLS, and not GMM."
            ]
        return ["Standard errors use the one-column instrument, and robust tests the event dummy."]

    def _likelihood_arrays(self) -> tuple[Array, Array, Array]:
        equation = self._problem.equation(self._mask)
        return equation.y, equation.d[:, None], equation.z

    def _predict(self, params: Any, exog: Any) -> pd.Series:
        raise InputError(
            "HeteroskedasticIV cannot predict on new data, as it estimates no coefficient but the "
            "effect. Multiply a change in the treatment by params instead."
        )


def _check_groups(events: BoolArray, where: str) -> None:
    if min(events.sum(), (~events).sum()) < _FEWEST_DAYS:
        raise InputError(
            f"Too few events or control days: the {where} has {events.sum()} and {(~events).sum()}, "
            f"and needs {_FEWEST_DAYS} of each."
        )
