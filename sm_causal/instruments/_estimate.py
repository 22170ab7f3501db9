"""Two-stage least squares, LIML and the likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import leverage_factor, long_run
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.inference._linalg import residualise, row_leverage, whiten
from sm_causal.instruments._problem import Equation


@dataclass(frozen=True)
class Estimate:
    """Coefficients and their covariance; `effect` is the position of the treatment's.

    `influence` has each row's part in the error of each coefficient. `carry` is the coefficients'
    derivative in the effect, where they follow from it. `df` is that of Student's law, if it applies.
    """

    params: Array
    cov: Array
    bandwidth: float
    resid: Array
    influence: Array
    effect: int = -1
    carry: Array | None = None
    df: float | None = None


def check_usable(equation: Equation) -> None:
    if equation.flaw is not None:
        raise InputError(f"The subsample cannot be used: {equation.flaw}. Choose a larger one.")


def effect_of(equation: Equation, method: str) -> tuple[Array, Array]:
    """The effects by "2sls" or "liml", and the inverse of the variation that they rest on."""
    check_usable(equation)
    basis, back, _ = whiten(equation.treatments, absent=0)
    on_basis, slopes = basis.T @ equation.y, equation.z.T @ basis
    rest = equation.y - basis @ on_basis
    if np.linalg.svd(slopes, compute_uv=False)[-1] <= 1e-12:
        what = "the treatment" if len(back) == 1 else "a combination of the treatments"
        raise InputError(f"The instruments are exactly unrelated to {what} on the subsample.")
    if rest @ rest <= 1e-13 * (equation.y @ equation.y):
        raise InputError("The treatment and the controls fit the outcome exactly on the subsample.")
    # On orthonormal series, LIML lowers the diagonal of the explained products by their least root.
    size = np.linalg.norm(rest)
    reduced = np.column_stack([equation.z.T @ rest / size, slopes])
    moments = reduced.T @ reduced
    if method == "liml" and len(slopes) > len(back):
        least = np.linalg.eigvalsh(moments)[0]
        moments = (moments - least * np.eye(len(moments))) / (1 - least)
    inverse = np.linalg.inv(moments[1:, 1:])
    return back @ (on_basis + size * inverse @ moments[1:, 0]), back @ inverse @ back.T


def filter_is_noisy(equation: Equation, resid: Array, spec: CovSpec) -> bool:
    """Whether an automatic HAC must learn the persistence of many scores from few rows.

    The limits come from simulation: four such instruments on 200 rows double the size of the F test.
    """
    z, (rows, count) = equation.z, equation.z.shape
    if spec.cov_type != "HAC" or spec.maxlags is not None or count < 3 or rows >= 100 * count:
        return False
    errors = (resid, *(equation.treatments - z @ (z.T @ equation.treatments)).T)
    root = max(e[1:] @ e[:-1] / max(e @ e, 1e-300) for e in errors)
    return bool(root * np.sum(z[1:] * z[:-1]) / count > 0.12)


def k_class(equation: Equation, method: str, spec: CovSpec) -> Estimate:
    """The controls' coefficients and then the treatments', by "2sls" or "liml"."""
    beta, bread = effect_of(equation, method)
    d, controls = equation.treatments, equation.x.shape[1]
    resid, fitted = equation.y - d @ beta, equation.z @ (equation.z.T @ d)
    scores = np.column_stack([equation.x, fitted @ bread]) * resid[:, None]
    k, leverage = controls + len(beta) + equation.absorbed, fitted_leverage(fitted)
    if spec.cov_type == "nonrobust":
        cov, bandwidth = np.eye(scores.shape[1]), 0.0
        cov[controls:, controls:] = bread
        cov *= resid @ resid / (len(resid) - k)
    else:
        factor = leverage_factor(spec, equation.clock, leverage, row_leverage(equation.x))
        cov, bandwidth = long_run(scores * factor[:, None], equation.clock, spec, k)
    # So far the coefficients are those on the orthonormal controls and the partialled treatments.
    on_controls = np.column_stack([equation.x_back, -equation.x_back @ equation.on_x[:, 1:]])
    natural = np.vstack([on_controls, np.eye(scores.shape[1])[controls:]])
    params = natural @ np.r_[equation.on_x[:, 0], beta]
    cov, influence = natural @ cov @ natural.T, scores @ natural.T
    df = degrees(spec, equation.clock, leverage)
    return Estimate(params, cov, bandwidth, resid, influence, carry=natural[:, -1], df=df)


def fitted_leverage(fitted: Array) -> Array:
    """Each row's leverage in the second stage, from the treatments' first-stage fits (columns)."""
    return row_leverage(whiten(fitted, absent=1e-12)[0])


def allow_for_bias(estimate: Estimate, twin: Estimate) -> Estimate:
    """Raise the variance to the squared gap from a sound `twin`, plus that twin's own variance."""
    usual = estimate.cov.diagonal()
    if estimate.carry is None:
        errors = twin.cov.diagonal() + (estimate.params - twin.params) ** 2
        growth = np.sqrt(np.maximum(errors / usual, 1))
        return replace(estimate, cov=estimate.cov * np.outer(growth, growth))
    error = twin.cov[-1, -1] + (estimate.params[-1] - twin.params[-1]) ** 2
    added = max(error - usual[-1], 0) * np.outer(estimate.carry, estimate.carry)
    return replace(estimate, cov=estimate.cov + added)


def log_likelihood(
    params: Array, y: Array, regressors: Array, exogenous: Array, treatments: int = 1
) -> tuple[float, Array, Array]:
    """The Gaussian likelihood with the first stage and covariances concentrated out.

    The treatments are the last regressors. Returns the value, the gradient and the Hessian.
    """
    rows, u = len(y), y - regressors @ params
    rest = residualise(np.column_stack([u, regressors]), exogenous)
    series = np.column_stack([y, regressors[:, -treatments:]])
    errors, value = residualise(series, exogenous), 0.0
    for j, column in enumerate(series.T):
        surprise = np.linalg.norm(residualise(errors[:, j], errors[:, :j]))
        if surprise > 1e-8 * np.linalg.norm(column - column.mean()):
            value += np.log(2 * np.pi * np.e * surprise**2 / rows)
        else:
            # An exogenous treatment has no error, and so no density.
            errors[:, j] = 0
    gradient, hessian = np.zeros(len(params)), np.zeros((len(params), len(params)))
    for sign, errors, x in [(1, u, regressors), (-1, rest[:, 0], rest[:, 1:])]:
        total = max(errors @ errors, 1e-300)
        slope = -2 * x.T @ errors / total
        value += sign * np.log(total)
        gradient += sign * slope
        hessian += sign * (2 * x.T @ x / total - np.outer(slope, slope))
    return float(-rows / 2 * value), -rows / 2 * gradient, -rows / 2 * hessian
