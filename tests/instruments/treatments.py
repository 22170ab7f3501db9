"""Equations with several treatments, of any strength and with awkward errors."""

import numpy as np

from sm_causal.core.inference._clock import Clock
from sm_causal.instruments._problem import Equation


def arrays(seed, treatments=2, instruments=3, rows=200, strengths=(0.02, 0.1, 0.2, 0.4, 1, 10)):
    """y, the treatments and the instruments, which are sparse for every third seed. Effects are 1."""
    rng = np.random.default_rng(seed)
    z = rng.standard_t(4, size=(rows, instruments))
    if seed % 3 == 0:
        z *= rng.random(z.shape) < 0.1
    volatility = 0.1 + np.abs(z @ rng.normal(size=(instruments, treatments + 1))) ** (seed % 3)
    errors = rng.normal(size=volatility.shape) * volatility @ rng.normal(size=(treatments + 1,) * 2)
    errors /= errors.std(axis=0)
    slopes = rng.normal(size=(instruments, treatments)) * rng.choice(strengths, treatments)
    d = z / z.std(axis=0) @ slopes @ rng.normal(size=(treatments,) * 2) + errors[:, 1:]
    return d.sum(axis=1) + errors[:, 0], d, z


def equation(y, d, z, *controls):
    x = np.column_stack([np.ones(len(y)), *controls])
    return Equation.of(y, d, z, x, Clock.rows(len(y)), len(y))
