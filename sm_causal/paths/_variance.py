"""The joint covariance of more responses than there are rows."""

import numpy as np

from sm_causal.core._types import Array
from sm_causal.core.inference._covariance import (
    Clock,
    CovSpec,
    correction,
    long_run_correlation,
    long_run_variances,
)
from sm_causal.response._estimators import Effects


def joint_covariance(effects: Effects, clock: Clock, spec: CovSpec) -> tuple[Array, Array]:
    """V = D R D in the order of `effects.coef.ravel()`, and each variance's bandwidth.

    Each variance comes from its own series, and the correlations from a bandwidth that depends on
    the sample alone, so no entry changes when another response is added.
    """
    series = effects.influence.reshape(-1, effects.influence.shape[-1]).T
    variances, bandwidths = long_run_variances(series, clock, spec)
    groups = 1 if clock.unit is None else len(np.unique(clock.unit))
    factor = correction(spec, effects.nobs.ravel(), effects.n_params.ravel(), groups)
    errors = np.sqrt(np.maximum(variances * factor, effects.floor.ravel()))
    unknown = np.isnan(effects.coef.ravel())
    errors[unknown] = bandwidths[unknown] = np.nan
    common = spec.maxlags
    if common is None:
        common = int(4 * ((np.ptp(clock.step) + 1) / 100) ** (2 / 9))
    cov = long_run_correlation(series, clock, spec, common)
    cov *= errors
    cov *= errors[:, None]
    return cov, bandwidths
