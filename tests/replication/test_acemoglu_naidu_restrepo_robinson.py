"""Acemoglu, Naidu, Restrepo and Robinson (2019), against Stata's teffects."""

import pytest
from numpy.testing import assert_allclose


@pytest.fixture(scope="module")
def script(example):
    return example("acemoglu_naidu_restrepo_robinson")


@pytest.fixture(scope="module")
def stata(real_data):
    return real_data("anrr_reference.csv").set_index("horizon")


@pytest.mark.filterwarnings("error")
def test_regression_adjustment_at_every_horizon_from_one_fit(script, data_folder, stata):
    fit = script["model"](script["load"](data_folder)).fit("ra", **script["TREATED"])
    assert_allclose(fit.params, stata["ra"], atol=1e-6)
    assert round(script["five_year_means"](fit).loc["20 to 24", "coef"], 3) == 24.075


@pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")
def test_weighted_regression_on_each_horizons_own_rows(script, data_folder, stata):
    data = script["load"](data_folder)
    found = [script["on_its_own_rows"](data, horizon).params.item() for horizon in stata.index]
    assert_allclose(found, stata["ipwra"], atol=1e-6)
