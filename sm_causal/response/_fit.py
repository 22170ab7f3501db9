"""From arrays to responses and their joint covariance."""

from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._covariance import (
    PANEL_TYPES,
    Clock,
    CovSpec,
    correction,
    degrees,
    independent_parts,
    long_run_variances,
)
from sm_causal.paths._layout import Layout
from sm_causal.paths._variance import correlate, joint_covariance
from sm_causal.propensity._score import Score
from sm_causal.response._estimators import Effects, alike, estimate_effects
from sm_causal.response._weights import Contrast, Weighting

_MOST_ROWS = 0.8


@dataclass(frozen=True)
class Problem:
    """Outcomes `y` (rows by outcomes and horizons) and covariates `x`, on the rows of the score.

    `states` has one mask per state, or a single one, of the rows that may be used.
    """

    y: Array
    x: Array
    states: BoolArray
    score: Score
    contrasts: list[Contrast]
    clock: Clock
    layout: Layout


@dataclass(frozen=True)
class Estimates:
    """Everything is in the order of the parameters.

    `parts` counts the clusters or dates in the poorer arm, under a panel covariance. `usual_cov` is
    the covariance that makes no allowance for bias, if `cov` does.
    """

    params: Array
    cov: Array
    bandwidths: Array
    counts: IntArray
    lacking: BoolArray
    df: Array | None
    parts: IntArray | None
    usual_cov: Array | None


def fit_responses(problem: Problem, weighting: Weighting, spec: CovSpec, floor: bool) -> Estimates:
    """With `floor`, the methods that have a least variance keep it."""
    outcomes, states, levels, horizons = problem.layout.positions.shape
    y = problem.y.reshape(-1, outcomes, 1, horizons).repeat(states, axis=2)
    available = ~np.isnan(y) & problem.states.T[:, None, :, None]
    y, available = y.reshape(len(y), -1), available.reshape(len(y), -1).T
    # The estimators run level by level; in the parameters, the levels come just before the horizons.
    order = np.arange(levels * len(available)).reshape(levels, -1, horizons).swapaxes(0, 1).ravel()
    used = np.stack([available & contrast.kept for contrast in problem.contrasts])
    groups, parts, df = _support(problem, used, spec)
    slow = floor and spec.uses_kernel and spec.maxlags is None

    def estimate(how: Weighting) -> tuple[Effects, Array, Array]:
        effects = estimate_effects(
            y, problem.x, available, problem.score, problem.contrasts, how, slow
        )
        factor = correction(spec, effects.nobs, effects.n_params, groups) + 0 * effects.coef
        factor[parts < 2] = np.nan
        series = effects.influence.reshape(-1, len(y)).T
        least = floor * effects.floor.ravel()
        if spec.cov_type == "EWC":
            variances = _cosine_variances(series, used.reshape(-1, len(y)), df.ravel(), spec)
            # Cosines over all periods say little about a part of them.
            shared = spec if problem.states.mean() > _MOST_ROWS else CovSpec()
            cov = correlate(series, np.sqrt(variances * factor.ravel()), problem.clock, shared)
            bandwidths = np.zeros(len(cov))
        else:
            cov, bandwidths = joint_covariance(series, problem.clock, spec, factor.ravel(), least)
        if slow:
            _add_slow_part(cov, effects, problem.clock, spec)
        return effects, cov[np.ix_(order, order)], bandwidths[order]

    (effects, cov, bandwidths), usual = estimate(weighting), None
    if weighting.bias_aware:
        usual, (twin, cov, bandwidths) = cov, estimate(replace(weighting, method="aipw"))
        gap = (effects.coef - twin.coef).ravel()[order]
        cov += np.outer(gap, gap)
    return Estimates(
        effects.coef.ravel()[order],
        cov,
        bandwidths,
        effects.nobs.ravel()[order],
        effects.lacking.ravel()[order],
        None if np.isinf(df).all() else df.ravel()[order],
        parts.ravel()[order] if spec.cov_type in PANEL_TYPES else None,
        usual,
    )


def _add_slow_part(cov: Array, effects: Effects, clock: Clock, spec: CovSpec) -> None:
    """Raise the covariance where the effect varies with covariates that persist.

    The influence is then a slow series buried in noise. One filter and one automatic bandwidth miss
    much of its long-run variance, so the two parts get their own.
    """
    slow, total = (x.reshape(len(cov), -1) for x in (effects.foreseen, effects.influence))
    varying = np.flatnonzero(slow.any(axis=1))
    if not varying.size:
        return
    slow, noise = slow[varying].T, (total[varying] - slow[varying]).T
    variances = long_run_variances(np.hstack([slow, noise]), clock, replace(spec, floor=True))[0]
    apart = variances.reshape(2, -1).sum(axis=0) + 2 * (slow * noise).sum(axis=0)
    missed = np.fmax(apart - cov.diagonal()[varying], 0)
    cov[np.ix_(varying, varying)] += correlate(slow, np.sqrt(missed), clock, spec)


def _cosine_variances(series: Array, used: BoolArray, df: Array, spec: CovSpec) -> Array:
    """Each response's EWC variance on its own rows, taken as consecutive.

    Cosines over a longer span would be few on those rows, and lose more to their zero mean. On the
    other rows only the score's term is left, which has no autocorrelation.
    """
    variances = (series**2 * ~used.T).sum(axis=0)
    for columns in alike(used):
        rows = used[columns[0]]
        if rows.sum() > df[columns[0]]:
            own = replace(spec, df=int(df[columns[0]]))
            inside = series[np.ix_(rows, columns)]
            variances[columns] += long_run_variances(inside, Clock.rows(len(inside)), own)[0]
    return variances


def _support(problem: Problem, used: BoolArray, spec: CovSpec) -> tuple[Array, Array, Array]:
    """By contrast and column: the clusters or dates in all and in the poorer arm, and Student's df.

    An estimate is a gap between two arms, so the arm that rests on fewer sets its precision.
    """
    clock, (groups, parts, df) = problem.clock, np.full((3, *used.shape[:2]), np.inf)
    if spec.cov_type == "EWC":
        most, counts = degrees(spec, clock) or 1, used.sum(axis=2)
        for count in np.unique(counts).tolist():
            own = most if spec.df or count < 2 else degrees(spec, Clock.rows(count)) or 1
            df[counts == count] = max(min(own, count - 1), 1)
    elif spec.cov_type in PANEL_TYPES:
        for j, contrast in enumerate(problem.contrasts):
            for columns in alike(used[j]):
                rows = used[j, columns[0]]
                arms = [clock.take(arm) for arm in contrast.arms(rows)]
                groups[j, columns] = independent_parts(spec, clock.take(rows))
                parts[j, columns] = min(independent_parts(spec, arm) or 0 for arm in arms)
                df[j, columns] = min(degrees(spec, arm) or np.inf for arm in arms)
        # A response that has no error must not bring its degrees of freedom into tests on the others.
        df[parts < 2] = df[parts >= 2].max(initial=1)
    return groups, parts, df
