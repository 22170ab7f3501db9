"""Which correction `bias_correction=True` makes, where it is refused, and what results say of it."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.paths._base import Change
from sm_causal.paths._derived import DerivedPaths
from sm_causal.projection._bias import correction_matrices, spillovers
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._jackknife import Jackknifed
from sm_causal.projection._partial import partial_out
from sm_causal.projection._projections import Projections

_R = TypeVar("_R", bound=DerivedPaths)

_NAME, _REMEDY = "Bias correction", "Fit without bias_correction."
_SERIES = Change(
    _NAME,
    "Herbst and Johannsen",
    "corrected for the bias of a short sample (Herbst and Johannsen)",
    _REMEDY,
    "Responses are corrected for the bias of a short sample (Herbst and Johannsen, 2024), and their "
    "errors allow for the correction.",
)
_PANEL = Change(
    _NAME,
    "split-panel jackknife",
    "corrected for Nickell bias by the split-panel jackknife",
    _REMEDY,
    "Responses are corrected for Nickell bias by the split-panel jackknife (Mei, Sheng and Shi, 2023).",
)


def correctable(projections: Projections) -> Projections:
    """The regressions of a fit with `bias_correction`; refuses one that has no correction."""
    design = projections.design
    if design.sample.clock.unit is None:
        if obstacle := series_obstacle(design) or lacking_horizons(design):
            raise InputError(
                "In a single series, bias_correction=True works out each response's bias from the "
                f"earlier responses. {obstacle}"
            )
        return projections
    if not _has_unit_effects(design):
        raise InputError(
            "In a panel, bias_correction=True removes the bias that unit effects cause, and this "
            "model has none. Absorb the column of groups=, or fit without the correction."
        )
    return Jackknifed(**vars(projections))


def series_obstacle(design: ProjectionDesign) -> str:
    """Why the correction does not hold for a single series, if it does not."""
    if design.multiplier:
        return "That does not hold for a multiplier, which is a ratio. Fit without the correction."
    if changes := [y.name for y, kind in zip(design.outcomes, design.kinds) if kind == "change"]:
        return (
            f"With response='change', those of {listing(changes)} leave out the response on impact. "
            "Use 'long_difference'."
        )
    steps = design.timeline.calendar.label
    if others := [y.name for y in design.outcomes if y.timeline.calendar.label != steps]:
        return (
            f"That needs horizons in the steps of the treatment, but {listing(others)} is on "
            "another calendar. Put both on one calendar."
        )
    return ""


def lacking_horizons(design: ProjectionDesign) -> str:
    last = max(design.horizons)
    if lacking := sorted(set(range(last)) - set(design.horizons)):
        return f"The fit lacks the horizon(s) {listing(lacking, 4)}: use horizons={last}."
    return "" if last > 0 else "That needs a horizon above 0."


def _has_unit_effects(design: ProjectionDesign) -> bool:
    """Whether the controls and effects explain whatever is constant within units."""
    unit = design.sample.clock.unit
    assert unit is not None
    block = next(design.blocks(design.instruments, np.zeros(1, dtype=int)))
    levels = np.random.default_rng(0).normal(size=unit.max() + 1)
    return not partial_out(replace(block, y=levels[None, unit])).y.any()


def corrected(results: _R, projections: Projections) -> _R:
    """The results of `correctable` regressions, with their correction made and recorded."""
    if isinstance(projections, Jackknifed):
        change = _PANEL
        if projections.as_published:
            note = "The errors are theirs, and too small if one half has most of the variation."
            change = change._replace(note=f"{change.note} {note}")
        results._changes = [tuple(change)]
    else:
        design, raw = projections.design, results
        spillover = spillovers(design, projections.selection, raw._counts)
        exact = ~(raw._cov.diagonal() > 0)
        results = raw._mapped(correction_matrices(spillover, design.horizons, exact), _SERIES)
        if (lost := results.params.isna() & raw.params.notna()).any():
            warn(
                "The correction needs every earlier response, and some are NaN. So these are NaN too: "
                f"{listing(lost.index[lost], 4)}."
            )
        results._counts, results._fvalues = raw._counts, raw._fvalues
        results._variation = raw._variation
        results.model = raw.model._centred_on(results.params.to_numpy(), results._cov)
        del results.llf
    results._label += ", corrected"
    return results
