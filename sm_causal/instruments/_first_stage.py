"""The strength of the instruments."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._types import Array
from sm_causal.core.inference._covariance import CovSpec, degrees, leverage_factor, long_run
from sm_causal.core.inference._linalg import inverse_psd, row_leverage
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments._problem import Equation

# Montiel Olea and Pflueger's simplified test, for a worst-case bias of 10% at the 5% level.
_INVERSE_BIAS = 10


@dataclass(frozen=True, eq=False)
class FirstStage(Saved):
    """
    The regression of the treatment on the instruments and the controls, on the fit's rows.

    Attributes
    ----------
    fvalue : float
        The Wald statistic per instrument, under the fit's covariance.
    effective_f : float
        Montiel Olea and Pflueger's (2013) effective F. With one instrument it is `fvalue`.
    effective_f_critical : float
        Their simplified 5% critical value for a bias of 10%. It is NaN after a search, which
        inflates F.
    params, bse : Series
        The instruments' coefficients and standard errors; NaN for one that does not vary apart from
        the others on the subsample.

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
    params: pd.Series
    bse: pd.Series


def _regress(equation: Equation, spec: CovSpec) -> tuple[Array, Array]:
    slopes = equation.z.T @ equation.d
    errors = equation.d - equation.z @ slopes
    if spec.cov_type == "nonrobust":
        return slopes, np.eye(len(slopes)) * (errors @ errors) / (len(errors) - equation.n_params)
    leverages = row_leverage(equation.z), row_leverage(equation.x)
    errors = errors * leverage_factor(spec, equation.clock, *leverages)
    cov, _ = long_run(equation.z * errors[:, None], equation.clock, spec, equation.n_params)
    return slopes, cov


def _fvalue(slopes: Array, cov: Array, df: float | None) -> float:
    """The Wald statistic per instrument, with Hotelling's scaling where the covariance has `df`."""
    if not cov.any():
        return np.inf
    factor = 1 if df is None else max(df - len(slopes) + 1, 1) / df
    return float(slopes @ inverse_psd(cov)[0] @ slopes / len(slopes)) * factor


def _cosines(equation: Equation, spec: CovSpec) -> float | None:
    if spec.cov_type != "EWC":
        return None
    return degrees(spec, equation.clock, row_leverage(equation.z))


def first_stage_f(equation: Equation, spec: CovSpec) -> float:
    """The F statistic alone; 0 where the instruments do not vary."""
    return 0.0 if equation.flaw else _fvalue(*_regress(equation, spec), _cosines(equation, spec))


def first_stage(equation: Equation, spec: CovSpec, names: list[str], searched: bool) -> FirstStage:
    slopes, cov = _regress(equation, spec)
    effective, critical = np.inf, np.nan
    if cov.any():
        effective = float(slopes @ slopes / cov.trace())
        shares = np.linalg.eigvalsh(cov / cov.trace())
        df = (1 + 2 * _INVERSE_BIAS) / (shares @ shares + 2 * _INVERSE_BIAS * shares[-1])
        critical = (
            np.nan if searched else float(special.chndtrix(0.95, df, _INVERSE_BIAS * df) / df)
        )
    back = equation.z_back
    errors = np.sqrt(np.maximum((back @ cov * back).sum(axis=1), 0))
    known = 1 if equation.z_lost is None else np.where(equation.z_lost, np.nan, 1)
    params, bse = pd.Series(back @ slopes * known, names), pd.Series(errors * known, names)
    fvalue = _fvalue(slopes, cov, _cosines(equation, spec))
    return FirstStage(fvalue, effective, critical, params, bse)
