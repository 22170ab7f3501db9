"""The test of identification failure."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sm_causal.core._errors import DataWarning, InputError
from sm_causal.instruments.identification._bootstrap import bootstrap_identification
from sm_causal.instruments.identification._cells import ResampledCells, rotated_cells, score_cells
from sm_causal.instruments.identification._dependence import prewhiten
from sm_causal.instruments.identification._lattice import sweep, trace
from sm_causal.instruments.identification._maximum import Maximum
from sm_causal.instruments.search import Limits, search_ols
from sm_causal.instruments.search._limits import cumulate, to_mask
from sm_causal.iv._identification import identification_test
from tests.instruments.brute_force import admissible_sets, is_admissible


def first_stage(seed, n=200, q=1, slope=0.3):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((n, q))
    return z, slope * z.sum(axis=1) * (np.arange(n) < 0.6 * n) + rng.standard_normal(n)


def run(z, d, keep=None, limits=None, **options):
    options = {"reps": 49, "fvalue": np.mean, **options}
    return identification_test(z, d, limits or Limits(), keep, **options)


@pytest.mark.parametrize(
    "limits",
    [
        *(Limits(share, None, 4, run) for share in (0.25, 0.6, 0.9) for run in (0, 0.1, 0.2, 0.45)),
        *(Limits(0.5, None, 4, run, count) for run in (0, 0.1) for count in (1, 2, 3)),
    ],
)
def test_the_batched_lattice_equals_brute_force(limits):
    rules, gains = limits.rules(12), np.random.default_rng(0).standard_normal((12, 40))
    best = (admissible_sets(12, limits) @ gains).max(axis=0)
    prefix = cumulate(gains)
    assert_allclose(sweep(prefix, rules)[-rules.exact :].max(axis=(0, 1)), best)
    done = sweep(prefix, rules, history=True)
    edges = trace(done, prefix, rules, np.full(40, 12 - rules.least))
    for lane in range(40):
        mask = to_mask(edges[:, lane], np.ones(12, dtype=bool))
        assert is_admissible(mask, limits)
        assert_allclose(gains[mask, lane].sum(), best[lane])


@pytest.mark.parametrize("kept", [0, 6, 20])
@pytest.mark.parametrize("q", [1, 2])
def test_the_statistic_is_close_below_the_brute_force_maximum(q, kept):
    rng, n, shares = np.random.default_rng(q), 12 + kept, (0.6, 0.8)
    keep = np.arange(n) >= 12
    roots = rng.standard_normal((n, q, 6))
    whiten = np.linalg.inv(np.linalg.cholesky(np.einsum("tik,tjk->ij", roots, roots)))
    roots = whiten @ roots
    scores, variances = roots @ rng.standard_normal((6, 60)), roots @ roots.swapaxes(1, 2)
    by_cell = [np.concatenate([x[:12], x[12:].sum(axis=0)[None]]) for x in (scores, variances)]
    found = Maximum.of(12, Limits(max_regimes=3), n, keep, shares)(
        by_cell[0], by_cell[1][..., None]
    ).max(axis=-1)
    for row, share in enumerate(shares):
        for runs in (1, 3):
            masks = admissible_sets(n, Limits(share, max_regimes=runs), keep).astype(float)
            g, v = np.tensordot(masks, scores, 1), np.tensordot(masks, variances, 1)
            best = (g * np.linalg.solve(v, g)).sum(axis=1).max(axis=0) / q
            ratio = found[:, row, runs - 1] / best
            assert ratio.max() < 1 + 1e-4
            if q == 1:
                assert ratio[best > 1].min() > 0.97
            else:
                # Alternation follows the reported statistic, which has the most runs.
                assert ratio.mean() > (0.97 if runs == 3 else 0.9)
    assert_allclose(found[:, -1, 0], (scores.sum(axis=0) ** 2).sum(axis=0) / q)


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("q", [1, 2])
def test_the_statistic_for_a_number_of_regimes_is_close_below_brute_force(q, count):
    rng, shares = np.random.default_rng(q), (0.5, 0.75)
    scores = np.pad(rng.standard_normal((12, q, 60)) / 12**0.5, ((0, 1), (0, 0), (0, 0)))
    variances = np.eye(q) * (np.arange(13) < 12)[:, None, None] / 12
    found = Maximum.of(12, Limits(n_regimes=count), 12, None, shares)(
        scores, variances[..., None]
    ).max(axis=-1)
    for row, share in enumerate(shares):
        masks = admissible_sets(12, Limits(share, n_regimes=count))
        g = np.tensordot(masks, scores[:12], 1)
        best = ((g**2).sum(axis=1) / masks.mean(axis=1)[:, None]).max(axis=0) / q
        ratio = (found[:, row, 0] / best)[best > 1]
        assert ratio.max() < 1 + 1e-4
        assert (ratio.min() if q == 1 else ratio.mean()) > 0.97


def test_two_regimes_cannot_be_the_full_sample():
    scores = np.r_[np.full(10, 0.3), 0][:, None, None]
    found = Maximum.of(10, Limits(n_regimes=2), 10, None, (0.6,))(scores, scores[..., None] / 3)
    assert_allclose(found.max(axis=-1).ravel(), [2.7**2 / 0.9, 9], rtol=0.03)


def test_shares_without_room_for_the_regimes_are_left_out_or_refused():
    z, d = first_stage(0)
    test = run(z, d, limits=Limits(n_regimes=4))
    assert test.summary_frame()["min_share"].tolist() == [0.6, 0.7, 0.8, 1.0]
    text = " ".join(test.summary().as_text().split())
    assert "exactly 4" in text and "Shares of 0.9 or more" in text
    with pytest.raises(InputError, match=r"Every one of min_shares.*n_regimes to 3"):
        run(z, d, limits=Limits(n_regimes=4), min_shares=(0.9, 1))
    with pytest.raises(InputError, match="at most 20 regimes"):
        run(z, d, limits=Limits(min_regime=0, n_regimes=21))


def test_draws_have_the_long_run_variance_of_persistent_scores():
    # Under the null the full-sample statistic has mean 1; squares of rows would give about 4.6.
    rng, statistics = np.random.default_rng(0), []
    for _ in range(400):
        z, d = lfilter([1], [1, -0.8], rng.standard_normal((2, 400)))
        statistics.append(score_cells(z, d, np.ones(400, dtype=bool)).observed()[0].sum() ** 2)
    assert 0.8 < np.mean(statistics) < 1.25


def test_each_instrument_is_filtered_by_its_own_persistence():
    d, slow, fast = np.random.default_rng(0).standard_normal((3, 5000))
    d, slow = lfilter([1], [1, -0.85], [d, slow])
    z = np.column_stack([slow + fast, slow - fast])
    scores = prewhiten(np.linalg.qr(z)[0], d)[0]
    assert np.abs(np.linalg.lstsq(scores[:-1], scores[1:], rcond=None)[0]).max() < 0.06


def test_blocks_lengthen_with_dependence_that_one_lag_misses():
    rng, free = np.random.default_rng(0), np.ones(800, dtype=bool)
    noise = rng.standard_normal((2, 800))
    seasonal = lfilter([1], [1, 0, 0, 0, -0.7], noise)
    assert score_cells(*noise, free).parts.shape[2] == 160
    assert score_cells(*seasonal, free).parts.shape[2] <= 40


def sparse_and_skewed(seed, q=1, shift=0.0):
    rng = np.random.default_rng(seed)
    z = 1.0 * (np.arange(400)[:, None] % 20 == 3 + np.arange(q))
    d = rng.standard_normal(400) ** 2 + shift * z[:, 0]
    return z - z.mean(axis=0), d - d.mean()


@pytest.mark.parametrize("q", [1, 2])
def test_draws_with_their_own_variances_equal_one_at_a_time(q):
    keep = np.arange(400) % 3 > 0
    cells = score_cells(*sparse_and_skewed(0, q), ~keep)
    scores, variances = cells.draw(np.random.default_rng(0), 6)
    assert_allclose(variances.sum(axis=0).T, np.broadcast_to(np.eye(q), (6, q, q)), atol=1e-9)
    maximum = Maximum.of(len(scores) - 1, Limits(), 400, keep, (0.6, 0.8))
    alone = [maximum(scores[..., [i]], variances[..., [i]])[0] for i in range(6)]
    assert_allclose(maximum(scores, variances), alone, rtol=1e-4, atol=1e-6)


def test_resampled_draws_have_the_lopsided_law_of_new_samples():
    free, rng = np.ones(400, dtype=bool), np.random.default_rng(0)
    cells = [score_cells(*sparse_and_skewed(seed), free) for seed in range(600)]
    assert all(isinstance(one, ResampledCells) for one in cells)
    fresh = [one.observed()[0].sum() for one in cells]
    drawn = np.concatenate([one.draw(rng, 100)[0].sum(axis=(0, 1)) for one in cells[:60]])
    assert np.quantile(fresh, 0.05) < -2.1
    assert_allclose(np.quantile(drawn, [0.05, 0.95]), np.quantile(fresh, [0.05, 0.95]), atol=0.25)


def test_resampled_draws_obey_the_null_in_a_model_without_a_constant():
    z, d = sparse_and_skewed(0)
    cells = score_cells(z + 0.05, d + 2 * (z[:, 0] < 0), np.ones(400, dtype=bool))
    assert abs(np.median(cells.draw(np.random.default_rng(0), 500)[0].sum(axis=0))) < 0.4


def test_resampled_errors_keep_their_local_scale():
    z, d = sparse_and_skewed(0)
    cells = score_cells(z, d * np.where(np.arange(400) < 200, 1, 5), np.ones(400, dtype=bool))
    variances = cells.draw(np.random.default_rng(0), 200)[1].mean(axis=-1).ravel()
    assert variances[:20].sum() < 0.2


def test_the_short_tail_of_skewed_scores_has_power_whatever_the_sign():
    found = np.array(
        [
            [
                bootstrap_identification(z, sign * d, Limits(), None, (0.6, 1), reps=99).pvalue
                for sign in (1, -1)
            ]
            for z, d in (sparse_and_skewed(seed, shift=1) for seed in range(20))
        ]
    )
    assert_array_equal(*found.T)
    assert np.mean(found <= 0.05) >= 0.8


def test_a_share_has_a_two_sided_pvalue_with_skewed_scores():
    pvalues = [
        bootstrap_identification(*sparse_and_skewed(seed), Limits(), None, (1,), reps=99).pvalues
        for seed in range(200)
    ]
    assert 0.44 < np.mean(pvalues) < 0.58


def test_persistence_that_outlasts_the_blocks_is_warned_of():
    z, d = lfilter([1], [1, -0.97], np.random.default_rng(0).standard_normal((2, 200)))
    with pytest.warns(DataWarning, match="so persistent"):
        test = run(z[:, None] - z.mean(), d - d.mean())
    assert "persistent" in test.summary().as_text()


def test_rotations_equal_their_definition():
    rng = np.random.default_rng(0)
    events, d = np.arange(200) % 7 == 0, rng.standard_normal(200) ** 2
    literal = np.array(
        [
            [(e - e.mean()) @ np.roll(x, -turn) for turn in range(10)]
            for e, x in zip(events.reshape(20, 10), d.reshape(20, 10))
        ]
    )
    cells = rotated_cells(events, d)
    assert_allclose(cells.rotations[:-1], literal / np.sqrt(literal.var(axis=1).sum()), atol=1e-12)
    assert_allclose(cells.draw(rng, 20_000)[0].sum(axis=0).var(), 1, atol=0.05)


def test_scattered_events_are_rotated_and_the_summary_says_so():
    events = np.arange(400) % 11 == 5
    d = (np.random.default_rng(0).standard_normal(400) * np.where(events, 2, 1)) ** 2
    test = run(events[:, None] - events.mean(), d - d.mean(), events, events=events)
    assert test.pvalue <= 0.05
    assert "events rotated" in test.summary().as_text()
    assert "event day" in test.summary().as_text()


def test_events_in_one_stretch_are_not_rotated():
    events = np.arange(200) >= 120
    d = (np.random.default_rng(0).standard_normal(200) * np.where(events, 3, 1)) ** 2
    test = run(events[:, None] - 0.4, d - d.mean(), events, events=events)
    assert test.pvalue <= 0.05
    assert "rotated" not in test.summary().as_text()


@pytest.mark.parametrize("q", [1, 3])
def test_finds_a_first_stage_that_cancels_in_the_full_sample(q):
    rng = np.random.default_rng(1)
    z = rng.standard_normal((400, q))
    d = z.sum(axis=1) * np.where(np.arange(400) < 200, 1, -1) + rng.standard_normal(400)
    test = run(z, d, reps=99, min_shares=(0.5, 1))
    assert test.pvalue <= 0.02
    assert test.summary_frame()["pvalue"].iloc[-1] > 0.05


def test_the_table():
    z, d = first_stage(0)
    test = run(z, d, fvalue=lambda mask: d[mask] @ z[mask, 0])
    frame = test.summary_frame()
    assert list(frame) == ["min_share", "fstar", "statistic", "pvalue"]
    assert frame["min_share"].tolist() == [0.6, 0.7, 0.8, 0.9, 1.0]
    assert frame["statistic"].is_monotonic_decreasing
    for share, fstar in zip(frame["min_share"], frame["fstar"]):
        mask = search_ols(z, d, Limits(min_share=share)).mask
        assert fstar == pytest.approx(d[mask] @ z[mask, 0])
    assert f"{test.pvalue:.4f}" in test.summary().as_text()
    assert pickle.loads(pickle.dumps(test)).summary_frame().equals(frame)


def test_the_full_sample_alone_needs_no_correction():
    test = run(*first_stage(0, slope=0.1), min_shares=1)
    assert test.pvalue == test.summary_frame()["pvalue"].item()


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("free", [0, 3, 30, 100])
def test_any_number_of_kept_rows(free, q):
    z, d = first_stage(0, q=q, slope=1)
    test = run(z, d, np.arange(200) >= free)
    assert test.pvalue <= 0.04
    assert np.isfinite(test.summary_frame().to_numpy()).all()


@pytest.mark.parametrize("n", [20, 33, 5000])
def test_short_and_long_samples(n):
    test = run(
        *first_stage(0, n=n), limits=Limits(share=0.7, min_regime=0), min_shares=[0.05, 0.99]
    )
    assert np.isfinite(test.summary_frame().to_numpy()).all()
    assert 0 < test.pvalue <= (0.02 if n == 5000 else 1)


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_linear_changes_of_the_instruments_do_not_matter(seed, q):
    z, d = first_stage(seed, n=60, q=q)
    rng = np.random.default_rng(seed + 1)
    change = rng.standard_normal((q, q)) * 10.0 ** rng.integers(-8, 9, q)
    first, second = (
        bootstrap_identification(*data, Limits(), None, (0.6, 1), reps=19)
        for data in [(z, d), (z @ change, -1e5 * d)]
    )
    assert_allclose(first.statistics, second.statistics, rtol=1e-5)
    assert_array_equal(first.pvalues, second.pvalues)
    assert first.pvalue == second.pvalue


def test_the_seed_decides_the_result_and_n_jobs_does_not():
    from joblib import parallel_config

    z, d = first_stage(0, slope=0.1)
    frame = run(z, d, reps=299).summary_frame()
    with parallel_config(backend="threading"):
        assert run(z, d, reps=299, n_jobs=2).summary_frame().equals(frame)
    assert not run(z, d, reps=299, seed=1).summary_frame().equals(frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_shares": []}, "min_shares is empty"),
        ({"min_shares": [0.6, 60]}, "min_shares must be a number above 0 and at most 1"),
        ({"min_shares": "0.6"}, "min_shares must be a number"),
        ({"min_shares": [0.6, 0.6]}, "twice"),
        ({"reps": 0}, "reps"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        run(*first_stage(0), **options)


def test_too_little_data():
    with pytest.raises(InputError, match="at least 20 rows"):
        run(*first_stage(0, n=12))
    with pytest.raises(InputError, match="zero in nearly all"):
        run(first_stage(0)[0], np.zeros(200))
