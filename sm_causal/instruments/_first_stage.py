"""The strength of the instruments."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._types import Array
from sm_causal.core.inference._constraints import least_form
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import leverage_factor, long_run, one_way_clocks
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.inference._linalg import row_leverage
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments._problem import Equation

# Montiel Olea and Pflueger's simplified test, for a worst-case bias of 10% at the 5% level.
_INVERSE_BIAS = 10


@dataclass(frozen=True, eq=False)
class FirstStage(Saved):
    """
    The regression of each treatment on the instruments and the controls, on the fit's rows.

    With several treatments, `fvalue` is the least of `conditional_f`, and the effective F and its
    critical value are `g_min` and `g_min_critical`. Exogenous treatments count as controls.

    Attributes
    ----------
    fvalue : float
        The Wald statistic per instrument, under the fit's covariance.
    effective_f : float
        Montiel Olea and Pflueger's (2013) effective F. With one instrument it is `fvalue`.
    effective_f_critical : float
        Their simplified 5% critical value for a bias of 10%. It is NaN after a search, which
        inflates F.
    params, bse : Series or DataFrame
        The instruments' coefficients and standard errors; NaN for one that does not vary apart from
        the others on the subsample. With several treatments, there is a column for each.
    conditional_f : Series
        Sanderson and Windmeijer's (2016) F of each treatment, given the others. It is infinite for
        a treatment that is among the instruments.
    rank_f : float
        Kleibergen and Paap's (2006) rk Wald F; under "nonrobust", Cragg and Donald's F.
    g_min, g_min_critical : float
        Lewis and Mertens' (2025) statistic, and their 5% critical value for a bias of 10%. With one
        treatment the statistic is the effective F, and the critical value is often below
        `effective_f_critical`, since it rests on the estimated worst bias.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
    >>> round(fit.first_stage.effective_f_critical, 1)
    23.1
    """

    fvalue: float
    effective_f: float
    effective_f_critical: float
    params: pd.Series | pd.DataFrame
    bse: pd.Series | pd.DataFrame
    conditional_f: pd.Series | None = None
    rank_f: float = np.nan
    g_min: float = np.nan
    g_min_critical: float = np.nan


def instrument_scores(equation: Equation, errors: Array, spec: CovSpec) -> Array:
    """Each column of reduced-form `errors` times each instrument, with the allowance for leverage."""
    leverages = row_leverage(equation.z), row_leverage(equation.x)
    errors = errors * leverage_factor(spec, equation.clock, *leverages)[:, None]
    return (errors[:, :, None] * equation.z[:, None, :]).reshape(len(errors), -1)


def regress(equation: Equation, spec: CovSpec) -> tuple[Array, Array]:
    """One treatment's coefficients on the orthonormal instruments, and their covariance."""
    slopes = equation.z.T @ equation.d
    errors = equation.d - equation.z @ slopes
    if spec.cov_type == "nonrobust":
        return slopes, np.eye(len(slopes)) * (errors @ errors) / (len(errors) - equation.n_params)
    scores = instrument_scores(equation, errors[:, None], spec)
    return slopes, long_run(scores, equation.clock, spec, equation.n_params)[0]


def wald_f(
    slopes: Array, cov: Array, equation: Equation, spec: CovSpec, tested: Array | None = None
) -> float:
    """The Wald statistic per coefficient of `regress`, or per combination in the columns of `tested`.

    It has Hotelling's scaling under "EWC".
    """
    tested = np.eye(len(slopes)) if tested is None else tested
    clocks = one_way_clocks(spec, equation.clock) if tested.shape[1] > 1 else []
    covs = [cov, *(regress(replace(equation, clock=clock), spec)[1] for clock in clocks)]
    slopes, covs = slopes @ tested, [tested.T @ each @ tested for each in covs]
    if not any(each.any() for each in covs):
        return np.inf
    fvalue = least_form(slopes, covs)[0] / len(slopes)
    if spec.cov_type == "EWC" and (df := degrees(spec, equation.clock, row_leverage(equation.z))):
        fvalue *= max(df - len(slopes) + 1, 1) / df
    return fvalue


def effective_f(slopes: Array, cov: Array) -> tuple[float, float]:
    """Montiel Olea and Pflueger's (2013) statistic, and its critical value."""
    if not cov.any():
        return np.inf, np.nan
    shares = np.linalg.eigvalsh(cov / cov.trace())
    df = (1 + 2 * _INVERSE_BIAS) / (shares @ shares + 2 * _INVERSE_BIAS * shares[-1])
    critical = special.chndtrix(0.95, df, _INVERSE_BIAS * df) / df
    return float(slopes @ slopes / cov.trace()), float(critical)


def least_strength(critical: Any, instruments: int, treatments: int, method: str) -> Any:
    """The effective F, or g_min, below which a Wald interval is unreliable.

    The `critical` value bounds the bias beside that of least squares. Beside its own standard error,
    the Nagar bias of 2SLS is up to (K - N - 1) / sqrt(K F), which is held to 1 / sqrt(8) here.
    """
    if method != "2sls":
        return critical
    return np.maximum(critical, 8 * max(instruments - treatments - 1, 0) ** 2 / instruments)


def first_stage_f(equation: Equation, spec: CovSpec) -> float:
    """The F statistic alone; 0 where the instruments do not vary."""
    return 0.0 if equation.flaw else wald_f(*regress(equation, spec), equation, spec)


def first_stage(equation: Equation, spec: CovSpec, names: list[str], searched: bool) -> FirstStage:
    """The first stage of one treatment, without the statistics that `full_first_stage` adds."""
    slopes, cov = regress(equation, spec)
    effective, critical = effective_f(slopes, cov)
    back = equation.z_back
    errors = np.sqrt(np.maximum((back @ cov * back).sum(axis=1), 0))
    known = 1 if equation.z_lost is None else np.where(equation.z_lost, np.nan, 1)
    params, bse = pd.Series(back @ slopes * known, names), pd.Series(errors * known, names)
    fvalue = wald_f(slopes, cov, equation, spec)
    return FirstStage(fvalue, effective, np.nan if searched else critical, params, bse)
