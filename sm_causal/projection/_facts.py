"""What a fit of projections says of itself: the lines at the top of its summary."""

import numpy as np

from sm_causal.core._errors import listing
from sm_causal.core._types import Array, BoolArray, Facts, IntArray
from sm_causal.core.data._sample import sample_of
from sm_causal.core.inference._sums import count_labels
from sm_causal.instruments._advice import percent
from sm_causal.paths._layout import Layout
from sm_causal.paths._outcomes import response_words
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._projections import Projections, Responses

_MOST_PERIODS = 6


def response_facts(layout: Layout, design: ProjectionDesign) -> Facts:
    treatment = layout.treatment
    if design.cumulate_treatment:
        treatment += ", summed from t to t+h"
    name = "Treatments" if layout.treatments else "Treatment"
    return [(name, treatment), ("Response", response_words(layout, design.kinds))]


def design_facts(design: ProjectionDesign, terms: list[str]) -> Facts:
    """The instruments, and the controls by term."""
    facts = []
    if design.z is not None:
        facts.append(("Instruments", ", ".join(design.z_names)))
    facts.append(("Controls", ", ".join(dict.fromkeys(terms)) or "none"))
    if design.redundant:
        facts.append(("Dropped", f"{listing(design.redundant, 4)}, given the fixed effects"))
    if design.common:
        facts.append(("Rows", "common to all horizons"))
    calendars = {y.timeline.calendar.label for y in design.outcomes if y.own_calendar}
    if calendars:
        facts.append(("Outcome calendar", ", ".join(sorted(calendars))))
    return facts


def effect_facts(design: ProjectionDesign, used: BoolArray) -> Facts:
    """Each set of fixed effects, with the number of them on the rows that are `used`."""
    sets = zip(design.effect_names, design.effects)
    text = ", ".join(f"{name} ({count_labels(codes, used)})" for name, codes in sets)
    return [("Fixed effects", text)] if text else []


def strength_facts(design: ProjectionDesign, found: Responses) -> Facts:
    """The statistic that judges the instruments, unless it is the F beside each response."""
    judged = np.isfinite(found.g_min) & (found.cov.diagonal() > 0)
    if len(design.z_names) == 1 or not judged.any():
        return []
    name = "Effective F" if len(design.treatments) == 1 else "Lewis-Mertens g_min"
    values, critical = value_range(found.g_min[judged]), value_range(found.critical[judged])
    return [(name, f"{values} (critical value {critical})")]


def value_range(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.1f}" for end in (values.min(), values.max())))


def sample_facts(projections: Projections, found: Responses) -> Facts:
    """The rows behind any response, and how they were chosen."""
    design, selection = projections.design, projections.selection
    sample, facts = design.sample, list(design.sample.facts)
    if not found.used.all():
        own = dict(sample_of(design.timeline, sample.rows[found.used]).facts)
        facts = [(name, own.get(name, value)) for name, value in facts]
    if found.singletons:
        rows = "1 row" if found.singletons == 1 else f"{found.singletons} rows"
        facts.append(("Singletons", f"up to {rows} per regression, left out"))
    if selection.chosen_by == "full":
        return facts
    if selection.chosen_by == "weighted":
        facts += [("Subsample", "all rows, weighted"), ("Weights", selection.weights_name)]
        if selection.weights is not None:
            periods = projections.periods()
            notes = [f" ({percent(share)})" for share in periods.shares]
            facts.append(("Most weight", _dates(design, periods.start, periods.stop, notes)))
        return facts
    how = "given" if selection.chosen_by == "mask" else f"{selection.chosen_by} search"
    facts += [
        ("Subsample", f"{how}, {selection.rows.sum()} of {len(selection.rows)} rows"),
        ("Other rows", "dropped" if selection.outside == "drop" else "instruments zero"),
    ]
    if selection.searched:
        facts.append(("Std. errors", "allow for bias" if selection.bias_aware else "ignore bias"))
    if sample.clock.unit is None:
        start, stop = projections.regimes()
        facts.append(("Kept", _dates(design, start, stop, [""] * len(start))))
    return facts


def _dates(design: ProjectionDesign, start: IntArray, stop: IntArray, notes: list[str]) -> str:
    rows, when = design.sample.rows, design.timeline.when
    shown = list(zip(start, stop, notes))[:_MOST_PERIODS]
    text = ", ".join(f"{when(rows[a])} to {when(rows[b - 1])}{note}" for a, b, note in shown)
    return text if len(shown) == len(start) else f"{text} and {len(start) - len(shown)} more"
