"""The sums of z y and z d on given rows, and their covariance: all that a robust test needs.

No choice here depends on the value tested, so one covariance serves every value.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import LEVERAGE_TYPES, CovSpec
from sm_causal.core.inference._covariance import correction, leverage_factor, long_run
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.inference._floors import at_least, persistence_by_date, short_sample_factor
from sm_causal.core.inference._hac import kernel_weights
from sm_causal.core.inference._linalg import row_leverage
from sm_causal.core.inference._sums import count_labels
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments._problem import Equation
from sm_causal.instruments.robust._long_run import paired_long_run, persistence_basis


@dataclass(frozen=True)
class Moments(Saved):
    """The sums (2, q) of z y and z d, with their covariance (2 q, 2 q).

    d has length one, and y is the outcome less `centre` times the treatment, over `scale` times the
    treatment's length. `df` is the covariance's degrees of freedom, if they are few. With one
    instrument, the variance is at least that from `least`.
    """

    centre: float
    scale: float
    sums: Array
    cov: Array
    bandwidth: float = 0.0
    df: float | None = None
    least: Array | None = None


def tested_spec(spec: CovSpec) -> CovSpec:
    """Under an automatic bandwidth, the floor would only make a robust test conservative."""
    return replace(spec, floor=False) if spec.guarded else spec


def standardise(y: Array, d: Array) -> tuple[float, float, Array]:
    """`centre`, `scale` and the two orthonormal columns of `Moments`."""
    length = np.sqrt(d @ d) or 1.0
    centre = y @ d / length**2
    rest = y - centre * d
    size = np.sqrt(rest @ rest) or length
    return float(centre), float(size / length), np.column_stack([rest / size, d / length])


def mixture(beta0: float, centre: float, scale: float) -> Array:
    """Rows that turn the standardised pair into a multiple of u, and a series never parallel to it.

    Both stay finite as beta0 goes to infinity.
    """
    angle = math.atan((beta0 - centre) / scale)
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def moments_of(equation: Equation, test: str, residuals: str, spec: CovSpec) -> Moments:
    """Rows that hold no information give zeros, which reject nothing."""
    if equation.flaw is not None:
        q = max(equation.z.shape[1], 1)
        return Moments(0.0, 1.0, np.zeros((2, q)), np.zeros((2 * q, 2 * q)))
    centre, scale, pair = standardise(equation.y, equation.d)
    return replace(moments_with(pair, equation, test, residuals, spec), centre=centre, scale=scale)


def moments_with(
    errors: Array, equation: Equation, test: str, residuals: str, spec: CovSpec
) -> Moments:
    """The moments of the equation's instruments with each of any number of columns."""
    z, clock, (rows, q) = equation.z, equation.clock, equation.z.shape
    if spec.uses_kernel and spec.prewhiten and q > 1:
        z = z @ persistence_basis(z, clock, spec)
    sums, k = errors.T @ z, equation.n_params
    under_null = residuals == "null" and spec.cov_type != "nonrobust"
    if not under_null:
        errors = errors - z @ sums.T
        # An exogenous treatment leaves only rounding, which must not guide the bandwidth.
        errors *= np.einsum("tk,tk->k", errors, errors) > 1e-13
    if spec.cov_type == "nonrobust":
        return Moments(0.0, 1.0, sums, np.kron(errors.T @ errors / (rows - k), np.eye(q)))
    leverage = row_leverage(z)
    if spec.cov_type in LEVERAGE_TYPES:
        fitted = np.zeros(rows) if under_null else leverage
        errors = errors * leverage_factor(spec, clock, fitted, row_leverage(equation.x))[:, None]
    scores = (errors[:, :, None] * z[:, None, :]).reshape(rows, -1)
    if spec.cov_type == "driscoll-kraay" and spec.guarded and not under_null:
        return _reduced_form_by_date(sums, errors, z, equation, spec)
    spec, df, least = tested_spec(spec), None, None
    if spec.floor and q == 1:
        least = scores.T @ scores * correction(spec, rows, k, 1)
        spec = replace(spec, floor=False)
    if spec.uses_kernel and (spec.prewhiten or spec.maxlags is None):
        cov, bandwidth = paired_long_run(scores, clock, spec, len(sums))
        cov *= correction(spec, rows, k - q * under_null, 1)
    elif not spec.uses_kernel and (df := degrees(spec, clock)) is not None:
        cov, bandwidth = _from_few_parts(scores, clock, spec, k, df, q), 0.0
        # Scores under the null hold the tested sum, so where few rows have leverage the statistic is
        # bounded. With fewer degrees of freedom it could never reject.
        if not under_null:
            df = max(degrees(spec, clock, leverage) or df, q)
    elif under_null and test == "ar" and q > 1 and not clock.ways:
        cov, bandwidth = long_run(scores - scores.mean(axis=0), clock, spec, k)
        weights = kernel_weights(spec.kernel, bandwidth, rows)
        df = float(max(equation.size / (2 * weights @ weights - 1), q))
    else:
        cov, bandwidth = long_run(scores, clock, spec, k)
    if spec.cov_type == "driscoll-kraay" and q == 1:
        # With several instruments, few dates make the uncentred form conservative already.
        df = degrees(spec, clock)
    return Moments(0.0, 1.0, sums, cov, bandwidth, df, least)


def _reduced_form_by_date(
    sums: Array, errors: Array, z: Array, equation: Equation, spec: CovSpec
) -> Moments:
    """With these residuals the test is the reduced form's Wald test, and needs its allowances."""
    clock, leverage = equation.clock, row_leverage(z)
    scaled = errors * leverage_factor(spec, clock, leverage)[:, None]
    scores = (scaled[:, :, None] * z[:, None, :]).reshape(len(z), -1)
    cov, bandwidth = long_run(scores, clock, spec, equation.n_params)
    cov *= short_sample_factor(persistence_by_date(z, errors, clock), count_labels(clock.dates))
    df = max(degrees(spec, clock, leverage) or 1, z.shape[1])
    return Moments(0.0, 1.0, sums, cov, bandwidth, df)


def _from_few_parts(scores: Array, clock: Clock, spec: CovSpec, k: int, df: float, q: int) -> Array:
    """The centred covariance of `df` cosines or of `df` + 1 clusters."""
    if q > df:
        remedy = "a larger df in cov_kwds" if spec.cov_type == "EWC" else "another cov_type"
        raise InputError(
            f"A robust test with {q} instruments needs a covariance with at least as many degrees "
            f"of freedom, and cov_type={spec.cov_type!r} has {df:g} here. Use fewer instruments, "
            f"or {remedy}."
        )
    if spec.cov_type == "EWC":
        return long_run(scores, clock, spec, k)[0]
    total = scores.sum(axis=0)
    if len(clock.ways) == 2:
        # A difference of noisy covariances is often near singular, and the test would reject too often.
        centred = scores - total / len(scores)
        cells = replace(clock, clusters=clock.clusters[2:])
        return at_least(long_run(centred, clock, spec, k)[0], long_run(centred, cells, spec, k)[0])
    cov = long_run(scores, clock, replace(spec, use_correction=False))[0]
    factor = max(correction(spec, len(scores), k, df + 1), (df + 1) / df)
    return (cov - np.outer(total, total) / (df + 1)) * factor
