"""Two-stage least squares, LIML and the likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array
from sm_causal.core.inference._covariance import CovSpec, degrees, leverage_factor, long_run
from sm_causal.core.inference._linalg import residualise, row_leverage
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


def effect_of(equation: Equation, method: str) -> tuple[float, float]:
    """The effect by "2sls" or "liml", and the variation of the treatment that it rests on."""
    check_usable(equation)
    both = np.column_stack([equation.y, equation.d])
    reduced = equation.z.T @ both
    total, explained = both.T @ both, reduced.T @ reduced
    if explained[1, 1] <= 1e-24 * total[1, 1]:
        raise InputError("The instruments are exactly unrelated to the treatment on the subsample.")
    if total[0, 1] ** 2 >= (1 - 1e-13) * total[0, 0] * total[1, 1]:
        raise InputError("The treatment and the controls fit the outcome exactly on the subsample.")
    moments = explained
    if method == "liml" and equation.z.shape[1] > 1:
        least = linalg.eigh(explained, total, eigvals_only=True)[0]
        moments = explained - least / (1 - least) * (total - explained)
    return moments[0, 1] / moments[1, 1], moments[1, 1]


def filter_is_noisy(equation: Equation, resid: Array, spec: CovSpec) -> bool:
    """Whether an automatic HAC must learn the persistence of many scores from few rows.

    The limits come from simulation: four such instruments on 200 rows double the size of the F test.
    """
    z, (rows, count) = equation.z, equation.z.shape
    if spec.cov_type != "HAC" or spec.maxlags is not None or count < 3 or rows >= 100 * count:
        return False
    errors = (resid, equation.d - z @ (z.T @ equation.d))
    root = max(e[1:] @ e[:-1] / max(e @ e, 1e-300) for e in errors)
    return bool(root * np.sum(z[1:] * z[:-1]) / count > 0.12)


def k_class(equation: Equation, method: str, spec: CovSpec) -> Estimate:
    """The controls' coefficients and then the treatment's, by "2sls" or "liml"."""
    beta, variation = effect_of(equation, method)
    resid = equation.y - beta * equation.d
    fitted, count = equation.z @ (equation.z.T @ equation.d), equation.x.shape[1] + 1
    scores, k = (
        np.column_stack([equation.x, fitted / variation]) * resid[:, None],
        count + equation.absorbed,
    )
    leverage = fitted**2 / (fitted @ fitted)
    if spec.cov_type == "nonrobust":
        variance = resid @ resid / (len(resid) - k)
        cov, bandwidth = variance * np.diag([1.0] * (count - 1) + [1 / variation]), 0.0
    else:
        factor = leverage_factor(spec, equation.clock, leverage, row_leverage(equation.x))
        cov, bandwidth = long_run(scores * factor[:, None], equation.clock, spec, k)
    # So far the coefficients are those on the orthonormal controls and the partialled treatment.
    natural = np.zeros((len(equation.x_back) + 1, count))
    natural[:-1] = np.column_stack([equation.x_back, -equation.x_back @ equation.on_x[:, 1]])
    natural[-1, -1] = 1
    params = natural @ np.r_[equation.on_x[:, 0], beta]
    cov, influence = natural @ cov @ natural.T, scores @ natural.T
    df = degrees(spec, equation.clock, leverage)
    return Estimate(params, cov, bandwidth, resid, influence, carry=natural[:, -1], df=df)


def stretch(leverage: Array, spec: CovSpec) -> Array:
    """What turns each residual into the one from a fit without its row, under the default HAC.

    A few large values of an instrument pull the fit towards their rows, whose residuals then
    understate the errors that matter most.
    """
    if spec.floor and spec.maxlags is None:
        return 1 / (1 - np.minimum(leverage, 0.99))
    return np.ones(len(leverage))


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
    params: Array, y: Array, regressors: Array, exogenous: Array
) -> tuple[float, Array, Array]:
    """The Gaussian likelihood with the first stage and covariances concentrated out.

    The treatment is the last regressor. Returns the value, the gradient and the Hessian.
    """
    rows, u = len(y), y - regressors @ params
    rest = residualise(np.column_stack([u, regressors]), exogenous)
    pair = residualise(np.column_stack([y, regressors[:, -1]]), exogenous)
    value = np.linalg.slogdet(pair.T @ pair / rows)[1] + 2 * np.log(2 * np.pi * np.e)
    gradient, hessian = np.zeros(len(params)), np.zeros((len(params), len(params)))
    for sign, errors, x in [(1, u, regressors), (-1, rest[:, 0], rest[:, 1:])]:
        total = max(errors @ errors, 1e-300)
        slope = -2 * x.T @ errors / total
        value += sign * np.log(total)
        gradient += sign * slope
        hessian += sign * (2 * x.T @ x / total - np.outer(slope, slope))
    return float(-rows / 2 * value), -rows / 2 * gradient, -rows / 2 * hessian
