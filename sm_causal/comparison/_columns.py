"""From fits to the columns of a table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_causal.comparison._sheet import Entry, Row, Sheet
from sm_causal.core._errors import InputError, warn
from sm_causal.core._types import Array
from sm_causal.core.report._summary import STARS_NOTE, stars
from sm_causal.iv import ConfidenceSet, SubsampleIVResults
from sm_causal.paths._results import PathResults

Key = tuple[str, Any]
FOOT = ("Outcome", "Observations", "First-stage F", "Covariance")


@dataclass(frozen=True)
class Style:
    """The checked options of a table."""

    digits: int
    stars: bool
    below: str
    alpha: float
    names: Mapping[Any, str]

    def name(self, key: Any, default: str | None = None) -> str:
        return self.names.get(key, default or str(key))

    @property
    def needs_sets(self) -> bool:
        return self.stars or self.below == "robust"


@dataclass(frozen=True)
class Column:
    """Some of a fit's parameters: `places` maps each row's (outcome, label) to a position.

    `title` ends with the fit's name and then its state and level.
    `sets` holds robust sets by position. It is None for a fit with no instrument, and the reason as
    text if they cannot be had. `weak` are the positions that an unbounded set leaves without stars.
    """

    title: tuple[str, ...]
    fit: Any
    places: dict[Key, int]
    foot: dict[str, str]
    sets: dict[int, ConfidenceSet] | str | None = None
    weak: frozenset[int] = frozenset()


def static_column(title: str, fit: Any, params: list[str], style: Style) -> Column:
    names = list(fit.params.index)
    places = {("", name): names.index(name) for name in params if name in names}
    foot = {"Outcome": style.name(fit.model.endog_names), "Observations": f"{fit.nobs:,.0f}"}
    if not isinstance(fit, SubsampleIVResults):
        return Column((title, ""), fit, places, foot)
    foot["First-stage F"] = f"{fit.first_stage.fvalue:.1f}"
    try:
        sets = {names.index(fit._effect): fit.conf_set(style.alpha)} if style.needs_sets else {}
    except InputError as error:
        return Column((title, ""), fit, places, foot, str(error), frozenset(places.values()))
    # The controls' coefficients move with the effect, so their tests fail with it.
    weak = places.values() if any(not found.is_bounded for found in sets.values()) else ()
    return Column((title, ""), fit, places, foot, sets, frozenset(weak))


def response_columns(
    title: str, fit: PathResults, outcomes: list[str], horizons: list[int], style: Style
) -> Iterator[Column]:
    layout = fit._layout
    for labels, paths in layout.groups("state", "level"):
        places = {
            (y, h): int(at)
            for y, path in zip(layout.outcomes, paths)
            for h, at in zip(layout.horizons, path)
            if y in outcomes and h in horizons
        }
        if not places:
            continue
        words, shown = [], np.array(list(places.values()))
        if "state" in labels:
            state = labels["state"]
            words.append(style.name(layout.condition(state)))
        if "level" in labels:
            level = layout.texts[layout.levels.index(labels["level"])]
            short = f"{style.name(layout.treatment)} = {level}"
            words.append(style.name(layout.contrast(labels["level"]), default=short))
        foot, sets = {"Observations": _span(fit._counts[shown], ",.0f")}, None
        if fit._fvalues is not None and np.isfinite(fit._fvalues).any():
            foot["First-stage F"] = _span(fit._fvalues[shown], ".1f")
            sets = _response_sets(fit, shown, style)
        weak = places.values() if isinstance(sets, str) else []
        if isinstance(sets, dict):
            weak = [at for at, found in sets.items() if not found.is_bounded]
        yield Column((title, ", ".join(words)), fit, places, foot, sets, frozenset(weak))


def beside(column: Column, outcome: str) -> Column:
    """A column of one outcome, with that outcome in its head."""
    places = {("", h): at for (_, h), at in column.places.items()}
    return replace(column, title=(outcome, *column.title), places=places)


def _response_sets(fit: Any, positions: Array, style: Style) -> dict[int, ConfidenceSet] | str:
    try:
        found = fit._robust_sets(positions, style.alpha) if style.needs_sets else []
    except InputError as error:
        return str(error)
    return {at: each for at, each in zip(positions.tolist(), found) if each is not None}


def _span(values: Array, form: str) -> str:
    values = values[np.isfinite(values)]
    ends = (format(f(values), form) for f in (np.min, np.max) if values.size)
    return " to ".join(dict.fromkeys(ends))


def _entries(column: Column, style: Style) -> dict[Key, Entry]:
    fit, sets = column.fit, column.sets
    if isinstance(sets, str) and style.below == "robust":
        raise InputError(f"{column.title[-2]!r} has no robust sets. {sets}")
    coef, errors, pvalues, bounds = (
        np.asarray(x) for x in (fit.params, fit.bse, fit.pvalues, fit.conf_int(style.alpha))
    )
    entries = {}
    for key, at in column.places.items():
        below = [errors[at]] if style.below == "se" else bounds[at].tolist()
        if style.below == "robust" and isinstance(sets, dict):
            below = np.ravel(sets[at].intervals).tolist() if at in sets else [np.nan] * 2
        # What is fixed by construction, such as the treatment's own first response, is not a finding.
        if not errors[at] > 0:
            below = [np.nan] * 2
        starred = style.stars and errors[at] > 0 and at not in column.weak
        entries[key] = Entry(coef[at], stars(pvalues[at]) * bool(starred), below)
    return entries


def _notes(columns: list[Column], style: Style) -> list[str]:
    level = f"{100 * (1 - style.alpha):g}%"
    notes = [
        {
            "se": "Standard errors in parentheses.",
            "ci": f"{level} confidence intervals in brackets.",
            "robust": f"{level} weak-instrument-robust sets in brackets.",
        }[style.below]
    ]
    if style.below == "robust" and any(column.sets is None for column in columns):
        notes.append("A fit with no instrument shows its usual interval.")
    if style.stars:
        notes.append(STARS_NOTE)
        if any(column.weak and isinstance(column.sets, dict) for column in columns):
            notes.append(f"Stars are left off where the {level} robust set is unbounded.")
        unknown = dict.fromkeys(c.title[-2] for c in columns if isinstance(c.sets, str))
        if unknown:
            notes.append(
                f"No stars for {', '.join(unknown)}: there is no robust set to check them."
            )
    shocks = {c.title[-2]: _shock(c.fit, style) for c in columns if isinstance(c.fit, PathResults)}
    if len(set(shocks.values())) == 1:
        notes.append(f"Responses {next(iter(shocks.values()))}.")
    else:
        notes += [f"{name}: responses {shock}." for name, shock in shocks.items()]
    searched = dict.fromkeys(c.title[-2] for c in columns if _searched(c.fit))
    if searched:
        notes.append(f"The search inflates F for {', '.join(searched)}.")
    return notes


def _shock(fit: PathResults, style: Style) -> str:
    layout = fit._layout
    size = "unit" if fit._shock == 1 else f"{fit._shock:g} units"
    words = f"per {size} of {style.name(layout.treatment)}"
    if layout.levels:
        words = f"to {style.name(layout.treatment)}, against {layout.baseline}"
        words += f", times {fit._shock:g}" * (fit._shock != 1)
    return words + ", summed over horizons" * fit._cumulated


def _searched(fit: Any) -> bool:
    if isinstance(fit, SubsampleIVResults):
        return fit._estimator.searched
    return getattr(fit, "_searched", False)


def sheet_of(columns: list[Column], keys: list[Key], stub: str, style: Style) -> Sheet:
    """The table with one row for each of `keys` that some column has."""
    if style.below == "robust" and all(column.sets is None for column in columns):
        raise InputError("below='robust' needs a fit with an instrument; use 'se' or 'ci'.")
    entries = [_entries(column, style) for column in columns]
    errors = np.concatenate([np.asarray(c.fit.bse)[list(c.places.values())] for c in columns])
    if ((errors > 0) & (errors.round(style.digits) == 0)).any():
        warn(
            f"With digits={style.digits}, a standard error of {errors[errors > 0].min():.1g} shows "
            "as zero. Raise digits, or change the units."
        )
    rows = [
        Row(
            key[0] and style.name(key[0]),
            style.name(key[1]) if isinstance(key[1], str) else str(key[1]),
            [found.get(key) for found in entries],
        )
        for key in keys
        if any(key in found for found in entries)
    ]
    feet = [column.foot | {"Covariance": column.fit.cov_type} for column in columns]
    foot = {
        style.name(label): [found.get(label, "") for found in feet]
        for label in FOOT
        if any(label in found for found in feet)
    }
    head = list(zip(*(column.title for column in columns)))
    telling = [line for line in head if set(line) not in ({""}, {"(1)"})] or [head[-2]]
    titles = list(zip(*telling))
    return Sheet(stub, titles, rows, foot, _notes(columns, style), style.below, style.digits)
