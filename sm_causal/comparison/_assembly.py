"""From columns to a whole table, with its head, its foot and its notes."""

from typing import Any

import numpy as np

from sm_causal.comparison._columns import DIFFERENCE, FOOT, Column, Estimate, Key, Style
from sm_causal.comparison._fits import outcome_name, searched, widened
from sm_causal.comparison._sheet import UNBOUNDED, Entry, Row, Sheet
from sm_causal.core._errors import InputError, warn
from sm_causal.core.report._summary import STARS_NOTE, stars
from sm_causal.paths._results import PathResults


def sheet_of(columns: list[Column], keys: list[Key], stub: str, style: Style) -> Sheet:
    """The table with one row for each of `keys` that some column has."""
    if style.below == "robust":
        _check_sets(columns)
    errors = np.array([cell.error for column in columns for cell in column.cells.values()])
    if ((errors > 0) & (errors.round(style.digits) == 0)).any():
        warn(
            f"With digits={style.digits}, a standard error of {errors[errors > 0].min():.1g} shows "
            "as zero. Raise digits, or change the units."
        )
    rows = [
        Row(
            key[0] and style.name(key[0]),
            style.name(key[1]) if isinstance(key[1], str) else str(key[1]),
            [_entry(c.cells[key], c, style) if key in c.cells else None for c in columns],
        )
        for key in keys
        if any(key in column.cells for column in columns)
    ]
    head = list(zip(*(column.title for column in columns)))
    telling = [line for line in head if set(line) not in ({""}, {"(1)"})] or [head[-2]]
    titles, foot = list(zip(*telling)), _foot(columns, style)
    return Sheet(stub, titles, rows, foot, _notes(columns, style), style.below, style.digits)


def _check_sets(columns: list[Column]) -> None:
    if not any(column.instrumented for column in columns):
        raise InputError("below='robust' needs a fit with an instrument; use 'se' or 'ci'.")
    for column in columns:
        if column.no_sets:
            raise InputError(f"{column.name!r} has no robust sets. {column.no_sets}")


def _entry(cell: Estimate, column: Column, style: Style) -> Entry:
    # What is fixed by construction, such as the treatment's own first response, is not a finding.
    if not cell.error > 0:
        return Entry(cell.coef, "", [np.nan] * 2)
    below = [cell.error] if style.below == "se" else cell.interval
    if style.below == "robust" and (column.instrumented or cell.weak):
        below = [np.nan] * 2 if cell.robust is None else np.ravel(cell.robust.intervals).tolist()
    return Entry(cell.coef, _mark(cell, column) if style.stars else "", below)


def _mark(cell: Estimate, column: Column) -> str:
    if column.no_sets:
        return ""
    return UNBOUNDED if cell.weak else stars(cell.pvalue)


def _foot(columns: list[Column], style: Style) -> dict[str, list[str]]:
    labels = dict.fromkeys(label for c in columns for label, text in c.foot.items() if text)
    foot = {}
    for label in sorted(labels, key=lambda label: FOOT.index(label.partition(", ")[0])):
        line, comma, treatment = label.partition(", ")
        foot[style.name(line) + comma + treatment] = [c.foot.get(label, "") for c in columns]
    return foot


def _notes(columns: list[Column], style: Style) -> list[str]:
    level = f"{100 * (1 - style.alpha):g}%"
    notes = [
        {
            "se": "Standard errors in parentheses.",
            "ci": f"{level} confidence intervals in brackets.",
            "robust": f"{level} weak-instrument-robust sets in brackets.",
        }[style.below]
    ]
    if style.below == "robust":
        if any(not (column.instrumented or column.difference) for column in columns):
            notes.append("A fit with no instrument shows its usual interval.")
        if any(column.difference for column in columns):
            notes.append("A difference shows its usual interval, unless a set is unbounded.")
    if style.stars:
        notes.append(STARS_NOTE)
        if any(_mark(cell, c) == UNBOUNDED for c in columns for cell in c.cells.values()):
            notes.append(f"{UNBOUNDED} Stars are left off: the {level} robust set is unbounded.")
        unknown = dict.fromkeys(column.name for column in columns if column.no_sets)
        if unknown:
            notes.append(
                f"No stars for {', '.join(unknown)}: there is no robust set to check them."
            )
    responses = [column for column in columns if isinstance(column.fit, PathResults)]
    notes += _by_fit({c.name: _responses(c.fit, style) for c in responses}, columns)
    named = style.name(DIFFERENCE)
    differences = {c.name: c.difference for c in columns if c.title[-1].startswith(named)}
    notes += _by_fit({n: f"the difference is {d}" for n, d in differences.items() if d}, [])
    wider = {column.name: _wider(column.fit, style) for column in columns}
    notes += _by_fit({name: clause for name, clause in wider.items() if clause}, columns)
    inflated = dict.fromkeys(column.name for column in columns if searched(column.fit))
    if inflated:
        notes.append(f"The search inflates F for {', '.join(inflated)}.")
    return notes


def _by_fit(clauses: dict[str, str], columns: list[Column]) -> list[str]:
    """A sentence for each distinct clause. It names its fits, unless it holds for all `columns`."""
    distinct = list(dict.fromkeys(clauses.values()))
    if len(distinct) == 1 and all(column.name in clauses for column in columns):
        return [f"{distinct[0][0].upper()}{distinct[0][1:]}."]
    return [
        f"{', '.join(n for n, c in clauses.items() if c == each)}: {each}." for each in distinct
    ]


def _wider(fit: Any, style: Style) -> str:
    """Which errors allow for shared shocks, if any do."""
    outcomes = fit._layout.outcomes if isinstance(fit, PathResults) else [outcome_name(fit)]
    some = widened(fit, outcomes)
    if not some:
        return ""
    wider = "is the wider of Driscoll-Kraay and cluster"
    if some == outcomes:
        return f"each error {wider}"
    return f"each error for {', '.join(map(style.name, some))} {wider}, and the rest are by unit"


def _responses(fit: PathResults, style: Style) -> str:
    """What the responses are to, whose they are, and what was done to them."""
    layout = fit._layout
    if layout.levels:
        words = [f"responses to {style.name(layout.treatment)}, against {layout.baseline}"]
        words.append(getattr(fit, "_whose", ""))
        if fit._shock != 1:
            words.append(f"times {fit._shock:g}")
    elif not fit._sums_treatment:
        words = [f"responses {_shock(fit, style)}"]
    elif fit._sums_outcomes:
        words = [f"cumulative multipliers, {_shock(fit, style)}"]
    else:
        words = [f"responses {_shock(fit, style)} summed from t to t+h"]
    words += [change.words for change in fit._history if change.name != "Combined"]
    return ", ".join(filter(None, words))


def _shock(fit: PathResults, style: Style) -> str:
    """The size of the shock to treatments that are not levels."""
    if fit._combination is not None:
        sizes = {style.name(name): weight for name, weight in fit._combination.items() if weight}
    else:
        treatment = (
            "each treatment" if fit._layout.treatments else style.name(fit._layout.treatment)
        )
        if fit._shock == 1:
            return f"per unit of {treatment}"
        sizes = {treatment: 1}
    changes = (f"{size * fit._shock:g} in {name}" for name, size in sizes.items())
    return f"for a change of {' and '.join(changes)}"
