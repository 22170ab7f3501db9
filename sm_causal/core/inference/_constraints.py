"""Wald inference: intervals, and constraints that read alike under every formula engine."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import patsy
from scipy import special
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import ValueWarning

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._options import check_alpha
from sm_causal.core._types import Array
from sm_causal.core.inference._linalg import inverse_psd


def inference(
    coef: Array, errors: Array, alpha: float, df: float | Array | None = None
) -> dict[str, Array]:
    """The columns of a table of estimates, from the normal law or the t with `df`, which may be inf.

    An estimate that is zero by construction, and so has no error, gets z = 0.
    """
    tail = check_alpha(alpha) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where(coef == 0, 0, coef / errors)
    below = special.ndtr(-np.abs(z)) if df is None else special.stdtr(df, -np.abs(z))
    margin = -(special.ndtri(tail) if df is None else special.stdtrit(df, tail)) * errors
    bounds = {"lower": coef - margin, "upper": coef + margin}
    return {"coef": coef, "std_err": errors, "z": z, "pvalue": 2 * below, **bounds}


def read_constraints(constraints: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q of R params = q, from text, a matrix, or a tuple (R, q)."""
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise InputError(
            f"The constraint cannot be read: {getattr(error, 'message', error)}. It must be text "
            f"or a matrix in the {len(names)} parameters {listing(names)}."
        ) from None
    return parsed.coefs, parsed.constants[:, 0]


def combine(matrix: Array, params: Array, cov: Array) -> tuple[Array, Array]:
    """R params and its covariance. A parameter that is NaN spoils only the rows that use it."""
    unknown = np.isnan(params) | np.isnan(cov.diagonal())
    known = matrix[:, ~unknown]
    effect, variance = known @ params[~unknown], known @ cov[np.ix_(~unknown, ~unknown)] @ known.T
    spoilt = (matrix[:, unknown] != 0).any(axis=1)
    effect[spoilt] = variance[spoilt] = variance[:, spoilt] = np.nan
    return effect, variance


def t_test(
    effect: Array, variance: Array, value: Array, df: float | Array, use_t: bool
) -> ContrastResults:
    error = np.sqrt(variance.diagonal())
    statistic = (effect - value) / np.where(error > 0, error, np.nan)
    if np.isnan(statistic).any():
        warn("A constraint has no estimate or no variance, so its test is NaN.")
    if use_t:
        return ContrastResults(effect=effect, t=statistic, sd=error, df_denom=df)
    return ContrastResults(
        effect=effect, statistic=statistic, sd=error, df_denom=df, distribution="norm"
    )


def wald_statistic(gap: Array, *variances: Array) -> tuple[float, int]:
    """The least quadratic form under the covariances of the highest rank, and that rank."""
    if np.isnan(gap).any():
        raise InputError("The constraints involve a parameter whose estimate is NaN.")
    form, rank = least_form(gap, variances)
    if rank < len(gap):
        warn(
            f"The covariance of the {len(gap)} constraints has rank {rank}, which the test uses "
            "as its degrees of freedom.",
            ValueWarning,
        )
    return form, rank


def least_form(gap: Array, variances: Iterable[Array]) -> tuple[float, int]:
    """As `wald_statistic`, with no checks."""
    inverses = [inverse_psd(variance) for variance in variances]
    rank = max(own for _, own in inverses)
    return min(float(gap @ inverse @ gap) for inverse, own in inverses if own == rank), rank


def chi2_size(count: int, df: float) -> float:
    """How often a 5% chi-squared test rejects, if its covariance has only `df` degrees of freedom."""
    if count > df:
        return 1.0
    fvalue, below = hotelling(special.chdtri(count, 0.05), count, df)
    return float(special.fdtrc(count, below, fvalue))


def hotelling(form: float, count: int, df: float) -> tuple[float, float]:
    """A Wald form's F statistic and denominator df, when its covariance has `df` degrees of freedom."""
    if count > df:
        raise InputError(
            f"A joint test of {count} constraints needs a covariance with at least as many degrees "
            f"of freedom, and this one has {df:g}. Test fewer at a time."
        )
    return form * (1 - (count - 1) / df) / count, df - count + 1
