"""One estimator's responses with their joint covariance, which makes no allowance for bias."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import correction, long_run_variances, one_way_covariances
from sm_causal.core.inference._floors import fading_floor, persistence_of, short_sample_factor
from sm_causal.core.inference._shared_shocks import (
    DateSums,
    Rival,
    apply_rule,
    looks_for_shared_shocks,
    spare,
    wider,
    wider_covariance,
)
from sm_causal.core.inference._sums import add_up, count_labels, effective_count
from sm_causal.paths._variance import correlate, joint_covariance
from sm_causal.response._effects import Effects, Problem, estimate_effects
from sm_causal.response._support import samples, support
from sm_causal.response._weights import Weighting

_MOST_ROWS = 0.8


@dataclass(frozen=True)
class Estimates:
    """Everything is in the order of the parameters, as are the columns of `influence`.

    `spec` is the covariance that was used, and `notes` are those of the rule for shared shocks. Under
    that rule, `rivals` holds the covariances by date and by unit, of which each contrast takes the
    wider; under two-way clusters, `one_way` holds that by each way alone. `parts` is as in `Support`,
    and `curved` and `nickell` as in `Effects`. The last four masks mark the errors that the floor
    raised, that a slowly varying effect raised, that are by date, and that the cubic raised.
    """

    params: Array
    cov: Array
    influence: Array
    spec: CovSpec
    notes: Sequence[str]
    bandwidths: Array
    counts: IntArray
    lacking: BoolArray
    df: Array
    parts: Array
    curved: BoolArray
    nickell: Array
    floored: BoolArray
    slow: BoolArray
    by_date: BoolArray
    widened: BoolArray
    rivals: tuple[Rival, ...] = ()
    one_way: tuple[Array, ...] = ()


def estimate(
    problem: Problem,
    weighting: Weighting,
    spec: CovSpec,
    floor: bool,
    *,
    inspect: bool = False,
    curvature: bool = False,
) -> Estimates:
    """With `inspect`, a panel is first searched for shocks that its units share."""
    clock = problem.clock
    notes: list[str] = []
    found = _under(problem, weighting, spec.by_unit or spec, floor, curvature)
    if inspect and looks_for_shared_shocks(spec, clock.take(problem.rows)):
        spec, notes = _inspect(problem, found.influence, spec)
        spec = replace(spec, floor=spec.floor and floor)
    if spec.by_unit is None:
        return replace(found, spec=spec, notes=notes)
    dated = _under(problem, weighting, spec, floor, curvature)
    spared = spec.spares(problem.response_outcomes)
    cov = spare(dated.cov * _persistence_factor(problem), found.cov, spared)
    by_date = ~spared & wider(cov.diagonal(), dated.df, found.cov.diagonal(), found.df)
    errors = np.sqrt(np.where(by_date, cov.diagonal(), found.cov.diagonal()))
    return replace(
        dated,
        cov=wider_covariance(errors, cov, found.cov, spared),
        influence=np.where(spared, found.influence, dated.influence),
        curved=np.where(spared, found.curved, dated.curved),
        rivals=((cov, np.where(spared, found.df, dated.df)), (found.cov, found.df)),
        notes=notes,
        df=np.where(by_date, dated.df, found.df),
        floored=np.where(by_date, dated.floored, found.floored),
        slow=by_date & dated.slow,
        by_date=by_date,
    )


def _surprises(problem: Problem) -> Array:
    """On each usable row, the level chosen less the level expected."""
    return problem.score.innovations @ np.arange(problem.score.prob.shape[1]) * problem.rows


def _inspect(problem: Problem, influence: Array, spec: CovSpec) -> tuple[CovSpec, list[str]]:
    clock, surprises = problem.clock, _surprises(problem)
    absorbed = problem.has_effects(clock.dates)
    # Cutting a common shock into levels blurs it, so that its sums by date are the surer sign.
    others = [] if absorbed else [DateSums.of(surprises[:, None], clock)]
    sums, outcomes = DateSums.of(influence, clock, centred=absorbed), problem.response_outcomes
    scores = {name: sums.take(outcomes == name) for name in dict.fromkeys(outcomes)}
    return apply_rule(spec, clock, scores, surprises, others=others)


def _persistence_factor(problem: Problem) -> float:
    """Few dates understate the variance from a shared shock that persists."""
    dates = problem.clock.dates
    sums = np.bincount(dates, _surprises(problem))
    root = sums[1:] @ sums[:-1] / (sums @ sums or 1)
    return short_sample_factor(persistence_of(root), count_labels(dates[problem.rows]))


def _under(
    problem: Problem, weighting: Weighting, spec: CovSpec, floor: bool, curvature: bool
) -> Estimates:
    """The estimates under one covariance."""
    slow = floor and spec.uses_kernel and spec.maxlags is None
    effects = estimate_effects(problem, weighting, spec, foresee=slow, curvature=curvature)
    behind = support(problem, weighting, spec)
    factor = correction(spec, effects.nobs, effects.n_params, behind.groups) + 0 * effects.coef
    factor[behind.parts < 2] = np.nan
    series, least = effects.influence.T, effects.floor if floor else np.zeros(len(factor))
    fades = floor and floor_fades(spec, behind.df)
    if spec.cov_type == "EWC":
        variances = _cosine_variances(effects.influence, problem, weighting, behind.cosines, spec)
        # Cosines over all periods say little about a part of them.
        shared = spec if problem.states.mean() > _MOST_ROWS else CovSpec()
        cov = correlate(series, np.sqrt(variances * factor), problem.clock, shared)
        bandwidths = np.zeros(len(cov))
    else:
        held = least
        if fades and spec.cov_type == "cluster":
            faded = _fade_by_cluster(least, series, problem.clock, factor)
            held = np.where(np.isinf(behind.df), faded, least)
        cov, bandwidths = joint_covariance(series, problem.clock, spec, factor, held)
    before = cov.diagonal().copy()
    floored = (before > 0) & np.isclose(before, least, rtol=1e-9, atol=0)
    if fades and (low := (before < least) & ~floored).any():
        # A floor that the data nearly rule out holds in part.
        kernel = long_run_variances(series[:, low], problem.clock, spec)[0] * factor[low]
        floored[low] = before[low] > kernel * (1 + 1e-9)
    if effects.foreseen:
        _add_slow_part(cov, effects, problem.clock, spec)
    raised = cov.diagonal() > before
    return Estimates(
        params=effects.coef,
        cov=cov,
        influence=series,
        spec=spec,
        notes=(),
        bandwidths=bandwidths,
        counts=effects.nobs,
        lacking=effects.lacking,
        df=behind.df,
        parts=behind.parts,
        curved=effects.curved,
        nickell=effects.nickell,
        floored=floored & ~raised,
        slow=raised,
        by_date=np.zeros_like(raised),
        widened=np.zeros_like(raised),
        one_way=one_way_covariances(series, np.sqrt(cov.diagonal()), problem.clock, spec),
    )


def floor_fades(spec: CovSpec, df: Array) -> bool:
    """Whether data can rule the floor out: under an automatic bandwidth, or many clusters in one way."""
    if spec.cov_type == "cluster":
        return len(spec.cluster_names) < 2 and bool(np.isinf(df).any())
    return spec.fades


def _fade_by_cluster(floor: Array, series: Array, clock: Clock, factor: Array) -> Array:
    """The floors, as far as the sampling error of each clustered variance leaves them plausible."""
    sums = add_up(series, clock.ways[0])
    variances = np.einsum("gk,gk->k", sums, sums) * np.nan_to_num(factor)
    low = np.flatnonzero((variances > 0) & (variances < floor))
    # Both variances are sums of squares, and as noisy as those are concentrated.
    noise = [sum(1 / effective_count(x[:, j] ** 2) for x in (sums, series)) for j in low]
    faded = floor.copy()
    faded[low] = fading_floor(variances[low], floor[low], np.sqrt(noise))
    return faded


def _add_slow_part(cov: Array, effects: Effects, clock: Clock, spec: CovSpec) -> None:
    """Raise the covariance where the effect varies with covariates that persist.

    The influence is then a slow series buried in noise. One filter and one automatic bandwidth miss
    much of its long-run variance, so the two parts get their own.
    """
    varying, slow = np.array(list(effects.foreseen)), np.array(list(effects.foreseen.values()))
    noise = effects.influence[varying] - slow
    variances = long_run_variances(np.vstack([slow, noise]).T, clock, replace(spec, floor=True))[0]
    cross = np.sum(effects.blocks.add(slow) * effects.blocks.add(noise), axis=1)
    apart = variances.reshape(2, -1).sum(axis=0) + 2 * cross
    missed = np.fmax(apart - cov.diagonal()[varying], 0)
    cov[np.ix_(varying, varying)] += correlate(slow.T, np.sqrt(missed), clock, spec)


def _cosine_variances(
    influence: Array, problem: Problem, weighting: Weighting, cosines: Array, spec: CovSpec
) -> Array:
    """Each response's EWC variance on its own rows, taken as consecutive.

    Cosines over a longer span would be few on those rows, and lose more to their zero mean. On the
    other rows only the score's term is left, which has no autocorrelation.
    """
    variances = np.empty(len(influence))
    for at, rows, _ in samples(problem, weighting):
        series, count = influence[at].T, int(cosines[at[0]])
        variances[at] = (series[~rows] ** 2).sum(axis=0)
        if rows.sum() > count:
            clock = Clock.rows(int(rows.sum()))
            variances[at] += long_run_variances(series[rows], clock, replace(spec, df=count))[0]
    return variances
