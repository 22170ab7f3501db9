"""What to say about the outcomes of a response model."""

import numpy as np

from sm_causal.core._errors import warn
from sm_causal.core._types import IntArray
from sm_causal.core.data._outcomes import PLACEBOS, RESPONSES, Outcome
from sm_causal.core.data._sample import interior
from sm_causal.core.data._table import Table
from sm_causal.paths._layout import Layout


def response_words(layout: Layout, kinds: list[str]) -> str:
    """What is measured at horizon h, for a summary."""
    texts = {kind: RESPONSES[kind] for kind in kinds}
    for kind, text in texts.items():
        if layout.placebo.any() and PLACEBOS[kind] != text:
            texts[kind] += f" ({PLACEBOS[kind]} if h < 0)"
    if len(texts) == 1:
        return texts[kinds[0]]
    return "; ".join(f"{texts[kind]} for {y}" for y, kind in zip(layout.outcomes, kinds))


def warn_of_missing_outcomes(
    outcomes: list[Outcome], table: Table, places: IntArray, horizons: list[int]
) -> None:
    """Warn once of holes in the outcomes, as far from the decisions as the horizons reach."""
    first, last = min(*horizons, 0), max(*horizons, 0)
    decided = np.zeros(len(table), dtype=bool)
    decided[places] = True
    # Rows that the score lacks inside its sample have had their warning.
    reported = interior(decided, table.timeline) & ~decided
    found = []
    for outcome in outcomes:
        present = ~np.isnan(outcome.values)
        place, low, high = outcome.locate(table.timeline, places)
        edges = np.zeros(len(present) + 1)
        np.add.at(edges, (place + first).clip(low, high), 1)
        np.add.at(edges, (place + last + 1).clip(low, high), -1)
        holes = interior(present, outcome.timeline) & ~present & (edges.cumsum()[:-1] > 0)
        if not outcome.own_calendar:
            holes &= ~reported
        if holes.any():
            found.append(f"{outcome.name!r} at {outcome.timeline.where(int(holes.argmax()))}")
    if found:
        warn(
            f"Outcomes have missing values inside the sample, first {', '.join(found[:5])}. Each "
            "response leaves out the rows that lack its outcome; summary_frame() has its row count."
        )
