"""From what the user names to columns on the rows of the fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._limits import MAX_COLUMNS, check_limit
from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._outcomes import Outcome, outcomes_of, read_outcomes, stack_responses
from sm_causal.core.data._sample import interior
from sm_causal.core.formula._parsing import variables
from sm_causal.core.inference._linalg import is_constant
from sm_causal.propensity._record import Record
from sm_causal.propensity.independence._parametric import Untestable
from sm_causal.propensity.independence._ties import restore_ties

_FEWEST_ROWS = 10
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Subject:
    """What one test examines: columns on the rows of the fit, with NaN where they are absent."""

    name: str
    values: Array
    horizon: int | str | None = None

    @property
    def labels(self) -> dict[str, Any]:
        if self.horizon is None:
            return {"variable": self.name}
        return {"outcome": self.name, "horizon": self.horizon}

    def rows(self, given: Array | None = None) -> IntArray:
        absent = np.isnan(self.values).any(axis=1)
        return np.flatnonzero(~(absent if given is None else absent | np.isnan(given).any(axis=1)))

    def check(self, rows: IntArray, n_params: int) -> None:
        """Raise `Untestable` unless these rows can support a test."""
        needed = max(_FEWEST_ROWS, n_params + 2)
        if not len(rows):
            raise Untestable("is absent for every decision")
        if len(rows) < needed:
            raise Untestable(f"has too few rows (a test needs {needed})")
        if is_constant(self.values[rows]).any():
            raise Untestable("is constant" if self.values.shape[1] == 1 else "has a constant part")


def read_responses(
    fit: Record, outcomes: Any, horizons: list[int], response: str, scope: Mapping[str, Any]
) -> list[Subject]:
    """One subject for each outcome and horizon."""
    found = read_outcomes(outcomes, fit.table, scope)
    values = stack_responses(found, fit.table.timeline, fit.rows, horizons, response)
    subjects = []
    for outcome, responses in zip(found, values.transpose(1, 2, 0)):
        size = np.abs(outcome.values[np.isfinite(outcome.values)]).max(initial=0)
        for horizon, y in zip(horizons, responses):
            terms = {"level": 0, "cumulative": horizon}.get(response, 1)
            y = restore_ties(y, _ROUNDING * size * terms)
            subjects.append(Subject(outcome.name, y[:, None], horizon))
    return subjects


def read_covariates(
    fit: Record, items: Any, option: str, scope: Mapping[str, Any]
) -> list[Subject]:
    """One subject for each column, at the date of the decision; None means the score's own."""
    own = dict(zip(fit.names, fit.x.T))
    if items is None:
        items = [name for name, constant in zip(own, is_constant(fit.x)) if not constant]
    listed = isinstance(items, list | tuple) and not any(isinstance(x, int | float) for x in items)
    if getattr(items, "inferred_type", None) == "string":
        items, listed = list(items), True
    table, rows = fit.table, fit.rows
    columns: list[tuple[str, Array]] = []
    for item in items if listed else [items]:
        if isinstance(item, str) and item in own:
            columns.append((item, own[item]))
            continue
        if isinstance(item, str):
            factors = [_as_numbers(factor, rows) for factor in variables(item, table, scope)]
            found = outcomes_of(factors, table.timeline)
        else:
            found = read_outcomes([item], table, scope)
        columns += _at_decisions(found, fit)
    names = [name for name, _ in columns]
    repeated = [name for at, name in enumerate(names) if name in names[:at]]
    if repeated:
        raise InputError(f"{option} lists {listing(repeated)} twice.")
    return [Subject(name, restore_ties(values)[:, None]) for name, values in columns]


def _at_decisions(found: Sequence[Outcome], fit: Record) -> Iterator[tuple[str, Array]]:
    for item in found:
        yield (
            item.name,
            item.responses(fit.table.timeline, fit.rows, [0], "level")[:, 0],
        )


def _as_numbers(factor: Factor, rows: IntArray) -> Factor:
    """A categorical variable becomes a dummy for each of its levels in the sample but the first."""
    if not factor.categorical:
        return factor
    codes = factor.values.codes
    present = np.unique(codes[rows][codes[rows] >= 0])[1:]
    if not present.size:
        raise InputError(f"{factor.code!r} is constant on the sample, so it cannot be tested.")
    check_limit(len(present), MAX_COLUMNS, f"dummies for {factor.code!r}")
    dummies = np.where(codes[:, None] < 0, np.nan, codes[:, None] == present)
    names = [f"{factor.code}[T.{level}]" for level in factor.values.categories[present]]
    return Factor(factor.code, dummies, names)


def join(subjects: list[Subject], n_params: int) -> Subject:
    """All the subjects as one, each of which must be fit for a test."""
    for subject in subjects:
        try:
            subject.check(subject.rows(), n_params)
        except Untestable as reason:
            raise InputError(
                f"{_describe(subject.name, str(reason), [subject.horizon])}. Leave it out of the "
                "joint test."
            ) from None
    names = ", ".join(dict.fromkeys(subject.name for subject in subjects))
    horizons = list(dict.fromkeys(subject.horizon for subject in subjects))
    horizon = horizons[0] if len(horizons) == 1 else ", ".join(map(str, horizons))
    return Subject(names, np.hstack([subject.values for subject in subjects]), horizon)


def _describe(name: str, reason: str, horizons: list[Any]) -> str:
    if horizons == [None]:
        return f"The variable {name!r} {reason}"
    return (
        f"The outcome {name!r} {reason} at horizon{'s' * (len(horizons) > 1)} {listing(horizons)}"
    )


def report_failures(subjects: list[Subject], reasons: list[str | None]) -> list[str]:
    """Refuse a subject that fails at every horizon, and warn once of the rest. Returns notes."""
    failed: dict[tuple[str, str], list[Any]] = {}
    for subject, reason in zip(subjects, reasons):
        if reason is not None:
            failed.setdefault((subject.name, reason), []).append(subject.horizon)
    standing = {subject.name for subject, reason in zip(subjects, reasons) if reason is None}
    lost = [_describe(*key, at) for key, at in failed.items() if key[0] not in standing]
    if lost:
        raise InputError(
            f"{'. '.join(lost[:3])}, so it cannot be tested. Check its values and dates"
            f"{'' if subjects[0].horizon is None else ', and the horizons'}."
        )
    if not failed:
        return []
    described = ". ".join(_describe(*key, at) for key, at in list(failed.items())[:8])
    note = f"{described}. Those tests are NaN; the others stand."
    warn(note)
    return [note]


def warn_of_gaps(fit: Record, subjects: list[Subject]) -> None:
    """Warn once of decisions that lack a value although earlier and later ones have it."""
    timeline, rows = fit.table.timeline, fit.rows
    gaps: dict[str, int] = {}
    for subject in subjects:
        usable = np.zeros(len(timeline), dtype=bool)
        usable[rows[subject.rows()]] = True
        inside = rows[(interior(usable, timeline) & ~usable)[rows]]
        if inside.size:
            gaps.setdefault(subject.name, int(inside[0]))
    if gaps:
        warn(
            f"{listing(gaps)} has missing values inside the sample, first for the decision at "
            f"{timeline.where(next(iter(gaps.values())))}. Each test uses the decisions that have "
            "its values, and its nobs counts them."
        )
