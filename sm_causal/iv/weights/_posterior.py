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


def relevance(off: Array, on: Array, gap: int, values: Array) -> Array:
    """Each cell's posterior mean of c times a function of sigma, whose `values` are given.

    `off` and `on` are log likelihoods by cell, sigma and theta, for each value of c; theta plays no
    part in the first. A cell's own data, and those of `gap` cells on each side, are left out, also
    from the odds of theta and of the two models.
    """
    cells, count, thetas = on.shape
    stationary, step, models = _states(cells)
    # No path leads from one model or theta to another, so each has a scale of its own: in a long
    # sample their odds are beyond the range of floats.
    peak_off, peak_on = off.max(axis=1, keepdims=True), on.max(axis=1, keepdims=True)
    peak = np.maximum(peak_off, peak_on)
    always = _exp(on - peak_on)
    blocks = [_exp(off - peak_off) * _exp(peak_off - peak), always * _exp(peak_on - peak), always]
    likelihood, peaks = np.concatenate(blocks, axis=1), np.concatenate([peak, peak_on], axis=1)

    # The chains are reversible, so the backward pass is the forward pass on reversed cells.
    likelihood, peaks = (np.concatenate([x, x[::-1]], axis=2) for x in (likelihood, peaks))
    messages, totals = np.empty_like(likelihood), np.ones_like(peaks)
    messages[0], home = stationary[:, None], models.argmax(axis=0)
    for cell in range(1, cells):
        ahead = np.dot(step, messages[cell - 1] * likelihood[cell - 1], out=messages[cell])
        ahead /= np.dot(models, ahead, out=totals[cell])[home]
    scales = np.log(totals)
    scales[1:] += peaks[:-1]
    scales = scales.cumsum(axis=0)

    if gap:
        edge = np.maximum(np.arange(cells) - gap, 0)
        messages, scales = np.linalg.matrix_power(step, gap) @ messages[edge], scales[edge]
    scale = scales[..., :thetas] + scales[::-1, :, thetas:]
    odds = _exp(scale - scale.max(axis=(1, 2), keepdims=True))[:, home]
    before, after = messages[..., :thetas], messages[::-1, :, thetas:]
    states = np.einsum("csk,csk,csk->cs", before, after, odds) / stationary
    return states[:, count:] @ np.tile(values, 2) / states.sum(axis=1)


def _exp(x: Array) -> Array:
    """Odds this small change no result, and smaller ones would be slow to multiply."""
    return np.exp(np.maximum(x, -200))
