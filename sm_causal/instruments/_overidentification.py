"""Tests of whether different instruments point to the same effect."""

import numpy as np
from scipy import special

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array
from sm_causal.core.inference._constraints import hotelling
from sm_causal.core.inference._cov_spec import LEVERAGE_TYPES, CovSpec
from sm_causal.core.inference._covariance import leverage_factor, long_run, one_way_clocks
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.inference._linalg import inverse_root, row_leverage
from sm_causal.instruments._estimate import effect_of, fitted_leverage
from sm_causal.instruments._problem import Equation


def _scaling(equation: Equation, spec: CovSpec) -> Array | float:
    """What "HC2" and "HC3" multiply the structural residuals by."""
    if spec.cov_type not in LEVERAGE_TYPES:
        return 1.0
    leverage = fitted_leverage(equation.z @ (equation.z.T @ equation.treatments))
    return leverage_factor(spec, equation.clock, leverage, row_leverage(equation.x))


def hansen_j(
    equation: Equation, spec: CovSpec, method: str = "2sls"
) -> tuple[float, float, float | tuple[float, float], float]:
    """The statistic, its p-value, its degrees of freedom, and the bandwidth.

    It is the criterion of two-step GMM whose first step is `method`, and Sargan's statistic under
    "nonrobust". Scores are not centred.
    """
    z, (rows, count) = equation.z, equation.z.shape
    d, spare = equation.treatments, count - equation.treatments.shape[1]
    if spare < 1:
        least = "two" if d.shape[1] == 1 else d.shape[1] + 1
        raise InputError(
            f"Hansen's J needs at least {least} instruments that vary independently, and this fit "
            f"has {count}: it is exactly identified, so there is nothing to test."
        )
    resid = equation.y - d @ effect_of(equation, method)[0]
    if spec.cov_type == "nonrobust":
        cov, bandwidth = np.eye(count) * (resid @ resid) / rows, 0.0
    else:
        scores = z * (resid * _scaling(equation, spec))[:, None]
        # Instruments that disagree give the scores a mean, which is not persistence.
        guide = scores - scores.mean(axis=0)
        k = equation.n_params - spare
        cov, bandwidth = long_run(scores, equation.clock, spec, k, guide=guide)
    roots = [inverse_root(cov)]
    if roots[0].shape[1] < count:
        # Clipping leaves a two-way covariance singular where each way alone need not be.
        for clock in one_way_clocks(spec, equation.clock):
            roots.append(inverse_root(long_run(scores, clock, spec, k)[0]))
    if (rank := max(root.shape[1] for root in roots)) < count:
        raise InputError(
            f"Hansen's J needs the covariance of all {count} instruments' scores, but its rank is "
            f"{rank} under cov_type={spec.cov_type!r}. Use fewer instruments."
        )
    statistic = min(_criterion(z @ root, resid, d) for root in roots if root.shape[1] == count)
    # Cosines leave out the scores' mean, as no other covariance here does.
    df = degrees(spec, equation.clock) if spec.cov_type == "EWC" else None
    if df is None:
        return statistic, float(special.chdtrc(spare, statistic)), spare, bandwidth
    fvalue, df = hotelling(statistic, spare, df)
    return statistic, float(special.fdtrc(spare, df, fvalue)), (spare, df), bandwidth


def _criterion(z: Array, resid: Array, d: Array) -> float:
    """The least sum of squared moments, for instruments whose moments have unit covariance."""
    moments, slopes = z.T @ resid, np.linalg.qr(z.T @ d)[0]
    return max(float(moments @ moments - np.sum((moments @ slopes) ** 2)), 0.0)


def contrast(
    one: Equation, other: Equation, beta: float, spec: CovSpec
) -> tuple[float, float, float]:
    """The gap between two 2SLS estimates on the same rows, its variance, and the bandwidth.

    Both sets of scores take their residuals at `beta`, the better estimate, so that the other's first
    stage may be weak.
    """
    loadings, resids = [], []
    for equation in (one, other):
        fitted = equation.z @ (equation.z.T @ equation.d)
        loadings.append(fitted / (fitted @ fitted))
        resids.append(equation.y - beta * equation.d)
    scores = loadings[1] * resids[1] - loadings[0] * resids[0]
    if spec.cov_type == "nonrobust":
        spread = resids[0] @ resids[0] / (len(scores) - one.n_params)
        return float(scores.sum()), float(spread * np.sum((loadings[1] - loadings[0]) ** 2)), 0.0
    scaled = (scores * _scaling(one, spec))[:, None]
    variance, bandwidth = long_run(scaled, one.clock, spec, one.n_params, scaled - scaled.mean())
    return float(scores.sum()), float(variance[0, 0]), bandwidth
