"""The hidden states of each cell of time, given the cells away from it.

The strength theta is constant. The switch c and the noise level sigma are Markov chains. Under one
of two equally likely models, c is always on.
"""

from functools import cache

import numpy as np
from scipy import linalg

from sm_causal.core._types import Array

SIGMAS = 2.0 ** np.linspace(-2, 2, 9)
_ON = 0.7
# How often each chain is expected to be drawn afresh, over the whole sample.
_SWITCH_DRAWS, _SIGMA_DRAWS = 4, 2


def _chain(stationary: Array, redraw: float) -> Array:
    return (1 - redraw) * np.eye(len(stationary)) + redraw * stationary


@cache
def _states(cells: int) -> tuple[Array, Array, Array]:
    """The stationary probabilities, one step forward (to by from), and the states of each model.

    There are three blocks of sigmas: c off, c on, and c always on.
    """
    sigma, switch = np.full(len(SIGMAS), 1 / len(SIGMAS)), np.array([1 - _ON, _ON])
    switches = linalg.block_diag(_chain(switch, _SWITCH_DRAWS / cells), 1)
    step = np.kron(switches, _chain(sigma, _SIGMA_DRAWS / cells)).T
    models = np.repeat([[1.0, 1, 0], [0, 0, 1]], len(SIGMAS), axis=1)
    return np.kron(np.r_[switch, 1] / 2, sigma), step, models


def posterior(off: Array, on: Array, gap: int) -> tuple[Array, Array]:
    """Each cell's probability that c is on, and its probabilities of `SIGMAS` given the past alone.

    `off` and `on` are log likelihoods by cell, sigma and theta, for each value of c; theta plays no
    part in the first. A cell's own data, and those of `gap` cells on each side, are left out, also
    from the odds of theta and of the two models. Sigma ignores the later cells too: where shocks
    raise later volatility, as under GARCH, those would give away the cell's own errors.
    """
    cells, count, thetas = on.shape
    stationary, step, models = _states(cells)
    # No path leads from one model or theta to another, so each has a scale of its own: in a long
    # sample their odds are beyond the range of floats.
    peak_off, peak_on = off.max(axis=1, keepdims=True), on.max(axis=1, keepdims=True)
    peak = np.maximum(peak_off, peak_on)
    # The chains are reversible, so the backward pass is the forward pass on reversed cells; the two
    # lie side by side. Each place holds the previous cell's likelihood until its message is known.
    messages = np.empty((cells + 1, 3 * count, 2 * thetas))
    likelihood = messages[1:, :, :thetas]
    idle, active, always = np.split(likelihood, 3, axis=1)
    always[:] = _exp(on - peak_on)
    np.multiply(always, _exp(peak_on - peak), out=active)
    np.multiply(_exp(off - peak_off), _exp(peak_off - peak), out=idle)
    for cell in range(cells):
        messages[cells - cell, :, thetas:] = likelihood[cell]
    peaks = np.concatenate([peak, peak_on], axis=1)
    messages, peaks = messages[:-1], np.concatenate([peaks, peaks[::-1]], axis=2)
    messages[0], totals, home = stationary[:, None], np.ones_like(peaks), models.argmax(axis=0)
    for cell in range(1, cells):
        ahead = np.dot(step, messages[cell - 1] * messages[cell], out=messages[cell])
        ahead /= np.dot(models, ahead, out=totals[cell]).take(home, axis=0)
    scales = np.log(totals)
    scales[1:] += peaks[:-1]
    scales = scales.cumsum(axis=0)

    edge = np.maximum(np.arange(cells) - gap, 0)
    past, future = scales[edge, :, :thetas], scales[edge[::-1], :, thetas:]
    before, after = messages[..., :thetas], messages[::-1, :, thetas:]
    if gap:
        across = np.linalg.matrix_power(step, gap)
        before, after = across @ before[edge], across @ after[::-1][edge[::-1]]
    before, after = (x.reshape(cells, 3, count, thetas) for x in (before, after))
    switch = np.einsum("cbsk,cbsk,cbk->cb", before, after, _odds(past + future))
    switch /= stationary[::count]
    sigma = np.einsum("cbsk,cbk->cs", before, _odds(past))
    return switch[:, 1:].sum(axis=1) / switch.sum(axis=1), sigma / sigma.sum(axis=1, keepdims=True)


def _odds(loglike: Array) -> Array:
    """From log likelihoods by cell, model and theta, to odds by cell, block of states and theta."""
    return _exp(loglike - loglike.max(axis=(1, 2), keepdims=True))[:, [0, 0, 1]]


def _exp(x: Array) -> Array:
    """Odds this small change no result, and smaller ones would be slow to multiply."""
    return np.exp(np.maximum(x, -200))
