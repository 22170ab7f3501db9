"""Refuse a fit that has nothing to give, and warn where one cannot be trusted."""

import numpy as np

from sm_causal.core._errors import InputError, OverlapWarning, listing, warn
from sm_causal.core._types import BoolArray
from sm_causal.core.inference._cov_spec import PANEL_TYPES
from sm_causal.core.inference._degrees import check_parts
from sm_causal.paths._layout import Layout
from sm_causal.paths._nickell import check_nickell
from sm_causal.paths._states import refuse_thin_state
from sm_causal.propensity._levels import FEW_ROWS
from sm_causal.response._curvature import WARNING_LEVEL
from sm_causal.response._diagnostics import overlap_note
from sm_causal.response._effects import Problem
from sm_causal.response._regression import redundant
from sm_causal.response._variance import Estimates
from sm_causal.response._weights import Contrast, Weighting

_FEW_PER_ARM = 10
_WITHOUT_EFFECTS = "Compare with a fit that has no unit effects."
_NEEDS = (
    "two rows at its level, two at the baseline, more rows than covariates, and covariates that do "
    "not determine the level"
)


def review(
    found: Estimates,
    problem: Problem,
    layout: Layout,
    weighting: Weighting,
    kinds: list[str],
    columns: list[str],
) -> list[str]:
    """Run every check; returns the notes that the summary should repeat."""
    contrasts = problem.contrasts(weighting)
    _refuse_nothing(found, layout, weighting)
    notes = [*found.notes, *_check_clusters(found, layout)]
    by_definition = np.outer(np.array(kinds) == "change", np.array(layout.horizons) == 0)
    _warn_of_gaps(found, layout, by_definition | layout.placebo)
    notes += _check_rows(found, problem, layout, contrasts)
    notes += _check_arms(found, problem, layout, weighting, columns)
    errors = np.sqrt(found.cov.diagonal())
    notes += check_nickell(found.nickell, found.params, errors, layout, _WITHOUT_EFFECTS)
    if weighting.method == "ra":
        notes += _check_curvature(found, layout)
    if overlap := overlap_note(problem, layout, weighting):
        warn(overlap, OverlapWarning)
        notes.append(overlap)
    return notes


def _names(layout: Layout, which: BoolArray) -> str:
    return listing(np.array(layout.names(), dtype=object)[which], 4)


def _refuse_nothing(found: Estimates, layout: Layout, weighting: Weighting) -> None:
    """Raise if no response has an estimate, or none in some state."""
    unknown, needs = np.isnan(found.params), _NEEDS
    if weighting.interact:
        where = "at the baseline" if weighting.treated else "in each of the two"
        needs = needs.replace("than covariates", f"than covariates {where}")
    if unknown.all():
        trimmed = f" after trim={weighting.trim:g}" if weighting.trim else ""
        within = f" in any state of {layout.by!r}" if layout.states else ""
        raise InputError(
            f"No response of {listing(layout.outcomes)} can be estimated: at most "
            f"{found.counts.max()} rows{within} have an outcome{trimmed}. Each needs {needs}."
        )
    for labels, paths in layout.groups("state"):
        if unknown[paths].all():
            count = int(found.counts[paths].max())
            refuse_thin_state(layout, labels["state"], count, f"for each response {needs}")


def _check_clusters(found: Estimates, layout: Layout) -> list[str]:
    """Refuse errors that all rest on one cluster or date, and warn of few."""
    if found.spec.cov_type not in PANEL_TYPES:
        return []
    parts, notes = np.where(np.isnan(found.params), np.inf, found.parts), []
    if found.spec.by_unit is not None and (lone := parts < 2).any():
        notes.append(
            f"The units share shocks, but the level or the baseline of {_names(layout, lone)} lies on "
            "one date. Those errors take the units to be independent, and may be far too small."
        )
        warn(notes[0])
        if (parts[~lone] == np.inf).all():
            return notes
    usable = np.where(parts > 1, parts, np.inf)
    worst = (usable if np.isfinite(usable).any() else parts).argmin()
    what = f"the level or the baseline of {layout.names()[worst]!r}"
    return notes + check_parts(found.spec, int(parts[worst]), what)


def _warn_of_gaps(found: Estimates, layout: Layout, zero: BoolArray) -> None:
    """`zero` marks, by outcome and horizon, the responses that may be zero without surprise."""
    unknown, variances = np.isnan(found.params), found.cov.diagonal()
    if unknown.any():
        warn(
            f"{unknown.sum()} response(s) are NaN, and the others stand: {_names(layout, unknown)}. "
            "Too few rows at the level or the baseline have the outcome at that horizon, or the "
            "covariates determine the level."
        )
    lone = ~unknown & (found.parts < 2) & np.isnan(variances)
    if lone.any():
        warn(
            f"The standard errors of {_names(layout, lone)} are NaN, because all rows at the level "
            "or at the baseline lie in one cluster or on one date. Consider cov_type='HAC'."
        )
    twinless = np.isnan(variances) & ~unknown & ~lone
    if twinless.any():
        warn(
            f"The standard errors of {_names(layout, twinless)} are NaN. They allow for bias by a "
            "comparison with 'aipw', which has too few rows there, or covariates that determine the "
            "level. bias_aware=False gives the usual errors."
        )
    exact = ((variances[layout.positions] == 0) & ~zero[:, None, None]).ravel()
    if exact.any():
        warn(
            f"The outcome is constant, or fitted exactly, for {_names(layout, exact)}. Those "
            "standard errors are 0."
        )


def _check_rows(
    found: Estimates, problem: Problem, layout: Layout, contrasts: list[Contrast]
) -> list[str]:
    """Warn of arms so small that the normal law fails, unless the score has warned of their level."""
    thin, baseline = {}, False
    counts = np.bincount(problem.score.codes)
    estimated = ~np.isnan(found.params[layout.positions]).all(axis=(0, 3))
    for s, j in np.argwhere(estimated):
        contrast = contrasts[j]
        when = f" when {layout.condition(layout.states[s])}" if layout.states else ""
        arms = contrast.arms(problem.states[s] & contrast.kept)
        levels = {layout.texts[j]: contrast.level, layout.baseline: contrast.base}
        for (text, level), arm in zip(levels.items(), arms):
            if arm.sum() < _FEW_PER_ARM and counts[level] >= FEW_ROWS:
                thin[f"{arm.sum()} at {layout.treatment} = {text}{when}"] = arm.sum()
                baseline |= level == contrast.base
    if not thin:
        return []
    remedy = "Merge states or levels" if layout.states else "Merge levels or lengthen the sample"
    if len(contrasts) > 1 and not baseline:
        remedy += ", or leave the level out with levels="
    note = (
        f"Some responses rest on too few rows: {'; '.join(sorted(thin, key=thin.__getitem__)[:4])}. "
        f"With fewer than {_FEW_PER_ARM}, intervals and above all bands are too short. {remedy}."
    )
    warn(note)
    return [note]


def _check_arms(
    found: Estimates, problem: Problem, layout: Layout, weighting: Weighting, columns: list[str]
) -> list[str]:
    """Warn if an arm's own regression cannot predict some rows, and name the columns."""
    if not found.lacking.any():
        return []
    contrasts, causes = problem.contrasts(weighting), {}
    outcome, state, level, horizon = np.unravel_index(
        np.flatnonzero(found.lacking), layout.positions.shape
    )
    # The response with the fewest rows stands for its state and level.
    for at in np.argsort(-found.counts[found.lacking], kind="stable"):
        path = outcome[at] * len(problem.states) + state[at]
        causes[state[at], level[at]] = path * len(layout.horizons) + horizon[at]
    lines = []
    for (s, j), column in sorted(causes.items()):
        used = contrasts[j].kept & ~np.isnan(problem.y[column])
        when = f" when {layout.condition(layout.states[s])}" if layout.states else ""
        affected = found.lacking[layout.positions[:, s, j]].any(axis=0)
        if not affected.all():
            when += f", at horizon(s) {listing(np.array(layout.horizons)[affected].tolist())}"
        arms = list(zip((layout.texts[j], layout.baseline), contrasts[j].arms(used)))
        for text, arm in arms[1:] if weighting.treated else arms:
            dropped = redundant(problem.x[arm]) & ~redundant(problem.x[used])
            if lost := [name for name, out in zip(columns, dropped) if out]:
                lines.append(f"{listing(lost)} at {layout.treatment} = {text}{when}")
    if not lines:
        return []
    note = (
        "With interact=True, a level's own regression cannot predict some rows, because these columns "
        f"are constant or collinear among its rows: {'; '.join(dict.fromkeys(lines))}. They are "
        "left out of it, so the estimate depends on how they are coded. Leave out the rows concerned, "
        "or use interact=False."
    )
    warn(note)
    return [note]


def _check_curvature(found: Estimates, layout: Layout) -> list[str]:
    if not found.curved.any():
        return []
    note = (
        f"The outcome regression looks wrong for {_names(layout, found.curved)}: a cubic in the "
        f"score's index adds to it (Bonferroni's p < {WARNING_LEVEL}), and 'ra' has no weights to make "
        "up for that. Use method='aipw', or add terms to adjust."
    )
    warn(note)
    return [note]
