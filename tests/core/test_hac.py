"""Long-run variances against statsmodels, R's sandwich and literal sums."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.stats import sandwich_covariance as sw

from sm_causal import InputError
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import PANEL_TYPES, SERIES_TYPES, CovSpec, parse_cov
from sm_causal.core.inference._covariance import long_run, long_run_correlation, long_run_variances
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.inference._sums import add_up

REFERENCE = Path(__file__).parent / "reference"
SERIES = pd.read_csv(REFERENCE / "series.csv")
X = SERIES.to_numpy()
CLOCK = Clock.rows(len(X))
PANEL = Clock(np.tile(np.arange(40), 6), np.repeat(np.arange(6), 40))


def spec(cov_type="HAC", **keywords):
    return parse_cov(cov_type, keywords, SERIES_TYPES + PANEL_TYPES, PANEL)


@pytest.mark.parametrize("lags", [0, 1, 4, 12, 13, 60, 239])
def test_fixed_lags_equal_statsmodels(lags):
    expected = sw.S_hac_simple(X, lags)
    assert_allclose(long_run(X, CLOCK, spec(maxlags=lags))[0], expected, rtol=1e-10)
    assert_allclose(long_run_variances(X, CLOCK, spec(maxlags=lags))[0], expected.diagonal())


@pytest.mark.parametrize("case", pd.read_csv(REFERENCE / "sandwich.csv").to_dict("records"))
def test_bandwidth_and_prewhitening_equal_r(case):
    x = SERIES[list(case["columns"])].to_numpy()
    fixed = {"maxlags": case["bandwidth"]} if x.shape[1] > 1 else {}
    chosen = spec(kernel=case["kernel"], prewhiten=bool(case["prewhiten"]), **fixed)
    expected = np.array(case["values"].split(), dtype=float)
    for function in [long_run] if fixed else [long_run, long_run_variances]:
        total, bandwidth = function(x, CLOCK, chosen)
        assert_allclose(bandwidth, case["bandwidth"], rtol=1e-8)
        if chosen.prewhiten:
            # R drops the first row and lets the last ones play out, which moves a few terms in 240.
            assert_allclose(total.ravel(), expected, atol=0.04 * expected.max())
        else:
            assert_allclose(total.ravel(), expected, rtol=1e-7)


def surprises(x, slope):
    """What each period's news adds to the column sums, by running the autoregression forward."""
    news, total = x - np.vstack([0 * x[:1], x[:-1] @ slope.T]), np.zeros(x.shape)
    for start, effect in enumerate(news):
        for _ in range(start, len(x)):
            total[start] += effect
            effect = slope @ effect
    return total


def test_prewhitening_sums_what_each_surprise_adds():
    slope = np.linalg.lstsq(X[:-1], X[1:], rcond=None)[0].T
    parts, chosen = surprises(X, slope), spec(maxlags=5, prewhiten=True)
    assert_allclose(parts.sum(axis=0), X.sum(axis=0))
    assert_allclose(long_run(X, CLOCK, chosen)[0], sw.S_hac_simple(parts, 5))
    alone = [long_run(column[:, None], CLOCK, chosen)[0].item() for column in X.T]
    assert_allclose(long_run_variances(X, CLOCK, chosen)[0], alone)


@pytest.mark.parametrize("root", [0, 0.6])
@pytest.mark.parametrize("periods", [3, 8])
def test_short_panels_give_the_spread_of_the_units_sums(root, periods):
    x = np.random.default_rng(0).normal(size=(20_000, periods))
    x[:, 0] /= np.sqrt(1 - root**2)
    for t in range(1, periods):
        x[:, t] += root * x[:, t - 1]
    unit, step = np.divmod(np.arange(x.size), periods)
    for function in (long_run, long_run_variances):
        found = function(x.reshape(-1, 1), Clock(step, unit), spec())[0]
        assert_allclose(found.item(), (x.sum(axis=1) ** 2).sum(), rtol=0.03)


@pytest.mark.parametrize(("row", "guide"), [(0, None), (-1, X[:, :1])])
def test_a_large_score_at_either_end_counts_once(row, guide):
    # Last in the sample, it would decide the fitted root too, so that comes from the clean series.
    x = X[:, :1].copy()
    x[row] = 1000
    assert_allclose(long_run(x, CLOCK, spec(), guide=guide)[0], 1e6, rtol=0.02)


@given(st.integers(0, 10**6))
def test_the_floor_holds_in_every_direction_and_lifts_only_those_below(seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(81, 3))
    x = (noise[1:] + [-0.8, 0.8, 0] * noise[:-1]) @ rng.normal(size=(3, 3)) * [1e-5, 1, 1e5]
    specs = [spec(maxlags=4, floor=on) for on in (False, True)]
    free, floored = (long_run(x, Clock.rows(80), chosen)[0] for chosen in specs)
    size = np.outer(*[np.linalg.norm(x, axis=0)] * 2)
    before, after = (linalg.eigvalsh(total / size, x.T @ x / size) for total in (free, floored))
    assert_allclose(after, np.maximum(before, 1), rtol=1e-5)
    own = [long_run_variances(x, Clock.rows(80), chosen)[0] for chosen in specs]
    assert_allclose(own[1], np.maximum(own[0], (x**2).sum(axis=0)))


@pytest.mark.parametrize(("keywords", "count"), [({}, 15), ({"df": 7}, 7)])
def test_ewc_averages_the_first_cosine_transforms(keywords, count):
    chosen = parse_cov("EWC", keywords, SERIES_TYPES, CLOCK)
    waves = np.sqrt(2) * np.cos(
        np.pi * np.outer(np.arange(1, count + 1), np.arange(240) + 0.5) / 240
    )
    assert_allclose(long_run(X, CLOCK, chosen)[0], (waves @ X).T @ (waves @ X) / count)
    assert degrees(chosen, CLOCK) == count


def test_ewc_gives_students_law_exactly_on_normal_noise():
    x, clock = np.random.default_rng(0).normal(size=(30, 40_000)), Clock.rows(30)
    chosen = parse_cov("EWC", None, SERIES_TYPES, clock)
    t = x.sum(axis=0) / np.sqrt(long_run_variances(x, clock, chosen)[0])
    assert stats.kstest(t, "t", [degrees(chosen, clock)]).statistic < 0.008


def test_joint_bandwidth_pools_the_standardised_autocovariances():
    s = [np.trace(np.linalg.solve(X.T @ X, X[j:].T @ X[: len(X) - j])) for j in range(5)]
    ratio = 2 * sum(j * s[j] for j in range(5)) / (2 * sum(s) - s[0])
    expected = int(1.1447 * abs(ratio) ** (2 / 3) * len(X) ** (1 / 3))
    assert long_run(X, CLOCK, spec(prewhiten=False))[1] == expected > 0


@given(st.integers(0, 10**6), st.sampled_from(["bartlett", "parzen", "qs"]))
def test_units_signs_and_mixtures_of_the_series_do_not_matter(seed, kernel):
    rng = np.random.default_rng(seed)
    mix = (np.eye(3) + 0.3 * rng.normal(size=(3, 3))) * 10.0 ** rng.integers(-6, 9, 3)
    total, bandwidth = long_run(X, CLOCK, spec(kernel=kernel))
    mixed, mixed_bandwidth = long_run(X @ mix, CLOCK, spec(kernel=kernel))
    assert_allclose(mixed_bandwidth, bandwidth, rtol=1e-6)
    assert_allclose(mixed, mix.T @ total @ mix, rtol=1e-6)


@pytest.mark.parametrize("keywords", [{"maxlags": 5}, {}, {"kernel": "qs"}])
def test_a_gap_is_a_zero_at_its_place(keywords):
    kept = np.ones(len(X), dtype=bool)
    kept[[10, 50, 51, 52]] = False
    with_gap = long_run(X[kept], CLOCK.take(kept), spec(**keywords))[0]
    assert_allclose(with_gap, long_run(X * kept[:, None], CLOCK, spec(**keywords))[0])
    closed_up = long_run(X[kept], Clock.rows(kept.sum()), spec(**keywords))[0]
    assert not np.allclose(with_gap, closed_up)


def test_a_guide_chooses_the_filter_and_the_bandwidth():
    guide = X[:, :1]
    root = (guide[1:].T @ guide[:-1] / (guide[:-1].T @ guide[:-1])).item()
    shifted = guide + 5
    total, bandwidth = long_run(shifted, CLOCK, spec(), guide=guide)
    assert bandwidth == long_run(guide, CLOCK, spec())[1]
    assert_allclose(total, sw.S_hac_simple(surprises(shifted, np.array([[root]])), int(bandwidth)))


def test_a_unit_root_is_capped():
    walk = np.cumsum(X[:, :1] + 1, axis=0)
    expected = (surprises(walk, np.array([[0.97]])) ** 2).sum()
    chosen = spec(maxlags=0, prewhiten=True)
    assert_allclose(long_run(walk, CLOCK, chosen)[0], expected)
    assert_allclose(long_run_variances(walk, CLOCK, chosen)[0], expected)
    joint = long_run(np.hstack([walk, X[:, 1:]]), CLOCK, chosen)[0]
    assert 0 < joint[0, 0] < 2 * expected


def test_redundant_and_zero_series_change_nothing():
    padded = np.column_stack([X, X[:, 0] - X[:, 1], np.zeros(len(X))])
    assert_allclose(long_run(padded, CLOCK, spec())[0][:3, :3], long_run(X, CLOCK, spec())[0])
    assert not long_run(0 * X, CLOCK, spec())[0].any()


def test_many_series_on_few_rows_keep_their_variance():
    x = np.random.default_rng(0).normal(size=(40, 39))
    assert 0.7 < long_run(x, Clock.rows(40), spec())[0].diagonal().mean() / 40 < 1.3


def test_panels_equal_statsmodels():
    assert_allclose(
        long_run(X, PANEL, spec("cluster"), n_params=3)[0],
        sw.cov_cluster((X, np.eye(3)), PANEL.unit),
    )
    assert_allclose(
        long_run(X, PANEL, spec("driscoll-kraay", maxlags=3))[0],
        sw.S_hac_groupsum(X, PANEL.step, 3),
    )
    within = sum(sw.S_hac_simple(block, 3) for block in np.split(X, 6))
    assert_allclose(long_run(X, PANEL, spec(maxlags=3))[0], within)


def test_correlations_are_positive_semi_definite_with_more_series_than_rows():
    x = np.random.default_rng(0).normal(size=(30, 80))
    correlation = long_run_correlation(x, Clock.rows(30), spec(), 4)
    total = sw.S_hac_simple(x, 4)
    assert_allclose(correlation, total / np.sqrt(np.outer(total.diagonal(), total.diagonal())))
    assert np.linalg.eigvalsh(correlation)[0] > -1e-12


@pytest.mark.parametrize(
    ("cov_type", "keywords", "message"),
    [
        ("HC3", {}, "cov_type must be one of 'HAC', 'HC0'"),
        ("HAC", {"prewhite": True}, "'prewhite'.*'prewhiten'"),
        ("HAC", {"kernel": "uniform"}, "'bartlett', 'parzen', 'qs'"),
        ("HAC", {"maxlags": -1}, "maxlags must be a whole number"),
        ("HAC", {"prewhiten": "yes"}, "True or False"),
        ("HC0", {"maxlags": 2}, "takes none"),
        ("cluster", {}, "groups="),
    ],
)
def test_bad_options_are_named(cov_type, keywords, message):
    with pytest.raises(InputError, match=message):
        parse_cov(cov_type, keywords, SERIES_TYPES + PANEL_TYPES, CLOCK)


def test_ewc_counts_fewer_cosines_across_a_long_gap():
    clock = Clock(np.r_[:50, 130:200])
    x, chosen = np.random.default_rng(0).normal(size=(120, 20_000)), CovSpec("EWC")
    variances = long_run_variances(x, clock, chosen)[0]
    # A chi-squared variable's df are twice its squared mean over its variance.
    assert degrees(chosen, clock) == pytest.approx(
        2 * variances.mean() ** 2 / variances.var(), abs=0.6
    )
    assert degrees(chosen, clock) < degrees(chosen, Clock.rows(200)) - 3


def test_the_automatic_bandwidth_is_capped():
    # Differences have no long-run variance, which the rule divides by.
    x = np.diff(np.random.default_rng(0).normal(size=(271, 200)), axis=0)
    assert long_run_variances(x, Clock.rows(270), spec())[1].max() == 21


@pytest.mark.parametrize(("rows", "least", "most"), [(100, 0.97, 1.2), (20_000, 0.5, 0.6)])
def test_the_automatic_floor_holds_on_few_rows_and_is_gone_on_many(rows, least, most):
    # The long-run variance of this MA(1) is 0.53 times its variance.
    noise = np.random.default_rng(0).normal(size=(rows + 1, 30))
    x, clock, chosen = noise[1:] - 0.25 * noise[:-1], Clock.rows(rows), spec(floor=True)
    white = (x**2).sum(axis=0)
    assert least < np.mean(long_run_variances(x, clock, chosen)[0] / white) < most
    assert least < np.mean(long_run(x[:, :2], clock, chosen)[0].diagonal() / white[:2]) < most


def two_way(first, second):
    both = np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
    return Clock(np.arange(len(first)), clusters=(first, second, both))


@given(st.integers(0, 10**6))
def test_two_way_clusters_equal_statsmodels_or_are_its_nearest_covariance(seed):
    rng, bare = np.random.default_rng(seed), CovSpec("cluster")
    first, second = rng.integers(0, 6, (2, len(X)))
    x = rng.normal(size=X.shape) + rng.random() * rng.normal(size=(6, 3))[first]
    theirs = sw.cov_cluster_2groups((x, np.eye(3)), first, second, use_correction=False)[0]
    ours = long_run(x, two_way(first, second), bare)[0]
    assert np.linalg.eigvalsh(ours)[0] > -1e-9 and np.linalg.eigvalsh(ours - theirs)[0] > -1e-9
    if np.linalg.eigvalsh(theirs)[0] > 0:
        assert_allclose(ours, theirs, atol=1e-9)
    mix = np.diag([1e-6, 1, 1e6]) + np.triu(np.ones((3, 3)), 1)
    assert_allclose(
        long_run(x @ mix, two_way(first, second), bare)[0],
        mix.T @ ours @ mix,
        rtol=1e-5,
        atol=1e-18,
    )
    alone = long_run_variances(x, two_way(first, second), bare)[0]
    positive = theirs.diagonal() > 0
    assert_allclose(alone[positive], theirs.diagonal()[positive])
    assert (alone > 0).all()


@pytest.mark.parametrize("order", ["C", "F"])
def test_sums_by_label_equal_pandas(order):
    rng = np.random.default_rng(0)
    x, labels = np.asarray(rng.normal(size=(2000, 5)), order=order), 2 * rng.integers(0, 9, 2000)
    assert_allclose(add_up(x, labels)[::2], pd.DataFrame(x).groupby(labels).sum())
