"""One fit of a design: its regressions, block by block, and all their responses together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._covariance import PANEL_TYPES, CovSpec
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments._problem import Equation, Problem, stranded
from sm_causal.instruments._regimes import Periods, heavy_periods, runs
from sm_causal.projection._bias import spell_lengths
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._estimates import Solution, solve
from sm_causal.projection._joint import JointScores, impose
from sm_causal.projection._partial import Block, Partialled, partial_out
from sm_causal.projection._selection import Selection, controls_with_dummies, first_stage
from sm_causal.projection._strength import strength
from sm_causal.projection._variances import Variances, is_guarded


@dataclass(frozen=True)
class Responses:
    """Estimates, their joint covariance, and what is behind each of them.

    `strength` is the F by which to judge the errors: the weighted fit's, where they rest on it. So are
    `g_min` and its `critical` value, which with one treatment are those of the effective F. `used`
    marks the rows behind any estimate, and `singletons` counts the most that one of them left out.
    `variation` is the treatment's explained sum of squares. `clusters` counts the units or dates of a
    panel covariance, and `spells` the rows per unit where units have fixed effects. `causes` says why
    an estimate is NaN. `Variances` explains `tail_df`, `effective` and `persistence`.
    """

    coef: Array
    cov: Array
    bandwidths: Array
    nobs: IntArray
    fvalues: Array
    strength: Array
    g_min: Array
    critical: Array
    variation: Array
    df: Array | None
    tail_df: Array | None
    used: BoolArray
    singletons: int
    effective: Array
    persistence: Array
    clusters: IntArray | None
    spells: Array
    causes: dict[int, str]


@dataclass(frozen=True, eq=False)
class Projections(Saved):
    """A design, the rows to fit it on, and the estimator. It holds no working array.

    With `growing`, horizon h takes at least h + 1 lags.
    """

    design: ProjectionDesign
    selection: Selection
    method: str
    spec: CovSpec
    growing: bool = False

    def weighted(self) -> "Projections":
        """The same regressions on all rows, with first-stage weights."""
        return replace(self, selection=self.selection.weighted(self.design))

    def whole(self) -> "Projections":
        """The same regressions on all rows, without them."""
        return replace(self, selection=self.selection.whole())

    def periods(self) -> Periods:
        """Where the weight of a weighted fit lies."""
        assert self.selection.weights is not None
        return heavy_periods(self.selection.weights, *first_stage(self.design)[:2])

    def regimes(self) -> tuple[IntArray, IntArray]:
        """The runs of the subsample. Rows that were kept by rule make none of their own."""
        rows = self.selection.rows
        return runs(rows & ~stranded(rows, self.selection.keep))

    def lags(self, regressions: IntArray) -> IntArray:
        """The least bandwidth of some regressions."""
        horizons = np.array(self.design.horizons)[regressions % len(self.design.horizons)]
        return np.abs(horizons) + 1 if self.growing else np.zeros_like(horizons)

    def spec_of(self, regression: int) -> CovSpec:
        """The covariance choice of one regression."""
        if not self.growing:
            return self.spec
        return replace(self.spec, min_lags=int(self.lags(np.array(regression))))

    def blocks(self, regressions: IntArray | None = None) -> Iterator[Block]:
        """All regressions, or some, on the fit's rows."""
        selection = self.selection
        for block in self.design.blocks(selection.instruments(self.design), regressions):
            dropped = selection.mask is not None and selection.outside == "drop"
            yield block.on(selection.rows) if dropped else block

    def partialled(self, block: Block) -> Partialled:
        return partial_out(block)

    def solved(self, block: Block, parts: Partialled) -> tuple[Partialled, Solution]:
        """The estimates, and the regressions that they come from."""
        return parts, solve(parts, self.method)

    def cause(self, parts: Partialled, stage: int) -> str:
        """Why a first stage gives no estimate."""
        return parts.flaw(stage)

    def equations(self, regressions: IntArray) -> Iterator[tuple[int, Equation]]:
        """Some regressions as robust tests take them, in no set order."""
        clock, mask = self.design.sample.clock, self.selection.mask
        several = len(self.design.treatments) > 1
        for block in self.blocks(regressions):
            parts = self.partialled(block)
            for j, y, s in zip(block.regressions.tolist(), parts.y, parts.stage):
                equation = parts.equation(s, y, parts.d[s] if several else parts.d[s, 0], clock)
                if mask is not None:
                    equation = replace(equation, size=int(np.sum(parts.rows[s] & mask)))
                yield j, equation

    def problems(self, regressions: IntArray) -> Iterator[tuple[int, Problem]]:
        """Some regressions on all their rows, for tests that search again, in no set order."""
        design, selection = self.design, self.selection
        x, clock = controls_with_dummies(design), design.sample.clock
        for block in design.blocks(design.instruments, regressions):
            each = zip(block.regressions.tolist(), block.y, block.d[block.which, 0], block.present)
            for j, y, d, rows in each:
                arrays = y[rows], d[rows], block.z[rows], x[rows], clock.take(rows)
                yield j, Problem(*arrays, selection.keep[rows], selection.limits)

    def estimate(self) -> Responses:
        """Every response, with errors that allow for the bias of a search if the fit asks for it."""
        found = self._usual()
        if not self.selection.allows_for_bias:
            return found
        weighted = self.weighted()._usual()
        gap = found.coef - weighted.coef
        cov = weighted.cov + np.outer(gap, gap)
        # Where the weighted fit has no estimate or no error, the usual covariance stands alone.
        alone = ~(cov.diagonal() > 0)
        cov[alone] = cov[:, alone] = 0
        cov[np.ix_(alone, alone)] = found.cov[np.ix_(alone, alone)]
        ratio = found.cov.diagonal() / np.where(alone, np.inf, cov.diagonal())
        growth = np.sqrt(np.maximum(ratio, 1))
        found = replace(found, g_min=weighted.g_min, critical=weighted.critical)
        return replace(found, cov=cov * np.outer(growth, growth), strength=weighted.fvalues)

    def _usual(self) -> Responses:
        positions, clock, spec = self.design.positions, self.design.sample.clock, self.spec
        joint, used = JointScores(positions.size, clock, spec), np.zeros(len(clock.step), bool)
        columns: dict[str, Array] = {}
        causes: dict[int, str] = {}
        for block in self.blocks():
            places = positions[block.regressions]
            own, influence, rows, lost = self._fit(block)
            joint.add(places, influence)
            used |= rows
            causes |= {at: cause for j, cause in lost.items() for at in places[j].tolist()}
            for name, values in own.items():
                shape = (positions.size, *values.shape[1:])
                columns.setdefault(name, np.zeros(shape, values.dtype))[places.ravel()] = values
        cov = self._covariance(joint, np.sqrt(columns["variance"]), columns.get("classical"))
        df = np.where(np.isnan(columns["coef"]), columns["df"].min(), columns["df"])
        return Responses(
            **{name: columns[name] for name in ("coef", "bandwidths", "nobs", "fvalues", "spells")},
            **{name: columns[name] for name in ("variation", "effective", "persistence")},
            **{name: columns[name] for name in ("g_min", "critical")},
            cov=cov,
            strength=columns["fvalues"],
            df=None if np.isinf(df).all() else df,
            tail_df=columns.get("tail_df"),
            used=used,
            singletons=int(columns["singletons"].max()),
            clusters=columns.get("clusters"),
            causes=dict(sorted(causes.items())),
        )

    def _fit(self, block: Block) -> tuple[dict[str, Array], Array, BoolArray, dict[int, str]]:
        """A block's figures by response, their influence, its rows, and why regressions failed."""
        clock, spec = self.design.sample.clock, self.spec
        first = Variances(self.partialled(block), clock, spec, self.lags(block.regressions))
        parts, solution = self.solved(block, first.parts)
        variances = first if parts is first.parts else replace(first, parts=parts)
        persistence, effective = first.persistence(solution), first.effective(solution)
        lost = np.flatnonzero(~solution.known).tolist()
        causes = {j: self.cause(parts, parts.stage[j]) for j in lost}
        if spec.cov_type in PANEL_TYPES:
            # The scores of a single cluster add up to zero, so they hold no variance.
            single = (effective < 1.001).reshape(solution.coef.shape).any(axis=1)
            causes = dict.fromkeys(np.flatnonzero(single).tolist(), _single_part(spec)) | causes
            solution.coef[single], solution.influence[single] = np.nan, 0
        known, stage = solution.known, variances.stage
        variance, bandwidths = variances.of_effects(solution, persistence)
        own = np.einsum("jnn->jn", solution.bread).ravel()
        offered = np.count_nonzero(block.present, axis=1)
        dropped = offered - parts.counts[parts.stage] if block.controls.effects else 0
        found = {
            "coef": solution.coef.ravel(),
            "variance": variance,
            "bandwidths": bandwidths,
            "nobs": parts.counts[stage],
            "singletons": variances.spread(dropped * known),
            **strength(first, known),
            "variation": 1 / np.where(own > 0, own, np.inf),
            "df": first.degrees(known),
            "effective": effective,
            "persistence": persistence,
            "spells": spell_lengths(parts, clock, block.controls.root)[stage],
        }
        if is_guarded(spec):
            found["tail_df"] = first.tail_degrees(effective, persistence)
        if first.clusters is not None:
            found["clusters"] = first.clusters[stage]
        if spec.cov_type == "nonrobust":
            found["classical"] = variances.classical(solution).reshape(len(stage), -1)
        used = np.logical_or.reduce(parts.rows[parts.stage[known]])
        return found, solution.influence, used, causes

    def _covariance(self, joint: JointScores, errors: Array, classical: Array | None) -> Array:
        """`classical` has each response's covariances within its regression, under "nonrobust"."""
        (outcomes, states, horizons), places = self.design.shape, self.design.positions
        cov = joint.covariance(
            errors, (self.spec.maxlags or None) if self.growing else self.spec.maxlags
        )
        if self.growing:
            # The states and treatments at one horizon are one regression, with its own lags.
            together = places.reshape(outcomes, states, horizons, -1).swapaxes(1, 2)
            for j, block in enumerate(together.reshape(outcomes * horizons, -1)):
                block = block[errors[block] > 0]
                if len(block) > 1:
                    impose(cov, block, joint.covariance(errors, self.spec_of(j).min_lags, block))
        if classical is not None and places.shape[1] > 1:
            for block in places[(errors[places] > 0).all(axis=1)]:
                impose(cov, block, classical[block])
        return cov


def _single_part(spec: CovSpec) -> str:
    part, other = ("cluster", "HAC") if spec.cov_type == "cluster" else ("date", "cluster")
    return (
        f"cov_type={spec.cov_type!r} needs at least two {part}s, but the instruments vary in only one. "
        f"Use cov_type={other!r}."
    )
