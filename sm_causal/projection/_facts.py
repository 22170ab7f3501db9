"""What a fit of projections says of itself: the lines at the top of its summary."""

import numpy as np

from sm_causal.core._types import Facts
from sm_causal.core.data._sample import sample_of
from sm_causal.iv._record import Record
from sm_causal.paths._layout import Layout
from sm_causal.paths._outcomes import response_words
from sm_causal.projection._projections import Projections, Responses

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
