"""One fit of a design: its regressions, block by block, and all their responses together."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._cov_spec import PANEL_TYPES, CovSpec
from sm_causal.core.inference._floors import short_sample_factor
from sm_causal.core.inference._shared_shocks import (
    BY_DATE,
    Rival,
    apply_signs,
    looks_for_shared_shocks,
    spare,
    turns_to_dates,
    wider_covariance,
)
from sm_causal.core.inference._sums import count_labels
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments._problem import Equation, Problem, stranded
from sm_causal.instruments._regimes import Periods, heavy_periods, runs
from sm_causal.projection._bias import unit_effect_terms
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._estimates import Solution, solve
from sm_causal.projection._figures import Figures
from sm_causal.projection._joint import impose
from sm_causal.projection._partial import Block, Partialled, partial_out
from sm_causal.projection._rotation import rotate, rotate_back
from sm_causal.projection._selection import Selection, controls_with_dummies, first_stage
from sm_causal.projection._shared_shocks import SharedShocks, keep_wider
from sm_causal.projection._strength import strength
from sm_causal.projection._variances import Variances


@dataclass(frozen=True)
class Responses:
    """Estimates, their joint covariance, and what is behind each of them.

    `g_min` and its `critical` value judge the instruments: with one treatment they are those of the
    effective F, and they are the weighted fit's where the errors rest on it. `used`
    marks the rows behind any estimate, and `singletons` counts the most that one of them left out.
    `variation` is the treatment's explained sum of squares. `clusters` counts the units or dates of a
    panel covariance, and `nickell` measures the bias of any unit effects. `causes` says why
    an estimate is NaN. `Variances` explains `tail_df`, `effective`, `periods` and `persistence`.
    `signs` says, by outcome, what shows that a panel's units share shocks. If the errors allow for that,
    `by_unit` marks the responses whose interval is still by unit, and `rivals` holds both covariances.
    Under two-way clusters, `one_way` holds the covariance by each way alone. `lift` is what the floors
    multiply each standard error by.
    """

    coef: Array
    cov: Array
    bandwidths: Array
    lift: Array
    nobs: IntArray
    fvalues: Array
    g_min: Array
    critical: Array
    variation: Array
    df: Array | None
    tail_df: Array | None
    used: BoolArray
    singletons: int
    effective: Array
    periods: IntArray
    persistence: Array
    clusters: IntArray | None
    nickell: Array
    causes: dict[int, str]
    signs: dict[str, str] = field(default_factory=dict)
    by_unit: BoolArray | None = None
    rivals: tuple[Rival, ...] = ()
    one_way: tuple[Array, ...] = ()

    @property
    def j_factor(self) -> Array:
        """What Hansen's J is divided by: marked persistence makes its kernel variance too small too."""
        marked = (self.persistence > 1.5) & (self.tail_df is not None)
        return np.where(marked, short_sample_factor(self.persistence, self.periods), 1)


@dataclass(frozen=True, eq=False)
class Projections(Saved):
    """A design, the rows to fit it on, and the estimator. It holds no working array.

    With `growing`, horizon h takes at least h + 1 lags. `by_unit` marks the regressions that
    keep their errors by unit, although the units share shocks.
    """

    design: ProjectionDesign
    selection: Selection
    method: str
    spec: CovSpec
    growing: bool = False
    by_unit: BoolArray | None = None

    def settled(self, found: Responses) -> tuple["Projections", list[str]]:
        """These projections with the covariance that `found` rests on, and notes on shared shocks."""
        spec, clock = self._first_spec, self.design.sample.clock
        if spec.cov_type == "cluster":
            counts = tuple(count_labels(codes, found.used) for codes in clock.ways)
            spec = replace(spec, cluster_counts=counts)
        if not looks_for_shared_shocks(spec, clock):
            return replace(self, spec=spec), []
        spec, notes = apply_signs(spec, clock, found.signs)
        by_unit = None if found.by_unit is None else np.min(found.by_unit[self.design.positions], 1)
        return replace(self, spec=spec, by_unit=by_unit), notes

    def each_way(self) -> list["Projections"]:
        """These projections by date and by unit throughout, if the units share shocks; else themselves.

        A test that is not about one regression's one response takes the larger of their p-values.
        """
        if self.by_unit is None:
            return [self]
        return [replace(self, by_unit=self.spared | way) for way in (False, True)]

    @property
    def spared(self) -> BoolArray:
        """The regressions whose outcome shows no shared shocks, although another does."""
        _, states, horizons = self.design.shape
        return self.spec.spares(y.name for y in self.design.outcomes).repeat(states * horizons)

    @property
    def _first_spec(self) -> CovSpec:
        """The covariance before the rule for shared shocks."""
        return self.spec if self.spec.by_unit is None else replace(self.spec.by_unit, default=True)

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

    def _horizons(self, regressions: IntArray) -> IntArray:
        return np.array(self.design.horizons)[regressions % len(self.design.horizons)]

    def lags(self, regressions: IntArray) -> IntArray:
        """The least bandwidth of some regressions."""
        horizons = self._horizons(regressions)
        return np.abs(horizons) + 1 if self.growing else np.zeros_like(horizons)

    def spec_of(self, regression: int) -> CovSpec:
        """The covariance choice of one regression."""
        if self.by_unit is not None and self.by_unit[regression]:
            return self._first_spec
        if not self.growing:
            return self.spec
        return replace(self.spec, min_lags=int(self.lags(np.array(regression))))

    def variances(self, block: Block, parts: Partialled, spec: CovSpec) -> Variances:
        lags, horizons = self.lags(block.regressions), self._horizons(block.regressions)
        return Variances(parts, block.controls, self.design.sample.clock, spec, lags, horizons)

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
        mask, several = self.selection.mask, len(self.design.treatments) > 1
        for block in self.blocks(regressions):
            parts = self.partialled(block)
            either = {
                spec.cov_type: self.variances(block, parts, spec)
                for spec in (self._first_spec, self.spec)
            }
            for j, y, s in zip(block.regressions.tolist(), parts.y, parts.stage):
                d = parts.d[s] if several else parts.d[s, 0]
                equation = either[self.spec_of(j).cov_type].equation(s, y, d)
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
        cov *= np.outer(growth, growth)
        return replace(found, cov=cov, g_min=weighted.g_min, critical=weighted.critical)

    def _usual(self) -> Responses:
        positions, clock, spec = self.design.positions, self.design.sample.clock, self._first_spec
        figures, used = Figures(positions.size, clock, spec), np.zeros(len(clock.step), bool)
        shared, dated = SharedShocks(self.design, spec), None
        causes: dict[int, str] = {}
        undated: list[int] = []
        for block in self.blocks():
            places, fit = positions[block.regressions], self._fit(block)
            causes |= {at: cause for j, cause in fit.causes.items() for at in places[j].tolist()}
            used |= np.logical_or.reduce(fit.parts.rows[fit.parts.stage[fit.solution.known]])
            figures.store(places, _estimates(self.design, block, fit))
            fit.add_errors(figures, places, spec)
            shared.add(block.regressions, *fit.turned)
            if shared.expected:
                dated = dated or Figures(positions.size, clock, BY_DATE)
                fit.add_errors(dated, places, BY_DATE)
            else:
                undated += block.regressions.tolist()
            # Or two blocks' arrays would be held at once.
            del fit
        columns, signs, by_unit = figures.columns, shared.signs(), None
        covs = [self._covariance(figures)]
        dfs: list[Array] = []
        if dated is not None and turns_to_dates(spec, clock, signs):
            for block in self.blocks(np.array(undated)) if undated else ():
                self._fit(block).add_errors(dated, positions[block.regressions], BY_DATE)
            ruled = replace(self, spec=apply_signs(spec, clock, signs)[0])
            spared = ruled.spared.repeat(positions.shape[1])
            covs = [spare(dated.joint.covariance(dated.errors, None), covs[0], spared), *covs]
            dfs = [np.where(spared, columns["df"], dated.columns["df"]), columns["df"]]
            by_unit = keep_wider(columns, dated.columns, spared)
            columns["lift"] = np.where(by_unit, 1, columns["lift"])
            covs.append(wider_covariance(figures.errors, covs[0], covs[1], spared))
        if "back" in columns:
            covs = [rotate_back(cov, positions, columns["back"][positions]) for cov in covs]
            columns["df"] = _least_by_regression(columns["df"], positions)
        df = np.where(np.isnan(columns["coef"]), columns["df"].min(), columns["df"])
        return Responses(
            **{name: columns[name] for name in ("coef", "bandwidths", "lift", "nobs", "fvalues")},
            **{name: columns[name] for name in ("variation", "effective", "persistence")},
            **{name: columns[name] for name in ("g_min", "critical", "periods", "nickell")},
            cov=covs[-1],
            df=None if np.isinf(df).all() else df,
            tail_df=columns.get("tail_df"),
            used=used,
            singletons=int(columns["singletons"].max()),
            clusters=columns.get("clusters"),
            causes=dict(sorted(causes.items())),
            signs=signs,
            by_unit=by_unit,
            rivals=tuple(zip(covs, dfs)),
            one_way=figures.joint.one_way(figures.errors),
        )

    def _fit(self, block: Block) -> "_Fit":
        """A block's regressions, and why some have no estimate. Those with no error lose theirs."""
        variances = self.variances(block, self.partialled(block), self._first_spec)
        parts, solution = self.solved(block, variances.parts)
        lost = np.flatnonzero(~solution.known).tolist()
        causes = {j: self.cause(parts, parts.stage[j]) for j in lost}
        if variances.spec.cov_type in PANEL_TYPES:
            # The scores of a single cluster add up to zero, so they hold no variance.
            single = (
                (variances.effective(solution) < 1.001).reshape(solution.coef.shape).any(axis=1)
            )
            solution.coef[single], solution.influence[single] = np.nan, 0
            for j in np.flatnonzero(single).tolist():
                causes.setdefault(j, _single_part(variances.spec))
        own = variances if parts is variances.parts else replace(variances, parts=parts)
        if not self._rotates:
            return _Fit(variances, parts, solution, causes, (own, solution), None)
        own, turned, back = rotate(own, solution)
        return _Fit(variances, parts, solution, causes, (own, turned), back)

    @property
    def _rotates(self) -> bool:
        """Whether several treatments meet a covariance that is not linear in them."""
        spec, clock = self._first_spec, self.design.sample.clock
        inspected = spec.cov_type == "cluster" and looks_for_shared_shocks(spec, clock)
        automatic = spec.uses_kernel and spec.maxlags is None
        return len(self.design.treatments) > 1 and (inspected or automatic)

    def _covariance(self, figures: Figures) -> Array:
        (outcomes, states, horizons), places = self.design.shape, self.design.positions
        spec, joint, errors = self._first_spec, figures.joint, figures.errors
        cov = joint.covariance(errors, (spec.maxlags or None) if self.growing else spec.maxlags)
        classical = figures.columns.get("classical")
        if self.growing or len(spec.cluster_names) == 2:
            # The states and treatments at one horizon are one regression. It has its own lags, and
            # the negative eigenvalues of other horizons are not its concern.
            together = places.reshape(outcomes, states, horizons, -1).swapaxes(1, 2)
            for j, block in enumerate(together.reshape(outcomes * horizons, -1)):
                block = block[errors[block] > 0]
                if len(block) > 1:
                    impose(cov, block, joint.covariance(errors, self.spec_of(j).min_lags, block))
        if classical is not None and places.shape[1] > 1:
            for block in places[(errors[places] > 0).all(axis=1)]:
                impose(cov, block, classical[block])
        return cov


@dataclass(frozen=True)
class _Fit:
    """A block's regressions. `first` has the first stages, which `parts` may have replaced.

    Their errors come from `turned`, which is in another basis if there is a matrix to lead `back`.
    """

    first: Variances
    parts: Partialled
    solution: Solution
    causes: dict[int, str]
    turned: tuple[Variances, Solution]
    back: Array | None

    def add_errors(self, figures: Figures, places: IntArray, spec: CovSpec) -> None:
        first, (variances, solution) = self.first, self.turned
        if spec != first.spec:
            alike, first = variances is first, replace(first, spec=spec)
            variances = first if alike else replace(variances, spec=spec)
        figures.add(places, variances, solution, rotated=self.back is not None)
        figures.store(places, strength(first, solution.known))


def _estimates(design: ProjectionDesign, block: Block, fit: _Fit) -> dict[str, Array]:
    """A block's figures by response that do not depend on the covariance."""
    parts, solution, count = fit.parts, fit.solution, fit.parts.d.shape[1]
    stage, own = parts.stage.repeat(count), np.einsum("jnn->jn", solution.bread).ravel()
    offered = np.count_nonzero(block.present, axis=1)
    dropped = offered - parts.counts[parts.stage] if block.controls.effects else 0
    found = {
        "coef": solution.coef.ravel(),
        "nobs": parts.counts[stage],
        "singletons": (dropped * solution.known).repeat(count),
        "variation": 1 / np.where(own > 0, own, np.inf),
        "nickell": unit_effect_terms(design, block, parts, solution),
    }
    return found if fit.back is None else found | {"back": fit.back.reshape(-1, count)}


def _least_by_regression(values: Array, positions: IntArray) -> Array:
    found = np.empty_like(values)
    found[positions] = values[positions].min(axis=1, keepdims=True)
    return found


def _single_part(spec: CovSpec) -> str:
    part, other = ("cluster", "HAC") if spec.cov_type == "cluster" else ("date", "cluster")
    return (
        f"cov_type={spec.cov_type!r} needs at least two {part}s, but the instruments vary in only one. "
        f"Use cov_type={other!r}."
    )
