"""Compliers and the exclusion tests when the model has controls."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sm_causal as smc

COMPARISONS = ["means", "variances", "distributions"]
pytestmark = pytest.mark.filterwarnings("ignore:The instrument still moves the treatment")


def sample(rows):
    """The first stage ends halfway, just where the mean of a control that predicts z shifts."""
    x, w, v, e, u = np.random.default_rng(0).normal(size=(5, rows))
    late = np.arange(rows) >= rows // 2
    x = x + 2 * late
    z = 1.0 * (x - late + v > 1)
    d = 3 * z * ~late + x + e
    return pd.DataFrame({"y": d + x - w + u, "d": d, "z": z, "x": x, "w": w, "late": late})


DATA = sample(600)


def fitted(data, controls="x + w", **options):
    return smc.SubsampleIV.from_formula(f"y ~ {controls} + [d ~ z]", data).fit("full", **options)


def test_means_are_compared_by_a_regression_on_the_tested_rows():
    kwds = {"maxlags": 3, "use_correction": True}
    expected = smf.ols("y ~ x + w + z", DATA[DATA["late"]]).fit(cov_type="HAC", cov_kwds=kwds)
    test = fitted(DATA, cov_kwds=kwds).test_exclusion(None, among=DATA["late"])
    assert test.statistic == pytest.approx(expected.tvalues["z"])
    assert test.pvalue == pytest.approx(expected.pvalues["z"], abs=0.015)


@pytest.mark.parametrize("compare", COMPARISONS)
@settings(max_examples=4)
@given(st.floats(-50, 50), st.floats(-3, 3))
def test_only_the_span_of_the_controls_on_the_tested_rows_matters(compare, slope, power):
    x, w, late = DATA["x"], DATA["w"], DATA["late"]
    moved = DATA.assign(y=DATA["y"] + slope * x * late, x=10**power * x + 7, w=w - slope * x)
    tests = (
        fit.test_exclusion(None, among=late, compare=compare, reps=99)
        for fit in (fitted(DATA), fitted(moved, "x + w + late"))
    )
    assert_allclose(*([*test] for test in tests), rtol=1e-6)


def test_the_ratio_of_variances_is_that_at_equal_controls():
    rng = np.random.default_rng(0)
    x = 1.0 * (rng.random(40_000) < 0.4)
    z, (d, u) = 1.0 * (rng.random(40_000) < 0.1 + 0.5 * x), rng.normal(size=(2, 40_000))
    data = pd.DataFrame({"y": 5 * x + (1 + 2 * x) * (1 + 0.2 * z) * u, "d": d, "z": z, "x": x})
    test = fitted(data, "x").test_exclusion(None, among=x >= 0, compare="variances", reps=99)
    assert test.statistic == pytest.approx(1.2**2, abs=0.07)


def test_a_shifting_control_does_not_stand_in_for_the_first_stage():
    data = sample(20_000)
    frame = fitted(data).compliers().frame
    gaps = (frame["mean_on"] - frame["mean_off"]).groupby(data["late"]).mean()
    assert_allclose(gaps, [3, 0], atol=0.07)


@pytest.mark.parametrize("compare", COMPARISONS)
def test_a_treatment_that_the_controls_fix_among_the_non_compliers(compare):
    data = DATA.assign(d=DATA["d"].where(~DATA["late"], DATA["x"]))
    test = fitted(data).test_exclusion(None, among=data["late"], compare=compare, reps=99)
    assert "Treatment's p-value: 1.0000" in " ".join(test.summary().as_text().split())


@pytest.mark.parametrize("compare", COMPARISONS)
def test_controls_that_equal_the_instrument_on_the_tested_rows_are_refused(compare):
    fit = fitted(DATA.assign(w=DATA["z"] * DATA["late"]))
    with pytest.raises(smc.InputError, match="controls determine the instrument"):
        fit.test_exclusion(None, among=DATA["late"], compare=compare)
