"""What the models of a policy choice share: the likelihood and the fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._model import BaseModel
from sm_causal.core._options import integer, strict_keywords
from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._arrays import table_of_arrays
from sm_causal.core.data._clusters import read_covariance
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._sample import Sample, select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Design, Terms
from sm_causal.core.formula._parsing import regressors, split_formula, variable
from sm_causal.core.formula._prediction import Predictor
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._cov_spec import PANEL_TYPES, SERIES_TYPES, CovSpec
from sm_causal.core.inference._shared_shocks import DateSums, apply_rule
from sm_causal.propensity._estimation import Estimate, maximise
from sm_causal.propensity._levels import FEW_ROWS, read_levels
from sm_causal.propensity._likelihood import Derivatives, Likelihood
from sm_causal.propensity._record import Record
from sm_causal.propensity._results import PropensityResults


@strict_keywords
class PropensityModel(BaseModel, GenericLikelihoodModel):
    """What the score models share. `endog` holds each row's position among the levels."""

    _likelihood: Likelihood
    _title: str

    def _read_formula(
        self, formula: str, data: Any, subset: Any, eval_env: Any, **calendar: Any
    ) -> None:
        left, right = split_formula(formula, "move ~ lag(move) + infl")
        table, scope = Table.from_frame(data, **calendar), capture(eval_env)
        self.formula = formula
        policy = variable(left, table, scope, "policy variable")
        self._setup(table, policy, regressors(right, table, scope), subset)

    def _read_arrays(self, endog: Any, exog: Any, **calendar: Any) -> None:
        table, factors = table_of_arrays({"endog": endog, "exog": exog}, **calendar)
        self._setup(table, factors["endog"], Terms.of(factors["exog"]))

    @classmethod
    def _on_table(
        cls, table: Table, policy: Factor, terms: Terms, subset: Any, **options: Any
    ) -> "PropensityModel":
        """The model on data that another model has already read."""
        model = cls.__new__(cls)
        model.__dict__.update(options)
        model._setup(table, policy, terms, subset)
        return model

    def _setup(self, table: Table, policy: Factor, terms: Terms, subset: Any = None) -> None:
        raise NotImplementedError

    def _choose_rows(
        self, table: Table, policy: Factor, terms: Terms, subset: Any, ordered: bool
    ) -> tuple[Sample, Array]:
        sample = select_sample(table, [policy, *terms.factors.values()], subset)
        codes, self._levels = read_levels(policy, sample.rows, table.timeline, ordered=ordered)
        return sample, codes

    def _finish(
        self,
        table: Table,
        sample: Sample,
        policy: Factor,
        codes: Array,
        design: Design,
        used: Array,
        names: Sequence[str],
        terms: Sequence[str],
    ) -> None:
        """Attach the `used` columns of the design."""
        if len(names) > len(codes):
            raise InputError(
                f"There are more parameters than rows: {len(names)} against {len(codes)} usable "
                "rows. Use fewer terms or a longer sample."
            )
        self._predictor, self._used = Predictor.of(table, design.recipe), used
        self._absorbed = [name for name, kept in zip(design.names, used) if not kept]
        self._attach(
            table,
            sample,
            codes,
            design.values if used.all() else design.values[:, used],
            endog_names=policy.names[0],
            exog_names=[name for name, kept in zip(design.names, used) if kept],
            param_names=names,
            terms=terms,
        )
        self.df_model = len(names) - (len(self._levels) - 1)
        self.df_resid = self.nobs - len(names)

    @property
    def levels(self) -> list[Any]:
        """The levels of the policy that occur in the sample, in order."""
        return list(self._levels.labels)

    def _record_of(
        self, estimate: Estimate, spec: CovSpec, clusters: tuple[IntArray, ...]
    ) -> Record:
        return Record(
            title=self._title,
            policy=str(self.endog_names),
            levels=self._levels,
            table=self._table,
            rows=self._sample.rows,
            clock=replace(self._sample.clock, clusters=clusters),
            facts=self._sample_facts,
            codes=self.endog,
            x=self.exog,
            names=self.exog_names,
            estimate=estimate,
            spec=spec,
        )

    def _theta(self, params: Any) -> Array:
        theta = np.asarray(params, dtype=float)
        if theta.shape != (len(self._param_names),):
            raise InputError(
                f"params must hold {len(self._param_names)} values, for "
                f"{listing(self._param_names)}, but has shape {theta.shape}."
            )
        return theta

    def _derivatives(self, params: Any) -> Derivatives:
        self._require_rows("The likelihood")
        return self._likelihood.derivatives(self._theta(params), self.exog, self.endog)

    def loglikeobs(self, params: Any) -> Array:
        """
        Each row's log-likelihood.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.loglikeobs([0, -0.5, 0.5]).shape
        (202,)
        """
        self._require_rows("The likelihood")
        return self._likelihood.loglikeobs(self._theta(params), self.exog, self.endog)

    def loglike(self, params: Any) -> float:
        """
        The log-likelihood.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.loglike([0, -0.5, 0.5]) < model.fit().llf
        True
        """
        return float(self.loglikeobs(params).sum())

    def score_obs(self, params: Any) -> Array:
        """
        Each row's analytic gradient of the log-likelihood.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.score_obs([0, -0.5, 0.5]).shape
        (202, 3)
        """
        return self._likelihood.gradients(self._derivatives(params).surprise, self.exog)

    def score(self, params: Any) -> Array:
        """
        The analytic gradient of the log-likelihood.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> bool(abs(model.score(model.fit().params)).max() < 1e-8)
        True
        """
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: Any) -> Array:
        """
        The analytic Hessian of the log-likelihood.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.hessian([0, -0.5, 0.5]).shape
        (3, 3)
        """
        return self._derivatives(params).hessian

    def hessian_factor(self, params: Any, scale: Any = None, observed: bool = True) -> NoReturn:
        """
        Not available, since the Hessian is not ``exog`` weighted by one number per row.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> hessian = model.hessian([0, -0.5, 0.5])
        """
        raise InputError(
            "hessian_factor does not apply: with cut points or several equations, the Hessian is "
            "not exog weighted by one number per row. Use hessian()."
        )

    def expandparams(self, params: Any) -> Array:
        """
        ``params`` as an array. No parameter of a score is held fixed, so there is none to add.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.expandparams([0, -0.5, 0.5]).tolist()
        [0.0, -0.5, 0.5]
        """
        return self._theta(params)

    def reduceparams(self, params: Any) -> Array:
        """
        ``params`` as an array. No parameter of a score is held fixed, so there is none to drop.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.reduceparams([0, -0.5, 0.5]).tolist()
        [0.0, -0.5, 0.5]
        """
        return self._theta(params)

    def initialize(self) -> None:
        """
        Do nothing: the model is ready once it is built.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.initialize()
        >>> model.df_model
        1
        """

    def predict(self, params: Any, exog: Any = None) -> Array:
        """
        The probability of each level at `params`, as an array of rows by levels.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.predict([0, -0.5, 0.5])[0].round(2).tolist()
        [0.31, 0.38, 0.31]
        """
        if exog is None:
            self._require_rows("predict() without new data")
        elif isinstance(exog, np.ndarray) and self.formula is not None:
            exog = np.atleast_2d(exog)
            if exog.shape[1] != len(self._exog_names):
                raise InputError(f"exog must have the columns {listing(self._exog_names)}.")
            return self._likelihood.probabilities(self._theta(params), exog)
        x = self.exog if exog is None else self._predictor.design(exog)[0][:, self._used]
        return self._likelihood.probabilities(self._theta(params), x)

    def fit(
        self,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        maxiter: int = 200,
        disp: bool = False,
    ) -> PropensityResults:
        """
        Maximise the likelihood by Newton's method.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HAC", "EWC", "cluster", "driscoll-kraay"}, optional
            "nonrobust" inverts the observed information, and the others are sandwiches around it.
            The default is "nonrobust"; in a panel whose units share shocks, it is the largest of that,
            "cluster" and "driscoll-kraay". "EWC", and few clusters or dates, use Student's t.
        cov_kwds : dict, optional
            For "HAC" and "driscoll-kraay": ``maxlags``, ``kernel`` ("bartlett", "parzen" or "qs"),
            ``prewhiten``, ``use_correction`` and ``floor`` (no error below White's). Without
            ``maxlags`` the last three default to True, the bandwidth is Newey and West's (1994), and
            the floor gives way where the data rule it out. For "EWC": ``df``, the number of cosines,
            and ``use_correction``. For "cluster": ``groups`` (a column, an index level or an array;
            a list of two for two-way clusters; by default the panel's units), ``use_correction``
            and ``count_nested`` (count absorbed effects that are nested in the clusters).
        maxiter : int
            The most Newton steps.
        disp : bool
            Print how the optimisation ended.

        Returns
        -------
        PropensityResults

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.fit(cov_type="HAC", cov_kwds={"maxlags": 4}).bandwidth
        4.0
        """
        self._require_rows("fit()")
        allowed = ("nonrobust", *SERIES_TYPES, *PANEL_TYPES)
        rows = self._sample.rows
        spec, clock = read_covariance(
            cov_type, cov_kwds, allowed, self._table, rows, cautious=True, default="nonrobust"
        )
        clock = clock.take(rows)
        estimate = maximise(self._likelihood, self.exog, self.endog, integer("maxiter", maxiter, 1))
        notes: list[str] = []
        if spec.default:
            surprises = DateSums.of(estimate.surprises(self.exog, self.endog)[:, None], clock)
            scores = DateSums.of(estimate.scores(self.exog, self.endog), clock)
            spec, notes = apply_rule(spec, clock, {"score": surprises}, others=[scores])
        results = PropensityResults(self, self._record_of(estimate, spec, clock.clusters), notes)
        results._warn_of_separation()
        rare = [self._levels.text(j) for j, n in enumerate(self._levels.counts) if n < FEW_ROWS]
        if rare:
            remedy = (
                ": consider merging it with a neighbour, for example through discretize(limit=...)"
            )
            warn(
                f"Level {', '.join(rare)} of {self.endog_names!r} has fewer than {FEW_ROWS} rows. It "
                f"was kept, but results for it are unreliable{remedy if len(self._levels) > 2 else ''}."
            )
        if not estimate.converged:
            warn(
                f"The score did not converge in {maxiter} steps; raise maxiter.", ConvergenceWarning
            )
        if disp:
            ending = "Converged" if estimate.converged else "Stopped"
            print(f"{ending} after {estimate.iterations} steps; log-likelihood {estimate.llf:.4f}.")
        return results
