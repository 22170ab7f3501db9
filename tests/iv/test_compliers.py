"""Compliers and the exclusion test against literal windows and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import S_hac_simple

import sm_causal as smc

RNG = np.random.default_rng(0)
ROWS = np.arange(900)
Z = 1.0 * (ROWS % 5 == 2)
D = 2 * Z * (ROWS < 300) + 3 * (ROWS >= 600) + RNG.normal(size=900)
DATA = pd.DataFrame({"y": 0.1 * D + RNG.normal(size=900), "d": D, "z": Z})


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


@pytest.mark.parametrize(
    ("among", "where"),
    [("all", ROWS >= 0), ("always-takers", ROWS > 590), ("never-takers", ROWS <= 590)],
)
def test_the_exclusion_test_is_a_hac_t_test_among_non_compliers(among, where):
    fit = fitted(cov_kwds={"maxlags": 4})
    frame = fit.compliers().frame
    rows = ~frame["complier"].fillna(True).astype(bool)
    if among != "all":
        high = (101 * frame["mean_off"] + 15 * frame["mean_on"]) / 116 > D.mean()
        rows &= high == (among == "always-takers")
        assert where[rows].mean() > 0.9
    x = sm.add_constant(Z) * rows.to_numpy()[:, None]
    expected = sm.OLS(DATA["y"] * rows, x).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert_allclose(
        [*fit.test_exclusion(among=among)], [expected.tvalues.iloc[1], expected.pvalues.iloc[1]]
    )


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: fitted(DATA.assign(z=Z + ROWS % 2)).compliers(), "binary instrument.*3 values"),
        (lambda: fitted(DATA[:60]).compliers(), "Too few events"),
        (lambda: fitted(DATA[:280]).test_exclusion(), "Too few non-compliers"),
        (lambda: fitted().compliers(101), "a pair"),
        (lambda: fitted().test_exclusion(among="defiers"), "'always-takers'"),
    ],
)
def test_bad_input(request_, message):
    with pytest.raises(smc.InputError, match=message):
        request_()
