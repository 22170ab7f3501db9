"""Published local projections, and other programs' output."""

import runpy
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sm_causal as smc
from tests.pages import DOCS

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")


def test_jorda_and_taylors_table_3(example, data_folder):
    found = example("jorda_taylor")["fit"](data_folder).summary_frame().iloc[1:]
    assert_allclose(found["coef"], [-0.33733, -0.72203, -0.76193, -0.78428, -0.87926], atol=5e-6)
    assert_allclose(found["std_err"], [0.11608, 0.23038, 0.25265, 0.22780, 0.27778], atol=5e-6)
    assert found["nobs"].iloc[[0, -1]].tolist() == [457, 389]
    assert found["fvalue"].iloc[0] == pytest.approx(32.85, abs=0.005)


def test_jorda_and_taylors_sum_over_five_years(example, data_folder):
    total = example("jorda_taylor")["fit"](data_folder, sample="common").cumulate()
    assert_allclose([total.params.iloc[-1], total.bse.iloc[-1]], [-2.93663, 0.84422], atol=5e-6)


@pytest.fixture(scope="module")
def by_slack(example, data_folder):
    return example("ramey_zubairy")["model"](data_folder)


@pytest.mark.parametrize(
    ("name", "lags", "expected"),
    [
        ("y[state=True,h=7]", 21, [0.602866, 0.094713]),
        ("y[state=False,h=7]", 27, [0.594939, 0.090919]),
        ("y[state=True,h=15]", 25, [0.681968, 0.051737]),
        ("y[state=False,h=15]", 28, [0.668341, 0.121489]),
    ],
)
def test_ramey_and_zubairys_multipliers_by_slack(by_slack, name, lags, expected):
    fit = by_slack.fit(cov_kwds={"maxlags": lags})
    assert_allclose([fit.params[name], fit.bse[name]], expected, atol=5e-7)


@pytest.mark.parametrize(("horizon", "lags", "expected"), [(7, 26, 0.954), (15, 24, 0.924)])
def test_ramey_and_zubairys_tests_of_equal_multipliers(by_slack, horizon, lags, expected):
    tests = by_slack.fit(cov_kwds={"maxlags": lags}).test_states().summary_frame()
    assert tests.set_index("horizon").loc[horizon, "pvalue"] == pytest.approx(expected, abs=5e-4)


def test_ramey_and_zubairys_multipliers_on_all_quarters(example, data_folder):
    found = example("ramey_zubairy")["model"](data_folder, by=None).fit().irf["y"]
    assert_allclose(found[[0, 8, 16]], [1.306459, 0.668961, 0.709611], atol=1e-5)


def test_driscoll_kraay_errors_equal_ivreg2s(real_data):
    formula = "lwage ~ exper + expersq + married + union + [hours ~ educ + black]"
    fit = smc.IVImpulseResponse.from_formula(
        formula, real_data("wagepan.csv"), horizons=0, groups="nr", time="year"
    ).fit(cov_type="driscoll-kraay", cov_kwds={"maxlags": 2})
    assert_allclose([fit.params.iloc[0], fit.bse.iloc[0]], [0.0062189077, 0.0011989647], atol=1e-10)


def test_cosine_errors_equal_those_of_local_projections_jl(real_data):
    controls = [f"lags({name}, 12)" for name in ("logcpi", "logip", "ff", "ebp")]
    formula = f"ebp ~ {' + '.join(controls)} + lags(lag(ff4_tc), 11) + [lag(ff4_tc)]"
    fit = smc.IVImpulseResponse.from_formula(
        formula, real_data("gertler_karadi_2015_monthly.csv"), horizons=[0, 19], time="date"
    ).fit(cov_type="EWC", cov_kwds={"use_correction": True})
    assert_allclose(fit.params, [0.394494467, -0.552849402], atol=1e-9)
    assert_allclose(fit.bse, [0.408141982, 1.037575255], atol=1e-9)
    assert [fit.t_test(name).df_denom for name in fit.params.index] == [16, 15]


def test_the_robust_band_at_horizon_0_equals_statas_weakiv(real_data):
    formula = "lwage ~ exper + expersq + [educ ~ fatheduc + motheduc]"
    model = smc.IVImpulseResponse.from_formula(formula, real_data("mroz.csv"), horizons=0)
    fit = model.fit(cov_type="HC0")
    for residuals, ends in [
        ("null", [-0.009631, 0.126706]),
        ("reduced-form", [-0.008994, 0.124916]),
    ]:
        assert_allclose(fit.robust_band(residuals=residuals)[["lower", "upper"]], [ends], atol=1e-6)


def test_a_tightening_lowers_production(example, data_folder):
    fit = example("gertler_karadi")["model"](data_folder).fit().scale(0.25)
    assert fit.params["gs1[h=0]"] == 0.25
    assert (
        -np.inf < fit.robust_band(0.10).loc["logip[h=12]", "lower"] < fit.params["logip[h=12]"] < 0
    )


@pytest.mark.parametrize("name", ["gertler_karadi", "ramey_zubairy", "jorda_taylor"])
def test_each_script_ends_in_a_table_and_a_figure(name, data_folder, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(data_folder.resolve())])
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(DOCS / "examples" / f"{name}.py"), run_name="__main__")
    assert "Observations" in capsys.readouterr().out
    assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
