"""The AR, LM and CLR tests on given rows."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._covariance import CovSpec, long_run
from sm_causal.core.inference._hac import kernel_weights
from sm_causal.core.inference._linalg import inverse_psd
from sm_causal.iv._problem import Equation


@dataclass(frozen=True)
class Verdict:
    """One test of one value. `score` changes sign where the test accepts most readily."""

    statistic: float
    pvalue: float
    df: float | tuple[float, float] | None
    score: float = 0.0
    bandwidth: float | None = None
    rows: BoolArray | None = None


def rotate(y: Array, d: Array, beta0: float) -> tuple[Array, Array]:
    """A multiple of u = y - beta0 d, and a combination of y and d that is never parallel to it.

    Both stay finite as beta0 goes to infinity.
    """
    y_size, d_size = np.linalg.norm(y) or 1.0, np.linalg.norm(d) or 1.0
    angle = np.arctan(beta0 * d_size / y_size)
    y, d = y / y_size, d / d_size
    return np.cos(angle) * y - np.sin(angle) * d, np.sin(angle) * y + np.cos(angle) * d


def robust_test(
    equation: Equation, beta0: float, test: str, residuals: str, spec: CovSpec
) -> Verdict:
    """Test that the effect is beta0. Rows that hold no information reject nothing."""
    z, (rows, q) = equation.z, equation.z.shape
    if equation.flaw is not None:
        return Verdict(0.0, 1.0, max(q, 1))
    u, other = rotate(equation.y, equation.d, beta0)
    under_null = residuals == "null" and spec.cov_type != "nonrobust"
    # With reduced-form residuals, adding a multiple of u to the treatment changes no statistic.
    d = equation.d if under_null else other
    g1, g2 = z.T @ u, z.T @ d
    errors = np.column_stack([u if under_null else u - z @ g1, d - z @ g2])
    if test == "ar" or q == 1:
        errors = errors[:, :1]
    small_sample = under_null and test == "ar" and q > 1
    bandwidth = 0.0
    if spec.cov_type == "nonrobust":
        cov = np.kron(errors.T @ errors / (rows - equation.n_params), np.eye(q))
    else:
        scores = (errors[:, :, None] * z[:, None, :]).reshape(rows, -1)
        # A false null gives z u a mean, which an automatic bandwidth or filter would take for
        # persistence: the variance would grow with the evidence, and the test lose its power.
        centred = scores - scores.mean(axis=0)
        summed = centred if small_sample else scores
        cov, bandwidth = long_run(summed, equation.clock, spec, equation.n_params, guide=centred)
    inverse = inverse_psd(cov[:q, :q])[0]
    ar = float(g1 @ inverse @ g1)
    if small_sample:
        weights = kernel_weights(spec.kernel, bandwidth, rows)
        count = max(equation.size / (2 * weights @ weights - 1), q)
        pvalue = special.fdtrc(q, count - q + 1, ar * (count - q + 1) / (q * count))
        return Verdict(ar, float(pvalue), (q, float(count - q + 1)), g1 @ inverse @ g2, bandwidth)
    if errors.shape[1] == 1:
        score = g1[0] if q == 1 else g1 @ inverse @ g2
        return Verdict(ar, float(special.chdtrc(q, ar)), q, score, bandwidth)
    slope = cov[q:, :q] @ inverse
    h = g2 - slope @ g1
    score = g1 @ inverse @ h
    lm = float(score**2 / max(h @ inverse @ h, 1e-300))
    if test == "lm":
        return Verdict(lm, float(special.chdtrc(1, lm)), 1, score, bandwidth)
    r = float(h @ inverse_psd(cov[q:, q:] - slope @ cov[:q, q:])[0] @ h)
    root = np.sqrt((ar - r) ** 2 + 4 * lm * r)
    # The second form avoids cancellation when the instruments are strong.
    lr = float((ar - r + root) / 2 if ar >= r else 2 * lm * r / (root + r - ar))
    return Verdict(lr, clr_pvalue(lr, r, q), None, score, bandwidth)


@cache
def _quadrature(q: int) -> tuple[Array, Array]:
    """Squared sines and weights over a quarter circle, with nodes packed where the integrand turns."""
    nodes, weights = special.roots_legendre(96)
    nodes = (nodes + 1) / 2
    angle = np.pi / 2 * nodes**2
    weights = weights * nodes * np.cos(angle) ** (q - 2)
    return np.sin(angle) ** 2, weights / weights.sum()


def clr_pvalue(lr: float, r: float, q: int) -> float:
    """P(LR > lr) given the strength r, by the integral of Andrews, Moreira and Stock (2007)."""
    if lr <= 0:
        return 1.0
    sines, weights = _quadrature(q)
    return min(float(special.chdtrc(q, lr * (lr + r) / (lr + r * sines)) @ weights), 1.0)
