"""The regressions of one fit: an outcome at a horizon in a state."""

from dataclasses import dataclass, field, replace

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._outcomes import Outcome
from sm_causal.core.data._timeline import Timeline
from sm_causal.core.inference._covariance import CovSpec
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments._problem import Problem
from sm_causal.iv._record import Record
from sm_causal.paths._variance import correlate
from sm_causal.projection._estimates import Solution, Variances, solve, spell_lengths
from sm_causal.projection._partial import Partialled, partial_out


@dataclass(frozen=True)
class Responses:
    """Estimates, their joint covariance, and what is behind each of them.

    `strength` is the F by which to judge the errors: the weighted fit's, where they rest on it. `used`
    marks the rows behind any estimate. `clusters` counts the units or dates of a panel covariance, and
    `spells` the rows per unit where units have fixed effects. `causes` says why an estimate is NaN.
    `Variances` explains `tail_df`, `effective` and `persistence`.
    """

    coef: Array
    cov: Array
    bandwidths: Array
    nobs: IntArray
    fvalues: Array
    strength: Array
    df: Array | None
    tail_df: Array | None
    used: BoolArray
    effective: Array
    persistence: Array
    clusters: IntArray | None
    spells: Array
    causes: dict[int, str]


@dataclass(frozen=True, eq=False)
class Projections(Saved):
    """The fit of `record`, repeated for each response.

    `y` (outcomes by horizons by rows) and `d` (one or all horizons, by rows) are NaN where absent.
    `effects` and `states` hold a code for each row. With `growing`, horizon h takes at least h + 1
    lags. Responses run by outcome, then state, then horizon.
    """

    record: Record
    y: Array
    d: Array
    horizons: list[int]
    growing: bool = False
    effects: list[IntArray] = field(default_factory=list)
    states: IntArray | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.y), 1 if self.states is None else self.states.max() + 1, len(self.horizons)

    @property
    def multiplier(self) -> bool:
        """Whether the treatment is summed over some horizon."""
        return not np.array_equal(self.d[0], self.record.problem.d) or len(self.d) > 1

    def _lags(self, positions: IntArray) -> IntArray:
        return self.growing * (np.abs(self.horizons)[positions % len(self.horizons)] + 1)

    def _spec(self, position: int) -> CovSpec:
        spec = self.record.options.spec
        return replace(spec, min_lags=int(self._lags(np.array(position)))) if self.growing else spec

    def _outcomes(self, positions: IntArray) -> tuple[Array, IntArray]:
        """Some responses' outcomes, NaN outside their state, and which treatment each has."""
        outcome, state, horizon = np.unravel_index(positions, self.shape)
        y = self.y[outcome, horizon]
        if self.states is not None:
            y[self.states != state[:, None]] = np.nan
        return y, horizon % len(self.d)

    def partialled(self, positions: IntArray) -> Partialled:
        record, problem = self.record, self.record.problem
        y, which = self._outcomes(positions)
        y[:, ~record.used] = np.nan
        z = problem.z * record.mask[:, None]
        return partial_out(y, self.d, which, z, problem.x, self.effects)

    def solved(self, parts: Partialled) -> tuple[Partialled, Solution]:
        """The estimates, and the regressions that they come from."""
        return parts, solve(parts, self.record.options.method)

    def estimate(self) -> Responses:
        """Every response, with errors that allow for the bias of a search if the fit asks for it."""
        found = self._usual()
        if not self.record.bias_aware:
            return found
        twin = self.twin()._usual()
        gap = found.coef - twin.coef
        cov = twin.cov + np.outer(gap, gap)
        # Where the twin has no estimate or no error, the usual covariance stands alone.
        alone = ~(cov.diagonal() > 0)
        cov[alone] = cov[:, alone] = 0
        cov[np.ix_(alone, alone)] = found.cov[np.ix_(alone, alone)]
        ratio = found.cov.diagonal() / np.where(alone, np.inf, cov.diagonal())
        growth = np.sqrt(np.maximum(ratio, 1))
        return replace(found, cov=cov * np.outer(growth, growth), strength=twin.fvalues)

    def twin(self) -> "Projections":
        """The same regressions, weighted."""
        return replace(self, record=self.record.twin())

    def _usual(self) -> Responses:
        positions, clock = np.arange(np.prod(self.shape)), self.record.problem.clock
        spec, lags = self.record.options.spec, self._lags(positions)
        stages = Variances(self.partialled(positions), clock, spec, lags)
        parts, solution = self.solved(stages.parts)
        stage, clusters = parts.stage, stages.clusters()
        persistence, effective = stages.persistence(solution), stages.effective(solution)[stage]
        lost = np.flatnonzero(np.isnan(solution.coef)).tolist()
        causes = {j: self._cause(parts, stage[j]) for j in lost}
        # The scores of a single cluster add up to zero, so they hold no variance.
        for j in np.flatnonzero(effective < 1.001).tolist() if clusters is not None else ():
            causes.setdefault(j, _single_part(spec))
            solution.coef[j], solution.influence[j] = np.nan, 0
        known = ~np.isnan(solution.coef)
        variances, bandwidths = replace(stages, parts=parts).of_effects(solution, persistence)
        cov = self._joint(solution.influence, np.sqrt(variances))
        fvalues = stages.fvalues(known)
        return Responses(
            solution.coef,
            cov,
            bandwidths,
            parts.rows.sum(axis=1)[stage],
            fvalues,
            fvalues,
            stages.degrees(known),
            stages.tail_degrees(effective, persistence),
            parts.rows[np.unique(stage[known])].any(axis=0),
            effective,
            persistence,
            None if clusters is None else clusters[stage],
            spell_lengths(parts, clock)[stage],
            causes,
        )

    def _cause(self, parts: Partialled, stage: int) -> str:
        return parts.flaw(stage)

    def _joint(self, influence: Array, errors: Array) -> Array:
        clock, spec = self.record.problem.clock, self.record.options.spec
        if not self.growing:
            return correlate(influence.T, errors, clock, spec)
        cov = correlate(influence.T, errors, clock, replace(spec, maxlags=spec.maxlags or None))
        if self.states is None:
            return cov
        # The states at one horizon are one regression, whose own lags set their covariance.
        blocks = np.arange(len(cov)).reshape(self.shape).swapaxes(1, 2).reshape(-1, self.shape[1])
        for block in blocks:
            block = block[errors[block] > 0]
            if len(block) > 1:
                lags = replace(spec, maxlags=self._spec(block[0]).min_lags)
                _impose(cov, block, correlate(influence[block].T, errors[block], clock, lags))
        return cov

    def records(self, positions: IntArray) -> list[Record]:
        """Each response as a fit of its own, for the tests that take one."""
        record, problem = self.record, self.record.problem
        if record.searched or record.options.outside == "zero":
            return self._fits(positions)
        parts, found = self.partialled(positions), []
        for j, y, s in zip(positions, parts.y, parts.stage):
            rows = parts.rows[s]
            z = parts.z[s].compress(rows, axis=1).T
            arrays = y[rows], parts.d[s][rows], z, z[:, :0]
            place = problem.clock.take(rows), problem.keep[rows], problem.limits
            own = Problem(*arrays, *place, absorbed=int(parts.controls[s]))
            options = (
                replace(record.options, spec=self._spec(j)) if self.growing else record.options
            )
            found.append(replace(record, problem=own, mask=own.everything, options=options))
        return found

    def _fits(self, positions: IntArray) -> list[Record]:
        y, which = self._outcomes(positions)
        return [
            self.record.at_horizon(outcome, d, ~np.isnan(outcome + d), self._spec(j))
            for j, outcome, d in zip(positions, y, self.d[which])
        ]


def treatments(
    treatment: Outcome, timeline: Timeline, rows: IntArray, horizons: list[int], cumulate: bool
) -> Array:
    """The treatment at t, or its sum up to each horizon. No instrument moves it before t."""
    ahead = [max(h, 0) for h in horizons] if cumulate else [0]
    return np.ascontiguousarray(treatment.responses(timeline, rows, ahead, "cumulative").T)


def _single_part(spec: CovSpec) -> str:
    part, other = ("cluster", "HAC") if spec.cov_type == "cluster" else ("date", "cluster")
    return (
        f"cov_type={spec.cov_type!r} needs at least two {part}s, but the instruments vary in only one. "
        f"Use cov_type={other!r}."
    )


def _impose(cov: Array, block: IntArray, wanted: Array) -> None:
    """Give a block another covariance with the same diagonal, and keep the whole semi-definite."""
    size = np.sqrt(wanted.diagonal())

    def power(matrix: Array, exponent: float) -> Array:
        values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
        return vectors * np.maximum(values, 1e-14) ** exponent @ vectors.T

    change = size[:, None] * (power(wanted, 0.5) @ power(cov[np.ix_(block, block)], -0.5)) / size
    cov[block] = change @ cov[block]
    cov[:, block] = cov[:, block] @ change.T
