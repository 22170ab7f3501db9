"""The model of weighted impulse responses."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, OverlapWarning, listing, warn
from sm_causal.core._limits import MAX_CELLS, MAX_RESPONSES, check_limit
from sm_causal.core._options import choice, number, parse_horizons, strict_keywords
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.data._arrays import side_factor
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._outcomes import RESPONSES, Outcome, read_outcomes, stack_responses
from sm_causal.core.data._sample import sample_of
from sm_causal.core.data._table import Table, as_columns, as_frame
from sm_causal.core.formula._parsing import split_formula, variable
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._covariance import PANEL_TYPES, SERIES_TYPES, correction, parse_cov
from sm_causal.paths._model import PathModel
from sm_causal.paths._variance import joint_covariance
from sm_causal.response import _inputs
from sm_causal.response._diagnostics import overlap_note
from sm_causal.response._estimators import estimate_effects
from sm_causal.response._results import IPWImpulseResponseResults
from sm_causal.response._weights import METHODS, Contrast, Weighting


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
        An int H means 1 to H.
    response : {"change", "long_difference", "level", "cumulative"}
        What is measured at horizon h: ``y(t+h) - y(t)``, ``y(t+h) - y(t-1)``, ``y(t+h)``, or
        ``y(t) + ... + y(t+h)``.
    baseline : level, optional
        The level to compare with: by default 0 if it is a level, else the most frequent.
    levels : list, optional
        The levels whose responses are wanted; by default all the others.
    sample : {"horizon", "common"}
        Use every row that has an outcome at a horizon, or only those that have it at all horizons.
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

    _row_attrs = ("_eligible",)
    _init_keys = ("propensity", "horizons", "response", "baseline", "levels", "sample")

    def __init__(
        self,
        endog: Any,
        policy: Any,
        *,
        propensity: Any,
        horizons: Any = 12,
        response: str = "change",
        baseline: Any = None,
        levels: Any = None,
        sample: str = "horizon",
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
        self._setup(table, outcomes, factor, propensity, baseline, levels, None, capture())

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        propensity: Any,
        horizons: Any = 12,
        response: str = "change",
        baseline: Any = None,
        levels: Any = None,
        outcome_data: Any = None,
        sample: str = "horizon",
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
            A frame on its own calendar, in which the left-hand side is evaluated.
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
        model._setup(table, outcomes, policy, propensity, baseline, levels, subset, scope)
        return model

    def _read_options(self, horizons: Any, response: str, sample: str) -> None:
        self.horizons = parse_horizons(horizons, negative=True)
        self.response = choice("response", response, RESPONSES)
        self.sample = choice("sample", sample, ("horizon", "common"))

    def _setup(
        self,
        table: Table,
        outcomes: list[Outcome],
        policy: Factor,
        propensity: Any,
        baseline: Any,
        levels: Any,
        subset: Any,
        scope: Mapping[str, Any],
    ) -> None:
        score, places, self._eligible = _inputs.read_score(propensity, table, policy, subset, scope)
        base, chosen = score.model._levels.contrasts(baseline, levels)
        names = [outcome.name for outcome in outcomes]
        count, remedy = len(names) * len(chosen) * len(self.horizons), "Ask for fewer at a time."
        check_limit(count, MAX_RESPONSES, "outcomes times levels times horizons", remedy)
        check_limit(count * len(places), MAX_CELLS, "cells of rows by responses", remedy)
        layout = _inputs.lay_out(names, policy.names[0], self.horizons, score, base, chosen)
        y = stack_responses(outcomes, table.timeline, places, self.horizons, self.response)
        if self.sample == "common":
            y[np.isnan(y).any(axis=2)] = np.nan
        _inputs.warn_of_missing_outcomes(outcomes, table, places, max(self.horizons))
        # A copy, so that remove_data() on the user's own results cannot empty this model.
        self.propensity, self._score_fit, self._layout = score, copy.copy(score), layout
        self.baseline, self.levels = score.model._levels.labels[base], layout.levels
        self._attach(
            table,
            sample_of(table.timeline, places),
            y.reshape(len(places), -1),
            score.model.exog,
            endog_names=", ".join(names),
            exog_names=score.model.exog_names,
            param_names=layout.names(),
            terms=layout.terms(),
        )
        calendars = {y.timeline.calendar.label for y in outcomes if y.own_calendar}
        self._outcome_facts = [("Outcome calendar", ", ".join(sorted(calendars)))] * bool(calendars)
        self._describe(self._eligible)

    def _describe(self, eligible: BoolArray) -> None:
        dropped = dict(self._score_fit.model._sample_facts)["Missing rows"]
        facts = sample_of(self._table.timeline, self._sample.rows[eligible], dropped).facts
        self.nobs, self._sample_facts = int(eligible.sum()), facts + self._outcome_facts

    def _contrasts(self, weighting: Weighting) -> list[Contrast]:
        base, chosen = self._score_fit.model._levels.contrasts(self.baseline, self.levels)
        return [Contrast.of(self._score_fit._score, level, base, weighting) for level in chosen]

    def fit(
        self,
        method: str = "ipw",
        *,
        adjust: Any = True,
        trim: float = 0.0,
        trim_rule: str = "overlap",
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
    ) -> IPWImpulseResponseResults:
        """
        Estimate the responses, with standard errors that allow for the estimated score.

        Parameters
        ----------
        method : {"ipw", "aipw", "ipwra", "overlap"}
            "ipw" is Angrist, Jordà and Kuersteiner's (2018) estimator. "aipw" corrects a regression
            by weighted residuals, and is right if either the regression or the score is. "ipwra" is
            the weighted regression of Jordà and Taylor (2016). "overlap" is "aipw" for the periods
            in which both choices were likely, which is another estimand.
        adjust : bool, str or DataFrame
            What outcomes are regressed on: the score's covariates and a constant, nothing, a
            formula, or columns used exactly as given. The last three methods add level dummies.
        trim : float
            Leave out rows with a probability of at most this. Weights are never clipped.
        trim_rule : {"overlap", "realised"}
            Trim by the smaller of the two levels' probabilities, whatever was chosen; or, as the
            authors did, by that of the level chosen, which is biased and warns.
        cov_type : {"HAC", "HC0", "HC1", "cluster", "driscoll-kraay"}, optional
            By default "HAC", or "cluster" for a panel.
        cov_kwds : dict, optional
            As for :meth:`OrderedPropensity.fit`. Each response gets its own automatic bandwidth.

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
        """
        self._require_rows("fit()")
        weighting = Weighting(
            choice("method", method, METHODS),
            number("trim", trim, 0, 0.5, "[)"),
            choice("trim_rule", trim_rule, ("overlap", "realised")),
        )
        clock, layout, score = self._sample.clock, self._layout, self._score_fit._score
        if cov_type is None:
            cov_type = "HAC" if clock.unit is None else "cluster"
        spec = parse_cov(cov_type, cov_kwds, SERIES_TYPES + PANEL_TYPES, clock)
        x, eligible, adjusted = _inputs.read_adjust(
            adjust, self._table, self._sample.rows, self._eligible, self.exog
        )
        contrasts = self._contrasts(weighting)
        effects = estimate_effects(self.endog, x, eligible, score, contrasts, method)
        self._refuse_nothing(effects.coef, effects.nobs, weighting)
        groups = 1 if clock.unit is None else len(np.unique(clock.unit))
        factor = correction(spec, effects.nobs, effects.n_params, groups) + 0 * effects.coef
        series = effects.influence.reshape(-1, len(x)).T
        cov, bandwidths = joint_covariance(
            series, clock, spec, factor.ravel(), effects.floor.ravel()
        )
        # The estimators run level by level; the parameters run outcome by outcome.
        by_level = np.arange(len(cov)).reshape(len(contrasts), len(layout.outcomes), -1)
        order = by_level.transpose(1, 0, 2).ravel()
        params, cov = effects.coef.ravel()[order], cov[np.ix_(order, order)]
        self._warn_of_gaps(params, cov.diagonal())
        note = overlap_note(score, contrasts, eligible, weighting, layout)
        if note is not None:
            warn(note, OverlapWarning)
        # The likelihood depends on the estimator, so each result has a model of its own.
        model = copy.copy(self)
        model._eligible, model._moments = eligible, (params, cov.diagonal().copy())
        model._describe(eligible)
        counts = effects.nobs.ravel()[order]
        return IPWImpulseResponseResults(
            model, params, cov, spec, bandwidths[order], counts, weighting, adjusted, note
        )

    def _refuse_nothing(self, coef: Array, counts: Array, weighting: Weighting) -> None:
        if np.isnan(coef).all():
            trimmed = f" after trim={weighting.trim:g}" if weighting.trim else ""
            raise InputError(
                f"No response of {listing(self._layout.outcomes)} can be estimated: at most "
                f"{counts.max()} rows have an outcome{trimmed}. Each needs two rows at its level, "
                "two at the baseline, more rows than covariates, and covariates that do not "
                "determine the level."
            )

    def _warn_of_gaps(self, params: Array, variances: Array) -> None:
        names = np.array(self._param_names, dtype=object)
        if np.isnan(params).any():
            warn(
                f"{np.isnan(params).sum()} response(s) are NaN, and the others stand: "
                f"{listing(names[np.isnan(params)], 4)}. Too few rows at the level or the baseline "
                "have the outcome at that horizon, or the covariates determine the level."
            )
        by_definition = (np.array(self.horizons) == 0) & (self.response == "change")
        exact = ((variances == 0).reshape(-1, len(self.horizons)) & ~by_definition).ravel()
        if exact.any():
            warn(
                f"The outcome is constant, or fitted exactly, for {listing(names[exact], 4)}. "
                "Those standard errors are 0."
            )
