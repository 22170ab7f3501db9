"""From evaluated terms to a design matrix, and again for a new frame."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from sm_causal.core._errors import InputError, listing
from sm_causal.core._limits import MAX_CELLS, MAX_COLUMNS, check_limit
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._factor import Factor
from sm_causal.core.formula._expression import Memory
from sm_causal.core.formula._reach import looks_ahead
from sm_causal.core.storage._stored import Saved


@dataclass(frozen=True)
class Coding(Saved):
    """How one factor enters a block of columns; a categorical one has levels and a contrast."""

    code: str
    names: list[str]
    levels: list[Any] | None = None
    contrast: Array | None = None

    def covers(self, factor: Factor) -> BoolArray:
        """The places where the factor has a value, and of a level that is coded."""
        return ~factor.missing if self.levels is None else factor.values.isin(self.levels)

    def columns(self, factor: Factor, rows: IntArray) -> Array:
        if self.levels is None or self.contrast is None:
            values = factor.numbers("The regressor")[rows]
            if values.shape[1] != len(self.names):
                raise InputError(
                    f"{self.code!r} must have {len(self.names)} columns, as in the fit."
                )
            return values
        labels = factor.values[rows] if factor.categorical else factor.values[rows, 0]
        labels = pd.Categorical(labels).remove_unused_categories()
        number = {level: position for position, level in enumerate(self.levels)}
        unseen = [label for label in labels.categories if label not in number]
        if unseen:
            raise InputError(f"{self.code!r} has levels that the fit never saw: {listing(unseen)}.")
        return self.contrast[[number[label] for label in labels.categories]][labels.codes]


@dataclass(frozen=True)
class Recipe(Saved):
    """A design without its rows. Each block is the product of its factors' columns.

    `memory` is None if the columns came from arrays and not from a formula.
    """

    blocks: list[list[Coding]]
    memory: Memory | None

    @property
    def leads(self) -> list[str]:
        """The factors whose value at t depends on a later period."""
        if self.memory is None:
            return []
        codes = dict.fromkeys(coding.code for block in self.blocks for coding in block)
        return [code for code in codes if looks_ahead(code, self.memory.bindings.values)]

    def build(self, factors: Mapping[str, Factor], rows: IntArray) -> Array:
        widths = [math.prod(len(coding.names) for coding in block) for block in self.blocks]
        built, at = np.ones((len(rows), sum(widths))), 0
        for block, width in zip(self.blocks, widths):
            if block:
                parts = (coding.columns(factors[coding.code], rows) for coding in block)
                built[:, at : at + width] = functools.reduce(_interact, parts)
            at += width
        return built


def _interact(first: Array, second: Array) -> Array:
    """Each product of a column of one and a column of the other; the first's vary fastest."""
    width = first.shape[1] * second.shape[1]
    return (second[:, :, None] * first[:, None, :]).reshape(len(first), width)


@dataclass(frozen=True)
class Design:
    """A design matrix on the sample, with the term that each column came from."""

    values: Array
    names: list[str]
    terms: list[str]
    recipe: Recipe


@dataclass(frozen=True)
class Terms:
    """Factors on the whole grid, and the products of them that form the terms; () is the intercept."""

    factors: dict[str, Factor] = field(default_factory=dict)
    terms: tuple[tuple[str, ...], ...] = ()
    memory: Memory | None = None

    @classmethod
    def of(cls, factor: Factor) -> "Terms":
        """The columns of an array, exactly as given."""
        numeric = Factor(factor.code, factor.numbers("The regressor"), factor.names)
        return cls({factor.code: numeric}, ((factor.code,),))

    @property
    def leads(self) -> list[str]:
        """The factors whose value at t depends on a later period."""
        return [code for code, factor in self.factors.items() if factor.looks_ahead]

    def design(self, rows: IntArray, *, absorb_intercept: bool = False) -> Design:
        """The matrix on some complete rows; levels that do not occur there get no column.

        With `absorb_intercept`, dummies are coded as if there were an intercept, which is left out.
        """
        terms = list(self.terms)
        if absorb_intercept and () not in terms:
            terms.insert(0, ())
        if any(factor.categorical for factor in self.factors.values()):
            blocks = self._code_categories(terms, rows)
        else:
            terms.sort(key=bool)
            blocks = [(t, [Coding(code, self.factors[code].names) for code in t]) for t in terms]
        blocks = [(term, block) for term, block in blocks if term or not absorb_intercept]
        width = sum(math.prod(len(coding.names) for coding in block) for _, block in blocks)
        check_limit(width, MAX_COLUMNS, "regressors", "Use fewer terms.")
        check_limit(width * len(rows), MAX_CELLS, "cells of rows by regressors")
        names, sources = [], []
        for term, block in blocks:
            for parts in itertools.product(*(coding.names for coding in reversed(block))):
                names.append(":".join(reversed(parts)) or "Intercept")
                sources.append(":".join(term) or names[-1] if self.memory else names[-1])
        recipe = Recipe([block for _, block in blocks], self.memory)
        return Design(recipe.build(self.factors, rows), names, sources, recipe)

    def _code_categories(
        self, terms: list[tuple[str, ...]], rows: IntArray
    ) -> list[tuple[tuple[str, ...], list[Coding]]]:
        """Ask patsy, on one stand-in row, which contrasts keep the design at full rank."""
        probes = {code: _Probe(factor, rows) for code, factor in self.factors.items()}
        wanted = [patsy.Term([probes[code] for code in term]) for term in terms]
        try:
            (info,) = patsy.design_matrix_builders([wanted], lambda: iter([{}]), 0)
        except Exception as error:
            cause = getattr(error, "message", error)
            raise InputError(f"The categorical terms cannot be coded: {cause}.") from error
        return [
            (
                tuple(probe.name() for probe in term.factors),
                [probe.coding(part.contrast_matrices.get(probe)) for probe in part.factors],
            )
            for term, parts in info.term_codings.items()
            for part in parts
        ]


class _Probe:
    """A factor in patsy's protocol that shows only its width or its levels."""

    origin = None

    def __init__(self, factor: Factor, rows: IntArray) -> None:
        self.factor = factor
        self.levels = None
        if factor.categorical:
            self.levels = factor.values[rows].remove_unused_categories().categories.tolist()
            remedy = "Is it meant to be categorical?"
            check_limit(len(self.levels), MAX_COLUMNS, f"dummies for {factor.code!r}", remedy)

    def name(self) -> str:
        return self.factor.code

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        if self.levels is None:
            return np.zeros((1, len(self.factor.names)))
        return patsy.builtins.C(self.levels[:1], self.factor.contrast, self.levels)

    def coding(self, contrast: Any) -> Coding:
        code = self.factor.code
        if contrast is None:
            return Coding(code, self.factor.names)
        names = [code + suffix for suffix in contrast.column_suffixes]
        return Coding(code, names, self.levels, np.asarray(contrast.matrix))
