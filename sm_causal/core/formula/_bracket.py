"""The bracket formula, y ~ x + [d ~ z]."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Design, Terms
from sm_causal.core.formula._parsing import regressors, single, split_formula
from sm_causal.core.formula._reach import names_in, reads_now
from sm_causal.core.formula._text import split_top, top_level

EXAMPLE = "y ~ x + [d ~ z1 + z2]"


@dataclass(frozen=True)
class IVTerms:
    """The right-hand side of an equation with one endogenous regressor, on the whole grid."""

    controls: Terms
    treatment: Terms
    instruments: Terms

    @property
    def factors(self) -> list[Factor]:
        """All that a row needs to enter the sample."""
        parts = (self.treatment, self.instruments, self.controls)
        return [factor for terms in parts for factor in terms.factors.values()]

    @property
    def treatment_factor(self) -> Factor:
        """The treatment as one series; an interaction is multiplied out."""
        first, *others = self.treatment.factors.values()
        if not others:
            return first
        code, values = ":".join(self.treatment.terms[0]), first.values
        for other in others:
            values = values * other.values
        return Factor(code, values, [code], looks_ahead=bool(self.treatment.leads))

    @property
    def own_instrument(self) -> bool:
        """Whether the treatment is among its instruments, as in `[d]` and `[d ~ d + z]`."""
        return set(self.treatment.terms[0]) in map(set, self.instruments.terms)

    def designs(self, rows: IntArray, *, absorbed: bool = False) -> tuple[Design, Design, Design]:
        """The controls, the treatment and the instruments on some complete rows.

        With `absorbed`, fixed effects stand in for the intercept, and no design has one.
        """
        x = self.controls.design(rows, absorb_intercept=absorbed)
        d = self.treatment.design(rows)
        if len(d.names) != 1:
            raise InputError(f"There must be exactly one endogenous regressor, not {len(d.names)}.")
        constant = absorbed or () in self.controls.terms
        dummies = any(factor.categorical for factor in self.instruments.factors.values())
        if not constant and (dummies or () in self.instruments.terms):
            constant = _spans_constant(x.values)
        z = self.instruments.design(rows, absorb_intercept=constant)
        if not z.names:
            raise InputError("The model has no instrument that varies on the sample.")
        both = [name for name in z.names if name in x.names]
        if both:
            raise InputError(
                f"The instrument {listing(both)} is also a control; it must be one or the other."
            )
        return x, d, z


def read_iv_formula(
    formula: Any, table: Table, scope: Mapping[str, Any], *, bare: bool = False
) -> tuple[str, IVTerms]:
    """The left-hand side as text, and the right-hand side evaluated.

    With `bare`, `[d]` is short for `[d ~ d]`. A constant is an instrument only if the bracket has
    a `1` and the controls have no constant.
    """
    outcome, controls, treatment, instruments = split_iv_formula(formula, bare=bare)
    x, d = regressors(controls, table, scope), _treatment(treatment, table, scope)
    if instruments == treatment:
        return outcome, IVTerms(x, d, d)
    z = regressors(instruments, table, scope)
    if () not in x.terms and "1" not in split_top(instruments, "+"):
        z = replace(z, terms=tuple(term for term in z.terms if term))
    terms = IVTerms(x, d, z)
    if not terms.own_instrument:
        _warn_of_endogenous_controls(terms)
    return outcome, terms


def _treatment(text: str, table: Table, scope: Mapping[str, Any]) -> Terms:
    """One Python expression, or an interaction of numeric ones."""
    several = "There can be only one endogenous regressor"
    if table.has(text):
        return single(text, table, scope, "The treatment")
    if len(split_top(text, "+")) > 1:
        raise InputError(f"{several}, not {text!r}.")
    if len(split_top(text, ":")) > 1:
        terms = regressors(f"0 + {text}", table, scope)
        if len(terms.terms) != 1 or any(f.categorical for f in terms.factors.values()):
            raise InputError(
                f"{several}, but {text!r} gives several. Interact the treatment with a numeric "
                "variable, such as a column of 0 and 1."
            )
        return terms
    terms = single(text, table, scope, "The treatment")
    if _multiplies_variables(text, table):
        raise InputError(
            f"{several}, but in a formula {text!r} stands for each variable and their product. "
            f"For the product alone, write 'I({text})'."
        )
    return terms


def _multiplies_variables(text: str, table: Table) -> bool:
    """Whether a plain product joins several variables; `100 * d` has only one."""
    if top_level(text, "-/<>=%"):
        return False
    parts = [part for part in split_top(text, "*") if part]
    return "**" not in text and sum(any(map(table.has, names_in(part))) for part in parts) > 1


def _warn_of_endogenous_controls(terms: IVTerms) -> None:
    treatment, controls = terms.treatment.terms[0], terms.controls
    # In [d:s ~ z:s] it is d that needs the instrument.
    parts = [code for code in treatment if code not in terms.instruments.factors] or treatment
    constants = controls.memory.bindings.values if controls.memory else {}
    holding = [
        ":".join(term)
        for term in controls.terms
        if set(term) != set(treatment)
        and all(any(reads_now(code, part, constants) for code in term) for part in parts)
    ]
    if holding:
        warn(
            f"The control {listing(holding)} is built from the current value of "
            f"{':'.join(parts)!r}, so it is endogenous too, yet it is taken as exogenous and the "
            "estimates are not consistent. There can be only one endogenous regressor: drop the "
            "control, or lag it."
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
            f"There can be only one endogenous regressor, but {side!r} has {len(spans)} brackets."
        )
    start, stop = spans[0]
    before, after = side[:start].rstrip().removesuffix("+").strip(), side[stop + 1 :].strip()
    if after[:1] not in ("", "+", "-") or after in ("+", "-"):
        raise InputError(
            f"The bracket in {side!r} must be a term of its own, joined to others by '+'."
        )
    controls = f"{before} {after}" if before else after.removeprefix("+")
    return controls.strip() or "1", side[start + 1 : stop].strip()


def split_iv_formula(formula: Any, *, bare: bool = False) -> tuple[str, str, str, str]:
    """The outcome, the controls, the treatment and the instruments, as text."""
    outcome, side = split_formula(formula, EXAMPLE)
    controls, inside = take_bracket(side)
    parts = [] if inside is None else split_top(inside, "~")
    if bare and len(parts) == 1:
        parts *= 2
    if len(parts) != 2 or not all(parts):
        raise InputError(
            f"The formula {formula!r} names no instrument for a treatment. Add one term in "
            f"brackets, as in {EXAMPLE!r}."
        )
    return outcome, controls, parts[0], parts[1]
