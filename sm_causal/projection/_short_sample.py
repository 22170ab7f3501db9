"""Warn where a short sample may bias projections, and name the remedies that are left."""

import numpy as np

from sm_causal.core._errors import listing, warn
from sm_causal.core._types import BoolArray
from sm_causal.paths._layout import Layout
from sm_causal.paths._nickell import MOST_BIAS, check_nickell, name_biased, responding
from sm_causal.projection._bias import rough_bias, spillovers
from sm_causal.projection._correction import lacking_horizons, series_obstacle
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._projections import Projections, Responses
from sm_causal.projection._roots import UnitRoots, persistent_outcomes

# In its own standard errors, where an estimate of the bias counts as more than noise.
_BEYOND_NOISE = 3
# The shares of the sample from which a horizon is checked, and is long beside a unit root.
_CHECKED, _LONG = 1 / 100, 1 / 15
# Each half needs two rows of a unit.
_FEWEST_FOR_HALVES = 4
_CORRECTION = "bias_correction=True in IVImpulseResponse.fit()"
_NO_EFFECTS = "If the shock is unrelated to the units' levels, leave the unit effects out."


def check_bias(
    projections: Projections, found: Responses, layout: Layout, corrected: bool
) -> list[str]:
    """Returns the summary's notes. With `corrected`, only what the correction leaves is judged."""
    design, last = projections.design, max(layout.horizons)
    errors, roots = np.sqrt(found.cov.diagonal()), UnitRoots(projections)
    if design.sample.clock.unit is not None:
        return check_nickell(
            found.nickell,
            found.coef,
            errors,
            layout,
            _nickell_remedy(found, layout, corrected),
            corrected=corrected,
            has_unit_root=lambda outcome: (
                not design.multiplier and bool(roots.behind([outcome])[outcome])
            ),
        )
    # A multiplier has the bias above and below the line, where it largely cancels.
    if design.multiplier:
        return []
    real, share = responding(found.coef, errors, layout), last / found.used.sum()
    outcomes = np.unique(np.flatnonzero(real) // (len(real) // len(layout.outcomes))).tolist()
    cause = ""
    if share >= _LONG:
        cause = _unit_root(design, roots.behind(outcomes), corrected)
    if share > _CHECKED and outcomes and not (cause or corrected):
        cause = _long_horizons(projections, found, layout, real)
    notes = _earlier_shocks(projections, outcomes)
    if cause:
        notes.append(f"The horizons are long for this sample, so {cause}")
    for note in notes:
        warn(note)
    return notes


def _nickell_remedy(found: Responses, layout: Layout, corrected: bool) -> str:
    periods, horizons = found.nickell["periods"], np.resize(layout.horizons, len(found.coef))
    if ((periods > 0) & (periods < _FEWEST_FOR_HALVES)).any():
        return _NO_EFFECTS
    if not corrected:
        return f"Use {_CORRECTION}."
    long = (periods > 0) & (4 * horizons > periods)
    if not long.any():
        return _NO_EFFECTS
    return (
        f"From {horizons[long].min()} on, the horizon exceeds a quarter of a unit's periods: stop "
        f"before it, or report those responses as partly corrected. {_NO_EFFECTS}"
    )


def _earlier_shocks(projections: Projections, outcomes: list[int]) -> list[str]:
    """With no lags to absorb them, earlier shocks stay in the error, and the mean mixes them in."""
    slow = persistent_outcomes(projections, outcomes)
    if not slow:
        return []
    names = listing([projections.design.outcomes[j].name for j in slow], 3)
    return [
        f"The controls leave {names} highly persistent, so earlier shocks stay in the errors and "
        f"bias the responses. Control for more lags of {names}."
    ]


def _unit_root(design: ProjectionDesign, behind: dict[int, list[str]], corrected: bool) -> str:
    """A unit root shrinks the very estimates from which the bias is judged, so it warns by itself."""
    outcomes = [j for j in behind if behind[j]]
    controls = dict.fromkeys(name for j in outcomes for name in behind[j])
    if not outcomes:
        return ""
    names = [design.outcomes[j].name for j in outcomes]
    levels = [name for name, j in zip(names, outcomes) if design.kinds[j] == "level"]
    also = f", with response='long_difference' for {listing(levels, 3)}" if levels else ""
    return (
        f"later responses of {listing(names, 3)} may {'still ' if corrected else ''}be biased toward "
        f"zero: there may be a unit root in the control(s) {listing(controls, 3)}. Use shorter "
        f"horizons, or take differences of those controls{also}."
    )


def _long_horizons(
    projections: Projections, found: Responses, layout: Layout, real: BoolArray
) -> str:
    """Herbst and Johannsen's bias, where it stands out from its noise and is large."""
    design, ratios = projections.design, np.zeros(len(found.coef))
    spillover = spillovers(design, projections.selection, found.nobs)
    for weights, path in zip(spillover[real], layout.positions.reshape(len(real), -1)[real]):
        cov = found.cov[np.ix_(path, path)]
        bias, noise = rough_bias(weights, layout.horizons, found.coef[path], cov)
        counts = (np.abs(bias) > _BEYOND_NOISE * noise) & (cov.diagonal() > 0)
        ratios[path[counts]] = np.abs(bias[counts]) / np.sqrt(cov.diagonal()[counts])
    if ratios.max() <= MOST_BIAS:
        return ""
    (which, worst), remedy = name_biased(ratios, layout), "Use shorter horizons"
    # Responses to event days come from their static fit alone, which has no correction.
    if type(projections) is Projections and not series_obstacle(design):
        remedy += f", or {_CORRECTION}"
        if lacking_horizons(design):
            remedy += ", with every horizon from 0"
    return (
        f"estimating the controls biases {which}: by about {ratios.max():.1f} standard "
        f"errors{worst}. {remedy}."
    )
