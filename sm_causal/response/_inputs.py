"""Read the score and the calendar of a response model."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from sm_causal.core._errors import InputError
from sm_causal.core._options import flag
from sm_causal.core._types import BoolArray, IntArray
from sm_causal.core.data._clusters import read_covariance
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._sample import read_subset, select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._parsing import regressors
from sm_causal.core.inference._cov_spec import PANEL_TYPES, SERIES_TYPES, CovSpec
from sm_causal.paths._layout import Layout
from sm_causal.paths._states import states_on
from sm_causal.propensity._adapters import adopt
from sm_causal.propensity._matching import locate_score
from sm_causal.propensity._model import OrderedPropensity
from sm_causal.propensity._results import PropensityResults
from sm_causal.response._adjust import warn_of_leads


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
    if not isinstance(propensity, PropensityResults):
        return Table.from_frame(frame, time=time, groups=groups, freq=freq)
    propensity._require_rows("A propensity fit")
    return propensity.model._table.inherit(frame, time=time, groups=groups, freq=freq)


def read_score(
    propensity: Any, table: Table, policy: Factor, subset: Any, scope: Mapping[str, Any]
) -> tuple[PropensityResults, IntArray, BoolArray]:
    """The fitted score, the places of its rows on the grid, and which of them `subset` keeps."""
    if isinstance(propensity, PropensityResults):
        score, places = propensity, locate_score(propensity, table, policy)
    else:
        with warnings.catch_warnings():
            # Whether perfect prediction matters depends on the estimand, so the fit warns of it.
            warnings.simplefilter("ignore", PerfectSeparationWarning)
            score = _fit_score(propensity, table, policy, subset, scope)
        places = score.model._sample.rows
    eligible = read_subset(table, subset)[places]
    if not eligible.any():
        raise InputError("subset selects none of the rows of the propensity fit.")
    warn_of_leads(score.model._predictor.recipe.leads, "propensity")
    return score, places, eligible


def _fit_score(
    propensity: Any, table: Table, policy: Factor, subset: Any, scope: Mapping[str, Any]
) -> PropensityResults:
    if not isinstance(propensity, str):
        return adopt(propensity, table, policy)
    terms = regressors(propensity, table, scope)
    return OrderedPropensity._on_table(table, policy, terms, subset, distr="probit").fit()


def read_states(
    by: Factor, table: Table, places: IntArray, eligible: BoolArray
) -> tuple[list[Any], IntArray, BoolArray]:
    """The states, each row's position among them, and the eligible rows that have one."""
    rows = select_sample(table, [by], table.frame_mask(places[eligible])).rows
    codes = np.full(len(table), -1)
    states, codes[rows] = states_on(by, rows)
    return states, codes[places], codes[places] >= 0


def read_errors(
    cov_type: Any, cov_kwds: Any, table: Table, places: IntArray
) -> tuple[CovSpec, tuple[IntArray, ...], bool]:
    """The covariance, the clusters of the score's rows, and whether errors keep their floor."""
    given = cov_kwds if isinstance(cov_kwds, Mapping) else {}
    implied = "groups" in given or table.timeline.clock.unit is not None
    if "floor" in given and (implied if cov_type is None else str(cov_type).lower() == "cluster"):
        # Only these models have a floor under clusters.
        cov_kwds = {name: value for name, value in given.items() if name != "floor"}
    spec, grid = read_covariance(cov_type, cov_kwds, SERIES_TYPES + PANEL_TYPES, table, places)
    # "EWC" has its own remedy for a noisy variance, which is Student's law.
    floor = flag("floor", given.get("floor", spec.cov_type != "EWC"))
    return spec, grid.take(places).clusters, floor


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
