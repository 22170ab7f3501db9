"""The bias of projections in a short sample, from estimating means, effects and controls.

The error at horizon h holds the responses to the h shocks that follow t. Taking the controls out mixes
those same shocks into the instrument at t. In a single series the bias is then a weighted sum of the
earlier responses (Herbst and Johannsen 2024).
"""

import numpy as np
from scipy import fft

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._sums import renumber
from sm_causal.paths._nickell import NICKELL_TERMS, nickell_terms, unit_starts
from sm_causal.projection._absorb import Effects
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._estimates import Solution
from sm_causal.projection._partial import Block, Controls, Partialled, squares, within
from sm_causal.projection._selection import Selection

_CELLS_AT_ONCE = 2**17


def unit_effect_terms(
    design: ProjectionDesign, block: Block, parts: Partialled, solution: Solution
) -> Array:
    """The `NICKELL_TERMS` of a block's responses. Unit effects show as residuals that sum to zero."""
    found, clock = np.zeros(solution.coef.shape, NICKELL_TERMS), design.sample.clock
    if clock.unit is None:
        return found.ravel()
    starts, root = unit_starts(clock.unit), block.controls.root
    for j in np.flatnonzero(solution.known):
        resid, stage = solution.resid[j], parts.stage[j]
        sums = np.add.reduceat(resid if root is None else resid * root, starts)
        if squares(sums) >= 1e-12 * squares(resid):
            continue
        fitted, weights = solution.fitted[stage], parts.rows[stage].astype(float)
        loadings = fitted / np.einsum("nt,nt->n", fitted, parts.d[stage])[:, None]
        if root is not None:
            loadings, resid, weights = loadings * root, resid / root, weights * root**2
        horizon = design.horizons[block.regressions[j] % len(design.horizons)]
        found[j] = [nickell_terms(own, resid, weights, clock, horizon) for own in loadings]
    return found.ravel()


def spillovers(design: ProjectionDesign, selection: Selection, counts: IntArray) -> Array:
    """The matrices that turn a series' true paths into minus their bias.

    The axes are the paths, their horizons, and every horizon from 0 up to the last. `counts` holds
    each response's rows.
    """
    horizons, last = np.array(design.horizons), max(*design.horizons, 0)
    memory, known = np.zeros((*design.shape, last + 1)), {}
    for outcome, state in np.ndindex(design.shape[:2]):
        rows = ~np.isnan(outcome_at_t(design, selection, outcome))
        if design.states is not None:
            rows &= design.states == state
        which = np.zeros(len(horizons)) if design.variant_of is None else design.variant_of[outcome]
        for at in np.unique(which, return_index=True)[1]:
            variant = design.variant(outcome, at)
            own, columns = (rows & variant.rows, variant.columns) if variant else (rows, None)
            if (key := (own.tobytes(), columns)) not in known:
                known[key] = _memory(design, own, columns, last)
            memory[outcome, state, which == which[at]] = known[key]
    lags = horizons[:, None] - np.arange(last + 1)
    weights = memory[:, :, np.arange(len(horizons))[:, None], np.maximum(lags, 0)] * (lags > 0)
    counts = counts.reshape(*design.shape[:2], -1, len(horizons), 1)
    return (weights[:, :, None] / np.maximum(counts, 1)).reshape(-1, len(horizons), last + 1)


def outcome_at_t(
    design: ProjectionDesign, selection: Selection, outcome: int, kind: str = "level"
) -> Array:
    """An outcome at horizon 0, with NaN on the rows that the fit drops."""
    y = design.outcomes[outcome].responses(design.timeline, design.sample.rows, [0], kind)[:, 0]
    return np.where(selection.rows, y, np.nan) if selection.outside == "drop" else y


def _memory(
    design: ProjectionDesign, rows: BoolArray, columns: tuple[int, ...] | None, last: int
) -> Array:
    """How much of the shock at t + j the mean and the controls mix into row t, for j up to `last`.

    That is 1 + tr(C_0^-1 C_j), where C_j is the autocovariance of the centred controls. It comes
    from the diagonals of their hat matrix, which allows for gaps, weights and a lack of a constant.
    """
    if not rows.any():
        return np.zeros(last + 1)
    controls, step = design.controls(columns), design.sample.clock.step[rows]
    root = np.ones(len(step)) if controls.root is None else controls.root[rows]
    root, step = root / np.sqrt(np.mean(root**2)), step - step.min()
    periods, lags = int(step.max()) + 1, np.arange(last + 1)
    x, diagonals = controls.x[rows], np.zeros(last + 1)
    if controls.effects:
        *others, largest = sorted((renumber(codes[rows]) for codes in controls.effects), key=np.max)
        x = np.hstack([x, *(codes[:, None] == np.arange(codes.max() + 1) for codes in others)])
        x = x[:, within(x, Effects([largest], root), root)] / root[:, None]
        diagonals += _effect_diagonals(largest, root**2, step, last)
    basis = (
        Controls(x).basis if controls.root is None else Controls(x, root=root).basis * root[:, None]
    )
    size = fft.next_fast_len(periods + last, real=True)
    width = max(_CELLS_AT_ONCE // size, 1)
    for start in range(0, basis.shape[1], width):
        part = basis.T[start : start + width]
        series = np.zeros((len(part), size))
        series[:, step] = part
        diagonals += fft.irfft((np.abs(fft.rfft(series)) ** 2).sum(axis=0), size)[: last + 1]
    # The mean's own part is 1, and the rest has the divisor of a sample covariance.
    return 1 + (diagonals - 1 + lags / periods) * (periods - 1) / np.maximum(periods - lags - 1, 1)


def _effect_diagonals(codes: IntArray, weights: Array, step: IntArray, last: int) -> Array:
    """The part of those diagonals from one set of effects, which needs no dummies."""
    code, weight = np.full(step.max() + last + 1, -1), np.zeros(step.max() + last + 1)
    code[step], weight[step] = codes, weights
    shares = weights / np.bincount(codes, weights)[codes]
    return np.array(
        [shares @ (weight[step + j] * (code[step + j] == codes)) for j in range(last + 1)]
    )


def correction_matrices(spillover: Array, horizons: list[int], exact: BoolArray) -> Array:
    """The matrices that correct paths with every horizon from 0, in which `exact` responses stay."""
    order = np.argsort(horizons)[-spillover.shape[2] :]
    found = np.tile(np.eye(len(horizons)), (len(spillover), 1, 1))
    weights = spillover * ~exact.reshape(len(spillover), -1, 1)
    for h, at in enumerate(order):
        found[:, at] += (weights[:, [at], :h] @ found[:, order[:h]])[:, 0]
    return found


def rough_bias(
    spillover: Array, horizons: list[int], coef: Array, cov: Array
) -> tuple[Array, Array]:
    """One path's bias, and its standard error. A horizon not fitted takes its smaller neighbour's."""
    steps = np.array(horizons)
    fitted = np.flatnonzero((steps >= 0) & ~np.isnan(coef))
    if not fitted.size:
        return np.zeros(len(steps)), np.zeros(len(steps))
    fitted, every = fitted[np.argsort(steps[fitted])], np.arange(spillover.shape[1])
    before = np.maximum(np.searchsorted(steps[fitted], every, "right") - 1, 0)
    after = np.minimum(np.searchsorted(steps[fitted], every), len(fitted) - 1)
    size = np.abs(coef[fitted])
    weights = spillover @ np.eye(len(fitted))[np.where(size[before] < size[after], before, after)]
    variances = np.einsum("hj,hj->h", weights @ cov[np.ix_(fitted, fitted)], weights)
    return -weights @ coef[fitted], np.sqrt(np.maximum(variances, 0))
