"""The base of every fitted result."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._model import BaseModel
from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Array, Facts
from sm_causal.core.inference import _constraints
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._degrees import cosine_count, student_facts
from sm_causal.core.inference._shared_shocks import Rival, widen
from sm_causal.core.report._summary import Displayed
from sm_causal.core.storage._files import File, read, write
from sm_causal.core.storage._stored import FORMAT_VERSION, Stored

_MOST_SIZE = 0.075


@strict_keywords
class BaseResults(Stored, Displayed, LikelihoodModelResults):
    """Labelled estimates and their covariance.

    There is no statsmodels wrapper, which would look labels up on a model that a later fit may
    have changed. Subclasses add `summary()` and list their own rows in `_row_attrs`. `df` gives the
    covariance's own degrees of freedom, for all parameters or for each, where Student's law applies.
    """

    format_version = FORMAT_VERSION
    scale = 1.0
    use_t = False
    _df: Array | None = None
    # Whether the model's default errors allow for the leverage of its instruments.
    _leverage = False
    _rivals: tuple[Rival, ...] = ()
    # Under two-way clusters, the covariances by each way alone, which joint tests consult too.
    _one_way: tuple[Array, ...] = ()
    _joint_test_remedy = "Test fewer at a time."

    def __init__(
        self,
        model: BaseModel,
        params: Array,
        cov: Array,
        spec: CovSpec,
        *,
        bandwidth: Any = None,
        names: Sequence[str] | None = None,
        nobs: int | None = None,
        df_resid: float | None = None,
        df: float | Array | None = None,
    ) -> None:
        self.model: Any = model if names is None else model._with_param_names(names)
        self.params = pd.Series(params, self.model._param_names, dtype=float)
        self.nobs = model.nobs if nobs is None else nobs
        self.df_resid = self.nobs - len(params) if df_resid is None else df_resid
        self.cov_type, self.cov_kwds = spec.cov_type, spec.keywords()
        self.bandwidth = bandwidth if spec.uses_kernel else None
        self._cov, self._spec = cov, spec
        if df is not None:
            self.use_t, self._df = True, np.broadcast_to(df, len(params)).astype(float)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.params)} parameters, {self.nobs} observations>"

    def _sample_facts(self) -> Facts:
        return self.model._sample_facts

    def _common_facts(self) -> Facts:
        """The lines of a summary on the sample and the covariance."""
        facts = [*self._sample_facts(), *self._spec.facts(self.bandwidth, leverage=self._leverage)]
        return facts + student_facts(self._degrees() if self.use_t else None)

    def _degrees(self, matrix: Array | None = None) -> Any:
        """The df of Student's law for each parameter, or the least of those in each constraint."""
        if self._df is None:
            return self.df_resid
        return self._df if matrix is None else np.where(matrix != 0, self._df, np.inf).min(axis=1)

    def _before_removal(self) -> None:
        _ = self.llf

    @cached_property
    def llf(self) -> float:
        """The model's ``loglike`` at the estimates."""
        return float(self.model.loglike(self.params.to_numpy()))

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``, since ``scale`` is 1."""
        return self.cov_params()

    def _inference(self, alpha: float = 0.05) -> dict[str, Array]:
        errors = np.sqrt(np.maximum(self._cov.diagonal(), 0))
        return _constraints.inference(
            self.params.to_numpy(), errors, alpha, self._degrees() if self.use_t else None
        )

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return pd.Series(self._inference()["std_err"], self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return pd.Series(self._inference()["z"], self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from the normal distribution unless ``use_t`` is set."""
        return pd.Series(self._inference()["pvalue"], self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Pointwise confidence intervals at level ``1 - alpha``, in columns 0 and 1.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> fit.conf_int(0.10).shape
        (3, 2)
        """
        found = self._inference(alpha)
        return pd.DataFrame({0: found["lower"], 1: found["upper"]}, self.params.index)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """
        The covariance of the estimates, as a labelled frame.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return the array ``r_matrix @ cov @ other.T``; `other` defaults to `r_matrix`.
        column : label, position or list of them, optional
            Return only these parameters' covariance.
        scale : float, optional
            Multiply the covariance by this.
        cov_p : array_like, optional
            Use this covariance in place of the fitted one.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> fit.cov_params(column=["cut1", "cut2"]).shape
        (2, 2)
        """
        names = self.params.index
        cov = np.array(self._cov if cov_p is None else cov_p) * (1 if scale is None else scale)
        if r_matrix is not None:
            rows = [np.atleast_2d(r) for r in (r_matrix, r_matrix if other is None else other)]
            matrix = _constraints.read_constraints(np.vstack(rows), names)[0]
            variance = _constraints.combine(matrix, self.params.to_numpy(), cov)[1]
            return variance[: len(rows[0]), len(rows[0]) :]
        frame = pd.DataFrame(cov, names, names)
        if column is None:
            return frame
        by_label = np.asarray(column).dtype.kind in "OU"
        return (frame.loc if by_label else frame.iloc)[column, column]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        One row per parameter: ``coef``, ``std_err``, ``z``, ``pvalue``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> list(fit.summary_frame().index)
        ['infl', 'cut1', 'cut2']
        """
        return pd.DataFrame(self._inference(alpha), self.params.index)

    def _combine(self, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array, Any]:
        matrix, value = _constraints.read_constraints(r_matrix, self.params.index)
        cov = self._cov if cov_p is None else np.asarray(cov_p)
        params, df = self.params.to_numpy(), self._degrees(matrix)
        effect, variance = _constraints.combine(matrix, params, cov)
        rivals = [
            (
                _constraints.combine(matrix, params, other)[1],
                np.where(matrix != 0, own, np.inf).min(1),
            )
            for other, own in (self._rivals if cov_p is None else ())
        ]
        return effect, widen(variance, df if self.use_t else None, rivals), value, df

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """
        Test linear constraints one at a time, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints such as ``"a = 0, b = c"``, a matrix R, or ``(R, q)``.
        cov_p : array_like, optional
            Use this covariance in place of the fitted one.
        use_t : bool, optional
            Refer to the t distribution and not the normal.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> test = fit.t_test("cut1 + cut2 = 0")
        """
        use_t = self.use_t if use_t is None else use_t
        return _constraints.t_test(*self._combine(r_matrix, cov_p), use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """
        Test linear constraints jointly, as in statsmodels.

        It warns if they are so many, beside the rows or clusters, that a 5% test would reject over
        7.5% of true nulls.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints such as ``"a = 0, b = 0"``, a matrix R, or ``(R, q)``.
        cov_p : array_like, optional
            Use this covariance of the parameters in place of the fitted one.
        invcov : array_like, optional
            Use this inverse covariance of the constraints.
        use_f : bool, optional
            Refer to the F distribution and not the chi-squared. That is the default under "EWC"
            and with few clusters, where the statistic also takes Hotelling's scaling.
        df_constraints : int, optional
            The degrees of freedom; by default the rank of the constraints' covariance.
        scalar : bool
            If False the statistic is a 1 by 1 array.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> test = fit.wald_test("infl = 0, cut1 = -cut2")
        """
        return self._wald(r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    def _rows_behind(self, matrix: Array) -> float | None:
        """The rows from which the constraints' covariance is estimated; None if a model gives it."""
        return None if self.cov_type == "nonrobust" else self.nobs

    def _has_rank_for(self, count: int) -> bool:
        """Whether a test can go on although leverage has left fewer df than it has constraints."""
        spec = self._spec
        if spec.cov_type == "EWC":
            return count <= cosine_count(spec, int(self.nobs))
        return spec.cov_type == "driscoll-kraay" and spec.fades

    def _warn_of_size(self, matrix: Array, count: int, what: str) -> None:
        """Inverting a noisy covariance of many constraints inflates the chi-squared statistic."""
        rows, parts = self._rows_behind(matrix), min(self._spec.cluster_counts, default=None)
        if rows is None or count < 2:
            return
        # A score is a product, whose square varies so much that three rows do the work of one.
        df = parts if parts and self.cov_type == "cluster" else (parts or rows) / 3
        if _constraints.chi2_size(count, df) > _MOST_SIZE:
            warn(
                f"The sample is too small to estimate the covariance of {count} constraints{what}, "
                f"so the Wald test rejects too often. {self._joint_test_remedy}"
            )

    def _wald(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
        what: str = "",
    ) -> ContrastResults:
        matrix, value = _constraints.read_constraints(r_matrix, self.params.index)
        effect, variance, value, df = self._combine((matrix, value), cov_p)
        gap = effect - value
        if invcov is None:
            covs = self._one_way if cov_p is None and len(gap) > 1 else ()
            others = (_constraints.combine(matrix, self.params.to_numpy(), v)[1] for v in covs)
            form, count = _constraints.wald_statistic(gap, variance, *others)
        else:
            form, count = float(gap @ np.asarray(invcov) @ gap), len(gap)
        count = df_constraints or count
        shape = 1.0 if scalar else np.ones((1, 1))
        use_f = self.use_t if use_f is None else use_f
        own_df = np.inf if self._df is None or not use_f else float(df.min())
        if count > own_df and self._has_rank_for(count):
            warn(
                f"The estimates rest on too few dates for {count} constraints{what}, so the Wald "
                f"test is unreliable. {self._joint_test_remedy}"
            )
            own_df = count
        if cov_p is None and invcov is None and np.isinf(own_df):
            self._warn_of_size(matrix, count, what)
        if use_f:
            fvalue = form / count
            if self._df is not None:
                fvalue, df = _constraints.hotelling(form, count, own_df)
            # SciPy's F law is NaN at infinite df.
            return ContrastResults(F=fvalue * shape, df_denom=min(df, 1e10), df_num=count)
        statistic = form * shape
        return ContrastResults(
            chi2=statistic,
            df_denom=count,
            statistic=statistic,
            distribution="chi2",
            distargs=(count,),
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """
        A joint Wald test for each term of the formula, as in statsmodels.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with one column.
        extra_constraints : list of (name, constraint), optional
            Further tests.
        combine_terms : list of str, optional
            For each string, also test all the terms whose names contain it.
        scalar : bool
            Accepted for compatibility; statistics are always floats.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.OrderedPropensity.from_formula("move ~ lags(infl, 4)", data).fit()
        >>> int(fit.wald_test_terms().table.loc["lags(infl, 4)", "df_constraint"])
        4
        """
        terms = np.array(self.model._terms)
        known = self.bse.to_numpy() > 0
        picks = {term: terms == term for term in dict.fromkeys(self.model._terms)}
        picks = {name: p for name, p in picks.items() if p.sum() > 1 or not skip_single}
        picks |= {part: np.char.find(terms, part) >= 0 for part in combine_terms or ()}
        identity = np.eye(len(terms))
        wanted = [(name, identity[p & known]) for name, p in picks.items() if (p & known).any()]
        use_f = self.use_t and self._df is not None
        tests = {
            name: self._wald(r, use_f=use_f, what=f" on {name!r}")
            for name, r in [*wanted, *(extra_constraints or ())]
        }
        columns = ["statistic", "pvalue", "df_constraint"]
        if use_f:
            columns.append("df_denom")
            rows = [[t.statistic, float(t.pvalue), t.df_num, t.df_denom] for t in tests.values()]
        else:
            rows = [[t.statistic, float(t.pvalue), t.df_denom] for t in tests.values()]
        table = pd.DataFrame(rows, list(tests), columns)
        return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """
        Set the model and the estimates again, as in statsmodels. The covariance stays as it is.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> fit.initialize(fit.model, [0, -0.5, 0.5])
        """
        if np.shape(params) != self.params.shape:
            raise InputError(
                f"params must hold one value for each of {listing(self.params.index)}."
            )
        super().initialize(model, pd.Series(np.array(params, float), self.params.index), **kwargs)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """
        Not available: write the comparisons for :meth:`t_test`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> test = fit.t_test("cut1 = cut2")
        """
        raise InputError(
            "t_test_pairwise is not available. Pass the comparisons to t_test, in the parameters "
            f"{listing(self.params.index)}."
        )

    def remove_data(self) -> None:
        """
        Drop every row from these results. Estimates, ``summary()`` and ``predict`` on new data stay.

        The model, and other results from it, keep their data.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> fit.remove_data()
        >>> fit.model.endog is None
        True
        """
        self.__dict__ = self._without_rows().__dict__

    def save(self, fname: File, remove_data: bool = False) -> None:
        """
        Write the results as a pickle that every later release can load.

        Parameters
        ----------
        fname : path or binary file
            Where to write. An earlier file is replaced only once the new one is whole.
        remove_data : bool
            Leave the rows out of the file. These results themselves keep them.

        Examples
        --------
        >>> import io
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> fit.save(io.BytesIO(), remove_data=True)
        """
        write(self._without_rows() if remove_data else self, fname)

    @classmethod
    def load(cls, fname: File) -> Any:
        """
        Read results written by :meth:`save`. A pickle can run code: load only files that you trust.

        Examples
        --------
        >>> import io
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> file = io.BytesIO()
        >>> fit.save(file)
        >>> smc.PropensityResults.load(io.BytesIO(file.getvalue())).params.equals(fit.params)
        True
        """
        loaded = read(fname)
        if not isinstance(loaded, BaseResults):
            raise InputError(f"The file holds a {type(loaded).__name__}, not sm_causal results.")
        return loaded
