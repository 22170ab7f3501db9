"""The model of local projections with an instrument."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._limits import MAX_CELLS, MAX_RESPONSES, check_limit
from sm_causal.core._options import choice, flag, parse_horizons, strict_keywords
from sm_causal.core.data._outcomes import (
    Outcome,
    outcomes_of,
    read_outcomes,
    response_kinds,
    stack_responses,
)
from sm_causal.core.data._sample import read_keep, read_mask, select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._bracket import IVTerms, read_iv_formula
from sm_causal.core.formula._effects import read_absorb
from sm_causal.core.formula._scope import capture
from sm_causal.instruments._problem import Problem
from sm_causal.instruments.search import Limits
from sm_causal.iv._record import Options, Record
from sm_causal.paths._layout import Layout
from sm_causal.paths._model import PathModel
from sm_causal.paths._outcomes import warn_of_missing_outcomes
from sm_causal.paths._states import read_by, refuse_thin_state, states_on
from sm_causal.projection import _inputs
from sm_causal.projection._facts import response_facts
from sm_causal.projection._projections import Projections, treatments
from sm_causal.projection._results import IVImpulseResponseResults
from sm_causal.projection._subsample import search_or_weigh


@strict_keywords
class IVImpulseResponse(PathModel):
    """
    Local projections (Jordà 2005), with an instrument (LP-IV) or by least squares.

    Each outcome at each horizon is regressed on the treatment and the controls, on every row that
    has what that regression needs. The covariance is joint over outcomes, states and horizons.

    Parameters
    ----------
    endog : array_like
        One outcome per column; the treatment may be one. A pandas object may have its own calendar.
    exog : array_like or None
        The controls. No constant is added.
    treatment : array_like
        The one endogenous regressor.
    instruments : array_like, optional
        One or more instruments. By default the treatment at t is its own, which is least squares.
    horizons : int or list of int
        An int H means 0 to H. Negative horizons are placebos.
    response : {"level", "change", "long_difference", "cumulative"} or dict
        What is measured at horizon h: ``y(t+h)``, ``y(t+h) - y(t)``, ``y(t+h) - y(t-1)``, or
        ``y(t) + ... + y(t+h)``. A dict gives it by outcome, with "level" for the rest.
    cumulate_treatment : bool
        Sum the treatment from t to t + h. With ``response="cumulative"`` this gives the
        multipliers of Ramey and Zubairy (2018).
    sample : {"horizon", "common"}
        Use every row that has an outcome at a horizon, or only those that have it at all horizons.
    absorb : str, list of str or array_like, optional
        Columns whose fixed effects are removed; "a:b" gives one for each pair. They count in
        small-sample factors as the dummies of ``C()`` would.
    by : str or Series, optional
        A state that is known at t, such as ``"lag(unemp) >= 6.5"``. Every coefficient and fixed
        effect differs by state.
    time, groups, freq : optional
        As for :class:`OrderedPropensity`. `groups` makes a panel, and adds no fixed effects.
    min_share, share, max_regimes, min_regime, n_regimes, keep : optional
        The limits of a search, as for :class:`SubsampleIV`.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> model = smc.IVImpulseResponse(data["y"], None, data["d"], data["z1"], horizons=2)
    >>> list(model.fit().params.index)
    ['y[h=0]', 'y[h=1]', 'y[h=2]']
    """

    _row_attrs = ("_projections", "absorb", "by")
    _init_keys = ("horizons", "response", "cumulate_treatment", "sample", "absorb", "by")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        instruments: Any = None,
        *,
        horizons: Any = 12,
        response: str | Mapping[str, str] = "level",
        cumulate_treatment: bool = False,
        sample: str = "horizon",
        absorb: Any = None,
        by: Any = None,
        time: Any = None,
        groups: Any = None,
        freq: Any = "infer",
        min_share: float = 0.6,
        share: float | None = None,
        max_regimes: int = 5,
        min_regime: float = 0.05,
        n_regimes: int | None = None,
        keep: Any = None,
    ) -> None:
        limits = Limits(min_share, share, max_regimes, min_regime, n_regimes)
        self._read_options(horizons, response, cumulate_treatment, sample, absorb, by)
        table, outcomes, terms = _inputs.read_arrays(
            endog, exog, treatment, instruments, time=time, groups=groups, freq=freq
        )
        self._setup(table, outcomes, terms, limits, keep, None, capture())

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        horizons: Any = 12,
        response: str | Mapping[str, str] = "level",
        cumulate_treatment: bool = False,
        sample: str = "horizon",
        absorb: Any = None,
        by: Any = None,
        outcome_data: Any = None,
        subset: Any = None,
        time: Any = None,
        groups: Any = None,
        freq: Any = "infer",
        min_share: float = 0.6,
        share: float | None = None,
        max_regimes: int = 5,
        min_regime: float = 0.05,
        n_regimes: int | None = None,
        keep: Any = None,
        eval_env: Any = 0,
    ) -> "IVImpulseResponse":
        """
        Create the model from a formula such as ``"y1 + y2 ~ lags(y1, 4) + [d ~ z]"``.

        The other arguments are those of the class.

        Parameters
        ----------
        formula : str
            Outcomes on the left. The bracket holds the treatment and its instruments, among which it
            stands for its own value at t; ``[d]`` is short for ``[d ~ d]``.
        data : DataFrame
            Lags and leads are taken on all of it, so they reach beyond `subset` and across states.
        outcome_data : DataFrame, optional
            A frame on its own calendar, in which the left-hand side is evaluated.
        subset : mask, query or labels, optional
            The dates t to estimate on.
        eval_env : int or dict
            Where other names are looked up: so many frames above the caller, or in a dict.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.IVImpulseResponse.from_formula(
        ...     "gdp + unemp ~ lags(diff(gdp), 2) + lags(unemp, 2) + [move]",
        ...     smc.datasets.load_policy(), horizons=8, response={"gdp": "long_difference"},
        ... )
        >>> model.fit().irf.shape
        (9, 2)
        """
        limits = Limits(min_share, share, max_regimes, min_regime, n_regimes)
        model = cls.__new__(cls)
        model._read_options(horizons, response, cumulate_treatment, sample, absorb, by)
        table, scope = (
            Table.from_frame(data, time=time, groups=groups, freq=freq),
            capture(eval_env),
        )
        left, terms = read_iv_formula(formula, table, scope, bare=True)
        model.formula, outcomes = formula, read_outcomes(left, table, scope, outcome_data)
        model._setup(table, outcomes, terms, limits, keep, subset, scope)
        return model

    def _read_options(
        self, horizons: Any, response: Any, cumulate: bool, sample: str, absorb: Any, by: Any
    ) -> None:
        self.horizons = parse_horizons(horizons, 0, negative=True)
        self.response = dict(response) if isinstance(response, Mapping) else response
        self.cumulate_treatment = flag("cumulate_treatment", cumulate)
        self.sample = choice("sample", sample, ("horizon", "common"))
        self.absorb, self.by = absorb, by

    def _setup(
        self,
        table: Table,
        outcomes: list[Outcome],
        terms: IVTerms,
        limits: Limits,
        keep: Any,
        subset: Any,
        scope: Mapping[str, Any],
    ) -> None:
        names, timeline = [outcome.name for outcome in outcomes], table.timeline
        kinds = response_kinds(self.response, names, "level")
        groups = read_absorb(self.absorb, table, scope)
        by = [] if self.by is None else [read_by(self.by, table, scope)]
        sample = select_sample(table, [*terms.factors, *groups, *by], subset)
        rows, (x, d, z) = sample.rows, terms.designs(sample.rows, absorbed=bool(groups))
        labels, states = states_on(by[0], rows) if by else ([], None)
        layout = Layout(names, d.names[0], self.horizons, by[0].code if by else None, labels)
        count, remedy = layout.positions.size, "Ask for fewer at a time."
        check_limit(count, MAX_RESPONSES, "outcomes times states times horizons", remedy)
        cells = (count + count // len(names) * len(z.names)) * len(rows)
        check_limit(cells, MAX_CELLS, "cells of rows by responses and instruments", remedy)
        effects = {factor.code: factor.values.codes[rows].astype(int) for factor in groups}
        controls, absorbed = _inputs.check_design(x, d, z, effects)
        needed = controls.shape[1] + len(z.names) + 2
        for label, size in zip(labels, () if states is None else np.bincount(states)):
            if size < needed:
                refuse_thin_state(layout, label, size, f"{needed} for coefficients of its own")
        (treatment,) = outcomes_of([terms.treatment_factor], timeline)
        y = stack_responses(outcomes, timeline, rows, self.horizons, self.response)
        summed = treatments(treatment, timeline, rows, self.horizons, self.cumulate_treatment)
        if self.sample == "common":
            y[np.isnan(y + summed.T[:, None]).any(axis=2)] = np.nan
        watched = outcomes + [treatment] * (self.cumulate_treatment and treatment.name not in names)
        warn_of_missing_outcomes(watched, table, rows, self.horizons)
        self._attach(
            table,
            sample,
            y.reshape(len(rows), -1),
            np.hstack([x.values, d.values]),
            endog_names=", ".join(names),
            exog_names=x.names + d.names,
            param_names=layout.names(),
            terms=layout.terms(),
        )
        facts = [("Instruments", ", ".join(z.names))] * (z.names != d.names)
        facts += [("Fixed effects", f"{', '.join(effects)} ({absorbed})")] * bool(effects)
        facts += [("Rows", "common to all horizons")] * (self.sample == "common")
        calendars = {y.timeline.calendar.label for y in outcomes if y.own_calendar}
        facts += [("Outcome calendar", ", ".join(sorted(calendars)))] * bool(calendars)
        arrays = np.zeros(len(rows)), d.values[:, 0], z.values, controls
        problem = Problem(*arrays, sample.clock, read_keep(table, sample, keep), limits)
        place = sample, timeline, timeline.labels, [*outcomes, treatment]
        record = Record(problem, problem, problem.everything, *place, d.names, z.names, facts)
        self._projections = Projections(
            record, y.transpose(1, 2, 0), summed, self.horizons, False, [*effects.values()], states
        )
        self.__dict__.update(vars(limits))
        self._layout, self._facts = layout, response_facts(layout, kinds, self.cumulate_treatment)

    def fit(
        self,
        subsample: Any = "full",
        *,
        method: str = "2sls",
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        scale_weights: bool = True,
        bias_aware: bool = True,
    ) -> IVImpulseResponseResults:
        """
        Estimate every response.

        Parameters
        ----------
        subsample : {"full", "weighted", "ols", "fgls"} or boolean mask
            As for :meth:`SubsampleIV.fit`. The weights or the rows are found once, from the first
            stage, and are not available in a panel or with `by`. "fgls" takes a single outcome.
        method : {"2sls", "liml"}
            They differ only with several instruments.
        cov_type : {"HAC", "EWC", "HC0", "HC1", "nonrobust", "cluster", "driscoll-kraay"}, optional
            By default "HAC" (Newey-West), or "cluster" for a panel.
        cov_kwds : dict, optional
            As for :meth:`SubsampleIV.fit`; each response gets its own automatic bandwidth. With
            ``maxlags``, the errors are statsmodels' at those lags, with no floor or factor. It may be
            ``"h+1"``.
        scale_weights, bias_aware : bool
            As for :meth:`SubsampleIV.fit`.

        Returns
        -------
        IVImpulseResponseResults

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> model = smc.IVImpulseResponse.from_formula("y ~ [d ~ z1]", data, horizons=2)
        >>> model.fit("weighted", cov_kwds={"maxlags": "h+1"}).bandwidth.tolist()
        [1.0, 2.0, 3.0]
        """
        self._require_rows("fit()")
        record, named = self._projections.record, isinstance(subsample, str)
        spec, growing = _inputs.read_cov(cov_type, cov_kwds, record.problem.clock)
        ways = ("full", "weighted", "ols", "fgls")
        options = Options(
            choice("subsample, unless it is a mask,", subsample, ways) if named else "mask",
            choice("method", method, ("2sls", "liml")),
            "drop",
            spec,
            flag("scale_weights", scale_weights),
            flag("bias_aware", bias_aware),
        )
        mask = record.mask
        if not named:
            mask = read_mask(self._table, subsample, "subsample", self._sample.rows)
            if not mask.any():
                raise InputError("The subsample mask selects no rows.")
        projections = replace(self._projections, record=record.on(mask, options), growing=growing)
        if options.chosen_by not in ("full", "mask"):
            projections = search_or_weigh(projections)
        results = IVImpulseResponseResults(self, projections, self._layout, self._facts)
        if growing:
            results.cov_kwds["maxlags"] = "h+1"
        return results
