"""The long-run covariance of z y and z d, with a filter for each instrument's pair of series.

One filter for all 2 q series has 4 q^2 coefficients, whose noise makes the tests reject too often.
"""

import numpy as np

from sm_causal.core._types import Array
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import arrange
from sm_causal.core.inference._hac import (
    automatic_bandwidth,
    autoregression,
    cap_roots,
    kernel_sum,
    kernel_weights,
    surprises,
    taper,
)
from sm_causal.core.inference._linalg import inverse_root


def persistence_basis(z: Array, clock: Clock, spec: CovSpec) -> Array:
    """Rotate orthonormal instruments so that none predicts another, whatever their order or units."""
    x = arrange(z, clock, spec)
    lagged = x[:, 1:].reshape(-1, z.shape[1]).T @ x[:, :-1].reshape(-1, z.shape[1])
    # Instruments that are never nonzero twice running tie; their average dates then decide.
    dates = (clock.step - clock.step.min()) / (np.ptp(clock.step) + 1)
    return np.linalg.eigh(lagged + lagged.T + 1e-3 * (z.T * dates) @ z)[1]


def paired_long_run(
    scores: Array, clock: Clock, spec: CovSpec, series: int = 2
) -> tuple[Array, float]:
    """The covariance of the sums of q columns z y and then q columns z d, and the bandwidth.

    `series` counts the outcome and the treatments, each of which has its q columns.
    """
    x, k, q = arrange(scores, clock, spec), scores.shape[1], scores.shape[1] // series
    total = scores.sum(axis=0)
    # The scores have a mean, which a bandwidth or a filter would take for persistence: the variance
    # would grow with the evidence, and the test lose its power.
    guide = arrange(scores - total / len(scores), clock, spec)
    prewhiten = spec.prewhiten and x.shape[1] > 2
    if prewhiten:
        slope = np.zeros((k, k))
        for j in range(q):
            slope[j::q, j::q] = cap_roots(autoregression(guide[:, :, j::q]))
        x, guide = surprises(x, slope), surprises(guide, slope)[:, 1:]
        taper(x, slope)
        x = x @ np.linalg.inv(np.eye(k) - slope).T
    bandwidth = spec.maxlags
    if bandwidth is None:
        flat = guide.reshape(-1, k)
        white = guide @ inverse_root(flat.T @ flat)
        bandwidth = automatic_bandwidth(white, spec.kernel, prewhiten, pooled=True)[0]
    bandwidth = float(max(bandwidth, spec.min_lags))
    weights = kernel_weights(spec.kernel, bandwidth, x.shape[1])
    cov = kernel_sum(x, weights)
    if q > 1:
        # An uncentred covariance holds the tested sums' own products, which offset its noise: exactly
        # with no lags, and by too much with lags. The excess counts once for each instrument.
        excess = 2 * max(weights @ (1 - weights), 0) / (x.shape[0] * (x.shape[1] + len(weights)))
        cov -= excess * np.outer(total, total)
    return cov, bandwidth
