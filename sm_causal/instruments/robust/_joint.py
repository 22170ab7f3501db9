"""Robust tests with several treatments: of all their effects, and of some whatever the others are."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from sm_causal.core._options import choice
from sm_causal.core._types import Array
from sm_causal.core.inference._constraints import hotelling
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._linalg import inverse_root
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments._exogenous import split_exogenous
from sm_causal.instruments._problem import Equation
from sm_causal.instruments.robust._minimum import ARSurface
from sm_causal.instruments.robust._moments import Moments, moments_with
from sm_causal.instruments.robust._profile import END, accepted_angles, profile
from sm_causal.instruments.robust._quadratic import Intervals
from sm_causal.instruments.robust._statistics import Verdict, quadratic_law
from sm_causal.instruments.robust._tester import TESTS, MomentTester, Tester

SET_TESTS = {"projection": "projected AR", "subset": "subset AR"}
SET_NOTES = {
    "projection": (
        "The AR statistic is minimised over the other effects, and keeps the joint test's critical "
        "value. That holds however weak the instruments are, and is conservative."
    ),
    "subset": (
        "The AR statistic is minimised over the other effects, each of which costs a degree of "
        "freedom. That needs homoskedastic errors, or strong instruments for those effects."
    ),
}


def choose_test(test: Any, several: bool) -> str:
    """The test that a user's choice, or None, means for a set with one treatment or with several."""
    if not several:
        return "clr" if test is None else choice("test", test, TESTS)
    if test is None or (isinstance(test, str) and test == "ar"):
        return "projection"
    return choice("With several treatments, test", test, SET_TESTS)


@dataclass(frozen=True)
class ProfileTester(Saved):
    """The AR test of one effect, minimised over the others. It holds their moments and no row.

    The series of `moments` are the outcome, the treatment and then the other endogenous regressors.
    """

    moments: Moments
    test: str

    searches = False
    scan = 48
    _transient = ("_surface",)

    @property
    def label(self) -> str:
        return SET_TESTS[self.test]

    @property
    def units(self) -> tuple[float, float]:
        return self.moments.centre, self.moments.scale

    @property
    def _count(self) -> int:
        series, instruments = self.moments.sums.shape
        return _degrees(self.test, instruments, series - 2)

    @cached_property
    def _surface(self) -> ARSurface:
        return ARSurface(self.moments.sums, self.moments.cov)

    def __call__(self, beta0: float) -> Verdict:
        centre, scale = self.units
        (ar,), (slope,) = profile(self._surface, np.array([math.atan((beta0 - centre) / scale)]))
        law = quadratic_law(ar, self._count, self.moments.df)
        return Verdict(float(ar), *law, float(slope), self.moments.bandwidth)

    def solve(self, alpha: float) -> Intervals:
        """The accepted values."""
        found = accepted_angles(self._surface, _critical(alpha, self._count, self.moments.df))
        return [(self._value(low), self._value(high)) for low, high in found]

    def _value(self, angle: float) -> float:
        centre, scale = self.units
        return angle * math.inf if abs(angle) == END else centre + scale * math.tan(angle)


class JointTests:
    """The robust tests of an equation with several treatments, which share its moments.

    They work on an orthonormal basis of the treatments and then the outcome, so that units and order
    change nothing. The residual at `beta` has the coordinates `_factor @ (-beta, 1)`.
    """

    def __init__(self, equation: Equation, spec: CovSpec, residuals: str = "null") -> None:
        self._equation, self._spec, self._residuals = equation, spec, residuals
        basis, factor = np.linalg.qr(np.column_stack([equation.d, equation.y]))
        signs = np.where(factor.diagonal() < 0, -1, 1)
        self._basis, self._factor = basis * signs, factor * signs[:, None]
        self._known: dict[str, Moments] = {}

    def _moments(self, test: str) -> Moments:
        if test not in self._known:
            found = moments_with(self._basis, self._equation, test, self._residuals, self._spec)
            self._known[test] = found
        return self._known[test]

    def joint(self, beta0: Array, test: str) -> Verdict:
        """The "ar" test, or Kleibergen's (2005) "lm" test, that the effects are `beta0`."""
        u = self._factor @ np.r_[-beta0, 1]
        moments = _recombined(self._moments(test), linalg.qr(u[:, None])[0].T)
        (series, q), df, count = moments.sums.shape, moments.df, len(beta0)
        root = inverse_root(moments.cov[:q, :q])
        g = root.T @ moments.sums[0]
        ar = float(g @ g)
        if test == "ar" or q == count:
            return Verdict(ar, *quadratic_law(ar, q, df), bandwidth=moments.bandwidth)
        # The first stage, less what the tested sums predict of it.
        slopes = moments.sums[1:] - (moments.cov[q:, :q] @ root @ g).reshape(series - 1, q)
        lm = float(np.sum((g @ np.linalg.qr(root.T @ slopes.T)[0]) ** 2))
        if df is not None:
            # Hwang and Sun (2017), as with one treatment.
            lm *= (df - q + count) / (df + max(ar - lm, 0.0))
            df -= q - count
        return Verdict(lm, *quadratic_law(lm, count, df), bandwidth=moments.bandwidth)

    def tester(self, weights: Array, test: str) -> Tester:
        """The "projection" or "subset" test of the sum of the effects times `weights`."""
        loadings = self._loadings(weights[None])
        length, outcome = float(np.linalg.norm(loadings)), np.eye(len(self._factor))[-1]
        moments = self._given(np.array([outcome, np.r_[loadings[0] / length, 0]]), loadings)
        centre, scale = loadings[0] @ self._factor[:-1, -1], length * self._factor[-1, -1]
        moments = replace(moments, centre=float(centre), scale=float(scale))
        if len(moments.sums) == 2:
            return MomentTester(moments, "ar", ProfileTester.scan)
        return ProfileTester(moments, test)

    def overidentification(self) -> Verdict:
        """The subset AR test that some values of the effects satisfy every instrument."""
        count = len(self._factor) - 1
        return self.partial(np.zeros((0, count)), np.zeros(0), "subset")

    def partial(self, weights: Array, values: Array, test: str) -> Verdict:
        """The "projection" or "subset" test that `weights` (rows) times the effects are `values`."""
        loadings = self._loadings(weights)
        tested, triangle = np.linalg.qr(loadings.T)
        gaps = np.linalg.solve(triangle.T, loadings @ self._factor[:-1, -1] - values)
        u = np.r_[tested @ gaps, self._factor[-1, -1]]
        moments = self._given(u[None] / np.linalg.norm(u), loadings)
        series, q = moments.sums.shape
        (ar,), _ = ARSurface(moments.sums, moments.cov).least(np.eye(series)[None])
        law = quadratic_law(ar, _degrees(test, q, series - 1), moments.df)
        return Verdict(float(ar), *law, bandwidth=moments.bandwidth)

    def _loadings(self, weights: Array) -> Array:
        """Weights on the effects, as weights on the coefficients of the orthonormal treatments."""
        return weights @ np.linalg.inv(self._factor[:-1, :-1])

    def _given(self, tested: Array, loadings: Array) -> Moments:
        """The moments of the `tested` series, and then of the regressors that the null leaves free.

        Free regressors that are exogenous are partialled out, of the instruments too.
        """
        free = np.linalg.qr(loadings.T, mode="complete")[0][:, len(loadings) :]
        endogenous, rest = split_exogenous(self._equation, self._basis[:, :-1] @ free)
        kept = (free @ endogenous).T
        series = np.vstack([tested, np.column_stack([kept, np.zeros(len(kept))])])
        if rest is self._equation:
            return _recombined(self._moments("ar"), series)
        return moments_with(self._basis @ series.T, rest, "ar", self._residuals, self._spec)


def _recombined(moments: Moments, mix: Array) -> Moments:
    """The moments of the combinations of series in the rows of `mix`."""
    series, q = moments.sums.shape
    cov = np.einsum("ai,ikjl,bj->akbl", mix, moments.cov.reshape(series, q, series, q), mix)
    return replace(moments, sums=mix @ moments.sums, cov=cov.reshape(len(mix) * q, -1))


def _degrees(test: str, instruments: int, others: int) -> int:
    """The subset test spends a degree of freedom on each other endogenous regressor."""
    return instruments if test == "projection" else instruments - others


def _critical(alpha: float, count: int, df: float | None) -> float:
    """The statistic whose p-value is `alpha`."""
    if df is None:
        return float(special.chdtri(count, alpha))
    unit, below = hotelling(1.0, count, df)
    return float(special.fdtri(count, below, 1 - alpha)) / unit
