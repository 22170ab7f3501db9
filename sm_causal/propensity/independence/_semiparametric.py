"""Angrist and Kuersteiner's (2011) process tests, on plain arrays."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._resampling import simulate
from sm_causal.propensity._score import Score
from sm_causal.propensity.independence._exponential import Exponential
from sm_causal.propensity.independence._limit import FEWEST_DRAWS, grid_size, limit_draws
from sm_causal.propensity.independence._process import Process
from sm_causal.propensity.independence._ties import break_ties
from sm_causal.propensity.independence._transforms import Khmaladze, rosenblatt

METHODS = ("score", "khmaladze", "khmaladze-bootstrap", "raw-bootstrap")
# A sweep down is the sweep up of the negated coordinates.
DIRECTIONS = {"up": (1,), "down": (-1,), "both": (1, -1)}
TEST_FUNCTIONS = ("indicator", "exponential")
_BATCH_CELLS = 2**16
# Several coordinates rebuild their comparisons for each batch, which pays only for many draws.
_SHEET_BATCH_CELLS = 2**21
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Settings:
    """Checked options. Rows with the same number in `clusters` share their multipliers."""

    method: str
    statistic: str
    direction: str
    test_function: str
    chosen: list[int]
    moment: int | None
    stop: float
    kernel_order: int
    corrected: bool
    inflation: float
    clusters: IntArray | None
    reps: int
    seed: int
    n_jobs: int | None
    progress: bool | None

    @property
    def transformed(self) -> bool:
        return self.method.startswith("khmaladze")

    @property
    def draws(self) -> int:
        return max(self.reps, FEWEST_DRAWS) if self.method == "khmaladze" else self.reps


@dataclass(frozen=True)
class Sweep:
    """A process and its marks (levels by rows). `sample` and `first` go on past a stopping point.

    `first` is the first coordinate, in the order of the sweep. `transform` is kept if draws need it.
    """

    process: Process | Exponential
    marks: Array
    sample: IntArray
    first: Array
    sign: int
    transform: Khmaladze | None

    def statistics(self) -> Array:
        return self.process.statistics(self.marks[None])

    def path(self) -> tuple[Array, Array]:
        """The values of a single coordinate, and the process there (series by values)."""
        process = self.process
        assert isinstance(process, Process)
        marks = (
            self.marks[None] if process.weights is None else self.marks * process.weights[:, None]
        )
        values = process.sums(marks) / np.sqrt(process.nobs)
        return self.first[process.ends], values.reshape(-1, values.shape[2])


@dataclass(frozen=True)
class Marked:
    """One test: its sweep in each direction."""

    sweeps: list[Sweep]
    coordinates: int

    def statistics(self) -> Array:
        return _combine([sweep.statistics() for sweep in self.sweeps])[0]

    def drawn(self) -> Sweep | None:
        """The sweep that strays furthest, if there is a path to plot."""
        if self.coordinates != 1 or isinstance(self.sweeps[0].process, Exponential):
            return None
        return max(self.sweeps, key=lambda sweep: sweep.statistics()[0, 1])

    def is_void(self, draws: Array) -> bool:
        """Whether the fit forces the process to zero, so that draws hold only rounding."""
        weights = self.sweeps[0].process.weights
        scale = 1.0 if weights is None else np.mean(weights**2)
        return bool(draws[:, 0].max() <= _ROUNDING * scale)


def _combine(statistics: list[Array]) -> Array:
    """Over sweeps, the mean Cramér-von Mises statistic and the larger Kolmogorov-Smirnov one."""
    if len(statistics) == 1:
        return statistics[0]
    up, down = statistics
    return np.column_stack([(up[:, 0] + down[:, 0]) / 2, np.maximum(up[:, 1], down[:, 1])])


def mark(score: Score, rows: IntArray, tested: Array, given: Array, settings: Settings) -> Marked:
    """The processes of the columns of `tested` and `given`, which hold the fit's `rows`."""
    points, weights = np.hstack([tested, given]), None
    if settings.moment is not None:
        points, weights = given, tested.T**settings.moment
        if len(weights) > 1:
            # Otherwise the outcome with the largest units would decide a joint test.
            weights = weights / np.sqrt(np.mean(weights**2, axis=1, keepdims=True))
    sweep = partial(_sweep, score, rows, points, weights, settings)
    return Marked(list(map(sweep, DIRECTIONS[settings.direction])), points.shape[1])


def _sweep(
    score: Score,
    rows: IntArray,
    points: Array,
    weights: Array | None,
    settings: Settings,
    sign: int,
) -> Sweep:
    nobs, coordinates = points.shape
    first, points = points[:, 0] if coordinates else np.zeros(nobs), sign * points
    if settings.transformed and settings.corrected:
        lots = np.random.default_rng(settings.seed).random((coordinates, len(score.codes)))
        points = break_ties(points, lots.T[rows])
    order = np.argsort(points[:, 0] if coordinates else first, kind="stable")
    rows, points, kept, transform = rows[order], points[order], nobs, None
    weights = None if weights is None else weights[:, order]
    if settings.transformed:
        u = points[:, 0]
        kept = int(np.searchsorted(u, u[int(settings.stop * (nobs - 1) + 1e-9)], side="right"))
        transform = Khmaladze.of(score, settings.chosen, rows, u, kept, settings.corrected)
        marks = transform.marks(score, np.ones((1, len(score.codes))))[0]
        if coordinates > 1:
            points = rosenblatt(points, settings.kernel_order)
    else:
        marks = score.innovations[rows][:, settings.chosen].T
    process = (
        Exponential.over(rows, points, weights)
        if settings.test_function == "exponential"
        else Process.over(rows[:kept], points[:kept], nobs, weights)
    )
    needed = transform if settings.direction == "both" else None
    return Sweep(process, np.ascontiguousarray(marks), rows, first[order], sign, needed)


def null_draws(score: Score, tests: list[Marked], settings: Settings) -> list[Array]:
    """For each test, draws of its statistics under the null.

    Multipliers belong to the rows of the fit and are shared, so no test affects another's draws.
    """
    levels = len(settings.chosen)
    if settings.method == "khmaladze":
        sizes = [grid_size(len(test.sweeps[0].sample)) for test in tests]
        shape = tests[0].coordinates, levels, settings.stop
        return [limit_draws(*shape, size, settings.draws, settings.seed) for size in sizes]
    if settings.method == "score":
        innovations = np.ascontiguousarray(score.innovations[:, settings.chosen].T)
        draw = partial(_draw_score, tests, score, innovations, settings)
    elif tests[0].sweeps[0].transform is not None:
        draw = partial(_draw_transformed, tests, score, settings)
    else:
        draw = partial(_draw_centred, tests, len(score.codes), settings)
    cells = _SHEET_BATCH_CELLS if tests[0].coordinates > 1 else _BATCH_CELLS
    draws = simulate(
        draw,
        settings.reps,
        batch=max(cells // (len(score.codes) * levels), 4),
        seed=settings.seed,
        n_jobs=settings.n_jobs,
        progress=settings.progress,
        label="Bootstrap",
    )
    return list(draws.transpose(1, 0, 2))


def _by_row(multipliers: Array, clusters: IntArray | None) -> Array:
    return multipliers if clusters is None else multipliers.take(clusters, axis=1)


def _signs(settings: Settings, nobs: int, rng: np.random.Generator, count: int) -> Array:
    heads = _by_row(rng.integers(2, size=(count, nobs), dtype=bool), settings.clusters)
    return (heads - 0.5) * (2 * np.sqrt(settings.inflation))


def _draw_score(
    tests: list[Marked],
    score: Score,
    innovations: Array,
    settings: Settings,
    rng: np.random.Generator,
    count: int,
) -> Array:
    signs = _signs(settings, len(score.codes), rng, count)
    marks, steps = signs[:, None, :] * innovations, score.refit(signs)
    for at, level in enumerate(settings.chosen):
        marks[:, at] -= score.change(steps, level)

    def statistics(sweep: Sweep) -> Array:
        return sweep.process.statistics(marks.take(sweep.process.rows, axis=2))

    return np.stack([_combine(list(map(statistics, test.sweeps))) for test in tests], axis=1)


def _draw_transformed(
    tests: list[Marked], score: Score, settings: Settings, rng: np.random.Generator, count: int
) -> Array:
    """The marks of two sweeps are correlated across rows, so each draw is transformed afresh."""
    signs = _signs(settings, len(score.codes), rng, count)

    def statistics(sweep: Sweep) -> Array:
        assert sweep.transform is not None
        return sweep.process.statistics(sweep.transform.marks(score, signs))

    return np.stack([_combine(list(map(statistics, test.sweeps))) for test in tests], axis=1)


def _draw_centred(
    tests: list[Marked], nobs: int, settings: Settings, rng: np.random.Generator, count: int
) -> Array:
    normal = rng.standard_normal((count, nobs))
    multipliers = _by_row(normal / np.sqrt(2) + (normal**2 - 1) / 2, settings.clusters)

    def statistics(sweep: Sweep) -> Array:
        # Centring the multipliers is the same as centring the terms at every point.
        mean = multipliers.take(sweep.sample, axis=1).mean(axis=1, keepdims=True)
        own = multipliers.take(sweep.process.rows, axis=1) - mean
        return sweep.process.statistics(own[:, None, :] * sweep.marks)

    return np.stack([_combine(list(map(statistics, test.sweeps))) for test in tests], axis=1)
