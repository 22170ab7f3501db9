"""The AR, LM and CLR tests on given rows."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._constraints import hotelling
from sm_causal.core.inference._linalg import inverse_psd
from sm_causal.instruments.robust._moments import Moments, mixture
from sm_causal.instruments.robust._quadratic import Intervals, ar_intervals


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


def robust_test(moments: Moments, beta0: float, test: str) -> Verdict:
    """Test that the effect is beta0, which may be infinite."""
    q, df = moments.sums.shape[1], moments.df
    # Adding a multiple of u to the treatment changes no statistic.
    mix = mixture(beta0, moments.centre, moments.scale)
    g1, g2 = mix @ moments.sums
    if q == 1:
        variance = max(mix[0] @ v @ mix[0] for v in (moments.cov, moments.least) if v is not None)
        ar = float(g1[0] ** 2 / variance) if variance > 0 else 0.0
        return Verdict(ar, *quadratic_law(ar, 1, df), g1[0], moments.bandwidth)
    cov = np.einsum("ai,ijkl,bk->abjl", mix, moments.cov.reshape(2, q, 2, q), mix)
    inverse = inverse_psd(cov[0, 0])[0]
    slope = cov[1, 0] @ inverse
    h = g2 - slope @ g1
    ar, score = float(g1 @ inverse @ g1), float(g1 @ inverse @ h)
    if test == "ar" or (test == "clr" and df is not None and df < 2 * q):
        return Verdict(ar, *quadratic_law(ar, q, df), score, moments.bandwidth)
    lm = float(score**2 / max(h @ inverse @ h, 1e-300))
    rest = max(ar - lm, 0.0)
    if df is not None:
        # Hwang and Sun (2017): so scaled, LM is F(1, df - q + 1) and independent of the rest of AR.
        lm *= (df - q + 1) / (df + rest)
    lm_law = quadratic_law(lm, 1, None if df is None else df - q + 1)
    if test == "lm":
        return Verdict(lm, *lm_law, score, moments.bandwidth)
    r = float(h @ inverse_psd(cov[1, 1] - slope @ cov[0, 1])[0] @ h)
    if df is not None:
        # CLR combines the chi-squared values that have the two parts' p-values.
        tails = np.maximum([lm_law[0], quadratic_law(rest, q - 1, df)[0]], 1e-300)
        lm, rest = special.chdtri([1, q - 1], tails)
        r *= (df - 2 * q + 1) / (df + ar)
    gap = lm + rest - r
    root = math.sqrt(gap**2 + 4 * lm * r)
    # The second form avoids cancellation when the instruments are strong.
    lr = float((gap + root) / 2 if gap >= 0 else 2 * lm * r / (root - gap))
    return Verdict(lr, clr_pvalue(lr, r, q), None, score, moments.bandwidth)


def quadratic_law(
    form: float, count: int, df: float | None
) -> tuple[float, float | tuple[float, float]]:
    """A quadratic form's p-value and degrees of freedom, by the chi-squared law or Hotelling's."""
    if df is None:
        return float(special.chdtrc(count, form)), count
    scaled, below = hotelling(form, count, df)
    return float(special.fdtrc(count, below, scaled)), (count, below)


def exact_intervals(moments: Moments, alpha: float) -> Intervals:
    """The values that the test accepts, with one instrument."""
    df, least = moments.df, None if moments.least is None else moments.least[None]
    quantile = special.ndtri(alpha / 2) if df is None else special.stdtrit(df, alpha / 2)
    (found,) = ar_intervals(moments.sums.T, moments.cov[None], float(quantile) ** 2, least)
    centre, scale = moments.centre, moments.scale
    return [(centre + scale * low, centre + scale * high) for low, high in found]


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
