"""What the rows of an IV fit cannot tell, in words for a warning."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sm_causal.core._errors import listing
from sm_causal.core._types import Array
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._degrees import FEW_CLUSTERS, clusters_behind, fewest_parts
from sm_causal.core.inference._sums import count_labels, effective_count
from sm_causal.instruments._estimate import Estimate, filter_is_noisy, fitted_leverage
from sm_causal.instruments._problem import Equation, unidentified

# Beyond this, the row's residual is near zero whatever its error, and no correction recovers it.
_MOST_LEVERAGE = 0.75


def mark_unidentified(
    estimate: Estimate, equation: Equation, x: Array, names: list[str]
) -> tuple[Estimate, list[str]]:
    """The estimate with NaN for those of the controls `x` that have no coefficient, and a warning."""
    unknown = np.flatnonzero(unidentified(x, equation.x, equation.x_back))
    if not unknown.size:
        return estimate, []
    params, cov = estimate.params.copy(), estimate.cov.copy()
    params[unknown] = cov[unknown] = cov[:, unknown] = np.nan
    caution = (
        f"The coefficients of {listing(np.array(names)[unknown])} are NaN, because those controls are "
        "zero or collinear on the subsample. The effect is not affected."
    )
    return replace(estimate, params=params, cov=cov), [caution]


def instrument_cautions(
    equation: Equation, resid: Array, spec: CovSpec, names: list[str], where: Callable[[int], str]
) -> list[str]:
    """`names` are the instruments', and `where` words a row of the equation."""
    cautions, (rows, count) = [], equation.z.shape
    if equation.z_lost is not None:
        cautions.append(
            f"Only {count} of the instruments vary independently on the subsample, so the first "
            "stage and the tests use that many. The first-stage coefficients of "
            f"{listing(np.array(names)[equation.z_lost])} are NaN."
        )
    leverage = fitted_leverage(equation.z @ (equation.z.T @ equation.treatments))
    if leverage.max() > _MOST_LEVERAGE:
        cautions.append(
            f"The instruments' value at {where(int(leverage.argmax()))} alone holds "
            f"{leverage.max():.0%} of the first stage, so standard errors and F are unreliable: rely "
            "on the robust set."
        )
    elif spec.cov_type == "cluster":
        cautions += _few_clusters(leverage, equation.clock, spec)
    if filter_is_noisy(equation, resid, spec):
        cautions.append(
            f"With {count} serially correlated instruments on {rows} rows, standard errors tend to "
            "be too small and F too large: rely on the robust set."
        )
    return cautions


def _few_clusters(leverage: Array, clock: Clock, spec: CovSpec) -> list[str]:
    """A warning if the clusters are many enough, but the first stage lies in a few of them."""
    effective = min(effective_count(np.bincount(way, leverage)) for way in clock.ways)
    count = min(map(count_labels, clock.ways))
    if count < fewest_parts(spec) or clusters_behind(effective, count) >= FEW_CLUSTERS:
        return []
    return [
        "A few clusters carry most of the variation in the instruments, as if there were only "
        f"{effective:.1f} clusters, so standard errors may be too small: rely on the robust set."
    ]
