"""Sims tests against statsmodels, and against refits by hand."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel

import sm_causal as smc
from tests.propensity.literal import fitted

COLUMNS = ["z1", "z2", "z3", "ahead"]


def with_future(data, horizon):
    return data.assign(ahead=data["y"].shift(-horizon) - data["y"]).dropna()


def test_ordered_probit():
    fit, data = fitted(nobs=150)
    data = with_future(data, 3)
    peer = OrderedModel(data["d"], data[COLUMNS]).fit(method="bfgs", gtol=1e-8, disp=False)
    row = fit.test_sims("y", [3], use_correction=False).summary_frame().iloc[0]
    expected = [getattr(peer, name)["ahead"] for name in ("params", "bse", "tvalues", "pvalues")]
    assert row[["coef", "std_err", "statistic", "pvalue"]].tolist() == pytest.approx(
        expected, rel=1e-3
    )
    assert row["nobs"] == 147


@pytest.mark.parametrize("options", [{}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}])
def test_binary_with_the_covariance_of_the_fit(options):
    fit, data = fitted("binary", 150)
    data = with_future(data, 3)
    peer = sm.Probit(data["d"], sm.add_constant(data[COLUMNS])).fit(disp=False, **options)
    found = fit.model.fit(**options).test_sims("y", [3]).statistic["y", 3]
    assert found == pytest.approx(peer.tvalues["ahead"], rel=1e-6)


def test_multinomial_is_a_wald_test():
    fit, data = fitted("multinomial", 150)
    data = with_future(data, 3)
    peer = sm.MNLogit(data["d"].to_numpy(), sm.add_constant(data[COLUMNS].to_numpy())).fit(
        disp=False
    )
    coef, cov = peer.params[-1], peer.cov_params()[np.ix_([4, 9], [4, 9])]
    wald = coef @ np.linalg.solve(cov, coef)
    tests = fit.test_sims("y", [3], use_correction=False)
    row = tests.summary_frame().iloc[0]
    assert row[["statistic", "df", "pvalue"]].tolist() == pytest.approx(
        [wald, 2, np.exp(-wald / 2)]
    )
    assert "Wald" in tests.summary().as_text()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("model", [smc.OrderedPropensity, smc.MultinomialPropensity])
def test_vanished_levels_and_dummies_and_perfect_prediction(model):
    data = smc.datasets.simulate_policy(150)[0]
    data.loc[146:148, "d"] = 2
    data["late"] = 1.0 * (data.index >= 143)
    data["event"] = 1.0 * ((data["d"] == -1) & (data.index % 7 == 0) & (data.index < 140))
    fit = model.from_formula("d ~ z1 + z2 + event + late", data).fit(cov_type="HC1")
    peer = model.from_formula("d ~ z1 + z2 + event + ahead", with_future(data, 10)).fit(
        cov_type="HC1"
    )
    own = np.eye(len(peer.params))[peer.params.index.str.startswith("ahead")]
    assert fit.test_sims("y", [10]).pvalue["y", 10] == pytest.approx(
        peer.wald_test(own).pvalue, rel=1e-4
    )


def test_the_units_and_origin_of_the_outcome_do_not_matter():
    fit = fitted()[0]
    found = fit.test_sims(["g", "I(1e9 * g)", "I(g + 1e6)"], [2], response="level").statistic
    assert found.tolist() == pytest.approx([found.iloc[0]] * 3)


@pytest.mark.parametrize(("outcome", "cause"), [("z3", "linear combination"), ("d", "perfectly")])
def test_an_outcome_with_no_finite_coefficient(outcome, cause):
    with pytest.warns(smc.DataWarning, match=f"{cause}.* at horizon 0"):
        found = fitted()[0].test_sims(outcome, [0, 2], response="level").pvalue
    assert found.isna().tolist() == [True, False]
