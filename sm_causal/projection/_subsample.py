"""Choose the rows or the weights of all projections at once, from the first stage."""

from dataclasses import replace

import numpy as np

from sm_causal.core._errors import InputError, warn
from sm_causal.core._limits import MAX_COLUMNS, check_limit
from sm_causal.core._types import Array
from sm_causal.core.inference._linalg import residualise
from sm_causal.instruments._problem import Problem
from sm_causal.instruments.search import search_fgls, search_ols
from sm_causal.iv._record import Record
from sm_causal.projection._projections import Projections


def search_or_weigh(projections: Projections) -> Projections:
    """The projections on the rows that "ols" or "fgls" finds, or with weights."""
    record, problem = projections.record, projections.record.source
    way = record.options.chosen_by
    if problem.clock.unit is not None or projections.states is not None:
        where = "in a panel" if problem.clock.unit is not None else "with by="
        raise InputError(
            f"subsample={way!r} follows one first stage through time, so it is not available {where}. "
            "Use 'full' or a mask."
        )
    if projections.effects:
        # A search partials the controls out anew on each subsample, so it needs the dummies.
        sets = [np.unique(codes, return_inverse=True)[1] for codes in projections.effects]
        count = sum(codes.max() + 1 for codes in sets)
        check_limit(count, MAX_COLUMNS, "fixed effects in a search or under weights", "Use 'full'.")
        dummies = [np.eye(codes.max() + 1)[codes] for codes in sets]
        problem = replace(problem, x=np.hstack([np.ones((len(problem.d), 1)), problem.x, *dummies]))
        record = replace(record, source=problem, problem=problem)
    if _fits_exactly(problem.d, np.hstack([problem.x, problem.z])):
        raise InputError(
            f"subsample={way!r} looks for where the instruments work, but {record.effect!r} is its own "
            "instrument, which works everywhere. Use 'full' or a mask."
        )
    if way == "weighted" and problem.too_short:
        warn(f"{problem.too_short}, so this is the full-sample fit.")
    record = record.whole().twin() if way == "weighted" else _searched(record)
    return replace(projections, record=record, effects=[])


def _fits_exactly(values: Array, x: Array) -> bool:
    return np.linalg.norm(residualise(values, x)) <= 3e-7 * np.linalg.norm(values - values.mean())


def _searched(record: Record) -> Record:
    problem, mask = record.source, record.source.everything
    if record.options.chosen_by == "fgls":
        problem, mask = _with_own_outcome(record)
    limits = problem.limits
    limits.check(len(problem.d), problem.fixed)
    whole = problem.linear_form(problem.everything)
    if record.options.chosen_by == "ols":
        found = search_ols(whole.z, whole.d, limits, problem.fixed)
    else:
        found = search_fgls(whole.z, whole.d, whole.y, limits, problem.fixed)
    mask[mask] = found.mask
    searched = limits.rules(len(problem.d), problem.fixed).only_choice() is None
    return record.on(mask, record.options, searched, found.exact)


def _with_own_outcome(record: Record) -> tuple[Problem, Array]:
    """The static problem of the one outcome, and the rows that have it."""
    problem, (*outcomes, _) = record.source, record.series
    y = outcomes[0].responses(record.timeline, record.sample.rows, [0], "level")[:, 0]
    rows = ~np.isnan(y)
    regressors = np.column_stack([problem.x, problem.d])[rows]
    if len(outcomes) > 1 or not rows.any() or _fits_exactly(y[rows], regressors):
        raise InputError(
            "subsample='fgls' also uses the outcome at t, so it needs a single outcome that the "
            "treatment and the controls do not fit exactly. Use 'weighted' or 'ols', which rest on "
            "the first stage alone."
        )
    return problem.with_outcome(y, problem.d, rows), rows
