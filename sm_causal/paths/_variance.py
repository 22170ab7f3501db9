"""The joint covariance of more responses than there are rows.

It is D R D. Each error in D comes from its own series, and the correlations R from a bandwidth that
depends on the sample alone, so no entry changes when another response is added.
"""

from typing import Any

import numpy as np

from sm_causal.core._types import Array
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run_correlation, long_run_variances


def joint_covariance(
    series: Array, clock: Clock, spec: CovSpec, factor: Any = 1.0, floor: Any = 0.0
) -> tuple[Array, Array]:
    """The covariance of the column sums of `series` (rows by responses), and each one's bandwidth.

    A response is zero on the rows that it does not use. Its variance is multiplied by `factor`, which
    is NaN if it has no estimate, and raised to `floor`, which fades under an automatic bandwidth.
    """
    least = np.broadcast_to(floor / factor, series.shape[1])
    variances, bandwidths = long_run_variances(series, clock, spec, np.nan_to_num(least))
    errors = np.sqrt(variances * factor)
    bandwidths[np.isnan(errors)] = np.nan
    return correlate(series, errors, clock, spec), bandwidths


def correlate(series: Array, errors: Array, clock: Clock, spec: CovSpec) -> Array:
    """The covariance with these standard errors, and the correlations of `series`."""
    lags = spec.maxlags
    if lags is None:
        lags = int(4 * ((np.ptp(clock.step) + 1) / 100) ** (2 / 9))
    cov = long_run_correlation(series, clock, spec, lags)
    cov *= errors
    cov *= errors[:, None]
    return cov
