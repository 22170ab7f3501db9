"""Read the covariates of the outcome regression."""

from dataclasses import dataclass, field, replace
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
from sm_causal.core.formula._design import Recipe, Terms
from sm_causal.core.formula._expression import Memory, evaluate
from sm_causal.core.formula._parsing import regressors
from sm_causal.core.formula._reach import names_in
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._linalg import check_rank, is_constant
from sm_causal.core.storage._stored import Stored
from sm_causal.propensity._results import PropensityResults

OF_SCORE = "the score's covariates"


@dataclass(frozen=True)
class Adjustment(Stored):
    """The covariates of the outcome regression, as the evaluated factors from which they are built.

    `factors` holds each one's values on the score's rows, and its columns' names. With no `recipe`,
    the covariates are a constant and the score's, if they have `names` at all.
    """

    _row_attrs = ("factors",)

    names: list[str]
    terms: list[str]
    recipe: Recipe | None = None
    factors: dict[str, tuple[Any, list[str]]] = field(default_factory=dict)

    @classmethod
    def of_score(cls, score: PropensityResults) -> "Adjustment":
        varying = np.flatnonzero(~is_constant(score.model.exog))
        names, terms = score.model.exog_names, score_terms(score)
        names, terms = (["Intercept", *(labels[k] for k in varying)] for labels in (names, terms))
        return cls(names, terms)

    def columns(self, score: PropensityResults) -> Array:
        exog = score.model.exog
        if self.recipe is not None:
            factors = {code: Factor(code, *held) for code, held in self.factors.items()}
            return self.recipe.build(factors, np.arange(len(exog)))
        if not self.names:
            return np.zeros((len(exog), 0))
        return np.column_stack([np.ones(len(exog)), exog[:, ~is_constant(exog)]])

    @property
    def words(self) -> str:
        if self.recipe is not None:
            return terms_in_words(self.terms)
        return OF_SCORE if self.names else "none"


def score_terms(score: PropensityResults) -> list[str]:
    """The term of the score's formula that each of its columns came from."""
    return score.model._terms[: len(score.model.exog_names)]


def terms_in_words(terms: list[str]) -> str:
    shown = [term for term in dict.fromkeys(terms) if term != "Intercept"]
    return " + ".join(shown) or ("a constant" if terms else "none")


def read_adjust(
    adjust: Any,
    table: Table,
    side: tuple[Table, bool] | None,
    places: IntArray,
    eligible: BoolArray,
    score: PropensityResults,
) -> tuple[Adjustment, BoolArray]:
    """The covariates, and the eligible rows that have them.

    `side` is the table of `outcome_data`, and whether it has a calendar of its own.
    """
    if isinstance(adjust, bool | np.bool_):
        return Adjustment.of_score(score) if adjust else Adjustment([], []), eligible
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
    complete = np.isin(places, rows)
    # Rows that take no part repeat the first that does, which keeps a constant constant.
    source = np.where(complete, places, rows[0])
    factors = {code: (each.values[source], each.names) for code, each in terms.factors.items()}
    recipe = replace(design.recipe, memory=None)
    return Adjustment(design.names, design.terms, recipe, factors), complete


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
