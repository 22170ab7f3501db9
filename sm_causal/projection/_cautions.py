"""The refusals, warnings and notes of a fit of projections."""

import numpy as np

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._covariance import CovSpec, check_parts, fewest_parts
from sm_causal.instruments._advice import weights_advice
from sm_causal.paths._layout import Layout
from sm_causal.projection._bias import control_memory, largest_root, may_be_unit_root, spillover
from sm_causal.projection._projections import Projections, Responses

# Staiger and Stock's rule of thumb, and Montiel Olea and Pflueger's critical value for one instrument.
_WEAK, _DOUBTFUL = 10.0, 23.1
_FEW_EFFECTIVE = 5
_FEW_INDEPENDENT = 100
# In standard errors; past it, a 95% interval covers less than 92% of the time.
_MOST_BIAS = 0.5
# The share of the sample from which a horizon is long beside a unit root.
_LONG_HORIZON = 1 / 15


def check(projections: Projections, found: Responses, layout: Layout, quiet: bool) -> list[str]:
    """Refuse a fit with nothing to show, and warn of doubtful parts. Returns the summary's notes.

    With `quiet`, the user has asked for robust sets, and needs no warning of weak instruments.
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
    notes = [
        *_few(projections.spec, found, varies, names),
        *_persistent(projections.spec, found, varies, names),
    ]
    notes += _short(projections, found, layout, names)
    return [*_advice(projections, found), *notes, *_weak(projections, found, layout, names, quiet)]


def _check_gaps(found: Responses, layout: Layout, names: Array) -> None:
    if not found.causes:
        return
    for labels, paths in layout.groups("state"):
        if np.isnan(found.coef[paths]).all():
            cause = found.causes[paths.flat[found.nobs[paths].argmax()]]
            state = f" in the state {layout.condition(labels['state'])}" if labels else ""
            raise InputError(f"No horizon can be estimated{state}. {cause}")
    lost = list(found.causes)
    warn(
        f"{len(lost)} response(s) are NaN, and the others stand: {listing(names[lost], 4)}. "
        f"{found.causes[lost[0]]}"
    )


def _advice(projections: Projections, found: Responses) -> list[str]:
    selection = projections.selection
    if selection.searched:
        errors = (
            "Standard errors allow for that: they add the distance from the weighted estimate."
            if selection.bias_aware
            else "Standard errors ignore that, and are too small."
        )
        return [
            "Use fit('relevance') in place of a search. A search picks rows for their own errors, "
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
    weak, full_weak = (np.median(x.fvalues[both]) < least_f(projections) for x in (found, whole))
    calm, periods = projections.selection.scale_weights, projections.periods()
    return [weights_advice(ratio, periods, calm=calm, weak=bool(weak), full_weak=bool(full_weak))]


def _few(spec: CovSpec, found: Responses, varies: BoolArray, names: Array) -> list[str]:
    """Errors that rest on few clusters, dates or rows are too small."""
    part = "rows"
    if found.clusters is not None:
        at = np.flatnonzero(varies)[found.clusters[varies].argmin()]
        clustered = spec.cov_type == "cluster"
        if found.clusters[at] < fewest_parts(spec):
            same = np.ptp(found.clusters[varies]) == 0
            return check_parts(spec, found.clusters[at], "the estimates" if same else names[at])
        part = "clusters" if clustered else "dates"
    few = varies & (found.effective < _FEW_EFFECTIVE)
    # Under the rule for shared shocks, Student's degrees of freedom allow for it.
    if not few.any() or spec.cov_type == "nonrobust" or spec.by_unit is not None:
        return []
    note = (
        f"A few {part} carry most of the variation in the instruments, as if there were only "
        f"{found.effective[few].min():.1f}, so standard errors may be too small for "
        f"{_which(few, varies, names)}."
    )
    warn(note)
    return [note]


def _persistent(spec: CovSpec, found: Responses, varies: BoolArray, names: Array) -> list[str]:
    worth = found.periods / found.persistence
    few = varies & (found.persistence > 2) & (worth < _FEW_INDEPENDENT)
    if not few.any():
        return []
    part = "dates" if spec.cov_type == "driscoll-kraay" else "rows"
    note = (
        f"The instruments and the errors are both persistent, so the sample is worth only "
        f"{worth[few].min():.0f} independent {part}, and standard errors may be too small for "
        f"{_which(few, varies, names)}. Add lags of the instruments to the controls."
    )
    warn(note)
    return [note]


def _short(projections: Projections, found: Responses, layout: Layout, names: Array) -> list[str]:
    """Warn if the bias of a short sample may be large beside the standard errors."""
    design, panel = projections.design, np.isfinite(found.spells).any()
    last, paths = (
        max(layout.horizons),
        layout.positions.reshape(len(layout.outcomes), -1, len(layout.horizons)),
    )
    count = len(design.treatments)
    long = design.sample.clock.unit is None and 100 * last > found.used.sum()
    # A multiplier has the bias above and below the line, where it largely cancels.
    if last < 1 or design.multiplier or not (panel or long):
        return []
    if panel:
        walks, memory = False, np.ones(last + 1)
        periods = found.spells[paths] * design.shape[1]
    else:
        root, rows = largest_root(design.x), len(design.x)
        walks = may_be_unit_root(root, rows) and last >= _LONG_HORIZON * found.used.sum()
        memory = control_memory(root, rows, last)
        periods = np.maximum(found.nobs[paths].sum(axis=1, keepdims=True) / count, 1)
    sums = spillover(found.coef[paths], layout.horizons, memory)
    errors = np.sqrt(found.cov.diagonal())
    # The bias is in proportion to the responses, so a path that may be all noise has none.
    real = (np.abs(found.coef) > 3 * errors)[paths].any(axis=2, keepdims=True)
    ratio = np.abs(real * sums / periods).ravel() / np.where(errors > 0, errors, np.inf)
    # A unit root shrinks the very estimates from which the bias is judged, so it warns by itself.
    walks = walks and bool((real & (errors > 0)[paths]).any())
    if ratio.max() < _MOST_BIAS and not walks:
        return []
    size = f"by roughly {ratio.max():.1f} standard errors for {names[ratio.argmax()]!r}"
    if panel:
        note = (
            f"With unit effects and only {periods.flat[ratio.argmax()]:.0f} periods per unit, responses "
            f"are biased toward zero (Nickell bias), {size}. Use shorter horizons; or, if the "
            "instruments are unrelated to the units' levels, leave the unit effects out and use "
            "response='long_difference'."
        )
    else:
        size = "as a control may have a unit root" if walks else size
        note = (
            f"The horizons are long for this sample, so later responses are biased toward zero, "
            f"{size}. Use shorter horizons, or response='long_difference' with controls in differences."
        )
    warn(note)
    return [note]


def least_f(projections: Projections) -> float:
    """The first-stage F below which Wald inference is unreliable."""
    # With q instruments, 2SLS is biased by up to (q - 2) / sqrt(q F) standard errors.
    q = len(projections.design.z_names)
    return max(_WEAK, round(8 * max(q - 2, 0) ** 2 / q) * (projections.method == "2sls"))


def weak_states(projections: Projections, found: Responses, layout: Layout) -> list[str]:
    """A note for the test of equal states, if an instrument is weak in one of them."""
    level = least_f(projections)
    weak = (found.cov.diagonal() > 0) & (found.strength < level)
    groups = layout.groups("state") if layout.states else ()
    states = [layout.condition(labels["state"]) for labels, at in groups if weak[at].any()]
    note = (
        f"The first-stage F falls below {level:g} when {' and when '.join(states)}, so these tests "
        "are unreliable there. Compare the states' robust_band()."
    )
    return [note] * bool(states)


def _weak(
    projections: Projections, found: Responses, layout: Layout, names: Array, quiet: bool
) -> list[str]:
    varies = found.cov.diagonal() > 0
    whose = "weighted fit's " if projections.selection.allows_for_bias else ""
    for level, serious in [(least_f(projections), True), (_DOUBTFUL, False)]:
        weak = varies & (found.strength < level)
        if weak.any():
            note = (
                f"The {whose}first-stage F is below {level:g} for {_which(weak, varies, names)}, so "
                f"standard errors and Wald intervals {'are' if serious else 'may be'} unreliable there: "
                "rely on robust_band()."
            )
            mostly = any(2 * weak[at].sum() > varies[at].sum() for _, at in layout.groups("state"))
            if serious and mostly and not quiet:
                warn(note)
            return [note]
    return []


def _which(marked: BoolArray, among: BoolArray, names: Array) -> str:
    return "every response" if (marked == among).all() else listing(names[marked], 3)
