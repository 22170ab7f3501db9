"""Read the score, the calendar and the covariates of a response model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._arrays import side_factor
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._outcomes import Outcome
from sm_causal.core.data._sample import interior, read_subset, select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Terms
from sm_causal.core.formula._parsing import regressors
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._linalg import check_rank, is_constant
from sm_causal.paths._layout import Layout
from sm_causal.propensity._adapters import adopt
from sm_causal.propensity._matching import locate_score
from sm_causal.propensity._model import OrderedPropensity
from sm_causal.propensity._results import PropensityResults


def label_like(frame: pd.DataFrame, propensity: Any) -> pd.DataFrame:
    """Give bare arrays the labels of the score's data, if they are as long."""
    if isinstance(propensity, PropensityResults):
        propensity._require_rows("A propensity fit")
        labels = propensity.model._table.frame.index
    else:
        labels = getattr(
            getattr(getattr(propensity, "model", None), "data", None), "row_labels", None
        )
    return frame.set_axis(labels) if labels is not None and len(labels) == len(frame) else frame


def read_table(frame: pd.DataFrame, propensity: Any, time: Any, groups: Any, freq: Any) -> Table:
    """The data, on the calendar and with the groups of a fitted score unless others are given."""
    if isinstance(propensity, PropensityResults):
        propensity._require_rows("A propensity fit")
        own = propensity.model._table
        if (
            time is None
            and groups is None
            and freq == "infer"
            and own.frame.index.equals(frame.index)
        ):
            keys = [key for key in (own.time, own.groups) if key in frame and key in own.frame]
            if all(frame[key].equals(own.frame[key]) for key in keys):
                return replace(own, frame=frame)
        known = [*frame.columns, *frame.index.names]
        time = own.time if time is None and own.time in known else time
        groups = own.groups if groups is None and own.groups in known else groups
        if groups is None and own.timeline.units is not None:
            raise InputError("The propensity was fitted on a panel; name its units with groups=.")
    return Table.from_frame(frame, time=time, groups=groups, freq=freq)


def read_score(
    propensity: Any, table: Table, policy: Factor, subset: Any, scope: Mapping[str, Any]
) -> tuple[PropensityResults, IntArray, BoolArray]:
    """The fitted score, the places of its rows on the grid, and which of them `subset` keeps."""
    if isinstance(propensity, PropensityResults):
        score, places = propensity, locate_score(propensity, table, policy)
    else:
        if isinstance(propensity, str):
            terms = regressors(propensity, table, scope)
            score = OrderedPropensity._on_table(table, policy, terms, subset, distr="probit").fit()
        else:
            score = adopt(propensity, table, policy)
        places = score.model._sample.rows
    eligible = read_subset(table, subset)[places]
    if not eligible.any():
        raise InputError("subset selects none of the rows of the propensity fit.")
    return score, places, eligible


def lay_out(
    outcomes: list[str],
    policy: str,
    horizons: list[int],
    score: PropensityResults,
    base: int,
    chosen: list[int],
) -> Layout:
    """The responses to the `chosen` levels of the score, against the one at `base`."""
    levels = score.model._levels
    return Layout(
        outcomes,
        policy,
        horizons,
        levels=[levels.labels[j] for j in chosen],
        texts=[levels.text(j) for j in chosen],
        baseline=levels.text(base),
        doses=None if levels.values is None else levels.values[chosen] - levels.values[base],
    )


def read_adjust(
    adjust: Any, table: Table, places: IntArray, eligible: BoolArray, score_exog: Array
) -> tuple[Array, BoolArray, str]:
    """The covariates on `places`, the eligible rows that have them, and words for the summary."""
    if isinstance(adjust, bool | np.bool_):
        x = np.column_stack([np.ones(len(places)), score_exog[:, ~is_constant(score_exog)]])
        return (x, eligible, "the score's covariates") if adjust else (x[:, :0], eligible, "none")
    if isinstance(adjust, str):
        terms = regressors(adjust, table, capture())
    elif isinstance(adjust, pd.DataFrame | pd.Series | np.ndarray):
        terms = Terms.of(side_factor(table, adjust, "adjust"))
    else:
        raise InputError(f"adjust must be True, False, a formula or a DataFrame, not {adjust!r}.")
    rows = select_sample(table, terms.factors.values(), table.frame_mask(places[eligible])).rows
    design = terms.design(rows)
    check_rank(design.values, design.names, "covariates in adjust")
    x = np.zeros((len(table), len(design.names)))
    x[rows] = design.values
    words = adjust if isinstance(adjust, str) else listing(design.names)
    return x[places], np.isin(places, rows), words


def warn_of_missing_outcomes(
    outcomes: list[Outcome], table: Table, places: IntArray, last: int
) -> None:
    """Warn once of holes in the outcomes, within `last` periods of the decisions."""
    decided = np.zeros(len(table), dtype=bool)
    decided[places] = True
    # Rows that the score lacks inside its sample have had their warning.
    reported = interior(decided, table.timeline) & ~decided
    found = []
    for outcome in outcomes:
        present = ~np.isnan(outcome.values)
        place, _, high = outcome.locate(table.timeline, places)
        edges = np.zeros(len(present) + 1)
        np.add.at(edges, place.clip(0, high), 1)
        np.add.at(edges, (place + last + 1).clip(0, high), -1)
        holes = interior(present, outcome.timeline) & ~present & (edges.cumsum()[:-1] > 0)
        if not outcome.own_calendar:
            holes &= ~reported
        if holes.any():
            found.append(f"{outcome.name!r} at {outcome.timeline.where(int(holes.argmax()))}")
    if found:
        warn(
            f"Outcomes have missing values inside the sample, first {', '.join(found[:5])}. Each "
            "response leaves out the decisions that need one; summary_frame() has its row count."
        )
