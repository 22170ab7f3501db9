"""One regression of a fit of projections in full, with the coefficients of its controls."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._limits import MAX_HORIZON
from sm_causal.core._options import integer, strict_keywords
from sm_causal.core._results import BaseResults
from sm_causal.core._types import Array, Facts
from sm_causal.core.data._sample import sample_of
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import one_way_clocks
from sm_causal.core.inference._linalg import fits_exactly, is_constant, residualise, row_leverage
from sm_causal.core.inference._shared_shocks import (
    BY_DATE,
    DateSums,
    Rival,
    apply_signs,
    looks_for_shared_shocks,
    sign_in_instruments,
    sign_in_scores,
    wider,
    wider_covariance,
)
from sm_causal.core.report._summary import Summary, estimates_block, format_number
from sm_causal.instruments._estimate import Estimate, k_class
from sm_causal.instruments._problem import Equation, unidentified
from sm_causal.paths._results import PathResults
from sm_causal.projection._absorb import Effects
from sm_causal.projection._joint import impose
from sm_causal.projection._partial import Block, Partialled, squares, within
from sm_causal.projection._projections import Projections

# The lines of the fit's summary that hold for each of its regressions.
_SHARED_FACTS = (
    "Response",
    "Instruments",
    "Fixed effects",
    "Dropped",
    "Weights",
    "Subset",
    "Method",
)


@strict_keywords
class ProjectionRegression(BaseResults):
    """
    One regression of a fit of projections, from :meth:`IVImpulseResponseResults.regression`.

    Attributes
    ----------
    params, bse : Series
        The controls' coefficients and then the treatments'. One that these rows do not identify is NaN.
    resid : Series
        The residuals, on the rows of this regression. They are not weighted.
    rsquared : float
        One less the residual sum of squares over the outcome's, both weighted. The outcome is centred
        if there is a constant or a fixed effect. With instruments it can be negative.
    rsquared_within : float
        The same, with the fixed effects removed from the outcome.
    aic, bic : float
        From the Gaussian likelihood of the residuals, as in statsmodels' ``OLS``, counting the fixed
        effects. To choose lags, compare regressions on the same rows.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> fit = smc.IVImpulseResponse.from_formula("unemp ~ lags(unemp, 2) + [move]", data).fit()
    >>> list(fit.regression("unemp", 4).params.index)
    ['Intercept', 'lag(unemp, 1)', 'lag(unemp, 2)', 'move']
    """

    _row_attrs = ("resid",)
    resid: pd.Series
    rsquared: float
    rsquared_within: float
    aic: float
    bic: float
    _title: str
    _facts: Facts
    _absorbed: Sequence[str] = ()
    _weighted_by = ""

    def _sample_facts(self) -> Facts:
        return self._facts

    def summary(self, alpha: float = 0.05) -> Summary:
        """
        Every coefficient, with intervals at level ``1 - alpha``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IVImpulseResponse.from_formula("unemp ~ lag(unemp) + [move]", data).fit()
        >>> "R-squared" in fit.regression("unemp", 4).summary().as_text()
        True
        """
        figures = {"R-squared": self.rsquared, "AIC": self.aic, "BIC": self.bic}
        if self._absorbed:
            figures["Within R-squared"] = self.rsquared_within
        facts = self._common_facts() + [(name, format_number(x)) for name, x in figures.items()]
        block = estimates_block(
            self.params.index, self.summary_frame(alpha), alpha, use_t=self.use_t
        )
        notes = []
        if self._spec.guarded:
            notes.append(
                "The treatments have the standard errors of their responses. The controls share one "
                "bandwidth, and have White's variance as their only floor."
            )
        return Summary(self._title, facts, [block], notes)


@strict_keywords
class SingleRegressions(PathResults):
    """The results' door to one regression."""

    _projections: Projections

    def regression(self, outcome: str, horizon: int, *, state: Any = None) -> ProjectionRegression:
        """
        One regression in full: its controls' coefficients, residuals, R-squared, AIC and BIC.

        It is fitted again, with this fit's covariance. The treatments' coefficients and errors are those
        of their responses before any :meth:`scale`.

        Parameters
        ----------
        outcome : str
            As it is named in ``params``.
        horizon : int
            One of the fit's horizons.
        state : optional
            Under ``by``, one of its values.

        Returns
        -------
        ProjectionRegression

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IVImpulseResponse.from_formula("unemp ~ lags(unemp, 2) + [move]", data).fit()
        >>> round(fit.regression("unemp", 0).rsquared, 1)
        1.0
        """
        self._require_unchanged("regression()")
        self._require_rows("regression()")
        projections, design = self._projections, self._projections.design
        if type(projections) is not Projections:
            raise InputError(
                "regression() does not apply: these responses combine several regressions, or come "
                "from event days, and have no coefficients for the controls."
            )
        place = self._place(outcome, horizon, state)
        number = int(np.ravel_multi_index(place, design.shape))
        own = design.positions[number]
        if not (self._cov.diagonal()[own] > 0).all():
            raise InputError(
                f"{self.params.index[own[0]]!r} has no estimate, or is fitted exactly, so there is "
                "no regression to show."
            )
        (block,) = projections.blocks(np.array([number]))
        whole = _Whole(projections, block, projections.partialled(block))
        estimate, spec, df = whole.estimate()
        variant = design.variant(place[0], place[2])
        columns = design.columns(None if variant is None else variant.columns)
        treatments, k = [d.name for d in design.treatments], len(columns)
        model = copy.copy(self.model)
        model._endog_names = outcome
        model._param_names = [design.x_names[j] for j in columns] + treatments
        model._terms = [(design.x_terms or design.x_names)[j] for j in columns] + treatments
        known = np.where(np.r_[whole.unidentified, np.zeros(len(own), bool)], np.nan, 1)
        cov = estimate.cov.copy()
        impose(cov, k + np.arange(len(own)), self._cov[np.ix_(own, own)] / self._shock**2)
        df[k:] = np.inf if self._df is None else self._df[own]
        nobs, count = len(estimate.resid), int(whole.parts.controls[0]) + len(own)
        found = ProjectionRegression(
            model,
            known * estimate.params,
            cov * np.outer(known, known),
            spec,
            bandwidth=estimate.bandwidth,
            nobs=nobs,
            df_resid=nobs - count,
            df=None if np.isinf(df).all() else df,
        )
        found._rivals, found._one_way = whole.rivals, whole.one_way(spec)
        found._title = f"Regression of {outcome} at horizon {horizon}"
        if self._layout.states:
            found._title += f", when {self._layout.condition(self._layout.states[place[1]])}"
        sample = sample_of(design.timeline, design.sample.rows[whole.rows])
        found._facts = sample.facts + [fact for fact in self._facts if fact[0] in _SHARED_FACTS]
        found._absorbed, found._weighted_by = self._absorbed, self._weighted_by
        found.resid = pd.Series(estimate.resid / whole.root, sample.index)
        unexplained = squares(estimate.resid)
        found.rsquared, found.rsquared_within = (float(1 - unexplained / x) for x in whole.totals())
        found.llf = float(
            np.log(whole.root).sum() - nobs / 2 * np.log(2 * np.pi * np.e * unexplained / nobs)
        )
        found.aic, found.bic = (float(cost * count - 2 * found.llf) for cost in (2, np.log(nobs)))
        return found

    def _place(self, outcome: str, horizon: int, state: Any) -> tuple[int, int, int]:
        layout = self._layout
        if state is not None and not layout.states:
            raise InputError("state= needs a model with by=.")
        wanted = {
            "outcome": (outcome, layout.outcomes),
            "state": (state, layout.states or [None]),
            "horizon": (integer("horizon", horizon, -MAX_HORIZON), layout.horizons),
        }
        for name, (value, known) in wanted.items():
            if np.ndim(value) or value not in known:
                raise InputError(f"{name} must be one of {listing(known, 40)}, not {value!r}.")
        first, second, third = (known.index(value) for value, known in wanted.values())
        return first, second, third


class _Whole:
    """The one regression of a block, with the fixed effects removed and the controls left in."""

    def __init__(self, projections: Projections, block: Block, parts: Partialled) -> None:
        self.projections, self.block, self.parts = projections, block, parts
        self.rows = parts.rows[0]
        self.rivals: tuple[Rival, ...] = ()
        controls, rows = block.controls, self.rows
        self.root = np.ones(rows.sum()) if controls.root is None else controls.root[rows]
        each = [part[rows] for part in (block.y.T, block.d[0].T, block.z, controls.x)]
        columns, edges = np.hstack(each), np.cumsum([part.shape[1] for part in each[:3]])
        if controls.effects:
            effects = Effects([codes[rows] for codes in controls.effects], self.root)
            columns *= within(columns, effects, self.root)
        else:
            columns *= self.root[:, None]
        y, d, z, self.x = np.split(columns, edges, axis=1)
        self.y, clock = y[:, 0], projections.design.sample.clock.take(rows)
        self.equation = Equation.of(self.y, d, z, self.x, clock, len(y))
        self.unidentified = unidentified(self.x, self.equation.x, self.equation.x_back)

    def _under(self, spec: CovSpec) -> Estimate:
        return k_class(self._equation(spec), self.projections.method, spec)

    def one_way(self, spec: CovSpec) -> tuple[Array, ...]:
        """Under two-way clusters, the covariance by each way alone."""
        return tuple(
            k_class(replace(self._equation(spec), clock=clock), self.projections.method, spec).cov
            for clock in one_way_clocks(spec, self.equation.clock)
        )

    def _equation(self, spec: CovSpec) -> Equation:
        parts, basis = self.parts, self.equation.x
        # The engine knows what the controls and effects cost under each covariance.
        known = self.projections.variances(self.block, parts, spec).equation(
            0, parts.y[0], parts.d[0]
        )
        clock = known.clock
        if clock.leverage is not None:
            clock = replace(clock, leverage=clock.leverage - row_leverage(basis))
        return replace(self.equation, clock=clock, absorbed=known.absorbed - basis.shape[1])

    def estimate(self) -> tuple[Estimate, CovSpec, Array]:
        """The estimate, its covariance choice, and each coefficient's degrees of freedom.

        A control can be common to a panel's units although the treatments are not, so the rule for
        shared shocks looks again. If it finds a sign, `rivals` keeps both covariances for contrasts.
        """
        spec, clock, j = self.projections.spec, self.equation.clock, int(self.block.regressions[0])
        first = replace(spec.by_unit, default=True) if spec.by_unit else spec
        if not first.default or self.projections.spared[j]:
            spec = first = self.projections.spec_of(j)
        spec = replace(spec, shared_in=())
        estimate = self._under(first)
        df = np.full(len(estimate.params), estimate.df or np.inf)
        if spec.by_unit is None and first.default and looks_for_shared_shocks(first, clock):
            varying = self.x[:, ~is_constant(self.x)]
            sign = sign_in_instruments(list((varying - varying.mean(axis=0)).T), clock)
            sign = sign or sign_in_scores([DateSums.of(estimate.influence, clock)])
            spec = apply_signs(first, clock, {"regression": sign})[0]
        if spec.by_unit is None:
            return estimate, spec, df
        dated = self._under(BY_DATE)
        own, other = estimate.cov.diagonal(), dated.cov.diagonal()
        by_unit = wider(own, estimate.df, other, dated.df)
        cov = wider_covariance(np.sqrt(np.where(by_unit, own, other)), dated.cov, estimate.cov)
        dated_df = np.full(len(df), dated.df or np.inf)
        self.rivals = (dated.cov, dated_df), (estimate.cov, df)
        return replace(dated, cov=cov), spec, np.where(by_unit, df, dated_df)

    def totals(self) -> tuple[float, float]:
        """The outcome's sum of squares, and the same within the fixed effects."""
        controls, y = self.block.controls, self.block.y[0, self.rows] * self.root
        if controls.effects or fits_exactly(np.ones(len(y)), controls.x[self.rows]):
            y = residualise(y, self.root[:, None])
        return y @ y, self.y @ self.y if controls.effects else y @ y
