"""The strength of the instruments for several regressors, against Stata's ivreg2 and R's hetiv."""

import pytest
from numpy.testing import assert_allclose

import sm_causal as smc


def test_arellano_and_bond(real_data):
    data = real_data("abdata.csv")
    for name in ("w", "k", "ys"):
        data[f"d_{name}"] = data.groupby("id")[name].diff()
        data[f"dd_{name}"] = data.groupby("id")[f"d_{name}"].diff()
    formula = "n ~ [w + k + ys ~ d_w + d_k + d_ys + dd_w + dd_k + dd_ys]"
    model = smc.SubsampleIV.from_formula(formula, data.drop(columns="year").dropna(), freq="rows")
    with pytest.warns(smc.DataWarning, match="g_min is 1.42"):
        fit = model.fit("full", cov_type="cluster", cov_kwds={"groups": "id"})
    stage = fit.first_stage
    assert fit.nobs == 751
    assert_allclose(stage.conditional_f, [27.044178, 11.427912, 16.942220], atol=1e-5)
    assert_allclose([stage.rank_f, stage.g_min], [10.726104, 1.41699], atol=1e-5)
    assert stage.g_min_critical == pytest.approx(40.27, abs=0.005)
    assert "AR test rejects the estimates" in fit.summary().as_text()


@pytest.mark.parametrize("cov_type", ["HC0", "HC1"])
def test_lewis_and_mertens(real_data, cov_type):
    data = real_data("hetiv_vignette.csv").iloc[:481]
    formula = "y3 ~ lags([y1, y2, y3, y4], 2) + [y1 + y2 ~ proxy1 + proxy2]"
    stage = smc.SubsampleIV.from_formula(formula, data).fit("full", cov_type=cov_type).first_stage
    assert_allclose([stage.g_min, stage.g_min_critical], [30.37, 25.25], atol=0.005)
