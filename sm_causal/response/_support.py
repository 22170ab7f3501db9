"""The clusters, dates or cosines that each response rests on, and its degrees of freedom.

An estimate is a gap between two arms, so the arm that rests on fewer sets its precision.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import PANEL_TYPES, CovSpec
from sm_causal.core.inference._degrees import degrees, degrees_of_parts, independent_parts
from sm_causal.response._effects import Problem, alike
from sm_causal.response._weights import Contrast, Weighting


@dataclass(frozen=True)
class Support:
    """For each response; infinite where a count does not apply.

    `groups` counts the clusters or dates, and `parts` those in the poorer arm. `df` is Student's,
    which under "EWC" may be less than the number of `cosines`.
    """

    groups: Array
    parts: Array
    cosines: Array
    df: Array


def samples(
    problem: Problem, weighting: Weighting
) -> Iterator[tuple[IntArray, BoolArray, Contrast]]:
    """The positions of the responses that share their rows, those rows, and their contrast."""
    available = ~np.isnan(problem.y)
    for contrast, places in zip(problem.contrasts(weighting), problem.places):
        used = available & contrast.kept
        for columns in alike(used):
            yield places[columns], used[columns[0]], contrast


def support(problem: Problem, weighting: Weighting, spec: CovSpec) -> Support:
    clock, (groups, parts, cosines, df) = problem.clock, np.full((4, problem.places.size), np.inf)
    if spec.cov_type == "EWC":
        most = degrees(spec, clock) or 1
        for at, rows, contrast in samples(problem, weighting):
            count = int(rows.sum())
            own = most if spec.df or count < 2 else degrees(spec, Clock.rows(count)) or 1
            cosines[at] = df[at] = own = max(min(int(own), count - 1), 1)
            if count > own:
                leverage = np.sum([_spread(arm[rows]) for arm in contrast.arms(rows)], axis=0)
                df[at] = degrees(replace(spec, df=own), Clock.rows(count), leverage)
    elif spec.cov_type in PANEL_TYPES:
        for at, rows, contrast in samples(problem, weighting):
            arms = [clock.take(arm) for arm in contrast.arms(rows)]
            groups[at] = independent_parts(spec, clock.take(rows))
            parts[at] = min(independent_parts(spec, arm) or 0 for arm in arms)
            if parts[at[0]] >= 2:
                counts = [degrees(spec, arm) for arm in arms]
                counts.append(degrees(spec, clock, _squared_shares(contrast, rows, weighting)))
                df[at] = min(count or np.inf for count in counts)
        # A response that has no error must not bring its degrees of freedom into tests on the others.
        df[parts < 2] = df[parts >= 2].max(initial=1)
    elif weighting.treated:
        # The variance of a rare event's effect is nearly all that of a mean over the treated.
        for at, rows, contrast in samples(problem, weighting):
            if (treated := int(contrast.arms(rows)[0].sum())) > 1:
                df[at] = degrees_of_parts(treated) or np.inf
    return Support(groups, parts, cosines, df)


def _spread(arm: BoolArray) -> Array:
    """The variance of an arm's mean, spread evenly from its first row to its last."""
    span = np.logical_or.accumulate(arm) & np.logical_or.accumulate(arm[::-1])[::-1]
    return span / max(span.sum() * arm.sum(), 1)


def _squared_shares(contrast: Contrast, rows: BoolArray, weighting: Weighting) -> Array:
    """Each row's share of its arm's weight, squared: its expected part in the variance."""
    weight = np.ones(len(rows)) if weighting.method == "ra" else contrast.weight
    return np.sum([weight * arm / (weight @ arm) for arm in contrast.arms(rows)], axis=0) ** 2
