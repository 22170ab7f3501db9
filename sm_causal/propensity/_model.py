"""The models of a policy choice."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_causal.core._arrays import table_of_arrays
from sm_causal.core._covariance import PANEL_TYPES, SERIES_TYPES, parse_cov
from sm_causal.core._design import Design, Terms
from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._factor import Factor
from sm_causal.core._formula import regressors, split_formula, variable
from sm_causal.core._linalg import check_rank, is_constant
from sm_causal.core._model import BaseModel
from sm_causal.core._options import choice, integer, strict_keywords
from sm_causal.core._prediction import Predictor
from sm_causal.core._sample import Sample, select_sample
from sm_causal.core._scope import capture
from sm_causal.core._table import Table
from sm_causal.core._types import Array
from sm_causal.propensity._estimation import maximise
from sm_causal.propensity._levels import FEW_ROWS, read_levels
from sm_causal.propensity._likelihood import Likelihood
from sm_causal.propensity._multinomial import MultinomialLikelihood
from sm_causal.propensity._ordered import OrderedLikelihood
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
        vars(model).update(options)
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

    def _theta(self, params: Any) -> Array:
        theta = np.asarray(params, dtype=float)
        if theta.shape != (len(self._param_names),):
            raise InputError(
                f"params must hold {len(self._param_names)} values, for "
                f"{listing(self._param_names)}, but has shape {theta.shape}."
            )
        return theta

    def _derivatives(self, params: Any) -> tuple[Array, Array]:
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
        return self._derivatives(params)[0]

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
        return self._derivatives(params)[1]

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
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        maxiter: int = 200,
        disp: bool = False,
    ) -> PropensityResults:
        """
        Maximise the likelihood by Newton's method.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HAC", "cluster", "driscoll-kraay"}
            "nonrobust" inverts the observed information, and the others are sandwiches around it.
            The last two need ``groups``.
        cov_kwds : dict, optional
            For "HAC" and "driscoll-kraay": ``maxlags``, ``kernel`` ("bartlett", "parzen" or "qs"),
            ``prewhiten`` and ``use_correction``. Without ``maxlags`` the scores are prewhitened and
            the bandwidth is Newey and West's (1994). For "cluster": ``use_correction``.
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
        spec = parse_cov(cov_type, cov_kwds, allowed, self._sample.clock)
        estimate = maximise(self._likelihood, self.exog, self.endog, integer("maxiter", maxiter, 1))
        results = PropensityResults(self, estimate, spec)
        results._warn_of_separation()
        rare = [self._levels.text(j) for j, n in enumerate(self._levels.counts) if n < FEW_ROWS]
        if rare:
            warn(
                f"Level {', '.join(rare)} of {self.endog_names!r} has fewer than {FEW_ROWS} rows. "
                "It was kept, but results for it are unreliable: consider merging it with a "
                "neighbour, for example through discretize(limit=...)."
            )
        if not estimate.converged:
            warn(
                f"The score did not converge in {maxiter} steps; raise maxiter.", ConvergenceWarning
            )
        if disp:
            ending = "Converged" if estimate.converged else "Stopped"
            print(f"{ending} after {estimate.iterations} steps; log-likelihood {estimate.llf:.4f}.")
        return results


@strict_keywords
class OrderedPropensity(PropensityModel):
    """
    An ordered probit or logit for a discrete policy choice.

    The model is ``P(D <= j) = F(cut_j - x'b)``, as in Angrist and Kuersteiner (2011). The cut
    points take the place of a constant, so constant columns are left out.

    Parameters
    ----------
    endog : array_like
        The policy: numbers, or an ordered Categorical. Two levels give a binary model.
    exog : array_like or None
        What the policy maker saw when deciding.
    distr : {"probit", "logit"}
        The distribution F.
    time, groups : array_like, optional
        Each row's date, and its unit in a panel. By default a date index, or row order, is time.
    freq : str or offset
        "infer", "rows", or a pandas offset such as "MS".

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> score = smc.OrderedPropensity(data["move"], data[["infl", "unemp"]]).fit()
    >>> list(score.params.index)
    ['infl', 'unemp', 'cut1', 'cut2']
    """

    _init_keys = ("distr",)

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        distr: str = "probit",
        time: Any = None,
        groups: Any = None,
        freq: Any = "infer",
    ) -> None:
        self.distr = choice("distr", distr, ("probit", "logit"))
        self._read_arrays(endog, exog, time=time, groups=groups, freq=freq)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        distr: str = "probit",
        subset: Any = None,
        time: Any = None,
        groups: Any = None,
        freq: Any = "infer",
        eval_env: Any = 0,
    ) -> "OrderedPropensity":
        """
        Create the model from a formula.

        Parameters
        ----------
        formula : str
            A patsy formula, which may use ``lag``, ``lags``, ``lead`` and ``diff``.
        data : DataFrame
            The formula is evaluated on all of it, so lags reach outside `subset`.
        distr : {"probit", "logit"}
            The distribution F.
        subset : mask or labels, optional
            The rows to estimate on.
        time, groups : str, optional
            The date column, and the unit column of a panel.
        freq : str or offset
            "infer", "rows", or a pandas offset such as "MS".
        eval_env : int or dict
            Where other names are looked up: so many frames above the caller, or in a dict.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> model = smc.OrderedPropensity.from_formula("move ~ lag(move) + diff(unemp)", data)
        >>> model.levels, model.nobs
        ([-0.5, 0.0, 0.5], 201)
        """
        model = cls.__new__(cls)
        model.distr = choice("distr", distr, ("probit", "logit"))
        model._read_formula(formula, data, subset, eval_env, time=time, groups=groups, freq=freq)
        return model

    def _setup(self, table: Table, policy: Factor, terms: Terms, subset: Any = None) -> None:
        sample, codes = self._choose_rows(table, policy, terms, subset, ordered=True)
        design = terms.design(sample.rows, absorb_intercept=True)
        used = ~is_constant(design.values)
        cuts = [f"cut{j}" for j in range(1, len(self._levels))]
        names, sources = (np.array(x, dtype=object)[used] for x in (design.names, design.terms))
        self._likelihood = OrderedLikelihood(len(self._levels), self.distr)
        self._title = f"Ordered {self.distr}"
        self._finish(table, sample, policy, codes, design, used, [*names, *cuts], [*sources, *cuts])
        check_rank(np.column_stack([np.ones(self.nobs), self.exog]), ["the constant", *names])


@strict_keywords
class MultinomialPropensity(PropensityModel):
    """
    A multinomial logit for a policy choice whose levels have no order.

    As in statsmodels' MNLogit, the first level's coefficients are zero. The others are named like
    ``infl[d=0.5]``. The results have the same methods as those of :class:`OrderedPropensity`.

    Parameters
    ----------
    endog : array_like
        The policy: numbers, text or a Categorical.
    exog : array_like
        What the policy maker saw when deciding. No constant is added.
    time, groups : array_like, optional
        Each row's date, and its unit in a panel. By default a date index, or row order, is time.
    freq : str or offset
        "infer", "rows", or a pandas offset such as "MS".

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy().assign(const=1.0)
    >>> score = smc.MultinomialPropensity(data["move"], data[["const", "infl"]]).fit()
    >>> list(score.params.index)
    ['const[d=0]', 'infl[d=0]', 'const[d=0.5]', 'infl[d=0.5]']
    """

    _init_keys = ()
    _title = "Multinomial logit"

    def __init__(
        self, endog: Any, exog: Any, *, time: Any = None, groups: Any = None, freq: Any = "infer"
    ) -> None:
        self._read_arrays(endog, exog, time=time, groups=groups, freq=freq)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        time: Any = None,
        groups: Any = None,
        freq: Any = "infer",
        eval_env: Any = 0,
    ) -> "MultinomialPropensity":
        """
        Create the model from a formula, with an intercept.

        The arguments are those of :meth:`OrderedPropensity.from_formula`, without ``distr``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> len(smc.MultinomialPropensity.from_formula("move ~ lag(move)", data).fit().params)
        4
        """
        model = cls.__new__(cls)
        model._read_formula(formula, data, subset, eval_env, time=time, groups=groups, freq=freq)
        return model

    def _setup(self, table: Table, policy: Factor, terms: Terms, subset: Any = None) -> None:
        sample, codes = self._choose_rows(table, policy, terms, subset, ordered=False)
        design = terms.design(sample.rows)
        if not design.names:
            raise InputError("A multinomial logit needs at least one regressor or a constant.")
        others = [self._levels.text(j) for j in range(1, len(self._levels))]
        names = [f"{name}[d={level}]" for level in others for name in design.names]
        used = np.ones(len(design.names), dtype=bool)
        self._likelihood = MultinomialLikelihood(len(self._levels))
        self._finish(table, sample, policy, codes, design, used, names, design.terms * len(others))
        check_rank(self.exog, design.names)
        self.k_constant = int(is_constant(self.exog).any())
