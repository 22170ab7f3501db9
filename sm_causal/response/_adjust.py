"""Read the covariates of the outcome regression."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._arrays import side_factor
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._outcomes import Outcome
from sm_causal.core.data._sample import select_sample
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Terms
from sm_causal.core.formula._expression import Memory, evaluate
from sm_causal.core.formula._parsing import regressors
from sm_causal.core.formula._reach import names_in
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._linalg import check_rank, is_constant
from sm_causal.propensity._results import PropensityResults


@dataclass(frozen=True)
class Covariates:
    """Columns on the score's rows, the eligible rows that have them, and words for the summary."""

    values: Array
    names: list[str]
    rows: BoolArray
    words: str


def read_adjust(
    adjust: Any,
    table: Table,
    side: tuple[Table, bool] | None,
    places: IntArray,
    eligible: BoolArray,
    score: PropensityResults,
) -> Covariates:
    """`side` is the table of `outcome_data`, and whether it has a calendar of its own."""
    if isinstance(adjust, bool | np.bool_):
        if not adjust:
            return Covariates(np.zeros((len(places), 0)), [], eligible, "none")
        varying = ~is_constant(score.model.exog)
        x = np.column_stack([np.ones(len(places)), score.model.exog[:, varying]])
        names = ["Intercept", *np.array(score.model.exog_names, dtype=object)[varying]]
        return Covariates(x, names, eligible, "the score's covariates")
    if isinstance(adjust, str):
        scope = capture()
        elsewhere = side and partial(_from_outcome_data, table, *side, scope, places)
        terms = regressors(adjust, table, scope, elsewhere)
        warn_of_leads(terms.leads, "adjust")
    elif isinstance(adjust, pd.DataFrame | pd.Series | np.ndarray):
        terms = Terms.of(side_factor(table, adjust, "adjust"))
    else:
        raise InputError(f"adjust must be True, False, a formula or a DataFrame, not {adjust!r}.")
    rows = select_sample(table, terms.factors.values(), table.frame_mask(places[eligible])).rows
    design = terms.design(rows)
    check_rank(design.values, design.names, "covariates in adjust")
    # Rows that take no part repeat the first that does, which keeps a constant constant.
    source = np.full(len(table), -1)
    source[rows] = np.arange(len(rows))
    words = adjust if isinstance(adjust, str) else listing(design.names)
    x = design.values[source[places].clip(0)]
    return Covariates(x, design.names, source[places] >= 0, words)


def _from_outcome_data(
    table: Table, side: Table, own_calendar: bool, scope: Any, places: IntArray, code: str
) -> Factor | None:
    """A factor that needs a column of `outcome_data`: evaluated there, and read at each decision."""
    names = sorted(names_in(code))
    there = [name for name in names if side.has(name) and not table.has(name)]
    if not there:
        return None
    if here := [name for name in names if table.has(name) and not side.has(name)]:
        raise InputError(
            f"In adjust, {code!r} mixes {listing(there)} of outcome_data with {listing(here)} of the "
            "decisions, so its calendar is unclear. Use one frame in each expression; 'a:b' "
            "multiplies two of them."
        )
    factor = evaluate(code, side, scope, Memory())
    numbered = Outcome(code, np.arange(len(side), dtype=float), side.timeline, own_calendar)
    source = np.full(len(table), -1)
    found = numbered.responses(table.timeline, places, [0], "level")[:, 0]
    source[places] = np.nan_to_num(found, nan=-1)
    if factor.categorical:
        return replace(factor, values=factor.values.take(source, allow_fill=True))
    return replace(factor, values=np.where(source[:, None] >= 0, factor.values[source], np.nan))


def warn_of_leads(leads: list[str], where: str) -> None:
    if leads:
        warn(
            f"In {where}, {listing(leads)} looks ahead. Covariates must be known when the decision "
            "is taken: one that the policy can move biases the responses. Use its value at t or a lag."
        )
