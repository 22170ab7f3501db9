"""The ordered and the multinomial model of a policy choice."""

from typing import Any

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._options import choice, strict_keywords
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Terms
from sm_causal.core.inference._linalg import check_rank, is_constant
from sm_causal.propensity._base_model import PropensityModel
from sm_causal.propensity._multinomial import MultinomialLikelihood
from sm_causal.propensity._ordered import OrderedLikelihood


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
