"""Instrumental variables on a subsample."""

from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Array
from sm_causal.core.data._arrays import table_of_arrays
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._sample import read_keep, select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._bracket import IVTerms, read_iv_formula
from sm_causal.core.formula._design import Terms
from sm_causal.core.formula._parsing import variable
from sm_causal.core.formula._prediction import Predictor
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._linalg import check_rank, fits_exactly, is_constant
from sm_causal.instruments._problem import Problem
from sm_causal.instruments.search import Limits
from sm_causal.iv._base_model import IVModel, check_outcome
from sm_causal.iv._estimator import Estimator, Options
from sm_causal.iv._labels import Labels
from sm_causal.iv.dynamics._extra_rows import extend_sample


@strict_keywords
class SubsampleIV(IVModel):
    """
    Instrumental variables on the part of the sample where the instruments are strong.

    ``fit("relevance")`` weights each row by the instruments' relevance there. ``fit()`` searches for
    a subsample, as in Casini, McCloskey, Rolla and Pala (2025); the limits below apply only to that.

    Parameters
    ----------
    endog : array_like
        The outcome.
    exog : array_like or None
        The controls. No constant is added.
    treatment : array_like
        The endogenous regressor, or a column for each of several. One that is also among the
        instruments is exogenous. Several need ``fit("full")`` or a mask.
    instruments : array_like
        At least as many as there are treatments.
    min_share : float
        The least share of the rows that a search keeps.
    share : float, optional
        Keep exactly this share instead.
    max_regimes : int
        The most runs of kept rows.
    min_regime : float
        The shortest run, and the shortest gap between two runs, as a share of the rows.
    keep : boolean mask, optional
        Rows that the search may not drop.
    time, freq : optional
        As for :class:`OrderedPropensity`.
    n_regimes : int, optional
        The exact number of regimes; `max_regimes` is then not used.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> smc.SubsampleIV(data["y"], None, data["d"], data["z1"], share=0.7).fit().nobs
    140
    """

    _methods = ("2sls", "liml")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        instruments: Any,
        *,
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
        given = {"endog": endog, "exog": exog, "treatment": treatment, "instruments": instruments}
        table, factors = table_of_arrays(given, time=time, freq=freq)
        x, d, z = (Terms.of(factors[name]) for name in ("exog", "treatment", "instruments"))
        terms = IVTerms(x, d, z)
        self._setup(table, factors["endog"], terms, limits=limits, keep=keep, subset=None)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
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
    ) -> "SubsampleIV":
        """
        Create the model from a formula such as ``"y ~ x + [d ~ z1 + z2]"``.

        The bracket holds the treatment and its instruments, or several treatments, as in
        ``[a + b ~ z1 + z2]``. An intercept is added unless the formula has ``0 +``. `keep` may be a
        column's name. The other arguments are those of the class and of
        :meth:`OrderedPropensity.from_formula`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_euler()
        >>> model = smc.SubsampleIV.from_formula("dc ~ [r ~ lag(rate, 2) + lag(infl, 2)]", data)
        >>> list(model.fit("full").params.index)
        ['Intercept', 'r']
        """
        limits = Limits(min_share, share, max_regimes, min_regime, n_regimes)
        table, scope = Table.from_frame(data, time=time, freq=freq), capture(eval_env)
        outcome, terms = read_iv_formula(formula, table, scope)
        model = cls.__new__(cls)
        model.formula = formula
        y = variable(outcome, table, scope, "outcome")
        model._setup(table, y, terms, limits=limits, keep=keep, subset=subset)
        return model

    def _setup(
        self,
        table: Table,
        outcome: Factor,
        terms: IVTerms,
        *,
        limits: Limits,
        keep: Any,
        subset: Any,
    ) -> None:
        sample = select_sample(table, [outcome, *terms.factors], subset)
        x, d, z = terms.designs(sample.rows)
        y = outcome.series("The outcome")[sample.rows]
        exog, exogenous = np.hstack([x.values, d.values]), np.hstack([x.values, z.values])
        several = len(d.names) > 1
        check_rank(exog, x.names + d.names, "controls and treatments" if several else "regressors")
        check_rank(exogenous, x.names + z.names, "controls and instruments")
        if all(fits_exactly(column, exogenous) for column in d.values.T):
            which = "treatments" if several else "treatment"
            need = "they need" if several else "it needs"
            raise InputError(
                f"The instruments and controls fit the {which} {listing(d.names)} exactly, so {need} "
                "no instrument: use OLS."
            )
        check_outcome(outcome, y, exog)
        names = x.names + d.names
        self._attach(
            table,
            sample,
            y,
            exog,
            endog_names=outcome.names[0],
            exog_names=names,
            param_names=names,
            terms=x.terms + d.terms,
        )
        problem = Problem(
            y,
            d.values if several else d.values[:, 0],
            z.values,
            x.values,
            sample.clock,
            read_keep(table, sample, keep),
            limits,
        )
        facts = [("Instruments", ", ".join(z.names))]
        extended = extend_sample(
            table,
            outcome,
            terms.factors,
            subset,
            lambda rows: [part.values for part in terms.designs(rows)],
        )
        labels, series = (
            Labels(names, z.names, facts, len(d.names)),
            [outcome, *terms.treatment_factors(d)],
        )
        self._adopt(Estimator(problem, problem.everything), labels, series, extended)
        self._predictor = Predictor.of(table, x.recipe, d.recipe)
        self.k_constant = int(is_constant(x.values).any())

    def _admit(self, options: Options) -> Options:
        if self._labels.n_treatments > 1 and options.chosen_by not in ("full", "mask"):
            way = "First-stage weights are" if options.chosen_by == "weighted" else "A search is"
            raise InputError(
                f"{way} for one treatment, and this model has {listing(self._labels.effects)}. "
                "Use fit('full'), or a mask of rows fixed in advance."
            )
        return options

    def _predict(self, params: Any, exog: Any) -> pd.Series:
        x, index = self._predictor.design(exog)
        unknown = np.isnan(np.asarray(params, dtype=float))
        lost = np.nan_to_num(x[:, unknown]).any(axis=1)
        if lost.any():
            warn(f"{lost.sum()} prediction(s) are NaN, as they need a coefficient that is NaN.")
        return pd.Series(np.where(lost, np.nan, x @ np.where(unknown, 0, params)), index)

    def predict(self, params: Any, exog: Any = None) -> Array:
        """
        The structural equation at `params`, on the model's rows or on new data.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).predict([1, 2], {"d": [3]}).tolist()
        [7.0]
        """
        if exog is not None:
            return self._predict(params, exog).to_numpy()
        self._require_rows("predict() without new data")
        return self.exog @ self._read_params(params)
