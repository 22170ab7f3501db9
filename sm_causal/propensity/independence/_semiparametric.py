"""Angrist and Kuersteiner's (2011) process tests, on plain arrays."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._resampling import simulate
from sm_causal.propensity._score import Score
from sm_causal.propensity.independence._limit import FEWEST_DRAWS, grid_size, limit_draws
from sm_causal.propensity.independence._process import Process
from sm_causal.propensity.independence._transforms import khmaladze, rosenblatt

METHODS = ("score", "khmaladze", "khmaladze-bootstrap", "raw-bootstrap")
_BATCH_CELLS = 2**16
# Several coordinates rebuild their comparisons for each batch, which pays only for many draws.
_SHEET_BATCH_CELLS = 2**21
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Settings:
    """Checked options. Rows with the same number in `clusters` share their multipliers."""

    method: str
    statistic: str
    chosen: list[int]
    moment: int | None
    stop: float
    kernel_order: int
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
class Marked:
    """A process and its marks (levels by rows). `sample` and `first` go on past a stopping point."""

    process: Process
    marks: Array
    sample: IntArray
    first: Array
    coordinates: int

    def statistics(self) -> Array:
        return self.process.statistics(self.marks[None])[0]

    def path(self) -> tuple[Array, Array] | None:
        """The distinct values of a single coordinate, and the process there (series by values)."""
        process = self.process
        if self.coordinates != 1:
            return None
        marks = (
            self.marks[None] if process.weights is None else self.marks * process.weights[:, None]
        )
        values = process.sums(marks) / np.sqrt(process.nobs)
        return self.first[process.ends], values.reshape(-1, values.shape[2])

    def is_void(self, draws: Array) -> bool:
        """Whether the fit forces the process to zero, so that draws hold only rounding."""
        weights = self.process.weights
        scale = 1.0 if weights is None else np.mean(weights**2)
        return bool(draws[:, 0].max() <= _ROUNDING * scale)


def mark(score: Score, rows: IntArray, tested: Array, given: Array, settings: Settings) -> Marked:
    """The process of the columns of `tested` and `given`, which hold the fit's `rows`."""
    points, weights = np.hstack([tested, given]), None
    if settings.moment is not None:
        points, weights = given, tested.T**settings.moment
        if len(weights) > 1:
            # Otherwise the outcome with the largest units would decide a joint test.
            weights = weights / np.sqrt(np.mean(weights**2, axis=1, keepdims=True))
    first = points[:, 0] if points.size else np.zeros(len(rows))
    order = np.argsort(first, kind="stable")
    rows, points, first, nobs = rows[order], points[order], first[order], len(rows)
    kept = nobs
    if settings.transformed:
        quantile = first[int(settings.stop * (nobs - 1) + 1e-9)]
        kept = int(np.searchsorted(first, quantile, side="right"))
        marks = khmaladze(score, settings.chosen, rows, first, kept)
        if points.shape[1] > 1:
            points = rosenblatt(points, settings.kernel_order)
    else:
        marks = score.innovations[rows][:, settings.chosen]
    weights = None if weights is None else weights[:, order]
    process = Process.over(rows[:kept], points[:kept], nobs, weights)
    return Marked(process, np.ascontiguousarray(marks.T), rows, first, points.shape[1])


def null_draws(score: Score, tests: list[Marked], settings: Settings) -> list[Array]:
    """For each test, draws of both statistics under the null.

    Multipliers belong to the rows of the fit and are shared, so no test affects another's draws.
    """
    levels = len(settings.chosen)
    if settings.method == "khmaladze":
        shapes = [(t.coordinates, levels, settings.stop, grid_size(t.process.nobs)) for t in tests]
        return [limit_draws(*shape, settings.draws, settings.seed) for shape in shapes]
    if settings.method == "score":
        innovations = np.ascontiguousarray(score.innovations[:, settings.chosen].T)
        dprob = score.dprob[:, settings.chosen].transpose(2, 1, 0).reshape(-1, innovations.size)
        processes = [test.process for test in tests]
        draw = partial(_draw_score, processes, innovations, dprob, score.score_obs, settings)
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


def _draw_score(
    processes: list[Process],
    innovations: Array,
    dprob: Array,
    score_obs: Array,
    settings: Settings,
    rng: np.random.Generator,
    count: int,
) -> Array:
    heads = _by_row(rng.integers(2, size=(count, len(score_obs)), dtype=bool), settings.clusters)
    signs = (heads - 0.5) * (2 * np.sqrt(settings.inflation))
    marks = signs[:, None, :] * innovations
    marks -= (signs @ score_obs @ dprob).reshape(marks.shape)
    return np.stack([p.statistics(marks.take(p.rows, axis=2)) for p in processes], axis=1)


def _draw_centred(
    tests: list[Marked], nobs: int, settings: Settings, rng: np.random.Generator, count: int
) -> Array:
    normal = rng.standard_normal((count, nobs))
    multipliers = _by_row(normal / np.sqrt(2) + (normal**2 - 1) / 2, settings.clusters)
    statistics = []
    for test in tests:
        # Centring the multipliers is the same as centring the terms at every point.
        mean = multipliers.take(test.sample, axis=1).mean(axis=1, keepdims=True)
        own = multipliers.take(test.process.rows, axis=1) - mean
        statistics.append(test.process.statistics(own[:, None, :] * test.marks))
    return np.stack(statistics, axis=1)
