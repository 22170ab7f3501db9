"""The refusals, warnings and notes of a fit of projections."""

import numpy as np

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._degrees import (
    FEW_CLUSTERS,
    check_parts,
    clusters_behind,
    fewest_parts,
)
from sm_causal.instruments._advice import weights_advice
from sm_causal.instruments._first_stage import least_strength
from sm_causal.instruments.weights import FEWEST_ROWS
from sm_causal.paths._layout import Layout
from sm_causal.projection._facts import value_range
from sm_causal.projection._projections import Projections, Responses
from sm_causal.projection._roots import FEW_INDEPENDENT, autocorrelations
from sm_causal.projection._short_sample import check_bias

_FEW_EFFECTIVE = 5
# The least autocorrelation with which an instrument can double a variance.
_PERSISTENT_INSTRUMENT = 1 / 3


def check(
    projections: Projections, found: Responses, layout: Layout, quiet: bool, corrected: bool = False
) -> list[str]:
    """Refuse a fit with nothing to show, and warn of doubtful parts. Returns the summary's notes.

    With `quiet`, the user has asked for robust sets, and needs no warning of weak instruments.
    With `corrected`, the user has asked for `bias_correction`.
    """
    names = np.array(layout.names(), dtype=object)
    _check_gaps(found, layout, names)
    varies = found.cov.diagonal() > 0
    later = np.resize(np.array(layout.horizons) > 0, len(names))
    # An outcome that is a treatment has a response of 1 to that one, and of 0 to the others.
    own = np.broadcast_to(
        (found.coef[layout.positions] == 1).any(axis=2, keepdims=True), layout.positions.shape
    )
    exact = later & (found.cov.diagonal() == 0) & ~own.ravel()
    if exact.any():
        warn(
            f"The outcome is constant, or fitted exactly, for {listing(names[exact], 4)}. Those "
            "standard errors are 0."
        )
    if not varies.any():
        return []
    notes = _few(projections, found, varies, names)
    notes += _persistent(projections, found, varies, names)
    notes += check_bias(projections, found, layout, corrected)
    notes += _weak(projections, found, layout, quiet, corrected)
    return [*_advice(projections, found), *notes]


def _check_gaps(found: Responses, layout: Layout, names: Array) -> None:
    if not found.causes:
        return
    for labels, paths in layout.groups("state"):
        if np.isnan(found.coef[paths]).all():
            cause = found.causes[paths.flat[found.nobs[paths].argmax()]]
            state = f" in the state {layout.condition(labels['state'])}" if labels else ""
            raise InputError(f"No horizon can be estimated{state}. {cause}")
    lost = list(found.causes)
    first = f"As for {names[lost[0]]!r}: " if len(set(found.causes.values())) > 1 else ""
    warn(
        f"{len(lost)} response(s) are NaN, and the others stand: {listing(names[lost], 4)}. "
        f"{first}{found.causes[lost[0]]}"
    )


def _advice(projections: Projections, found: Responses) -> list[str]:
    selection = projections.selection
    if selection.searched:
        errors = (
            "Standard errors allow for that: they add the distance from the weighted estimate."
            if selection.bias_aware
            else "Standard errors ignore that, and are too small."
        )
        better = "relevance" if len(selection.rows) >= FEWEST_ROWS else "full"
        return [
            f"Use fit({better!r}) in place of a search. A search picks rows for their own errors, "
            f"which inflates F and biases the responses toward least squares. {errors}"
        ]
    if selection.weights is not None:
        return _compare_with_whole(projections, found)
    if selection.chosen_by == "mask":
        return ["The subsample is treated as fixed in advance."]
    return []


def _compare_with_whole(projections: Projections, found: Responses) -> list[str]:
    whole = projections.whole().estimate()
    both = (found.cov.diagonal() > 0) & (whole.cov.diagonal() > 0)
    if not both.any():
        return []
    ratio = float(np.median(np.sqrt(found.cov.diagonal()[both] / whole.cov.diagonal()[both])))
    weak, full_weak = (_is_weak(projections, x)[both].mean() > 0.5 for x in (found, whole))
    calm, periods = projections.selection.scale_weights, projections.periods()
    return [weights_advice(ratio, periods, calm=calm, weak=bool(weak), full_weak=bool(full_weak))]


def _few(projections: Projections, found: Responses, varies: BoolArray, names: Array) -> list[str]:
    """Errors that rest on few clusters, dates or rows are too small."""
    spec, part = projections.spec, "rows"
    few = varies & (found.effective < _FEW_EFFECTIVE)
    if found.clusters is not None:
        at = np.flatnonzero(varies)[found.clusters[varies].argmin()]
        clustered = spec.cov_type == "cluster"
        if found.clusters[at] < fewest_parts(spec):
            same = np.ptp(found.clusters[varies]) == 0
            return check_parts(spec, found.clusters[at], "the estimates" if same else names[at])
        part = "clusters" if clustered else "dates"
        if clustered:
            effective = np.where(varies, found.effective, np.inf)
            few = varies & (clusters_behind(effective, found.clusters) < FEW_CLUSTERS)
    # Under the rule for shared shocks, Student's degrees of freedom allow for it.
    if not few.any() or spec.cov_type == "nonrobust" or spec.by_unit is not None:
        return []
    note = (
        f"A few {part} carry most of the variation in the {_source(projections)}, as if there were only "
        f"{found.effective[few].min():.1f} such {part}, so standard errors may be too small for "
        f"{_which(few, varies, names)}."
    )
    warn(note)
    return [note]


def _persistent(
    projections: Projections, found: Responses, varies: BoolArray, names: Array
) -> list[str]:
    worth = found.periods / found.persistence
    few = varies & (found.persistence > 2) & (worth < FEW_INDEPENDENT)
    if not few.any():
        return []
    design = projections.design
    roots = autocorrelations(design, design.instruments.T)
    slow = np.compress(roots >= min(_PERSISTENT_INSTRUMENT, roots.max()), design.z_names)
    part = "dates" if projections.spec.cov_type == "driscoll-kraay" else "rows"
    note = (
        f"The {_source(projections)} and the errors are both persistent, so the sample is worth only "
        f"{worth[few].min():.0f} independent {part}, and standard errors may be too small for "
        f"{_which(few, varies, names)}. Control for more lags of {listing(slow, 3)}."
    )
    warn(note)
    return [note]


def _source(projections: Projections) -> str:
    """The word for what identifies the responses."""
    design = projections.design
    word = "treatment" if design.z is None else "instrument"
    return word if len(design.z_names) == 1 else f"{word}s"


def _least_strength(projections: Projections, found: Responses) -> Array:
    counts = len(projections.design.z_names), len(projections.design.treatments)
    return least_strength(found.critical, *counts, projections.method)


def _is_weak(projections: Projections, found: Responses) -> BoolArray:
    return (found.cov.diagonal() > 0) & (found.g_min < _least_strength(projections, found))


def weak_states(projections: Projections, found: Responses, layout: Layout) -> list[str]:
    """A note for the test of equal states, if an instrument is weak in one of them."""
    weak = _is_weak(projections, found)
    groups = layout.groups("state") if layout.states else ()
    states = [layout.condition(labels["state"]) for labels, at in groups if weak[at].any()]
    if not states:
        return []
    return [
        f"The instruments are weak when {' and when '.join(states)}, so these tests are unreliable "
        "there. Use test_states(robust=True)."
    ]


def weak_treatments(projections: Projections, found: Responses, layout: Layout) -> list[str]:
    """A note for the test of equal treatments, if the instruments are weak."""
    if not (layout.treatments and _is_weak(projections, found).any()):
        return []
    gap = dict(zip(layout.treatments, (1, -1)))
    return [
        "The instruments are weak, so these tests are unreliable. For a comparison that holds, use "
        f"combine({gap}).robust_band()."
    ]


def _weak(
    projections: Projections, found: Responses, layout: Layout, quiet: bool, corrected: bool
) -> list[str]:
    weak, least = _is_weak(projections, found), _least_strength(projections, found)
    if not weak.any():
        return []
    statistic = "Lewis and Mertens' g_min" if layout.treatments else "The effective F"
    if projections.selection.allows_for_bias:
        statistic = "The weighted fit's effective F"
    bar, remedy = "its critical value", "rely on robust_band()"
    if corrected:
        remedy += " of a fit without bias_correction"
    if not (found.g_min < found.critical)[weak].any():
        bar = f"what 2SLS needs with {len(projections.design.z_names)} instruments"
        remedy += ", or use method='liml'"
    which = _which(weak, found.cov.diagonal() > 0, np.array(layout.names(), dtype=object))
    note = (
        f"{statistic} is below {bar} for {which} ({value_range(found.g_min[weak])} against "
        f"{value_range(least[weak])}), so standard errors and Wald intervals are unreliable there: "
        f"{remedy}."
    )
    if not quiet:
        warn(note)
    return [note]


def _which(marked: BoolArray, among: BoolArray, names: Array) -> str:
    return "every response" if (marked == among).all() else listing(names[marked], 3)
