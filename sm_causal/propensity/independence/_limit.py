"""The law of the transformed statistics: functionals of a Brownian sheet, simulated."""

from functools import lru_cache, partial

import numpy as np

from sm_causal.core._types import Array
from sm_causal.core.inference._resampling import simulate
from sm_causal.propensity.independence._process import Process

# One table serves every data set, so its simulation error would never average out over uses.
FEWEST_DRAWS = 10_000
_DRAWS_PER_GRID = 100


def grid_size(nobs: int) -> int:
    """A power of two near `nobs`: a maximum over n points falls short of the sheet's supremum."""
    return int(2 ** np.clip(np.round(np.log2(nobs)), 5, 10))


@lru_cache(maxsize=16)
def limit_draws(
    coordinates: int, levels: int, stop: float, size: int, reps: int, seed: int
) -> Array:
    """Draws of both statistics, for a sheet that is read at `size` uniform points."""
    draw = partial(_draw, coordinates, levels, stop, size)
    draws = simulate(draw, reps, batch=_DRAWS_PER_GRID, seed=seed, progress=False)
    draws.flags.writeable = False
    return draws


def _draw(
    coordinates: int, levels: int, stop: float, size: int, rng: np.random.Generator, count: int
) -> Array:
    exact = stop * size
    kept = max(round(exact), 1)
    points = np.column_stack([np.arange(kept), rng.random((kept, coordinates - 1))])
    process = Process.over(np.arange(kept), points, size, None)
    statistics = process.statistics(rng.standard_normal((count, levels, kept)))
    # Brownian scaling moves the last whole row to the stopping point itself.
    return statistics * (exact / kept) ** np.array([2, 0.5])
