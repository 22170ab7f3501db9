"""From arrays to responses, with errors that allow for the estimator's bias."""

from dataclasses import replace
from typing import Any

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run_variances
from sm_causal.response._effects import Problem, estimate_effects
from sm_causal.response._variance import Estimates, estimate
from sm_causal.response._weights import Weighting

_HAUSMAN = 1.96


def fit_responses(problem: Problem, weighting: Weighting, spec: CovSpec, floor: bool) -> Estimates:
    """With `floor`, the methods that have a least variance keep it.

    The allowance for bias compares each response with a richer fit: "aipw" in place of "ipw", the
    baseline's own regression for the treated, and a cubic in the score's index where that matters.
    """
    if not weighting.bias_aware or weighting.method == "overlap":
        return estimate(problem, weighting, spec, floor, inspect=True)
    plain = weighting.method == "ipw"
    by_arm = weighting.interact or weighting.treated
    richer = replace(weighting, method="aipw" if plain else weighting.method, interact=by_arm)
    found = reference = estimate(problem, richer, spec, floor, inspect=True, curvature=True)
    spec, params = reference.spec, reference.params
    if plain:
        own = estimate_effects(problem, weighting)
        _add_bias(found, slice(None), own.coef - params)
        found = replace(found, params=own.coef, counts=own.nobs, lacking=own.lacking)
    elif richer != weighting:
        found = estimate(problem, weighting, spec, floor)
        found, params = replace(found, notes=reference.notes, curved=reference.curved), found.params
        # Too few rows may be treated for a test to find that the effect varies, so none is made.
        _widen(found, reference, np.arange(len(params)), True)
    # "ra" has no weights to correct its regression, so a warning is all that curvature can bring.
    if weighting.method != "ra":
        # A level's own cubic would be extrapolated to the other periods, and tell little.
        richer = replace(richer, interact=weighting.treated)
        for j, places in enumerate(problem.places):
            if (which := reference.curved[places]).any():
                x = np.column_stack([problem.x, problem.cubics[j].T])
                cubic = estimate(replace(problem.part(j, which), x=x), richer, spec, floor)
                at = places[which]
                # Hausman's (1978) test. A gap that the variance already explains would count twice.
                series = found.influence[:, at] - cubic.influence
                noise = long_run_variances(series, problem.clock, spec)[0]
                moved = (params[at] - cubic.params) ** 2 > _HAUSMAN**2 * noise
                found.widened[at] = _widen(found, cubic, at, moved)
    return found


def _widen(found: Estimates, richer: Estimates, at: IntArray, where: BoolArray | bool) -> BoolArray:
    """Raise some variances, in place, to a richer fit's plus the squared gap from its estimate."""
    gap, variances = found.params[at] - richer.params, found.cov.diagonal()[at]
    missed = richer.cov.diagonal() + gap**2 - variances
    raised = where & (missed > 1e-9 * variances)
    step = np.copysign(np.sqrt(missed[raised]), gap[raised])
    _add_bias(found, np.ix_(at[raised], at[raised]), step)
    return raised


def _add_bias(found: Estimates, block: Any, bias: Array) -> None:
    for cov in (found.cov, *found.one_way, *(rival for rival, _ in found.rivals)):
        cov[block] += np.outer(bias, bias)
