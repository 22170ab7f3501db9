"""The hidden states of each cell of time, given the cells away from it.

The strength theta is constant. The switch c and the noise level sigma are Markov chains. Under one
of two equally likely models, c is always on.
"""

import numpy as np

from sm_causal.core._types import Array

SIGMAS = 2.0 ** np.linspace(-2, 2, 9)
_ON = 0.7
# How often each chain is expected to be drawn afresh, over the whole sample.
_SWITCH_DRAWS, _SIGMA_DRAWS = 4, 2


def _chain(stationary: Array, redraw: float) -> Array:
    return (1 - redraw) * np.eye(len(stationary)) + redraw * stationary


def relevance(loglike: Array, gap: int, values: Array) -> Array:
    """Each cell's posterior mean of c times a function of sigma, whose `values` are given.

    `loglike` has the axes (cell, theta, c, sigma). A cell's own data, and those of `gap` cells on
    each side, are left out, also from the odds of theta and of the two models.
    """
    cells, thetas = loglike.shape[:2]
    sigma = np.full(len(SIGMAS), 1 / len(SIGMAS))
    switches = np.array([[0, 1], [1 - _ON, _ON]])
    stationary = np.array([np.kron(switch, sigma) for switch in switches])[:, None]
    moves = _chain(sigma, _SIGMA_DRAWS / cells)
    step = np.array([np.kron(_chain(switch, _SWITCH_DRAWS / cells), moves) for switch in switches])

    # The axes are now (cell, model, theta, state). No path leads from one model or theta to another,
    # so each has a scale of its own: in a long sample their odds are beyond the range of floats.
    logs = np.where(stationary > 0, loglike.reshape(cells, 1, thetas, -1), -np.inf)
    peaks = logs.max(axis=-1, keepdims=True)
    # The chains are reversible, so the backward pass is the forward pass on reversed cells.
    likelihood, peaks = (np.stack([x, x[::-1]], axis=1) for x in (np.exp(logs - peaks), peaks))
    messages, totals = np.empty_like(likelihood), np.ones_like(peaks)
    messages[0] = stationary
    for cell in range(1, cells):
        seen = messages[cell - 1] * likelihood[cell - 1]
        totals[cell] = seen.sum(axis=-1, keepdims=True)
        messages[cell] = (seen / totals[cell]) @ step
    scales = np.log(totals)
    scales[1:] += peaks[:-1]
    scales = scales.cumsum(axis=0)

    edge = np.maximum(np.arange(cells) - gap, 0)
    messages, scales = messages[edge] @ np.linalg.matrix_power(step, gap), scales[edge]
    scale = scales[:, 0] + scales[::-1, 1]
    joint = messages[:, 0] * messages[::-1, 1] / np.where(stationary > 0, stationary, 1)
    joint *= np.exp(scale - scale.max(axis=(1, 2), keepdims=True))
    states = joint.sum(axis=(1, 2))
    return states[:, len(SIGMAS) :] @ values / states.sum(axis=1)
