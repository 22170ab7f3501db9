"""Lewis's (2022) GMM, in which both shocks' variances may shift.

With y = b d + u and d = a y + e, the shocks are uncorrelated on event days and on control days.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import LEVERAGE_TYPES, CovSpec
from sm_causal.core.inference._covariance import leverage_factor, long_run
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.inference._linalg import row_leverage
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments._estimate import Estimate
from sm_causal.instruments._problem import Equation
from sm_causal.instruments.robust._statistics import Verdict, rotate
from sm_causal.iv.events._problem import EventProblem

_ANGLES = np.linspace(0, np.pi, 361)


def _group_weights(events: BoolArray) -> Array:
    """Rows by (event, control): multiplying by these and summing takes each group's mean."""
    groups = np.column_stack([events, ~events])
    return groups / groups.sum(axis=0)


def _scaled(scores: Array, weights: Array, clock: Clock, spec: CovSpec) -> Array:
    """The scores under "HC2" or "HC3": each moment is a mean, so a day's leverage is its weight."""
    if spec.cov_type not in LEVERAGE_TYPES:
        return scores
    return scores * leverage_factor(spec, clock, weights.sum(axis=1))[:, None]


def gmm_estimate(problem: EventProblem, mask: BoolArray, spec: CovSpec) -> Estimate:
    """The effect b and the feedback a, with errors by the delta method."""
    (y, d, _), events = problem.surprises(mask) * problem.roots(mask), problem.events[mask]
    both, weights = np.column_stack([y, d]), _group_weights(events)
    covariances = [(both.T * w) @ both for w in weights.T]
    if any(c[0, 1] ** 2 >= (1 - 1e-12) * c[0, 0] * c[1, 1] for c in covariances):
        raise InputError(
            "GMM needs the outcome and the treatment to vary apart in both groups of days."
        )
    # Each column combines y and d into one shock; that of the treatment rises most on event days.
    ratios, (first, second) = linalg.eigh(*covariances)
    if ratios[1] - ratios[0] < 1e-10 * ratios[1] or 0 in (first[0], second[1]):
        raise InputError("GMM cannot tell the shocks apart: their variances shift in proportion.")
    b, a = -second[0] / first[0], -first[1] / second[1]
    u, e = y - b * d, d - a * y
    slopes = weights.T @ np.column_stack([d * e, u * y])
    clock = problem.clock.take(mask)
    influence = _scaled(weights * (u * e)[:, None], weights, clock, spec) @ np.linalg.inv(slopes).T
    cov, bandwidth = long_run(influence, clock, spec, 2)
    df = degrees(spec, clock, row_leverage(weights))
    return Estimate(np.array([b, a]), cov, bandwidth, u, influence, effect=0, df=df)


@dataclass(frozen=True)
class GMMTester(Saved):
    """The two moments' continuously updated criterion at b, minimised over the feedback."""

    problem: EventProblem
    mask: BoolArray
    spec: CovSpec

    label = "GMM"
    searches = False
    scan = 96

    @property
    def reference(self) -> Equation:
        return self.problem.equation(self.mask)

    def __call__(self, beta0: float) -> Verdict:
        y, d, _ = self.problem.surprises(self.mask) * self.problem.roots(self.mask)
        u, other = rotate(y, d, beta0)
        other = other - u * (other @ u) / (u @ u)
        # Any candidate for the treatment's shock mixes u and `other`, so four series serve for all.
        products = u[:, None] * np.column_stack(
            [other / np.linalg.norm(other), u / np.linalg.norm(u)]
        )
        weights = _group_weights(self.problem.events[self.mask])
        means = products.T @ weights
        scores = ((products[:, :, None] - means) * weights[:, None, :]).reshape(len(u), 4)
        clock = self.problem.clock.take(self.mask)
        cov, bandwidth = long_run(_scaled(scores, weights, clock, self.spec), clock, self.spec, 2)

        def criterion(angle: Array) -> Array:
            mix = np.array([np.cos(angle), np.sin(angle)])
            m = np.tensordot(means, mix, (0, 0))
            v = np.einsum("i...,igjh,j...->gh...", mix, cov.reshape(2, 2, 2, 2), mix)
            form = m[0] ** 2 * v[1, 1] - 2 * m[0] * m[1] * v[0, 1] + m[1] ** 2 * v[0, 0]
            return form / np.maximum(v[0, 0] * v[1, 1] - v[0, 1] ** 2, 1e-300)

        # The minimum can be narrow, but it lies near where one of the two moments is zero.
        grid = np.r_[_ANGLES, np.arctan2(-means[0], means[1])]
        best, step = grid[criterion(grid).argmin()], _ANGLES[1]
        found = optimize.minimize_scalar(
            criterion, bounds=(best - step, best + step), method="bounded", options={"xatol": 1e-9}
        )
        statistic = max(float(min(found.fun, criterion(best))), 0.0)
        score = float(np.linalg.det(means))
        df = degrees(self.spec, clock, row_leverage(weights))
        pvalue = special.chdtrc(1, statistic) if df is None else special.fdtrc(1, df, statistic)
        counts = 1 if df is None else (1, df)
        return Verdict(statistic, float(pvalue), counts, score, bandwidth, self.mask)


def gmm_likelihood(
    params: Array, problem: EventProblem, mask: BoolArray
) -> tuple[float, Array, Array]:
    """The Gaussian likelihood of (b, a), with each shock's variance in each group concentrated out.

    The GMM estimate maximises it. Returns the value, the gradient and the Hessian.
    """
    (y, d, _), events = problem.surprises(mask) * problem.roots(mask), problem.events[mask]
    (b, a), rows = params, len(y)
    jacobian = 1 - a * b
    with np.errstate(divide="ignore", invalid="ignore"):
        value = rows * np.log(abs(jacobian) / (2 * np.pi * np.e))
        gradient = -rows * np.array([a, b]) / jacobian
        hessian = -rows * np.array([[a * a, 1], [1, b * b]]) / jacobian**2
    for days in (events, ~events):
        for j, (left, right) in enumerate([(y[days], d[days]), (d[days], y[days])]):
            shock = left - params[j] * right
            total, count = shock @ shock, len(shock)
            slope = right @ shock / total
            value -= count / 2 * np.log(total / count)
            gradient[j] += count * slope
            hessian[j, j] += count * (2 * slope**2 - right @ right / total)
    return float(value), gradient, hessian
