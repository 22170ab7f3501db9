"""The model of local projections with an instrument."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._limits import LARGEST_VALUE, MAX_CELLS, MAX_RESPONSES, check_limit
from sm_causal.core._options import choice, flag, parse_horizons, strict_keywords
from sm_causal.core._types import Array
from sm_causal.core.data._outcomes import Outcome, outcomes_of, read_outcomes, response_kinds
from sm_causal.core.data._sample import read_keep, read_mask, select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._bracket import IVTerms, read_iv_formula, split_iv_formula
from sm_causal.core.formula._effects import read_absorb
from sm_causal.core.formula._placeholders import placeholders
from sm_causal.core.formula._scope import capture
from sm_causal.instruments._ways import read_way
from sm_causal.instruments.search import Limits
from sm_causal.paths._layout import Layout
from sm_causal.paths._model import PathModel
from sm_causal.paths._outcomes import warn_of_missing_outcomes
from sm_causal.paths._states import read_by, refuse_thin_state, states_on
from sm_causal.projection._checks import check_design
from sm_causal.projection._correction import correctable, corrected
from sm_causal.projection._cov_options import read_cov
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._facts import design_facts
from sm_causal.projection._inputs import read_arrays, read_weights
from sm_causal.projection._projections import Projections
from sm_causal.projection._results import IVImpulseResponseResults
from sm_causal.projection._selection import Selection, search_or_weigh
from sm_causal.projection._variants import Variants, read_variants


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
        The shock, or the endogenous regressor; several if it has several columns.
    instruments : array_like, optional
        At least one for each treatment. By default the treatments at t are their own, which is
        least squares.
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
        Columns whose fixed effects are removed; "a:b" gives one for each pair. A row that is
        alone in an effect is left out.
    weights : str or array_like, optional
        Analytic weights, as in statsmodels' ``WLS``. Rows of weight zero are left out.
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

    _row_attrs = ("_design", "_selection", "absorb", "by", "weights")
    _transient = ("endog", "exog")
    _init_keys = ("horizons", "response", "cumulate_treatment", "sample", "absorb", "by", "weights")
    weights: Any = None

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
        weights: Any = None,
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
        self._read_options(horizons, response, cumulate_treatment, sample, absorb, by, weights)
        table, outcomes, terms = read_arrays(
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
        weights: Any = None,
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
            Outcomes on the left. The bracket holds the treatments and their instruments, among
            which a treatment stands for its own value at t; ``[d]`` is short for ``[d ~ d]``. Among
            the controls, ``outcome()`` and ``horizon()`` are those of the regression at hand, so
            that ``lags(outcome(), 2)`` gives each outcome its own lags.
        data : DataFrame
            Lags and leads are taken on all of it, so they reach beyond `subset` and across states.
        outcome_data : DataFrame, optional
            A frame on its own calendar, in which the left-hand side is evaluated.
        subset : mask, query or labels, optional
            The dates t to estimate on. A query may use ``horizon()``.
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
        model._read_options(horizons, response, cumulate_treatment, sample, absorb, by, weights)
        table = Table.from_frame(data, time=time, groups=groups, freq=freq)
        scope = capture(eval_env)
        left, controls = split_iv_formula(formula, bare=True)[:2]
        model.formula, outcomes = formula, read_outcomes(left, table, scope, outcome_data)
        variants = None
        if placeholders(controls) or placeholders(subset):
            variants = read_variants(controls, subset, outcomes, model.horizons, table, scope)
            controls = variants.first
        terms = read_iv_formula(formula, table, scope, bare=True, controls=controls)[1]
        model._setup(table, outcomes, terms, limits, keep, subset, scope, variants)
        return model

    def _read_options(
        self,
        horizons: Any,
        response: Any,
        cumulate: bool,
        sample: str,
        absorb: Any,
        by: Any,
        weights: Any,
    ) -> None:
        self.horizons = parse_horizons(horizons, 0, negative=True)
        self.response = dict(response) if isinstance(response, Mapping) else response
        self.cumulate_treatment = flag("cumulate_treatment", cumulate)
        self.sample = choice("sample", sample, ("horizon", "common"))
        self.absorb, self.by, self.weights = absorb, by, weights

    def _setup(
        self,
        table: Table,
        outcomes: list[Outcome],
        terms: IVTerms,
        limits: Limits,
        keep: Any,
        subset: Any,
        scope: Mapping[str, Any],
        variants: Variants | None = None,
    ) -> None:
        names, timeline = [outcome.name for outcome in outcomes], table.timeline
        kinds = response_kinds(self.response, names, "level")
        groups = read_absorb(self.absorb, table, scope)
        by = [] if self.by is None else [read_by(self.by, table, scope)]
        wanted = subset
        if variants is not None:
            terms, wanted = replace(terms, controls=variants.shared), variants.subset(table)
        sample = select_sample(table, [*terms.factors, *groups, *by], wanted)
        sample, weights, weight_facts = read_weights(self.weights, table, scope, sample)
        rows, (x, d, z) = sample.rows, terms.designs(sample.rows, absorbed=bool(groups))
        labels, states = states_on(by[0], rows) if by else ([], None)
        layout = Layout(
            names,
            ", ".join(d.names),
            self.horizons,
            by[0].code if by else None,
            labels,
            treatments=d.names if len(d.names) > 1 else [],
        )
        what = "outcomes times states times treatments times horizons"
        check_limit(layout.positions.size, MAX_RESPONSES, what, "Ask for fewer at a time.")
        effects = {factor.code: factor.values.codes[rows] for factor in groups}
        redundant = check_design(x, d, z, effects)
        needed = len(x.names) - len(redundant) + len(z.names) + 2
        for label, size in zip(labels, () if states is None else np.bincount(states)):
            if size < needed:
                refuse_thin_state(layout, label, size, f"{needed} for coefficients of its own")
        values, x_names, x_terms, each = (
            (x.values, x.names, x.terms, [])
            if variants is None
            else variants.build(rows, bool(groups))
        )
        self._design = ProjectionDesign(
            timeline,
            sample,
            self.horizons,
            outcomes,
            kinds,
            outcomes_of(terms.treatment_factors(d), timeline),
            self.cumulate_treatment,
            values,
            x_names,
            None if z.names == d.names and np.array_equal(z.values, d.values) else z.values,
            z.names,
            common=self.sample == "common",
            effects=list(effects.values()),
            states=states,
            weights=weights,
            variants=each,
            variant_of=None if variants is None else variants.variant_of,
            redundant=redundant,
            x_terms=x_terms,
            effect_names=list(effects),
            weights_name=dict(weight_facts).get("Weights", ""),
        )
        _check_outcomes(self._design, table)
        self._attach(
            table,
            sample,
            None,
            None,
            endog_names=", ".join(names),
            exog_names=x_names + d.names,
            param_names=layout.names(),
            terms=layout.terms(),
        )
        self._selection = Selection(limits, read_keep(table, sample, keep))
        self.__dict__.update(vars(limits))
        self._layout = layout
        listed = x.terms if variants is None else [*x.terms, *variants.varying]
        self._facts = design_facts(self._design, listed) + weight_facts
        if isinstance(subset, str):
            self._facts.append(("Subset", subset))

    @cached_property
    def endog(self) -> Array | None:
        """Each outcome at each horizon, as columns; NaN where a row does not have it."""
        if not self._has_rows:
            return None
        design = self._design
        (outcomes, _, horizons), rows = design.shape, len(design.sample.rows)
        check_limit(rows * outcomes * horizons, MAX_CELLS, "cells of rows by outcomes by horizons")
        return np.vstack([design.responses(j, np.arange(horizons)) for j in range(outcomes)]).T

    @cached_property
    def exog(self) -> Array | None:
        """The controls, and then the treatments at t."""
        return np.hstack([self._design.x, self._design.d]) if self._has_rows else None

    def fit(
        self,
        subsample: Any = "full",
        *,
        method: str = "2sls",
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        scale_weights: bool | None = None,
        bias_aware: bool = True,
        bias_correction: bool = False,
    ) -> IVImpulseResponseResults:
        """
        Estimate every response.

        Parameters
        ----------
        subsample : {"full", "relevance", "weighted", "ols", "fgls"} or boolean mask
            As for :meth:`SubsampleIV.fit`. The weights or the rows are found once, from the first
            stage of one treatment, and are not available in a panel or with `by` or `weights`.
            "fgls" takes a single outcome.
        method : {"2sls", "liml"}
            They differ only with several instruments.
        cov_type : str, optional
            "HAC" (Newey-West), "EWC", "HC0" to "HC3", "nonrobust", "cluster" or "driscoll-kraay". The
            default is "HAC" for a series. For a panel it is "cluster", by unit; if the units share
            shocks, each response takes the wider of that interval and Driscoll and Kraay's (1998).
        cov_kwds : dict, optional
            As for :meth:`SubsampleIV.fit`; each response gets its own automatic bandwidth. With
            ``maxlags``, the errors are statsmodels' at those lags, with no floor or factor. It may be
            ``"h+1"``.
        scale_weights, bias_aware : bool
            As for :meth:`SubsampleIV.fit`.
        bias_correction : bool
            Remove the bias of a short sample. With unit effects this is the split-panel jackknife
            (Mei, Sheng and Shi 2023); clustered errors with ``use_correction=False`` are then
            theirs. In a single series it is the correction of Herbst and Johannsen (2024), which
            needs every horizon from 0. Corrected results have no robust band and no J.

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
        design, spec, growing = read_cov(cov_type, cov_kwds, self._table, self._design)
        named = isinstance(subsample, str)
        method = choice("method", method, ("2sls", "liml"))
        way, calm = read_way(subsample, scale_weights)
        selection = replace(
            self._selection,
            chosen_by=way,
            scale_weights=calm,
            bias_aware=flag("bias_aware", bias_aware),
        )
        if not named:
            mask = read_mask(self._table, subsample, "subsample", self._sample.rows)
            if not mask.any():
                raise InputError("The subsample mask selects no rows.")
            selection = replace(selection, mask=mask)
        elif way != "full":
            selection = search_or_weigh(design, selection, subsample)
        projections = Projections(design, selection, method, spec, growing)
        if correct := flag("bias_correction", bias_correction):
            projections = correctable(projections)
        results = IVImpulseResponseResults(
            self, projections, self._layout, self._facts, corrected=correct
        )
        if growing:
            results.cov_kwds["maxlags"] = "h+1"
        return corrected(results, projections) if correct else results


def _check_outcomes(design: ProjectionDesign, table: Table) -> None:
    """Refuse infinite values that a regression would meet, and warn of missing ones."""
    watched, names = list(design.outcomes), [outcome.name for outcome in design.outcomes]
    if design.cumulate_treatment:
        watched += [treatment for treatment in design.treatments if treatment.name not in names]
    if any((np.abs(series.values) > LARGEST_VALUE).any() for series in watched):
        # Reading the regressions refuses the first such value among them.
        deque(design.blocks(design.instruments), maxlen=0)
    if not all(series.own_calendar for series in watched):
        design.timeline.warn_of_crossing()
    warn_of_missing_outcomes(watched, table, design.sample.rows, design.horizons)
