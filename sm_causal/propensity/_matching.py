"""Find a fitted score's rows in other data, and check that they hold the same decisions."""

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._factor import Factor
from sm_causal.core._table import Table, match_labels
from sm_causal.core._types import IntArray
from sm_causal.propensity._levels import read_levels
from sm_causal.propensity._results import PropensityResults


def locate_score(score: PropensityResults, table: Table, policy: Factor) -> IntArray:
    """The place on the grid of `table` of each of the score's rows."""
    score._require_rows("A propensity fit")
    model = score.model
    own, rows = model._table.timeline, model._sample.rows
    # A score fitted on bare arrays has no labels to go by.
    unlabelled = own.times is None and own.labels.equals(pd.RangeIndex(len(table.frame)))
    if own.labels.equals(table.frame.index) or (unlabelled and table.frame.index.dtype.kind != "i"):
        places = table.places(own.source[rows], "The propensity fit")
    else:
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
    found = match_labels(labels, table.frame.index, "The frame of the propensity fit")
    if (found < 0).any() or len(np.unique(found)) < len(found):
        label = labels[found.argmin() if found.min() < 0 else labels.duplicated().argmax()]
        raise InputError(
            f"The rows of the propensity fit do not match the data, which have no single row "
            f"{label}. Fit both on the same frame, and choose rows with subset=."
        )
    return table.places(found, "The propensity fit")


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
