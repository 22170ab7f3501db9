"""Compliers and the exclusion test against literal windows and statsmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import sm_causal as smc
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.iv.compliers._comparisons import compare_by_rotation, compare_means
from sm_causal.iv.compliers._windows import local_comparison, memory

RNG = np.random.default_rng(0)
ROWS = np.arange(900)
Z = 1.0 * (ROWS % 5 == 2)
D = 2 * Z * (ROWS < 300) + 3 * (ROWS >= 600) + RNG.normal(size=900)
DATA = pd.DataFrame({"y": 0.1 * D + RNG.normal(size=900), "d": D, "z": Z})
QUIET = (ROWS >= 320) & (ROWS < 580)
COMPARISONS = ["means", "variances", "distributions"]
either_way = pytest.mark.filterwarnings("ignore:The instrument still moves the treatment")


def fitted(data=DATA, **options):
    return smc.SubsampleIV.from_formula("y ~ [d ~ z]", data).fit("full", **options)


@pytest.mark.parametrize("two_sided", [True, False])
def test_statistics_equal_literal_windows(two_sided):
    frame = fitted().compliers((31, 7), two_sided=two_sided).frame
    for row in (100, 300, 302, 305, 700):
        windows = []
        for value, size in [(0, 31), (1, 7)]:
            members = ROWS[(value == Z) & (two_sided | (row >= ROWS))]
            centre = np.abs(members - row).argmin()
            windows.append(
                D[
                    members[centre - size // 2 : centre + size // 2 + 1]
                    if two_sided
                    else members[-size:]
                ]
            )
        off, on = windows
        variance = S_hac_simple(off - off.mean(), 3).item() / 31 * (1 / 31 + 1 / 7)
        assert frame["statistic"][row] == pytest.approx(
            (on.mean() - off.mean()) / np.sqrt(variance)
        )


def test_dates_without_full_windows_are_unclassified():
    found = fitted().compliers()
    marks = found.frame["complier"]
    assert marks[:60].isna().all() and marks[-60:].isna().all() and marks[65:-65].notna().all()
    assert found.share == marks.sum() / marks.count()
    assert marks[65:250].all() and marks[350:550].mean() < 0.3
    assert len(found.plot().axes[0].collections) == 2
    pd.testing.assert_frame_equal(fitted(DATA.assign(z=3 * Z + 5)).compliers().frame, found.frame)


@pytest.mark.parametrize("two_sided", [True, False])
@pytest.mark.parametrize("gap", [0, 6])
def test_windows_with_a_hole_equal_literal_ones(gap, two_sided):
    found = local_comparison(D, Z == 1, (30, 8), two_sided, gap)
    for row in ROWS[::7]:
        windows = []
        for value, size in [(0, 30), (1, 8)]:
            past, future = (D[(value == Z) & (side * (ROWS - row) > gap)] for side in (-1, 1))
            windows.append(
                np.r_[past[-size // 2 :], future[: size // 2]] if two_sided else past[-size:]
            )
        off, on = windows
        if (len(off), len(on)) != (30, 8):
            assert np.isnan(found.statistic[row])
            continue
        variance = S_hac_simple(off - off.mean(), 3).item() / 30 * (1 / 30 + 1 / 8)
        assert found.statistic[row] == pytest.approx((on.mean() - off.mean()) / np.sqrt(variance))


@given(
    st.integers(200, 700), st.integers(0, 12), st.booleans(), st.integers(3, 40), st.integers(1, 9)
)
def test_a_date_is_classified_without_the_rows_in_its_hole(row, gap, two_sided, off, on):
    moved = D + 50 * (abs(ROWS - row) <= gap)
    first, second = (local_comparison(d, Z == 1, (off, on), two_sided, gap) for d in (D, moved))
    assert np.isfinite(first.statistic[row])
    assert_allclose(np.array(first)[:, row], np.array(second)[:, row])


def test_the_hole_grows_with_persistence_and_not_with_regimes():
    noise = np.random.default_rng(1).normal(size=900)
    assert memory(np.column_stack([noise + 9 * Z + 9 * (ROWS >= 450)]), Z == 1, 150) == 0
    both = np.column_stack([noise, signal.lfilter([1], [1, -0.8], noise)])
    assert 0.8 ** memory(both, Z == 1, 150) == pytest.approx(0.03, abs=0.025)
    assert "each side" in str(fitted(DATA.assign(y=both[:, 1])).compliers(leave_out=True))


def test_compliers_follow_the_direction_of_the_first_stage():
    up = fitted().compliers()
    for data in (DATA.assign(d=-D), DATA.assign(d=5 - 2 * D)):
        down = fitted(data).compliers()
        assert (up.direction, down.direction) == (1, -1)
        pd.testing.assert_frame_equal(*(x.frame[["pvalue", "complier"]] for x in (up, down)))
    assert down.plot().axes[0].lines[1].get_ydata()[0] == pytest.approx(-1.2816, abs=1e-4)


@either_way
@pytest.mark.parametrize("compare", COMPARISONS)
def test_exclusion_ignores_signs_units_and_origins(compare):
    moved = DATA.assign(y=3e5 - 1e4 * DATA["y"], d=7 - 1e-3 * D, z=2 * Z - 1)
    first, second = (fitted(x).test_exclusion(compare=compare, reps=99) for x in (DATA, moved))
    assert_allclose([abs(first.statistic), first.pvalue], [abs(second.statistic), second.pvalue])


@either_way
@pytest.mark.parametrize(
    ("among", "where"),
    [
        ("all", ROWS >= 0),
        ("always-takers", ROWS > 590),
        ("never-takers", ROWS <= 590),
        (QUIET, QUIET),
    ],
)
def test_the_exclusion_test_is_a_hac_t_test_among_non_compliers(among, where):
    fit = fitted(cov_kwds={"maxlags": 4})
    frame = fit.compliers(leave_out=True).frame
    rows = ~frame["complier"].fillna(True).astype(bool)
    if among is QUIET:
        rows &= QUIET
    elif among != "all":
        high = (101 * frame["mean_off"] + 15 * frame["mean_on"]) / 116 > D.mean()
        rows &= high == (among == "always-takers")
        assert where[rows].mean() > 0.9
    x = sm.add_constant(Z) * rows.to_numpy()[:, None]
    expected = sm.OLS(DATA["y"] * rows, x).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    test = fit.test_exclusion(among=among)
    assert test.statistic == pytest.approx(expected.tvalues.iloc[1])
    assert test.pvalue == pytest.approx(expected.pvalues.iloc[1], abs=0.015)


@either_way
def test_a_mask_without_a_window_gives_scipys_statistics():
    y = DATA["y"].round(1)
    fit, on, off = fitted(DATA.assign(y=y)), y[QUIET & (Z == 1)], y[QUIET & (Z == 0)]
    shuffled = pd.Series(QUIET).sample(frac=1, random_state=0)
    ratio, distance = (
        fit.test_exclusion(None, among=shuffled, compare=compare).statistic
        for compare in COMPARISONS[1:]
    )
    assert ratio == pytest.approx(on.var() / off.var())
    assert distance == pytest.approx(stats.ks_2samp(on, off).statistic)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("what", COMPARISONS[1:])
def test_rotation_pvalues_equal_a_list_of_all_rotations(what, seed):
    rng = np.random.default_rng(seed)
    on = np.arange(21) % 3 == 0
    y = np.round(rng.normal(size=21) * (1 + seed % 2 * on) + 0.3 * on, 1)

    def statistic(marks):
        if what == "variances":
            return y[marks].var(ddof=1) / y[~marks].var(ddof=1)
        return max(abs(np.mean(y[marks] <= v) - np.mean(y[~marks] <= v)) for v in y)

    turned = [np.r_[np.roll(on[:11], a), np.roll(on[11:], b)] for a in range(11) for b in range(10)]
    gaps = np.array([statistic(marks) for marks in turned]) - statistic(on)
    upper, lower = np.mean(gaps > -1e-9), np.mean(gaps < 1e-9)
    found = compare_by_rotation(y, on, np.ones((len(y), 1)), what, 40_000)
    assert found.statistic == pytest.approx(statistic(on))
    expected = min(2 * upper, 2 * lower, 1) if what == "variances" else upper
    assert found.pvalue == pytest.approx(expected, abs=0.012)


def test_the_t_test_has_even_tails_for_a_skewed_outcome_in_a_small_group():
    on, spec = np.arange(300) % 10 == 0, CovSpec(maxlags=0, prewhiten=False)
    samples = np.random.default_rng(0).exponential(size=(3000, 300))
    found = [compare_means(y, on, np.ones((len(y), 1)), Clock.rows(300), spec) for y in samples]
    for side in (1, -1):
        rate = np.mean([test.pvalue <= 0.1 and side * test.statistic > 0 for test in found])
        assert 0.035 < rate < 0.068


@pytest.mark.parametrize("spec", [CovSpec(maxlags=20, prewhiten=False), CovSpec("EWC", df=6)])
def test_degrees_of_freedom_match_the_noise_in_the_variance(spec):
    on, clock = np.arange(200) % 4 == 0, Clock(np.r_[:100, 900:1000])
    found = [
        compare_means(y, on, np.ones((len(y), 1)), clock, spec)
        for y in np.random.default_rng(0).normal(size=(1000, 200))
    ]
    variances = np.array([(test.difference / test.statistic) ** 2 for test in found])
    assert 2 * variances.mean() ** 2 / variances.var() == pytest.approx(found[0].df, rel=0.25)


@either_way
def test_an_ewc_fit_gives_cosines_and_students_law():
    test = fitted(cov_type="EWC", cov_kwds={"df": 5}).test_exclusion(None, among=QUIET)
    y, x = DATA["y"][QUIET], sm.add_constant(Z[QUIET])
    fit = sm.OLS(y, x).fit()
    scores, t = np.linalg.pinv(x)[1] * fit.resid, np.arange(len(y)) + 0.5
    variance = np.mean([2 * (np.cos(np.pi * j * t / len(y)) @ scores) ** 2 for j in range(1, 6)])
    assert (test.statistic, test.df) == (pytest.approx(fit.params.iloc[1] / np.sqrt(variance)), 5)
    assert test.pvalue == pytest.approx(2 * stats.t.sf(abs(test.statistic), 5), abs=0.015)


@either_way
def test_a_persistent_outcome_is_not_held_to_whites_variance():
    y = signal.lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=900)) + 0.4 * Z
    test = fitted(DATA.assign(y=y)).test_exclusion(None, among=ROWS >= 300)
    white = stats.ttest_ind(*(y[(ROWS >= 300) & (value == Z)] for value in (1, 0)), equal_var=False)
    assert test.statistic > 2 * white.statistic > 0


@pytest.mark.parametrize("compare", COMPARISONS)
def test_rows_that_hold_compliers_are_warned_of(compare):
    options = {"window": None, "among": ROWS < 500, "compare": compare, "reps": 99}
    data = DATA.assign(d=D * (1 + Z))
    with pytest.warns(smc.DataWarning, match="still moves the treatment.*Narrow the mask"):
        fitted(data.assign(y=data["y"] + data["d"])).test_exclusion(**options)
    # A test that does not reject has not been misled, and so gets only a note.
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        test = fitted(data.assign(y=data["y"] - 0.1 * D)).test_exclusion(**options)
    assert test.pvalue > 0.1 and "still moves" in test.summary().as_text()


@pytest.mark.parametrize("compare", COMPARISONS)
def test_a_treatment_that_is_constant_among_non_compliers(compare):
    fit = fitted(DATA.assign(d=Z * (ROWS < 300)))
    assert 0 < fit.test_exclusion(compare=compare, reps=99).pvalue <= 1


@either_way
def test_a_large_alpha_is_warned_of():
    with pytest.warns(smc.DataWarning, match="Lower alpha"):
        fitted().test_exclusion(alpha=0.4)


def test_the_seed_decides_the_rotations_and_n_jobs_does_not():
    from joblib import parallel_config

    y, on = DATA["y"].to_numpy(), Z == 1
    first = compare_by_rotation(y, on, np.ones((len(y), 1)), "distributions", 6000)
    with parallel_config(backend="threading"):
        assert (
            compare_by_rotation(y, on, np.ones((len(y), 1)), "distributions", 6000, n_jobs=2)
            == first
        )
    assert compare_by_rotation(y, on, np.ones((len(y), 1)), "distributions", 6000, seed=1) != first


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: fitted(DATA.assign(z=Z + ROWS % 2)).compliers(), "binary instrument.*3 values"),
        (lambda: fitted(DATA[:60]).compliers(), "Too few events"),
        (lambda: fitted(DATA[:280]).test_exclusion(), "Too few non-compliers"),
        (lambda: fitted().compliers(101), "a pair"),
        (lambda: fitted().test_exclusion(among="defiers"), "'always-takers'"),
        (lambda: fitted().test_exclusion(compare="medians"), "'means', 'variances', 'distrib"),
        (lambda: fitted().test_exclusion(None), "window=None with a mask"),
        (lambda: fitted().test_exclusion(among=QUIET[:5]), "among must be a boolean mask"),
        (lambda: fitted().test_exclusion(among=ROWS < 0), "Too few non-compliers: 0"),
        (lambda: fitted().test_exclusion(compare="variances", reps=0), "reps"),
        (
            lambda: fitted(DATA.assign(y=1.0 * (ROWS < 9))).test_exclusion(None, among=QUIET),
            "outcome does not vary",
        ),
        (
            lambda: fitted(DATA.assign(z=ROWS // 450)).test_exclusion(
                None, among=QUIET, compare="variances"
            ),
            "Only compare='means'",
        ),
    ],
)
def test_bad_input(request_, message):
    with pytest.raises(smc.InputError, match=message):
        request_()
