"""Responses under a restriction."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._errors import InputError
from sm_causal.core._options import choice, strict_keywords
from sm_causal.core._types import Array, BoolArray, Seed
from sm_causal.core.inference._constraints import hotelling
from sm_causal.core.inference._linalg import inverse_psd
from sm_causal.core.inference._shared_shocks import widen
from sm_causal.core.report._hypothesis import HypothesisTest
from sm_causal.paths._simultaneous import REPS, LargestT
from sm_causal.response._base import ResponseResults
from sm_causal.response._distance import linear_distance, nonlinear_distance, whitener
from sm_causal.response._restrictions import restriction_matrix, starting_values

if TYPE_CHECKING:
    from sm_causal.response._results import IPWImpulseResponseResults

_ROWS_PER_RESPONSE = 5


@strict_keywords
class RestrictedResponseResults(ResponseResults):
    """
    Responses under a restriction, from :meth:`IPWImpulseResponseResults.restrict`.

    Attributes
    ----------
    params : Series
        The restricted responses, named as in the unrestricted fit, with a sandwich covariance.
    free_params, free_bse : Series
        The restriction's free parameters and their standard errors. ``scale`` multiplies them,
        unless the restriction is a function; ``cumulate`` and ``smooth`` leave them as they are.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
    >>> fit.restrict("linear").free_params.index[0]
    'gdp[slope,h=1]'
    """

    _gap_df: Array | None = None

    def __init__(
        self, fit: "IPWImpulseResponseResults", how: Any, weights: str, start: Any
    ) -> None:
        fit._require_unchanged("restrict()", but=["Cumulated"])
        # Responses that are NaN or exact carry no weight, and stay as they are.
        known = fit._cov.diagonal() > 0
        if not known.any():
            raise InputError("No response has a standard error, so there is nothing to restrict.")
        theta, cov = fit.params.to_numpy()[known], fit._cov[np.ix_(known, known)]
        # The allowance for bias is in the errors alone, and does not move the estimates.
        usual = fit._cov if fit._usual_cov is None else fit._usual_cov
        usual = usual[np.ix_(known, known)] if (usual.diagonal()[known] > 0).all() else cov
        root = _weight_root(fit, known, usual, choice("weights", weights, ("block", "full")))
        if callable(how):
            start = starting_values(how, start, len(known))
            names = [f"a{j + 1}" for j in range(len(start))]
            found = nonlinear_distance(theta, lambda a: np.ravel(how(a))[known], start, root)
        elif start is not None:
            raise InputError("start is for a function; a linear restriction needs none.")
        else:
            matrix, names = restriction_matrix(how, fit._layout)
            used = np.flatnonzero(matrix[known].any(axis=0))
            names = [names[j] for j in used]
            found = linear_distance(theta, matrix[np.ix_(known, used)], root)
        params, full = fit.params.to_numpy().copy(), fit._cov.copy()
        params[known] = found.fitted
        full[np.ix_(known, known)] = _carried(found.fitted_slope, fit, known)
        df = None if fit._df is None else fit._df.copy()
        if df is not None:
            errors = np.sqrt(cov.diagonal())
            behind = np.abs(found.fitted_slope) * errors > 1e-8 * errors[:, None]
            df[known] = np.where(behind | np.eye(len(cov), dtype=bool), df[known], np.inf).min(
                axis=1
            )
        super().__init__(
            fit.model,
            params,
            full,
            fit._spec,
            bandwidth=fit.bandwidth,
            nobs=fit.nobs,
            df_resid=fit.df_resid,
            df=df,
        )
        self._record, self.cov_kwds = fit._record, fit.cov_kwds
        self._gap_df = None if df is None else df[known]
        self.free_params = pd.Series(found.free, names)
        self.free_bse = pd.Series(np.sqrt(_carried(found.free_slope, fit, known).diagonal()), names)

        rest = np.eye(len(theta)) - found.fitted_slope
        self._gap, self._gap_cov = theta - found.fitted, _carried(rest, fit, known)
        # A response that the restriction leaves free has a gap of rounding noise alone.
        self._gap_cov[np.diag(self._gap_cov.diagonal() < 1e-10 * cov.diagonal())] = 0
        self._constraints = len(theta) - len(found.free)
        self._distance = None
        if weights == "full":
            # The Wald form of the gaps, which is the minimised distance if `usual` is `cov`.
            spread, directions = np.linalg.eigh(root @ rest @ cov @ rest.T @ root.T)
            first = len(found.free)
            along = directions[:, first:].T @ root @ self._gap
            self._distance = float(np.sum(along**2 / spread[first:]))
        kind = how if isinstance(how, str) else "a function" if callable(how) else "a matrix"
        self.method, self._counts, self._layout = fit.method, fit._counts, fit._layout
        self._inherit_history(fit)
        self._title, self._label = "Restricted impulse responses", f"{fit._label}, restricted"
        self._facts = [*fit._facts, ("Restriction", kind), ("Distance weights", weights)]
        self._notes = [
            *fit._notes,
            "The intervals take the restriction as true: see test_restriction().",
        ]

    def _scaled(self, c: float) -> "RestrictedResponseResults":
        other = super()._scaled(c)
        if ("Restriction", "a function") not in self._facts:
            other.free_params, other.free_bse = self.free_params * c, self.free_bse * abs(c)
        return other

    def test_restriction(
        self,
        *,
        reps: int = REPS,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """
        Test the restriction, jointly over all outcomes, levels and horizons.

        The statistic is the largest absolute t statistic of the gaps between unrestricted and
        restricted responses. With ``weights="full"`` it is the minimised distance, which is
        chi-squared.

        Parameters
        ----------
        reps, seed, n_jobs, progress : optional
            As for :meth:`conf_band`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> statistic, pvalue = fit.restrict("symmetric").test_restriction()
        """
        if self._constraints == 0:
            raise InputError("There are as many free parameters as responses, so nothing to test.")
        df: Any = None
        if self._distance is None:
            largest = LargestT.of(reps, seed, n_jobs, progress)
            statistic, pvalue, _ = largest.test(self._gap, self._gap_cov, self._gap_df)
            note = f"The statistic is the largest |t| of the gaps; {reps} normal draws give its p-value."
        elif self._gap_df is None or np.isinf(self._gap_df).all():
            statistic, df = self._distance, self._constraints
            pvalue = float(special.chdtrc(df, statistic))
            note = "The statistic is the minimised distance, referred to the chi-squared law."
        else:
            statistic, left = hotelling(self._distance, self._constraints, self._gap_df.min())
            df, pvalue = (
                (self._constraints, left),
                special.fdtrc(self._constraints, left, statistic),
            )
            note = "The statistic is the minimised distance, scaled to follow the F law."
        return HypothesisTest(
            statistic, pvalue, df, "Test of the restriction", self._all_facts(), [note]
        )


def _carried(slope: Array, fit: ResponseResults, known: BoolArray) -> Array:
    """The covariance of a linear map of the known responses; under shared shocks, the wider one's."""
    block = np.ix_(known, known)
    rivals = [
        (slope @ np.nan_to_num(other[block]) @ slope.T, df[known].min())
        for other, df in fit._rivals
    ]
    least = None if fit._df is None else fit._df[known].min()
    return widen(slope @ fit._cov[block] @ slope.T, least, rivals)


def _weight_root(fit: ResponseResults, known: BoolArray, cov: Array, weights: str) -> Array:
    if weights == "full":
        if len(cov) * _ROWS_PER_RESPONSE > fit.nobs or inverse_psd(cov, 1e-10)[1] < len(cov):
            raise InputError(
                f"weights='full' cannot estimate the inverse covariance of {len(cov)} responses from "
                f"{fit.nobs} rows: the limit is one response per {_ROWS_PER_RESPONSE} rows, and fewer "
                "than there are clusters. Use weights='block'."
            )
        return whitener(cov, [np.arange(len(cov))])
    place = np.cumsum(known) - 1
    blocks = fit._layout.positions.swapaxes(2, 3).reshape(-1, len(fit._layout.levels))
    return whitener(cov, [place[block[known[block]]] for block in blocks if known[block].any()])
