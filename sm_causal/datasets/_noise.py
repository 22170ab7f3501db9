"""Random series for the simulated designs."""

import numpy as np

from sm_causal.core._types import Array, Seed
from sm_causal.core.inference._resampling import seed_sequence


def generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(seed_sequence(seed))


def fading(shocks: Array, rate: float) -> Array:
    """Sums along the first axis in which a shock counts ``rate**h`` after h rows."""
    from scipy.signal import lfilter  # slow to import, and only simulations need it

    return lfilter([1.0], [1.0, -rate], shocks, axis=0)


def autoregressive(shocks: Array, coefficient: float) -> Array:
    """Stationary AR(1) series along the first axis, with the variance of `shocks`."""
    scaled = shocks * np.sqrt(1 - coefficient**2)
    scaled[0] = shocks[0]
    return fading(scaled, coefficient)
