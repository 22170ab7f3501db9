"""What a summary says of the estimand and the errors, in words that a paper can repeat."""

import numpy as np

from sm_causal.core._errors import listing
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.paths._layout import Layout
from sm_causal.response._curvature import LEVEL
from sm_causal.response._leverage import is_by_date
from sm_causal.response._variance import Estimates, floor_fades
from sm_causal.response._weights import Weighting


def on_estimand(weighting: Weighting) -> list[str]:
    notes = []
    if weighting.treated:
        notes.append(
            "Each response is the effect on the treated: the average over the periods that had its "
            "level, and not over all periods."
        )
    if weighting.method == "overlap":
        notes.append(
            "Overlap weights change the estimand: it is the effect in periods when both choices "
            "were live, and not the average over all periods."
        )
    if weighting.method == "ra" and not weighting.interact:
        notes.append(
            "One regression takes the effect to be the same in every period, whatever the estimand; "
            "interact=True lets it vary."
        )
    if weighting.trim and weighting.trim_rule == "overlap":
        which = "the baseline" if weighting.treated else "both levels"
        notes.append(
            f"The estimand is the effect in the periods when {which} had a probability "
            f"above {weighting.trim:g}."
        )
    return notes


def on_errors(found: Estimates, layout: Layout, weighting: Weighting, floor: bool) -> list[str]:
    plain = weighting.method == "ipw"
    allowed = [] if weighting.method == "ra" else ["the estimated score"]
    if weighting.treated:
        allowed.append("who was treated")
    if not plain:
        allowed.append(f"each {_block(found.spec)}'s leverage, as HC3 does")
    listed = " and ".join(filter(None, [", ".join(allowed[:-1]), allowed[-1]]))
    notes = [f"Intervals are pointwise, and allow for {listed}."]
    if found.spec.by_unit is not None:
        which = f" for {listing(found.spec.shared_in)}" if found.spec.shared_in else ""
        notes.append(
            f"The units share shocks: {found.spec.shared}. So each interval{which} is the wider of that "
            "clustered by unit and Driscoll and Kraay's, which allows for the persistence of the "
            "policy's surprises. The second is the wider for "
            f"{found.by_date.sum()} of the {np.sum(found.cov.diagonal() > 0)}."
        )
    if plain and not weighting.bias_aware:
        return [*notes, "These errors make no allowance for bias, and are often too small."]
    if plain:
        notes.append(
            "Errors allow for bias: each squared error is the variance of 'aipw' plus the squared gap "
            "between the two estimates. bias_aware=False leaves that out."
        )
    return notes + _on_floors(found, plain, floor) + _on_widening(found, layout, weighting)


def _block(spec: CovSpec) -> str:
    return "date" if is_by_date(spec) else "row"


def _on_floors(found: Estimates, plain: bool, floor: bool) -> list[str]:
    spec = found.spec
    if not floor or spec.cov_type == "EWC":
        return []
    count, which = np.sum(found.cov.diagonal() > 0), " of 'aipw'" if plain else ""
    unless = ", unless the data rule that out" if floor_fades(spec, found.df) else ""
    notes = []
    if found.floored.any():
        notes.append(
            f"No error{which} is smaller than it would be with independent {_block(spec)}s{unless}; "
            f"this floor raises {found.floored.sum()} of the {count}."
        )
    if found.slow.any():
        notes.append(
            f"For {found.slow.sum()} response(s) the effect moves slowly with the covariates, so that "
            "part has a long-run variance of its own, which raises the error."
        )
    return notes


def _on_widening(found: Estimates, layout: Layout, weighting: Weighting) -> list[str]:
    notes = []
    if (
        weighting.treated
        and weighting.bias_aware
        and not weighting.interact
        and weighting.method != "ipw"
    ):
        notes.append(
            "One regression is biased if the effect varies, so no squared error is below the variance "
            "under interact=True plus the squared gap between the two estimates."
        )
    if found.widened.any():
        names = listing(np.array(layout.names(), dtype=object)[found.widened], 4)
        notes.append(
            f"For {names}, the outcome regression misses a cubic in the score's index (p < {LEVEL}), "
            "and adding it moves the estimate by more than chance (Hausman's test at 5%). Their errors "
            "are widened to cover the change."
        )
    return notes
