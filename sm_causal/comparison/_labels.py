"""The user's print names."""

from collections.abc import Iterator, Mapping
from typing import Any

from sm_causal.comparison._columns import DIFFERENCE, FOOT
from sm_causal.comparison._fits import outcome_name, param_names, specification
from sm_causal.core._errors import InputError, listing, warn
from sm_causal.paths._layout import label_text
from sm_causal.paths._results import PathResults


def print_names(labels: Any, fits: Mapping[str, Any]) -> dict[str, str]:
    """`labels`, each under the spelling that tables and figures look up. Warns of unused ones."""
    if labels is not None and not isinstance(labels, Mapping):
        raise InputError(f"labels must be a dict from names to print names, not {labels!r}.")
    given = {label_text(key): str(name) for key, name in (labels or {}).items()}
    known: list[tuple[str, ...]] = [(name,) for name in (*fits, *FOOT, DIFFERENCE, "Horizon")]
    known += [spellings for fit in fits.values() for spellings in _spellings(fit)]
    unused = [key for key in given if not any(key in spellings for spellings in known)]
    if unused:
        offered = listing(dict.fromkeys(spellings[0] for spellings in reversed(known)), 20)
        warn(f"In labels, {listing(unused)} matches nothing in these fits, which have {offered}.")
    names = {each[0]: given[key] for each in known for key in reversed(each) if key in given}
    # Notes and legends must tell the fits apart, so those that share a print name are numbered.
    shown = [names.get(name, name) for name in fits]
    for number, (name, text) in enumerate(zip(fits, shown), 1):
        if shown.count(text) > 1:
            names[name] = f"{text} ({number})"
    return names


def _spellings(fit: Any) -> Iterator[tuple[str, ...]]:
    """The ways to write each of a fit's names, the full one first."""
    yield from ((name,) for names in specification(fit).values() for name in names)
    if not isinstance(fit, PathResults):
        yield from ((str(name),) for name in (*param_names(fit), outcome_name(fit)))
        return
    layout = fit._layout
    treatments = fit._combination or layout.treatments
    yield from ((name,) for name in (*layout.outcomes, layout.treatment, *treatments))
    for state in layout.states:
        yield layout.condition(state), f"{layout.by} = {label_text(state)}", label_text(state)
    for level, text in zip(layout.levels, layout.texts):
        yield layout.contrast(level), f"{layout.treatment} = {text}", text
