"""The split-panel jackknife, which removes the bias of unit effects (Mei, Sheng and Shi 2023)."""

from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._cov_spec import PANEL_TYPES
from sm_causal.paths._nickell import unit_starts
from sm_causal.projection._absorb import Effects
from sm_causal.projection._estimates import Solution, invert, solve
from sm_causal.projection._partial import Block, Controls, Partialled, squares, within
from sm_causal.projection._projections import Projections


@dataclass(frozen=True, eq=False)
class Jackknifed(Projections):
    """Each estimate is 2 b - (b1 + b2) / 2, where b1 and b2 use one half of each unit's dates.

    A multiplier is a ratio, in which that rule overshoots, so its numerator and denominator are each
    corrected.
    """

    @property
    def as_published(self) -> bool:
        """Whether the errors are the authors' own: clustered, with no allowance for small samples."""
        spec = self.spec
        return spec.cov_type == "cluster" and not (spec.use_correction or self.design.multiplier)

    @property
    def _takes_own_residuals(self) -> bool:
        """Whether the scores combine those of the three fits, or take the whole sample's residuals.

        The controls' coefficients are more biased in a half, which adds noise that only its own
        residuals show. But its effects shrink those, which errors by row would not allow for.
        """
        summed = self.spec.cov_type in PANEL_TYPES
        return summed and not (self.design.multiplier or self.as_published)

    def solved(self, block: Block, parts: Partialled) -> tuple[Partialled, Solution]:
        unit = self.design.sample.clock.unit
        assert unit is not None
        whole, rows = solve(parts, self.method), parts.rows[parts.stage]
        early = _first_halves(parts.rows, unit)[parts.stage]
        masks, plain = [rows, early, rows & ~early], _loading(parts, whole)
        halves = [self.partialled(block.on(mask)) for mask in masks[1:]]
        if self.design.multiplier:
            loading = _ratio_loading(parts, whole, halves)
            coef = whole.coef + np.einsum("jnt,jt->jn", loading - plain, whole.resid)
        else:
            fits = [solve(half, self.method) for half in halves]
            coefs = [fit.coef for fit in (whole, *fits)]
            coef, loading = _jackknife(*coefs), _jackknife(plain, *map(_loading, halves, fits))
        exact = squares(whole.resid) == 0
        coef[exact], loading[exact] = whole.coef[exact], plain[exact]
        known = ~np.isnan(coef[:, 0])
        change = np.nan_to_num(coef - whole.coef)
        resid = whole.resid - np.einsum("jn,jnt->jt", change, parts.d[parts.stage])
        if self.as_published:
            for j in np.flatnonzero(known & ~exact):
                series = np.vstack([block.y[j], block.d[block.which[j]]])
                samples = [(mask[j], b[j]) for mask, b in zip(masks, coefs)]
                loading[j], resid[j] = _published(series, plain[j], samples, block.controls, unit)
        loading[~known] = 0
        influence, bread = loading * resid[:, None], loading @ loading.swapaxes(1, 2)
        if self._takes_own_residuals:
            own = known & ~exact
            influence[own] = _jackknife(*(fit.influence[own] for fit in (whole, *fits)))
        return parts, replace(whole, coef=coef, resid=resid, influence=influence, bread=bread)

    def cause(self, parts: Partialled, stage: int) -> str:
        if not parts.usable[stage]:
            return parts.flaw(stage)
        return (
            "bias_correction=True also fits the first and the second half of each unit's dates, and "
            "one half has too few rows, or no variation in the treatment or the instruments."
        )


def _jackknife(whole: Array, first: Array, second: Array) -> Array:
    return 2 * whole - (first + second) / 2


def _first_halves(rows: BoolArray, unit: IntArray) -> BoolArray:
    """In each set of rows, those up to their unit's median date."""
    starts = unit_starts(unit)
    counts = np.add.reduceat(rows, starts, axis=1, dtype=int)
    last = counts.cumsum(axis=1) - counts // 2
    return rows & (rows.cumsum(axis=1) <= last.repeat(np.diff(starts, append=len(unit)), axis=1))


def _loading(parts: Partialled, solution: Solution) -> Array:
    """Each row's weight in each estimate, as regressions by treatments by rows."""
    stage = parts.stage
    return np.einsum("jnq,jqt->jnt", solution.bread @ parts.slopes[stage], parts.z[stage])


def _ratio_loading(parts: Partialled, whole: Solution, halves: list[Partialled]) -> Array:
    """The same for the corrected reduced form over the corrected first stage; NaN if there is none.

    Both are regressions on the whole sample's fitted treatments.
    """
    fitted, each, known = whole.fitted[parts.stage], [], whole.known
    for sample in (parts, *halves):
        z = sample.z[sample.stage]
        slopes = fitted @ z.swapaxes(1, 2)
        inverse, full_rank = invert(slopes @ slopes.swapaxes(1, 2))
        each.append(inverse @ slopes @ z)
        known &= full_rank & sample.usable[sample.stage]
    weights, found = _jackknife(*each)[known], np.full(fitted.shape, np.nan)
    first_stage = weights @ parts.d[parts.stage[known]].swapaxes(1, 2)
    found[known] = np.linalg.solve(first_stage, weights)
    return found


def _published(
    series: Array,
    loading: Array,
    samples: list[tuple[BoolArray, Array]],
    controls: Controls,
    unit: IntArray,
) -> tuple[Array, Array]:
    """The loading and the residual in the authors' scores, which take the halves to be alike.

    `series` holds the outcome and the treatments, and `samples` the rows and the estimates of the
    whole and of each half. The residual takes the controls' coefficients from the jackknife too.
    """
    slopes: list[Array] = []
    count, cleared = len(series), []
    doubled, resid = 2 * loading, np.zeros(len(unit))
    for j, (rows, coef) in enumerate(samples):
        root = None if controls.root is None else controls.root[rows]
        effects = Effects([codes[rows] for codes in (*controls.effects, unit)], root)
        columns = np.hstack([series.T[rows], controls.x[rows]])
        columns *= within(columns, effects, root)
        cleared.append(columns)
        x, start = columns[:, count:], slopes[0] if j else np.zeros(controls.x.shape[1])
        # A control that a half cannot identify keeps the whole sample's coefficient.
        rest = columns[:, :count] @ np.r_[1, -coef] - x @ start
        size = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
        slopes.append(start + np.linalg.lstsq(x / size, rest, rcond=1e-7)[0] / size)
        if j:
            half = loading.T[rows]
            effects.remove(half)
            doubled[:, rows] -= half.T
    coef = _jackknife(*(coef for _, coef in samples))
    resid[samples[0][0]] = cleared[0] @ np.r_[1, -coef, -_jackknife(*slopes)]
    return doubled, resid
