"""The model of weighted impulse responses."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import DataWarning, InputError
from sm_causal.core._limits import MAX_CELLS, MAX_RESPONSES, check_limit
from sm_causal.core._options import choice, flag, number, parse_horizons, strict_keywords
from sm_causal.core._types import Array, BoolArray, Facts, IntArray
from sm_causal.core.data._arrays import side_factor
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._frames import as_columns, as_frame
from sm_causal.core.data._outcomes import (
    RESPONSES,
    Outcome,
    outcome_table,
    read_outcomes,
    response_kinds,
    stack_responses,
)
from sm_causal.core.data._sample import sample_of
from sm_causal.core.data._table import Table
from sm_causal.core.formula._parsing import split_formula, variable
from sm_causal.core.formula._scope import capture
from sm_causal.paths._model import PathModel
from sm_causal.paths._outcomes import response_words, warn_of_missing_outcomes
from sm_causal.paths._states import read_by
from sm_causal.response import _checks, _inputs
from sm_causal.response._adjust import read_adjust
from sm_causal.response._diagnostics import separation_matters
from sm_causal.response._effects import Problem
from sm_causal.response._fit import fit_responses
from sm_causal.response._record import Record
from sm_causal.response._results import IPWImpulseResponseResults
from sm_causal.response._weights import METHODS, Weighting


@strict_keywords
class IPWImpulseResponse(PathModel):
    """
    The response of outcomes to each level of a policy, by weighting with a propensity score.

    Following Angrist, Jordà and Kuersteiner (2018), no model of the outcomes is needed, and rises
    and cuts may have different effects.

    Parameters
    ----------
    endog : array_like
        One outcome per column. A pandas object may have a calendar of its own.
    policy : array_like
        The policy choices.
    propensity : fitted results
        A fit of :class:`OrderedPropensity` or :class:`MultinomialPropensity`, or of statsmodels'
        Probit, Logit, MNLogit or OrderedModel. Its rows are the estimation sample.
    horizons : int or list of int
        An int H means 1 to H. Negative horizons in a list are placebos.
    response : {"change", "long_difference", "level", "cumulative"} or dict
        What is measured at horizon h: ``y(t+h) - y(t)``, ``y(t+h) - y(t-1)``, ``y(t+h)``, or
        ``y(t) + ... + y(t+h)``. A dict gives it by outcome, with "change" for the rest.
    baseline : level, optional
        The level to compare with: by default 0 if it is a level, else the most frequent.
    levels : list, optional
        The levels whose responses are wanted; by default all the others.
    sample : {"horizon", "common"}
        Use every row that has an outcome at a horizon, or only those that have it at all horizons.
    by : str or array_like, optional
        The state of the economy, known at t: a column, or an expression such as
        ``"lag(unemp) >= 6.5"``. Each state gets its own responses and outcome regression, from one
        score.
    time, groups, freq : optional
        As for :class:`OrderedPropensity`; by default those of the fitted score.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> score = smc.OrderedPropensity.from_formula("move ~ lag(move)", data).fit()
    >>> model = smc.IPWImpulseResponse(data["gdp"], data["move"], propensity=score, horizons=2)
    >>> list(model.fit().params.index)
    ['gdp[d=-0.5,h=1]', 'gdp[d=-0.5,h=2]', 'gdp[d=0.5,h=1]', 'gdp[d=0.5,h=2]']
    """

    _row_attrs = ("_eligible", "_states", "_side", "_outcomes")
    _init_keys = ("propensity", "horizons", "response", "baseline", "levels", "sample", "by")
    by: str | None = None
    _states: IntArray | None = None
    _side: tuple[Table, bool] | None = None
    _outcomes: list[Outcome] | None = None
    _own_score = False

    def __init__(
        self,
        endog: Any,
        policy: Any,
        *,
        propensity: Any,
        horizons: Any = 12,
        response: str | Mapping[str, str] = "change",
        baseline: Any = None,
        levels: Any = None,
        sample: str = "horizon",
        by: Any = None,
        time: Any = None,
        groups: Any = None,
        freq: Any = "infer",
    ) -> None:
        self._read_options(horizons, response, sample)
        frame = as_columns(policy, "policy", "d").copy()
        if frame.shape[1] != 1:
            raise InputError(f"policy must be one column, not {frame.shape[1]}.")
        labelled = [isinstance(x, pd.Series | pd.DataFrame) for x in (endog, policy)]
        if labelled == [True, False] and len(endog) == len(frame):
            frame.index = endog.index
        elif not any(labelled):
            frame = _inputs.label_like(frame, propensity)
        table = _inputs.read_table(frame, propensity, time, groups, freq)
        outcomes = read_outcomes(endog, table, {})
        factor = side_factor(table, frame, "policy")
        self._setup(table, outcomes, factor, propensity, baseline, levels, by, None, capture())

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        propensity: Any,
        horizons: Any = 12,
        response: str | Mapping[str, str] = "change",
        baseline: Any = None,
        levels: Any = None,
        outcome_data: Any = None,
        sample: str = "horizon",
        by: Any = None,
        subset: Any = None,
        time: Any = None,
        groups: Any = None,
        freq: Any = "infer",
        eval_env: Any = 0,
    ) -> "IPWImpulseResponse":
        """
        Create the model from a formula such as ``"y1 + y2 ~ policy"``.

        The other arguments are those of the class.

        Parameters
        ----------
        formula : str
            Outcomes on the left, each a column or an expression, and the policy on the right.
        data : DataFrame
            Leads are taken on all of it, so they reach beyond the estimation sample.
        propensity : str or fitted results
            A right-hand-side formula, to which an ordered probit is fitted, or a fitted score.
        outcome_data : DataFrame, optional
            A frame on its own calendar, in which the left-hand side is evaluated. ``adjust`` may
            use its columns too.
        subset : mask or labels, optional
            The decisions to average over. A formula's score is fitted on them too; a fitted score
            stays as it is.
        eval_env : int or dict
            Where other names are looked up: so many frames above the caller, or in a dict.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> model = smc.IPWImpulseResponse.from_formula(
        ...     "gdp + unemp ~ move", data, propensity="lag(move) + lag(infl)", horizons=8
        ... )
        >>> model.fit().irf.shape
        (8, 4)
        """
        model = cls.__new__(cls)
        model._read_options(horizons, response, sample)
        left, right = split_formula(formula, "y1 + y2 ~ policy")
        table = _inputs.read_table(as_frame(data), propensity, time, groups, freq)
        scope, model.formula = capture(eval_env), formula
        policy = variable(right, table, scope, "policy variable (covariates go in propensity=)")
        outcomes = read_outcomes(left, table, scope, outcome_data)
        if outcome_data is not None:
            with warnings.catch_warnings():
                # Reading the outcomes has given any warning about this frame.
                warnings.simplefilter("ignore", DataWarning)
                model._side = outcome_table(as_frame(outcome_data), table)
        model._setup(table, outcomes, policy, propensity, baseline, levels, by, subset, scope)
        return model

    def _read_options(self, horizons: Any, response: Any, sample: str) -> None:
        self.horizons = parse_horizons(horizons, negative=True)
        by_outcome = isinstance(response, Mapping)
        self.response = dict(response) if by_outcome else choice("response", response, RESPONSES)
        self.sample = choice("sample", sample, ("horizon", "common"))

    def _setup(
        self,
        table: Table,
        outcomes: list[Outcome],
        policy: Factor,
        propensity: Any,
        baseline: Any,
        levels: Any,
        by: Any,
        subset: Any,
        scope: Mapping[str, Any],
    ) -> None:
        score, places, self._eligible = _inputs.read_score(propensity, table, policy, subset, scope)
        base, chosen = score.model._levels.contrasts(baseline, levels)
        names = [outcome.name for outcome in outcomes]
        layout = _inputs.lay_out(names, policy.names[0], self.horizons, score, base, chosen)
        if by is not None:
            state = read_by(by, table, scope)
            states, self._states, self._eligible = _inputs.read_states(
                state, table, places, self._eligible
            )
            self.by, layout = state.code, replace(layout, by=state.code, states=states)
        count, remedy = layout.positions.size, "Ask for fewer at a time."
        axes = "levels" if by is None else "states times levels"
        check_limit(count, MAX_RESPONSES, f"outcomes times {axes} times horizons", remedy)
        check_limit(count * len(places), MAX_CELLS, "cells of rows by responses", remedy)
        self._outcomes, self._own_score = outcomes, score is not propensity
        y = self._stack(table, places)
        warn_of_missing_outcomes(outcomes, table, places, self.horizons)
        # A copy, so that remove_data() on the user's own results cannot empty this model.
        self.propensity, self._score_fit, self._layout = score, copy.copy(score), layout
        self.baseline, self.levels = score.model._levels.labels[base], layout.levels
        self._attach(
            table,
            sample_of(table.timeline, places),
            y,
            score.model.exog,
            endog_names=", ".join(names),
            exog_names=score.model.exog_names,
            param_names=layout.names(),
            terms=layout.terms(),
        )
        calendars = {y.timeline.calendar.label for y in outcomes if y.own_calendar}
        self._outcome_facts: Facts = []
        if calendars:
            self._outcome_facts.append(("Outcome calendar", ", ".join(sorted(calendars))))
        self.nobs, self._sample_facts = int(self._eligible.sum()), self._describe(self._eligible)

    def _stack(self, table: Table, places: IntArray) -> Array:
        assert self._outcomes is not None
        y = stack_responses(
            self._outcomes, table.timeline, places, self.horizons, self.response, "change"
        )
        if self.sample == "common":
            y[np.isnan(y).any(axis=2)] = np.nan
        return y.reshape(len(places), -1)

    @cached_property
    def endog(self) -> Any:
        """The outcomes after each decision: rows by outcomes and horizons."""
        if not self._has_rows:
            return None
        with warnings.catch_warnings():
            # Creating the model has given any warning about these data.
            warnings.simplefilter("ignore", DataWarning)
            return self._stack(self._table, self._sample.rows)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        # A model from a release before 0.3 has no outcomes from which to build `endog` again.
        if self._outcomes is not None:
            state.pop("endog", None)
        return state

    def _problem(self, record: Record) -> Problem:
        return record.problem(self.endog, self._states, self._layout, self._sample.clock)

    def _describe(self, rows: BoolArray) -> Facts:
        dropped = dict(self._score_fit.model._sample_facts)["Missing rows"]
        facts = sample_of(self._table.timeline, self._sample.rows[rows], dropped).facts
        return facts + self._outcome_facts

    def fit(
        self,
        method: str = "ipw",
        *,
        estimand: str = "all",
        adjust: Any = True,
        interact: bool = False,
        trim: float = 0.0,
        trim_rule: str = "overlap",
        bias_aware: bool = True,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
    ) -> IPWImpulseResponseResults:
        """
        Estimate the responses, with standard errors that allow for the estimated score.

        Parameters
        ----------
        method : {"ipw", "aipw", "ipwra", "overlap", "ra"}
            "ipw" is Angrist, Jordà and Kuersteiner's (2018) estimator. "aipw" corrects a regression
            by weighted residuals, and is right if either the regression or the score is. "ipwra" is
            the weighted regression of Jordà and Taylor (2016). "overlap" is "aipw" for the periods
            in which both choices were likely, which is another estimand. "ra" is the regression
            alone, with no weights.
        estimand : {"all", "treated"}
            Average the effect over all periods, or over those that had the level, as in Acemoglu,
            Naidu, Restrepo and Robinson (2019). For "treated", only the baseline's probability
            must stay away from 0, which suits rare events.
        adjust : bool, str or DataFrame
            What outcomes are regressed on: the score's covariates and a constant, nothing, a
            formula, or columns used exactly as given. All methods but "ipw" add level dummies. In a
            formula, a column that only ``outcome_data`` has is lagged on that frame's calendar.
        interact : bool
            Give each level its own regression; not for "ipw". The effect on the treated then needs
            only the baseline's, as in Stata's ``teffects``.
        trim : float
            Leave out rows with a probability of at most this. Weights are never clipped.
        trim_rule : {"overlap", "realised"}
            Trim by the smaller of the two levels' probabilities (for "treated", by the baseline's),
            whatever was chosen; or, as the authors did, by that of the level chosen, which is
            biased and warns.
        bias_aware : bool
            Report the root of a better estimate's variance plus the squared gap from it. For "ipw",
            whose usual errors are too small, that estimate is "aipw". For "treated" it has
            ``interact=True``. Where a cubic in the score's index moves an estimate significantly,
            it has that cubic. False makes no such allowance, as in the paper.
        cov_type : {"HAC", "HC0", "HC1", "EWC", "cluster", "driscoll-kraay"}, optional
            By default "HAC". A panel is clustered by unit, unless its units share shocks: then each
            interval is the wider of that and Driscoll and Kraay's, and the summary says so.
        cov_kwds : dict, optional
            As for :meth:`OrderedPropensity.fit`; ``{"groups": "region"}`` clusters by a column, and
            a list of two in two ways. Each response gets its own automatic bandwidth. No error is
            smaller than it would be with independent rows, unless the data rule that out, "floor"
            is False, the type is "EWC", or "ipw" has ``bias_aware=False``.

        Returns
        -------
        IPWImpulseResponseResults

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> model = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="lag(move)")
        >>> model.fit("aipw", adjust="lags(diff(gdp), 2)").nobs
        199
        >>> after_the_moves = model.fit("ipwra", estimand="treated", interact=True)
        """
        self._require_rows("fit()")
        weighting = Weighting(
            method=choice("method", method, METHODS),
            trim=number("trim", trim, 0, 0.5, "[)"),
            trim_rule=choice("trim_rule", trim_rule, ("overlap", "realised")),
            interact=flag("interact", interact),
            bias_aware=flag("bias_aware", bias_aware),
            estimand=choice("estimand", estimand, ("all", "treated")),
        )
        if interact and method == "ipw":
            raise InputError(
                "interact=True needs an outcome regression by level, which 'ipw' does not have. Use "
                "method='aipw', 'ipwra', 'overlap' or 'ra'."
            )
        if weighting.treated and method == "overlap":
            raise InputError(
                "method='overlap' has an estimand of its own, the effect in periods when both choices "
                "were likely. For estimand='treated', use method='aipw'."
            )
        places, layout, score = self._sample.rows, self._layout, self._score_fit
        spec, clusters, floor = _inputs.read_errors(cov_type, cov_kwds, self._table, places)
        adjustment, rows = read_adjust(
            adjust, self._table, self._side, places, self._eligible, score
        )
        kinds = response_kinds(self.response, layout.outcomes, "change")
        base, chosen = score.model._levels.contrasts(self.baseline, self.levels)
        words, facts = response_words(layout, kinds), self._describe(rows)
        record = Record(
            score, base, chosen, weighting, rows, words, facts, adjustment, floor, clusters
        )
        problem = self._problem(record)
        if self._own_score and separation_matters(problem, weighting):
            score._warn_of_separation()
        found = fit_responses(problem, weighting, spec, floor)
        notes = _checks.review(found, problem, layout, weighting, kinds, adjustment.names)
        model = self._centred_on(found.params, found.cov)
        return IPWImpulseResponseResults(model, record, found, notes)
