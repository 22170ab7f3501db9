"""Seeded simulation that gives the same numbers on any number of workers."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._limits import MAX_REPS, check_limit
from sm_causal.core._options import flag, integer
from sm_causal.core._types import Array, Seed

_T = TypeVar("_T")
_SECONDS_BEFORE_BAR = 3.0


def check_reps(reps: Any) -> int:
    """Return a usable number of draws."""
    reps = integer("reps", reps, 1)
    check_limit(reps, MAX_REPS, "draws", "Lower reps.")
    return int(reps)


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    """A root from which independent streams are spawned; a Generator is advanced."""
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**62, size=2).tolist())
    if seed is None:
        return np.random.SeedSequence()
    return np.random.SeedSequence(integer("seed, unless it is a Generator,", seed))


def parallel_map(
    function: Callable[[Any], _T],
    items: Sequence[Any],
    *,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    label: str = "",
) -> list[_T]:
    """Apply `function` to each item, in order, through joblib's active backend.

    With `progress=None` a bar appears only if the work lasts a few seconds.
    """
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise InputError(f"n_jobs must be a nonzero whole number (-1: all cores), not {n_jobs!r}.")
    results: Iterable[_T]
    if n_jobs == 1 or len(items) < 2:
        results = map(function, items)
    else:
        from joblib import Parallel, delayed

        try:
            workers = Parallel(n_jobs, return_as="generator")
        except ValueError:
            # Some backends, such as "multiprocessing", return their results only all at once.
            workers = Parallel(n_jobs)
        results = workers(delayed(function)(item) for item in items)
    if progress is None or flag("progress", progress):
        from tqdm import tqdm

        delay = 0 if progress else _SECONDS_BEFORE_BAR
        results = tqdm(results, desc=label, total=len(items), delay=delay, leave=False)
    return list(results)


def simulate(
    draw: Callable[[np.random.Generator, int], Array],
    reps: int,
    *,
    batch: int,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    label: str = "",
) -> Array:
    """Stack `draw(rng, size)` along its first axis, in batches of at most `batch` draws.

    Each batch has its own stream, so the result depends on `batch` and not on `n_jobs`.
    """
    reps = check_reps(reps)
    sizes = [min(batch, reps - done) for done in range(0, reps, batch)]
    jobs = list(zip(seed_sequence(seed).spawn(len(sizes)), sizes))
    run = partial(_draw_batch, draw)
    return np.concatenate(parallel_map(run, jobs, n_jobs=n_jobs, progress=progress, label=label))


def _draw_batch(
    draw: Callable[[np.random.Generator, int], Array], job: tuple[np.random.SeedSequence, int]
) -> Array:
    return draw(np.random.default_rng(job[0]), job[1])


def simulated_pvalue(statistic: float | Array, draws: Array) -> Array:
    """(1 + exceedances) / (1 + reps), with draws on the first axis; ties count against us."""
    exceedances = (draws >= statistic - 1e-10 * np.abs(statistic)).sum(axis=0)
    return np.where(np.isnan(statistic), np.nan, (1 + exceedances) / (1 + len(draws)))
