"""What a fit of projections says of itself: facts, notes and warnings."""

import numpy as np

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array, BoolArray, Facts
from sm_causal.core.data._sample import sample_of
from sm_causal.core.inference._covariance import FEW_CLUSTERS, FEW_DATES, check_parts
from sm_causal.iv._record import Record
from sm_causal.iv.projection._projections import Projections, Responses
from sm_causal.paths._layout import Layout
from sm_causal.paths._outcomes import response_words

# Staiger and Stock's rule of thumb, and Montiel Olea and Pflueger's critical value for one instrument.
_WEAK, _DOUBTFUL = 10.0, 23.1
_FEW_EFFECTIVE = 5
_MOST_PERIODS = 6


def response_facts(layout: Layout, kinds: list[str], cumulate: bool) -> Facts:
    when = ", summed from t to t+h" * cumulate
    return [("Treatment", layout.treatment + when), ("Response", response_words(layout, kinds))]


def sample_facts(record: Record, found: Responses) -> Facts:
    """The rows behind any response, and how they were chosen."""
    sample, options, count = record.sample, record.options, len(record.mask)
    facts = sample.facts
    if not found.used.all():
        own = dict(sample_of(record.timeline, sample.rows[found.used]).facts)
        facts = [(name, own.get(name, value)) for name, value in facts]
    if options.chosen_by == "full":
        return [*facts, ("Subsample", "all rows")]
    if options.chosen_by == "weighted":
        return [*facts, ("Subsample", "all rows, weighted"), ("Most weight", _periods(record))]
    how = "given" if options.chosen_by == "mask" else f"{options.chosen_by} search"
    return [
        *facts,
        ("Subsample", f"{how}, {record.mask.sum()} of {count} rows"),
        ("Other rows", "dropped" if options.outside == "drop" else "instruments zero"),
        *[("Std. errors", "allow for bias" if record.bias_aware else "ignore bias")]
        * record.searched,
        *[("Kept", _periods(record))] * (record.problem.clock.unit is None),
    ]


def _periods(record: Record) -> str:
    edges = np.flatnonzero(np.diff(np.r_[0, record.regime_rows, 0])).reshape(-1, 2)
    shown = record.sample.rows[edges[:_MOST_PERIODS] - [0, 1]]
    text = ", ".join(" to ".join(map(record.timeline.when, ends)) for ends in shown)
    return text + f" and {len(edges) - len(shown)} more" * (len(edges) > len(shown))


def covariance_facts(projections: Projections, found: Responses) -> Facts:
    spec = projections.record.options.spec
    facts = spec.facts(found.bandwidths)
    if projections.growing:
        least = f"h + 1, or {spec.maxlags:g} if that is more" if spec.maxlags else "h + 1"
        facts = [fact for fact in facts if fact[0] != "Bandwidth"] + [("Lags", least)]
    if found.df is not None:
        ends = dict.fromkeys(f"{end:.0f}" for end in (found.df.min(), found.df.max()))
        facts.append(("P-values", f"Student's t, {' to '.join(ends)} df"))
    return facts


def check(projections: Projections, found: Responses, layout: Layout, quiet: bool) -> list[str]:
    """Refuse a fit with nothing to show, and warn of doubtful parts. Returns the summary's notes.

    With `quiet`, the user has asked for robust sets, and needs no warning of weak instruments.
    """
    names = np.array(layout.names(), dtype=object)
    _check_gaps(found, layout, names)
    record, varies = projections.record, found.cov.diagonal() > 0
    later = np.resize(np.array(layout.horizons) > 0, len(names))
    exact = later & (found.cov.diagonal() == 0) & (found.coef != 1)
    if exact.any():
        warn(
            f"The outcome is constant, or fitted exactly, for {listing(names[exact], 4)}. Those "
            "standard errors are 0."
        )
    if not varies.any():
        return _advice(record)
    notes = _few(record, found, varies, names)
    return [*_advice(record), *notes, *_weak(record, found, varies, names, quiet)]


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


def _advice(record: Record) -> list[str]:
    if record.searched:
        errors = (
            "Standard errors allow for that: they add the distance from the weighted estimate."
            if record.bias_aware
            else "Standard errors ignore that, and are too small."
        )
        return [
            "Report the weighted fit, fit('weighted'). A search picks rows for their own errors, which "
            f"inflates F and biases the responses toward least squares. {errors}"
        ]
    if record.weights is not None:
        return ["If the responses change over time, these are their average where the weight lies."]
    return ["The subsample is treated as fixed in advance."] * (record.options.chosen_by == "mask")


def _few(record: Record, found: Responses, varies: BoolArray, names: Array) -> list[str]:
    """Errors that rest on few clusters, dates or rows are too small."""
    spec, part = record.options.spec, "rows"
    if found.clusters is not None:
        at = np.flatnonzero(varies)[found.clusters[varies].argmin()]
        clustered = spec.cov_type == "cluster"
        if found.clusters[at] < (FEW_CLUSTERS if clustered else FEW_DATES):
            same = np.ptp(found.clusters[varies]) == 0
            return check_parts(spec, found.clusters[at], "the estimates" if same else names[at])
        part = "clusters" if clustered else "dates"
    few = varies & (found.effective < _FEW_EFFECTIVE)
    if not few.any() or spec.cov_type == "nonrobust":
        return []
    note = (
        f"A few {part} carry most of the variation in the instruments, as if there were only "
        f"{found.effective[few].min():.1f}, so standard errors may be too small for "
        f"{_which(few, varies, names)}."
    )
    warn(note)
    return [note]


def _weak(
    record: Record, found: Responses, varies: BoolArray, names: Array, quiet: bool
) -> list[str]:
    # With q instruments, 2SLS is biased by up to (q - 2) / sqrt(q F) standard errors.
    q = record.problem.z.shape[1]
    many = round(8 * max(q - 2, 0) ** 2 / q) * (record.options.method == "2sls")
    whose = "weighted fit's " * record.bias_aware
    for level, serious in [(max(_WEAK, many), True), (_DOUBTFUL, False)]:
        weak = varies & (found.strength < level)
        if weak.any():
            note = (
                f"The {whose}first-stage F is below {level:g} for {_which(weak, varies, names)}, so "
                f"standard errors and Wald intervals {'are' if serious else 'may be'} unreliable there: "
                "rely on robust_band()."
            )
            if serious and not quiet and 2 * weak.sum() > varies.sum():
                warn(note)
            return [note]
    return []


def _which(marked: BoolArray, among: BoolArray, names: Array) -> str:
    return "every response" if (marked == among).all() else listing(names[marked], 3)
