"""The largest |t| among correlated estimates."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from sm_causal.core._types import Array, Seed
from sm_causal.core.inference._resampling import seed_sequence, simulate, simulated_pvalue

_BATCH = 2500
REPS = 9999


@dataclass(frozen=True)
class LargestT:
    """Simulates its null law. Every call uses the same draws, so no answer depends on another.

    Under Student's law, each t is replaced by the normal value with the same tail. That is exact both
    for independent and for identical estimates, and lets each have its own degrees of freedom.
    """

    reps: int
    seed: int
    n_jobs: int | None
    progress: bool | None

    @classmethod
    def of(cls, reps: int, seed: Seed, n_jobs: int | None, progress: bool | None) -> "LargestT":
        return cls(reps, int(seed_sequence(seed).generate_state(1)[0]), n_jobs, progress)

    def draws(self, cov: Array) -> Array:
        """Draws for estimates with this covariance; those without a variance are left out."""
        known = cov.diagonal() > 0
        errors = np.sqrt(cov.diagonal()[known])
        values, vectors = np.linalg.eigh(cov[np.ix_(known, known)] / np.outer(errors, errors))
        # The symmetric root is unique, so rounding cannot flip a sign and change the draws.
        root = vectors * np.sqrt(np.where(values > 1e-10, values, 0)) @ vectors.T
        return simulate(
            partial(_draw, root),
            self.reps,
            batch=_BATCH,
            seed=self.seed,
            n_jobs=self.n_jobs,
            progress=self.progress,
            label="Simulating the largest |t|",
        )

    def critical(self, cov: Array, alpha: float, df: Array | None = None) -> Array:
        """For each estimate, the multiple of its error that gives a band over all of them."""
        normal = max(np.quantile(self.draws(cov), 1 - alpha), -special.ndtri(alpha / 2))
        if df is None:
            return np.full(len(cov), normal)
        return -special.stdtrit(df, special.ndtr(-normal))

    def test(self, values: Array, cov: Array, df: Array | None = None) -> tuple[float, float, int]:
        """For the null that all values are zero: the statistic, its p-value, and where it arose."""
        known = np.flatnonzero(cov.diagonal() > 0)
        if not known.size:
            return np.nan, np.nan, 0
        t = np.abs(values[known]) / np.sqrt(cov.diagonal()[known])
        normal = t if df is None else -special.ndtri(special.stdtr(df[known], -t))
        at = np.lexsort((t, normal))[-1]
        return float(t[at]), float(simulated_pvalue(normal[at], self.draws(cov))), known[at]


def _draw(root: Array, rng: np.random.Generator, size: int) -> Array:
    return np.abs(rng.standard_normal((size, len(root))) @ root).max(axis=1, initial=0)
