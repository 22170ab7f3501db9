"""Run an estimator over every response, and find each row's influence on it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._linalg import orthonormal
from sm_causal.core.inference._sums import add_up, count_labels
from sm_causal.paths._nickell import NICKELL_TERMS, nickell_terms
from sm_causal.propensity._score import SMALLEST_PROBABILITY, Score
from sm_causal.response._curvature import LEVEL, WARNING_LEVEL, significant
from sm_causal.response._estimators import Batch, regression_adjusted, weighted_mean
from sm_causal.response._leverage import Blocks
from sm_causal.response._regression import Regression, leverage, residualise, squares, with_constant
from sm_causal.response._weights import Contrast, Weighting

_FEWEST_PER_ARM = 2
_CELLS_PER_BATCH = 200_000


@dataclass(frozen=True)
class Problem:
    """Responses to the `chosen` levels of a score, against its level `base`.

    `y` has a row for each outcome, state and horizon, and a column for each of the score's rows, with
    NaN on those that it may not use. `places` gives each response's position among the parameters,
    by level and row of `y`; `outcomes` and `horizons` say what each row is. `states` has one mask per
    state, or a single one, of the usable rows. `x` holds the covariates, and `cubics` the powers of the
    score's index for each level. `rows_from` is another score that decides which rows are trimmed.
    """

    y: Array
    x: Array
    states: BoolArray
    score: Score
    cubics: list[Array]
    base: int
    chosen: list[int]
    places: IntArray
    outcomes: Array
    horizons: IntArray
    clock: Clock
    rows_from: Score | None = None
    _contrasts: dict[Weighting, list[Contrast]] = field(default_factory=dict, init=False)

    @property
    def rows(self) -> BoolArray:
        """The rows that are usable in some state."""
        return self.states.sum(axis=0) > 0

    def contrasts(self, weighting: Weighting) -> list[Contrast]:
        if weighting not in self._contrasts:
            self._contrasts[weighting] = [self._contrast(j, weighting) for j in self.chosen]
        return self._contrasts[weighting]

    def _contrast(self, level: int, weighting: Weighting) -> Contrast:
        found = Contrast.of(self.score, level, self.base, weighting)
        if self.rows_from is None:
            return found
        return replace(found, kept=Contrast.of(self.rows_from, level, self.base, weighting).kept)

    def part(self, j: int, which: BoolArray) -> "Problem":
        """The responses to the j-th level, for some rows of `y`."""
        return replace(
            self,
            y=self.y[which],
            cubics=[self.cubics[j]],
            chosen=[self.chosen[j]],
            places=np.arange(which.sum())[None],
            outcomes=self.outcomes[which],
            horizons=self.horizons[which],
        )

    @property
    def response_outcomes(self) -> Array:
        """Each parameter's outcome."""
        found = np.empty(self.places.size, dtype=object)
        found[self.places] = self.outcomes
        return found

    def has_effects(self, labels: IntArray | None) -> bool:
        """Whether as many covariates are constant within the units, or dates, as there are of those."""
        if labels is None:
            return False
        rows = np.flatnonzero(self.rows)
        _, first, which = np.unique(labels[rows], return_index=True, return_inverse=True)
        if not 1 < len(first) <= self.x.shape[1]:
            return False
        return len(first) <= sum(
            (own == own[first][which]).all() for own in (x[rows] for x in self.x.T)
        )


class Effects:
    """Estimates in the order of the parameters. Their errors are the row sums of `influence`.

    `floor` is the least variance to report: that with no lags, from the jackknife or with the score
    known, whichever is less. `foreseen` holds, by position, the part of the influence that the
    covariates predict, where the effect varies with them. `residual_squares` and `weight_squares`
    are the sums that bound an omitted variable's bias. `curved` marks the regressions that miss a
    cubic in the score's index, and `nickell` measures the bias of any unit effects. The rest is
    as in `Batch`.
    """

    def __init__(self, count: int, rows: int) -> None:
        self.coef, self.residual_squares, self.weight_squares = np.full((3, count), np.nan)
        self.influence, self.floor = np.zeros((count, rows)), np.zeros(count)
        self.nobs, self.n_params = np.zeros((2, count), dtype=int)
        self.lacking, self.curved = np.zeros((2, count), dtype=bool)
        self.foreseen: dict[int, Array] = {}
        self.nickell = np.zeros(count, NICKELL_TERMS)
        self.blocks = Blocks()


class _Regressions:
    """The outcome regressions of one batch. Contrasts that use the same rows and weights share one."""

    def __init__(self, problem: Problem, design: Array) -> None:
        self.problem, self.design = problem, design
        levels = np.delete(np.arange(problem.score.prob.shape[1]), problem.base)
        self._dummies = problem.score.codes == levels[:, None]
        self._last: dict[tuple[bytes, ...], Any] = {}

    def fit(self, columns: IntArray, used: BoolArray, scale: Array | None = None) -> Regression:
        """The regression with a dummy for each level."""
        key = columns.tobytes(), used.tobytes(), b"" if scale is None else scale.tobytes()
        return self._once(key, columns, Regression, self._dummies, used, scale)

    def residuals(self, columns: IntArray, used: BoolArray) -> tuple[Array, IntArray]:
        """The residuals on the covariates alone, and their rank."""
        return self._once((columns.tobytes(), used.tobytes()), columns, residualise, used)

    def _once(self, key: tuple[bytes, ...], columns: IntArray, fit: Any, *arguments: Any) -> Any:
        if key not in self._last:
            # With many covariates, two regressions at once would set the peak of memory.
            self._last.clear()
            self._last[key] = fit(self.problem.y[columns], self.design, *arguments)
        return self._last[key]


def estimate_effects(
    problem: Problem,
    weighting: Weighting,
    spec: CovSpec | None = None,
    *,
    foresee: bool = False,
    curvature: bool = False,
) -> Effects:
    """Responses with too few rows are NaN.

    The influence is for the covariance `spec`, and is left out if there is none. `foreseen` is empty
    unless `foresee`, and nothing is `curved` unless `curvature` asks for that test.
    """
    score, plain = problem.score, weighting.method == "ipw"
    found = Effects(problem.places.size, 0 if spec is None else len(score.prob))
    design = orthonormal(problem.x if plain else with_constant(problem.x))[0]
    regressions = _Regressions(problem, design)
    unit_effects = spec is not None and problem.has_effects(problem.clock.unit)
    blocks = found.blocks = (
        Blocks() if spec is None else Blocks.of(spec, problem.clock, unit_effects)
    )
    pull = None if spec is None or plain else _own_pull(score, blocks)
    level = WARNING_LEVEL / problem.places.size if weighting.method == "ra" else LEVEL
    for contrast, places, columns, used in _batches(problem, weighting, design, found.nobs):
        batch = _estimate(regressions, columns, used, contrast, weighting, blocks)
        good = batch.identified
        at = places[good]
        found.coef[at] = batch.coef[good]
        found.residual_squares[at] = squares(batch.residuals)[good]
        found.weight_squares[at] = squares(batch.a)[good]
        found.n_params[at] = batch.n_params[good, None]
        found.lacking[at] = batch.lacking[good, None]
        if spec is None:
            continue
        if plain and blocks.nested is not None:
            found.n_params[places] -= np.array([[count_labels(blocks.nested[r]) - 1] for r in used])
        if unit_effects:
            for b, c in np.argwhere(np.broadcast_to(good[:, None], places.shape)):
                arrays = batch.a[b, 0], batch.residuals[b, c], 1.0 * used[b]
                horizon = problem.horizons[columns[b, c]]
                found.nickell[places[b, c]] = nickell_terms(*arrays, problem.clock, horizon)
        series = batch.own
        for channel in batch.channels:
            series = series + score.first_step(*channel)
        found.influence[places] = series
        found.influence[places[~good]] = 0
        if pull is not None:
            found.floor[at] = _floor(series, batch, pull, blocks)[good]
        if foresee and not plain:
            known = np.where(good[:, None], places, -1)
            found.foreseen |= _foreseen(
                series, regressions.fit(columns, used).covariates, known, blocks
            )
        if curvature:
            terms = problem.cubics[problem.chosen.index(contrast.level)]
            for rows in _own_rows(used, contrast, weighting):
                found.curved[at] |= significant(
                    regressions.fit(columns, rows), terms, problem.clock, spec, level
                )[good]
    return found


def _own_rows(used: BoolArray, contrast: Contrast, weighting: Weighting) -> list[BoolArray]:
    """The rows of each of the estimator's regressions."""
    if not weighting.interact:
        return [used]
    level, baseline = contrast.arms(used)
    return [baseline] if weighting.treated else [level, baseline]


def _estimate(
    regressions: _Regressions,
    columns: IntArray,
    used: BoolArray,
    contrast: Contrast,
    how: Weighting,
    blocks: Blocks,
) -> Batch:
    problem, design = regressions.problem, regressions.design
    if how.method == "ipw":
        return weighted_mean(*regressions.residuals(columns, used), used, contrast, how)
    scale = np.sqrt(contrast.weight) if how.method == "ipwra" else None
    pooled = regressions.fit(columns, used, scale)
    return regression_adjusted(pooled, problem.x, design, contrast, how, blocks)


def _batches(
    problem: Problem, weighting: Weighting, design: Array, counts: IntArray
) -> Iterator[tuple[Contrast, IntArray, IntArray, BoolArray]]:
    """A contrast, responses' positions and rows of `y` as sets by responses, and each set's rows.

    Sets with too few rows in an arm are left out. `counts` is filled with every response's rows.
    """
    available, contrasts = ~np.isnan(problem.y), problem.contrasts(weighting)
    groups = alike(available)
    for count in set(map(len, groups)):
        equal = np.array([columns for columns in groups if len(columns) == count])
        step = max(_CELLS_PER_BATCH // (available.shape[1] * (design.shape[1] + count)), 1)
        for columns in np.split(equal, range(step, len(equal), step)):
            for contrast, places in zip(contrasts, problem.places):
                used = available[columns[:, 0]] & contrast.kept
                counts[places[columns]] = used.sum(axis=1, keepdims=True)
                enough = np.sum(contrast.arms(used), axis=2).min(axis=0) >= _FEWEST_PER_ARM
                if enough.any():
                    yield contrast, places[columns[enough]], columns[enough], used[enough]


def alike(available: BoolArray) -> list[list[int]]:
    """The responses, grouped by the rows on which they are available."""
    patterns: dict[bytes, list[int]] = {}
    for column, packed in enumerate(np.packbits(available, axis=1)):
        patterns.setdefault(packed.tobytes(), []).append(column)
    return list(patterns.values())


def _own_pull(score: Score, blocks: Blocks) -> Array:
    """How far each row's block moves that row's probabilities, through the estimate of the score."""
    count, pull = len(score.prob), np.empty_like(score.prob)
    step = max(2 * _CELLS_PER_BATCH // (pull.shape[1] * len(score.rotation)), 1)
    by_date = None if blocks.dates is None else add_up(score.score_obs, blocks.dates)
    for rows in np.split(np.arange(count), range(step, count, step)):
        slopes, codes = score.derivatives(rows), score.codes[rows]
        chosen = np.maximum(score.prob[rows, codes], SMALLEST_PROBABILITY)[:, None]
        gradients = slopes[rows - rows[0], codes] / chosen
        if by_date is not None and blocks.dates is not None:
            gradients = by_date[blocks.dates[rows]]
        pull[rows] = np.einsum("tjk,tk->tj", slopes, gradients)
    return pull


def _floor(influence: Array, batch: Batch, pull: Array, blocks: Blocks) -> Array:
    # Deleting a row also deletes its own part in the estimate's slope in the score.
    deleted = influence
    for term, slope in batch.channels:
        deleted = deleted - term * (slope * pull).sum(axis=1)
    return np.minimum(squares(blocks.add(deleted)), squares(blocks.add(batch.own)))


def _foreseen(influence: Array, basis: Array, places: IntArray, blocks: Blocks) -> dict[int, Array]:
    """Its projection on the covariates, shrunk to zero unless it has twice the size of chance.

    Responses whose place is negative are left out.
    """
    loadings = influence @ basis.swapaxes(1, 2)
    if blocks.dates is None:
        chance = (influence**2 @ leverage(basis).swapaxes(1, 2))[:, :, 0]
    else:
        chance = sum(squares(blocks.add(influence * basis[:, [k]])) for k in range(basis.shape[1]))
    size = squares(loadings)
    return {
        places[b, c]: loadings[b, c] @ basis[b] * (1 - (2 * chance[b, c] / size[b, c]) ** 4)
        for b, c in np.argwhere((size > 2 * chance) & (places >= 0))
    }
