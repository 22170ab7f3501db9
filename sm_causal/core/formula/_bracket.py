"""The bracket formula, y ~ x + [d ~ z]."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Design, Recipe, Terms
from sm_causal.core.formula._expression import Memory, evaluate
from sm_causal.core.formula._parsing import regressors, split_formula
from sm_causal.core.formula._reach import names_in, reads_now, summed_columns
from sm_causal.core.formula._spellings import explaining, without_comments
from sm_causal.core.formula._text import split_top, top_level

EXAMPLE = "y ~ x + [d ~ z1 + z2]"


@dataclass(frozen=True)
class IVTerms:
    """The right-hand side of an equation with its treatments and instruments, on the whole grid."""

    controls: Terms
    treatment: Terms
    instruments: Terms

    @property
    def factors(self) -> list[Factor]:
        """All that a row needs to enter the sample."""
        parts = (self.treatment, self.instruments, self.controls)
        return [factor for terms in parts for factor in terms.factors.values()]

    def treatment_factors(self, treatment: Design) -> list[Factor]:
        """Each column of the treatments' design on the whole grid, NaN where it has no value."""
        factors, found = self.treatment.factors, []
        names = iter(treatment.names)
        for block in treatment.recipe.blocks:
            known = np.logical_and.reduce([coding.covers(factors[coding.code]) for coding in block])
            columns = Recipe([block], None).build(factors, np.flatnonzero(known))
            ahead = any(factors[coding.code].looks_ahead for coding in block)
            for column, name in zip(columns.T, names):
                values = np.full((len(known), 1), np.nan)
                values[known, 0] = column
                found.append(Factor(name, values, [name], looks_ahead=ahead))
        return found

    @property
    def endogenous(self) -> list[tuple[str, ...]]:
        """The terms of the treatments that are not among the instruments."""
        instruments = list(map(set, self.instruments.terms))
        return [term for term in self.treatment.terms if set(term) not in instruments]

    @property
    def own_instrument(self) -> bool:
        """Whether each treatment is among the instruments, as in `[d]` and `[d ~ d + z]`."""
        return not self.endogenous

    def designs(self, rows: IntArray, *, absorbed: bool = False) -> tuple[Design, Design, Design]:
        """The controls, the treatments and the instruments on some complete rows.

        With `absorbed`, fixed effects stand in for the intercept, and no design has one.
        """
        x = self.controls.design(rows, absorb_intercept=absorbed)
        constant = absorbed or () in self.controls.terms
        inside = [*self.treatment.factors.values(), *self.instruments.factors.values()]
        if not constant and (any(f.categorical for f in inside) or () in self.instruments.terms):
            constant = _spans_constant(x.values)
        d = self.treatment.design(rows, absorb_intercept=constant)
        if not d.names:
            raise InputError("The model has no treatment that varies on the sample.")
        z = self.instruments.design(rows, absorb_intercept=constant)
        if not z.names:
            raise InputError("The model has no instrument that varies on the sample.")
        if len(z.names) < len(d.names):
            raise InputError(
                f"The {len(d.names)} treatments {listing(d.names)} need at least {len(d.names)} "
                f"instruments, but have only {listing(z.names)}. Add instruments, or list a "
                "treatment that is exogenous among them too, as in '[a + b ~ z + b]'. For one "
                "treatment, put a sum or a product in I(), and write numbered levels without C()."
            )
        both = [name for name in z.names if name in x.names]
        if both:
            raise InputError(
                f"The instrument {listing(both)} is also a control; it must be one or the other."
            )
        return x, d, z


def exogenous_columns(treatment: Design, instruments: Design) -> BoolArray:
    """For each treatment, whether it is one of the instruments, however the two are spelt."""
    return np.array(
        [any(np.array_equal(d, z) for z in instruments.values.T) for d in treatment.values.T]
    )


def read_iv_formula(
    formula: Any,
    table: Table,
    scope: Mapping[str, Any],
    *,
    bare: bool = False,
    controls: str | None = None,
) -> tuple[str, IVTerms]:
    """The left-hand side as text, and the right-hand side evaluated.

    With `bare`, `[d]` is short for `[d ~ d]`. `controls` stands in for the formula's own. A constant
    is an instrument only if the bracket has a `1` and the controls have no constant.
    """
    if isinstance(formula, str):
        formula = without_comments(formula, table)
    outcome, written, treatment, instruments = split_iv_formula(formula, bare=bare)
    x = regressors(written if controls is None else controls, table, scope)
    with explaining(f"[{treatment}]"):
        d = _treatment(treatment, table, scope)
    if instruments == treatment:
        return outcome, IVTerms(x, d, d)
    z = regressors(instruments, table, scope)
    if () not in x.terms and "1" not in split_top(instruments, "+"):
        z = _without_intercept(z)
    terms = IVTerms(x, d, z)
    _warn_of_endogenous_controls(terms)
    return outcome, terms


def _without_intercept(terms: Terms) -> Terms:
    return replace(terms, terms=tuple(term for term in terms.terms if term))


def _treatment(text: str, table: Table, scope: Mapping[str, Any]) -> Terms:
    """Terms as on a right-hand side, but for one Python expression such as `100 * d` or `a - b`."""
    if not table.has(text) and (top_level(text, "+:") or _multiplies_variables(text, table)):
        return _without_intercept(regressors(text, table, scope))
    memory = Memory()
    factor = evaluate(text, table, scope, memory)
    if not table.has(text) and summed_columns(text, table.has):
        warn(
            f"The treatment {text} is one variable, the sum. Drop the parentheses for several "
            f"treatments, or write I{text} for the sum."
        )
    if not _gives_dummies(factor):
        factor = replace(factor, values=factor.numbers("The treatment"))
    return Terms({text: factor}, ((text,),), memory)


def _gives_dummies(factor: Factor) -> bool:
    """Whether a lone treatment is labels, or numbers in C() that are not a dummy as they stand."""
    if not factor.categorical:
        return False
    if not factor.numeric_levels or factor.contrast is not None:
        return True
    levels = factor.values.categories.to_numpy(dtype=float)
    return factor.code.startswith("C(") and np.diff(levels).tolist() != [1]


def _multiplies_variables(text: str, table: Table) -> bool:
    """Whether a plain product joins several variables; `100 * d` has only one."""
    if top_level(text, "-/<>=%"):
        return False
    parts = [part for part in split_top(text, "*") if part]
    return "**" not in text and sum(any(map(table.has, names_in(part))) for part in parts) > 1


def _warn_of_endogenous_controls(terms: IVTerms) -> None:
    controls = terms.controls
    constants = controls.memory.bindings.values if controls.memory else {}
    told: set[str] = set()
    for treatment in terms.endogenous:
        # In [d:s ~ z:s] it is d that needs the instrument.
        parts = [code for code in treatment if code not in terms.instruments.factors] or treatment
        holding = [
            ":".join(term)
            for term in controls.terms
            if set(term) != set(treatment)
            and ":".join(term) not in told
            and all(any(reads_now(code, part, constants) for code in term) for part in parts)
        ]
        if not holding:
            continue
        told.update(holding)
        warn(
            f"The control {listing(holding)} is built from the current value of "
            f"{':'.join(parts)!r}, so it is endogenous too, yet it is taken as exogenous and the "
            "estimates are not consistent. Move it into the bracket with an instrument of its own, "
            "as in '[d + d:s ~ z + z:s]', or lag it."
        )


def _spans_constant(x: Array) -> bool:
    """Whether some sum of the columns is constant, as that of a full set of dummies is."""
    if not x.size:
        return False
    size = np.abs(x).max(axis=0)
    x, ones = x / np.where(size > 0, size, 1), np.ones(len(x))
    return bool(np.abs(x @ np.linalg.lstsq(x, ones, rcond=None)[0] - ones).max() < 1e-9)


def take_bracket(side: str) -> tuple[str, str | None]:
    """The controls of a right-hand side, and the inside of its bracketed term if it has one."""
    marks = top_level(side, "[]")
    # A bracket that follows a name is indexing.
    spans = [(a, b) for a, b in zip(marks[::2], marks[1::2]) if side[:a].rstrip()[-1:] in ("", "+")]
    if not spans:
        return side, None
    if len(spans) > 1:
        raise InputError(
            f"{side!r} has {len(spans)} brackets, but there can be only one. Put every endogenous "
            "regressor in it, as in '[a + b ~ z1 + z2]'."
        )
    start, stop = spans[0]
    before, after = side[:start].rstrip().removesuffix("+").strip(), side[stop + 1 :].strip()
    if after[:1] not in ("", "+", "-", "#") or after in ("+", "-"):
        with explaining(side):
            raise InputError(
                f"The bracket in {side!r} must be a term of its own, joined to others by '+'."
            )
    # A comment ends with its line.
    joint = "\n" if "#" in before else " "
    if before or after.startswith("#"):
        controls = f"{before or 1}{joint}{after}"
    else:
        controls = after.removeprefix("+")
    return controls.strip() or "1", side[start + 1 : stop].strip()


def split_iv_formula(formula: Any, *, bare: bool = False) -> tuple[str, str, str, str]:
    """The outcome, the controls, the treatment and the instruments, as text."""
    outcome, side = split_formula(formula, EXAMPLE)
    controls, inside = take_bracket(side)
    parts = [] if inside is None else split_top(inside, "~")
    if bare and len(parts) == 1:
        parts *= 2
    if len(parts) != 2 or not all(parts):
        with explaining(formula):
            raise InputError(
                f"The formula {formula!r} names no instrument for a treatment. Add one term in "
                f"brackets, as in {EXAMPLE!r}."
            )
    return outcome, controls, parts[0], parts[1]
