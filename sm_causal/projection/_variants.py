"""Controls and rows that differ by outcome and horizon: `outcome()` and `horizon()`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._limits import MAX_CELLS, MAX_COLUMNS, check_limit
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._outcomes import Outcome
from sm_causal.core.data._sample import interior, read_subset, refuse_infinite
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Terms
from sm_causal.core.formula._parsing import regressors
from sm_causal.core.formula._placeholders import fill, placeholders
from sm_causal.core.formula._text import split_top
from sm_causal.projection._design import Variant


@dataclass(frozen=True)
class Variants:
    """The distinct controls, and the distinct pairs of controls and subset, on the whole grid.

    `first` is the text of the first controls, and `varying` holds the terms that differ among them,
    as they were written. Each of `places` marks where a pair has all that is its own, and `which` says
    whose controls it takes. `variant_of` (outcomes by horizons) picks the pair of each regression.
    """

    first: str
    varying: list[str]
    controls: list[Terms]
    which: list[int]
    places: list[BoolArray]
    variant_of: IntArray

    @property
    def shared(self) -> Terms:
        """The controls that every regression has."""
        return _shared(self.controls)

    def subset(self, table: Table) -> BoolArray:
        """The rows of the frame that some regression may use."""
        return table.frame_mask(
            np.flatnonzero(np.any(self.places, axis=0) & table.timeline.present)
        )

    def build(
        self, rows: IntArray, absorbed: bool
    ) -> tuple[Array, list[str], list[str], list[Variant]]:
        """All controls side by side, zero where no regression has them; names; terms; the variants."""
        columns: dict[str, Array] = {}
        sources: dict[str, str] = {}
        own, chosen = [places[rows] for places in self.places], []
        for j, terms in enumerate(self.controls):
            used = np.any([mask for mask, at in zip(own, self.which) if at == j], axis=0)
            names = []
            if used.any():
                x = terms.design(rows[used], absorb_intercept=absorbed)
                names = x.names
                sources.update(zip(names, x.terms))
                count = len({*columns, *names})
                check_limit(count, MAX_COLUMNS, "controls over all outcomes and horizons")
                check_limit(count * len(rows), MAX_CELLS, "cells of rows by controls")
                for name, values in zip(names, x.values.T):
                    columns.setdefault(name, np.zeros(len(rows)))[used] = values
            place = {name: at for at, name in enumerate(columns)}
            chosen.append(tuple(sorted(place[name] for name in names)))
        merged = np.column_stack([np.zeros((len(rows), 0)), *columns.values()])
        return (
            merged,
            list(columns),
            [sources[name] for name in columns],
            [Variant(mask, chosen[at]) for mask, at in zip(own, self.which)],
        )


def read_variants(
    controls: str,
    subset: Any,
    outcomes: list[Outcome],
    horizons: list[int],
    table: Table,
    scope: Mapping[str, Any],
) -> Variants:
    """Evaluate the controls and the subset once for each text that the placeholders give them."""
    if "outcome" in placeholders(controls) and any(y.own_calendar for y in outcomes):
        raise InputError(
            "outcome() cannot stand for an outcome from outcome_data, which has its own calendar. "
            "Put its lags in the data, and name them."
        )
    texts: dict[str, int] = {}
    pairs: dict[tuple[int, str | None], int] = {}
    variant_of = np.zeros((len(outcomes), len(horizons)), dtype=int)
    for i, j in np.ndindex(variant_of.shape):
        text = fill(controls, table, outcome=outcomes[i].name, horizon=horizons[j])
        rule = fill(subset, table, horizon=horizons[j]) if placeholders(subset) else None
        pair = texts.setdefault(text, len(texts)), rule
        variant_of[i, j] = pairs.setdefault(pair, len(pairs))
    each = [regressors(text, table, scope) for text in texts]
    rules = dict.fromkeys(rule for _, rule in pairs)
    wanted = {rule: read_subset(table, rule or subset) for rule in rules}
    shared, holes = _shared(each).factors, []
    places = []
    for at, rule in pairs:
        own = [factor for code, factor in each[at].factors.items() if code not in shared]
        places.append(wanted[rule] & ~np.any([factor.missing for factor in own], axis=0))
        inside = wanted[rule] & interior(places[-1], table.timeline) & table.timeline.present
        holes += [factor.code for factor in own if (factor.missing & inside).any()]
        for factor in (factor for factor in own if not factor.categorical):
            refuse_infinite(factor.values, factor.names, np.flatnonzero(places[-1]), table.timeline)
    if holes:
        warn(
            f"Rows inside the sample have missing values in {listing(dict.fromkeys(holes), 4)}. Only "
            "the regressions with those controls leave them out; summary_frame() has the row counts."
        )
    several = {name for name, count in zip(["outcome", "horizon"], variant_of.shape) if count > 1}
    varying = [term for term in split_top(controls, "+") if placeholders(term) & several]
    return Variants(next(iter(texts)), varying, each, [at for at, _ in pairs], places, variant_of)


def _shared(controls: list[Terms]) -> Terms:
    first = controls[0]
    terms = tuple(term for term in first.terms if all(term in each.terms for each in controls))
    factors = {code: first.factors[code] for term in terms for code in term}
    return replace(first, factors=factors, terms=terms)
