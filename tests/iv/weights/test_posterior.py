"""The weights against sums over every path of the hidden states, and against a dense filter."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sm_causal as smc
from sm_causal.instruments.weights import first_stage_weights
from sm_causal.instruments.weights._posterior import posterior
from tests.studies.weights import garch_scale

STATES = list(product((0, 1), range(9)))
C, SIGMA = np.array([(c, 2 ** (j / 2 - 2)) for c, j in STATES]).T


def chains(cells):
    """Each model's first probabilities and its transitions, entry by entry."""
    for odds in ((0.3, 0.7), (0.0, 1.0)):
        step = [
            [
                ((1 - 4 / cells) * (c == c2) + 4 / cells * odds[c2])
                * ((1 - 2 / cells) * (j == j2) + 2 / cells / 9)
                for c2, j2 in STATES
            ]
            for c, j in STATES
        ]
        yield np.array([odds[c] / 9 for c, _ in STATES]), np.array(step)


@pytest.mark.parametrize("gap", [0, 1])
def test_the_posterior_equals_a_sum_over_all_paths(gap):
    cells, rng = 5, np.random.default_rng(gap)
    off, on = 2 * rng.normal(size=(cells, 9, 1)), 2 * rng.normal(size=(cells, 9, 2))
    likelihood = np.exp(np.concatenate([np.broadcast_to(off, on.shape), on], axis=1))
    prior = 0
    for paths, step in chains(cells):
        for _ in range(cells - 1):
            paths = paths[..., None] * step
        prior = prior + paths
    found = posterior(off, on, gap)
    for cell, relevance, sigma in zip(range(cells), *found):
        past, future = range(cell - gap), range(cell + gap + 1, cells)
        states = []
        for seen in ([*past, *future], past):
            factors = [part for t in seen for part in (likelihood[t], [t, cells])]
            joint = np.einsum(prior, range(cells), *factors, [cell], optimize=True)
            states.append(joint / joint.sum())
        assert relevance == pytest.approx(states[0] @ C, rel=1e-10)
        assert_allclose(sigma, states[1].reshape(2, 9).sum(axis=0), rtol=1e-10)


def refiltered(densities, gap, power):
    """For each row, smooth again from scratch with the data near it blanked out."""
    rows, means = len(densities), []
    for row in range(rows):
        blanked = np.where(abs(np.arange(rows) - row)[:, None, None] <= gap, 1, densities)
        states = past = 0
        for first, step in chains(rows):
            before, after = first * np.ones_like(blanked[0]), np.ones_like(blanked[0])
            for t in range(row):
                before = (before * blanked[t]) @ step
            for t in range(rows - 1, row, -1):
                after = (after * blanked[t]) @ step.T
            states = states + (before * after).sum(axis=0)
            past = past + before.sum(axis=0)
        means.append(np.average(C, weights=states) / np.average(SIGMA**power, weights=past))
    return np.array(means) / max(means)


@pytest.mark.parametrize(
    ("variant", "count", "scale", "gaps"),
    [("iid", 1, False, range(3)), ("ar", 1, True, range(2, 20)), ("ar", 2, True, range(2, 20))],
)
def test_a_fit_s_weights_equal_a_filter_run_once_per_row(variant, count, scale, gaps):
    data, _ = smc.datasets.simulate_iv(48, strength=6, variant=variant, n_instruments=count)
    if variant == "ar":
        data = data.rolling(4).mean().dropna()[:40]
    n, z, d = len(data), data.filter(like="z").to_numpy(), stats.zscore(data["d"].to_numpy())
    z = z - z.mean(axis=0)
    fitted = z @ np.linalg.lstsq(z, d, rcond=None)[0]
    s = stats.zscore(fitted)
    x = (s * (d - fitted)).reshape(8, -1)
    x = (x - x.mean(axis=1, keepdims=True)).ravel()
    r = np.clip(np.correlate(x, x, "full")[n] / (x @ x), 0, 0.9)
    gap = int(np.ceil(np.log(0.01) / np.log(r))) if r >= 0.05 else 0
    assert gap in gaps
    thetas = [
        sign * t
        for j in (-6, -4, -2, *range(40))
        if (t := 2 ** (j / 2) / n**0.5) < 2.5
        for sign in (1, -1)
    ]
    mean = s[:, None, None] * np.outer(thetas, C)
    densities = stats.norm.pdf(d[:, None, None], mean, SIGMA) ** ((1 - r) / (1 + r))
    model = smc.SubsampleIV(data["y"], np.ones(n), data["d"], data.filter(like="z"))
    expected = refiltered(densities, gap, 1 * scale)
    assert_allclose(model.fit("weighted", scale_weights=scale).weights, expected, rtol=1e-8)


@pytest.mark.parametrize("scale", [True, False])
def test_the_weights_of_event_days_equal_a_filter_run_once_per_row(scale):
    data, _ = smc.datasets.simulate_events(50, every=3)
    d = stats.zscore((data["d"] - data.groupby("event")["d"].transform("mean")).to_numpy())
    extra = data["event"].to_numpy()[:, None, None] * np.outer(2.0 ** np.arange(-3, 5), C)
    densities = stats.norm.pdf(d[:, None, None], 0, np.sqrt(SIGMA**2 + extra))
    model = smc.HeteroskedasticIV(data["y"], data["d"], data["event"])
    expected = refiltered(densities, 0, 2 * scale)
    assert_allclose(model.fit("weighted", scale_weights=scale).weights, expected, rtol=1e-8)


@given(st.integers(0, 29), st.integers(0, 4), st.floats(-1, 4))
def test_a_cell_s_posterior_ignores_its_own_data_and_the_gap(cell, gap, power):
    rng = np.random.default_rng(cell)
    off, on = rng.normal(size=(30, 9, 1)), rng.normal(size=(30, 9, 6))
    hole = (abs(np.arange(30) - cell) <= gap)[:, None, None]
    changed = [x + hole * 10**power * rng.normal(size=x.shape) for x in (off, on)]
    before, after = (np.column_stack(posterior(*pair, gap)) for pair in ((off, on), changed))
    assert_allclose(after[cell], before[cell], rtol=1e-9)
    assert not np.allclose(after, before, rtol=1e-9)
    # Nor does calm, in the columns after the first, look at anything later.
    assert_allclose(after[:cell, 1:], before[:cell, 1:], rtol=1e-9)


def test_odds_beyond_the_range_of_floats_pick_the_best_theta():
    # Each theta is far ahead in one half, so no single pass may forget the one that is behind.
    off, on = np.zeros((20, 9, 1)), np.zeros((20, 9, 2))
    on[:10, :, 0], on[10:, :, 0], on[:10, :, 1], on[10:, :, 1] = 1e4, -1e6, -1e6, 2e4
    switch = posterior(off, on, 0)[0]
    assert switch[0] == pytest.approx(4 / 20 * 0.7)
    assert switch[1:9].max() < 0.02 and switch[11:].min() > 0.9


def test_under_garch_a_row_s_weight_is_unrelated_to_its_own_score():
    # Calm from both sides would give these ratios a mean of -0.7.
    rng, ratios = np.random.default_rng(0), []
    for _ in range(150):
        z, e = rng.normal(size=(2, 2500))
        size = garch_scale((z + e) / np.sqrt(2))
        z, e = z * size, e * size
        scores = first_stage_weights(z[:, None] / np.linalg.norm(z), z + e) * z * e
        ratios.append(scores.sum() / np.linalg.norm(scores))
    assert abs(np.mean(ratios)) < 0.4
