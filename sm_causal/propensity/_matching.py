"""Find a fitted score's rows in other data, and check that they hold the same decisions."""

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._types import IntArray
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table, match_labels
from sm_causal.core.data._timeline import Timeline
from sm_causal.propensity._levels import read_levels
from sm_causal.propensity._results import PropensityResults


def locate_score(score: PropensityResults, table: Table, policy: Factor) -> IntArray:
    """The place on the grid of `table` of each of the score's rows."""
    score._require_rows("A propensity fit")
    model = score.model
    own, rows = model._table.timeline, model._sample.rows
    # A score fitted on bare arrays has no labels to go by.
    unlabelled = own.times is None and own.labels.equals(pd.RangeIndex(len(table.frame)))
    places = _by_date(own, rows, table.timeline)
    if places is None and (
        own.labels.equals(table.frame.index) or (unlabelled and table.frame.index.dtype.kind != "i")
    ):
        places = table.places(own.source[rows], "The propensity fit")
    elif places is None:
        places = places_of_labels(model._sample.index, table)
    if own.dated and table.timeline.dated:
        moved = own.axis(rows) != table.timeline.axis(places)
        if moved.any():
            row = moved.argmax()
            raise InputError(
                f"The rows of the propensity fit do not match the data: its {own.where(rows[row])} "
                f"is {table.timeline.where(places[row])} there. Fit both on the same frame."
            )
    check_policy(policy, places, model.endog, table, ordered=False, labels=model.levels)
    return places


def places_of_labels(labels: pd.Index, table: Table) -> IntArray:
    return table.places(_find(labels, table.frame.index), "The propensity fit")


def _by_date(own: Timeline, rows: IntArray, other: Timeline) -> IntArray | None:
    """The places of the score's dates, if both frames have dates that tell their rows apart."""
    if own is other:
        return rows
    if not (own.dated and other.dated) or (own.units is None) != (other.units is None):
        return None
    present = np.flatnonzero(other.present)
    wanted, offered = _dates(own, rows), _dates(other, present)
    if wanted.has_duplicates or offered.has_duplicates:
        return None
    found = offered.get_indexer(wanted)
    return present[found] if found.min() >= 0 else None


def _dates(timeline: Timeline, rows: IntArray) -> pd.Index:
    """Labels that two frames share if one has its dates in the index and the other in a column."""
    if timeline.units is None or timeline.clock.unit is None:
        return pd.Index(timeline.axis(rows))
    return pd.MultiIndex.from_arrays(
        [timeline.units[timeline.clock.unit[rows]], timeline.axis(rows)]
    )


def _find(labels: pd.Index, index: pd.Index) -> IntArray:
    mismatch = "The rows of the propensity fit do not match the data"
    remedy = "Fit both on the same frame, and choose rows with subset=."
    try:
        found = match_labels(labels, index, "data")
    except InputError:
        raise InputError(f"{mismatch}: their labels differ or repeat. {remedy}") from None
    wrong = (found < 0) | labels.duplicated()
    if wrong.any():
        raise InputError(f"{mismatch}, which have no single row {labels[wrong.argmax()]}. {remedy}")
    return found


def check_policy(
    policy: Factor,
    places: IntArray,
    codes: IntArray,
    table: Table,
    *,
    ordered: bool,
    labels: list[object] | None = None,
) -> IntArray:
    """The policy's own codes at `places`, if it splits the rows as the score's `codes` do."""
    wrong = policy.missing[places]
    if not wrong.any():
        found, levels = read_levels(policy, places, table.timeline, ordered=ordered)
        if labels is not None:
            position = [labels.index(x) if x in labels else -1 for x in levels.labels]
        elif ordered:
            position = list(range(len(levels)))
        else:
            position = [int(np.bincount(codes[found == j]).argmax()) for j in range(len(levels))]
            position = [-1 if position.count(code) > 1 else code for code in position]
        wrong = np.array(position)[found] != codes
    if wrong.any():
        raise InputError(
            f"The policy {policy.code!r} does not match the one that the propensity was fitted to; "
            f"they first differ at {table.timeline.where(places[wrong.argmax()])}. Use the same "
            "policy variable and rows for both."
        )
    return found
