"""The score models against statsmodels and numerical derivatives."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

import sm_causal as smc

DATA = smc.datasets.simulate_policy(300, n_covariates=3)[0]
DATA["five"] = DATA["d"] * (1 + (DATA["g"].abs() > 1))
X = DATA[["z1", "z2", "z3"]]
MODELS = {
    "probit": lambda: smc.OrderedPropensity(DATA["five"], X),
    "logit": lambda: smc.OrderedPropensity(DATA["five"], X, distr="logit"),
    "multinomial": lambda: smc.MultinomialPropensity(DATA["five"], sm.add_constant(X)),
}


def jacobian(function, at):
    return approx_fprime(np.asarray(at), lambda p: np.ravel(function(p)), centered=True)


@pytest.mark.parametrize("distr", ["probit", "logit"])
@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "HC0"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}]
)
def test_ordered_equals_statsmodels(distr, options):
    ours = MODELS[distr]().fit(**options)
    model = OrderedModel(DATA["five"], X, distr=distr)
    theirs = model.fit(method="newton", disp=False, **options)

    def natural(params):
        return np.r_[params[:3], model.transform_threshold_params(params)[1:-1]]

    change = jacobian(natural, theirs.params)
    assert_allclose(ours.params, natural(theirs.params.to_numpy()), atol=1e-5)
    assert_allclose(ours.cov_params(), change @ theirs.cov_params() @ change.T, atol=1e-5)
    assert_allclose(ours.predict(), theirs.predict(), atol=1e-5)
    for name in ("llf", "llnull", "prsquared", "aic", "bic", "llr", "llr_pvalue", "df_resid"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5, err_msg=name)
    assert isinstance(ours.model, GenericLikelihoodModel)


@pytest.mark.parametrize(("distr", "peer"), [("probit", sm.Probit), ("logit", sm.Logit)])
def test_two_levels_give_the_binary_model_with_clusters(distr, peer):
    rise, groups = DATA["d"] > 0, np.arange(300) // 15
    ours = smc.OrderedPropensity(rise, X, distr=distr, groups=groups).fit(cov_type="cluster")
    theirs = peer(rise, sm.add_constant(X, prepend=False)).fit(
        disp=False, cov_type="cluster", cov_kwds={"groups": groups}
    )
    assert_allclose(ours.params * [1, 1, 1, -1], theirs.params, rtol=1e-6)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    assert_allclose(ours.get_margeff().margeff_se[1], theirs.get_margeff().margeff_se, rtol=1e-5)


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
def test_multinomial_equals_statsmodels(at):
    ours = MODELS["multinomial"]().fit()
    theirs = sm.MNLogit(DATA["five"], sm.add_constant(X)).fit(disp=False)
    assert_allclose(ours.params, theirs.params.to_numpy().ravel("F"), rtol=1e-6)
    assert_allclose(ours.bse, theirs.bse.to_numpy().ravel("F"), rtol=1e-6)
    assert_allclose([ours.aic, ours.df_model], [theirs.aic, theirs.df_model])
    effects, expected = ours.get_margeff(at), theirs.get_margeff(at)
    assert_allclose(effects.margeff, expected.margeff, rtol=1e-6)
    assert_allclose(effects.margeff_se, expected.margeff_se, rtol=1e-5)


@given(st.sampled_from(list(MODELS)), st.integers(0, 10**6))
def test_derivatives_equal_numerical_ones(kind, seed):
    model = MODELS[kind]()
    count = len(model.data.param_names)
    params = np.sort(np.linspace(-1, 1, count) + np.random.default_rng(seed).uniform(0, 0.1, count))
    assert_allclose(model.score_obs(params), jacobian(model.loglikeobs, params), atol=1e-6)
    assert_allclose(model.hessian(params), jacobian(model.score, params), atol=1e-4)


@pytest.mark.parametrize("distr", ["probit", "logit"])
def test_margins_equal_numerical_derivatives(distr):
    fit = MODELS[distr]().fit(cov_type="HAC")

    def effects(params):
        def mean(shift):
            return fit.model._likelihood.probabilities(params, X.to_numpy() + shift).mean(axis=0)

        return np.array([(mean(step) - mean(-step)) / 2e-4 for step in 1e-4 * np.eye(3)])

    change = jacobian(effects, fit.params)
    errors = np.sqrt(np.diag(change @ fit.cov_params() @ change.T)).reshape(3, 5)
    found = fit.get_margeff()
    assert_allclose(found.margeff, effects(fit.params.to_numpy()), atol=1e-8)
    assert_allclose(found.margeff_se, errors, rtol=1e-3)
    assert found.summary_frame().loc[(1, "z2"), "std_err"] == found.margeff_se.loc["z2", 1]


@pytest.mark.parametrize("kind", MODELS)
def test_the_score_protocol_gives_the_first_step_term_of_the_natural_parameters(kind):
    fit = MODELS[kind]().fit()
    score, prob = fit._score, fit.predict().to_numpy()
    dprob = jacobian(fit.model.predict, fit.params)
    information = (dprob.T / prob.ravel()) @ dprob
    expected = dprob[:50] @ np.linalg.solve(information, fit.model.score_obs(fit.params).T)
    found = score.derivatives(np.arange(10)).reshape(50, -1) @ score.score_obs.T
    assert_allclose(found, expected, atol=1e-7)
    rng = np.random.default_rng(0)
    by_term, by_prob = rng.normal(size=(2, 3, 300)), rng.normal(size=(300, 5))
    by_term[..., 10:] = 0
    weights = (by_term[..., :10, None] * by_prob[:10]).reshape(2, 3, 50)
    assert_allclose(score.first_step(by_term, by_prob), weights @ expected, atol=1e-6)
    assert_allclose(score.innovations, fit.resid)


def test_both_tails_keep_their_digits():
    model = smc.OrderedPropensity(DATA["d"], DATA["z3"])
    prob = model.predict([1, -1, 1], np.array([[-10.0], [10.0]]))
    assert_allclose(prob[0], prob[1, ::-1], rtol=1e-12)
    assert_allclose(prob[0, 1:], [stats.norm.sf(9) - stats.norm.sf(11), stats.norm.sf(11)])


def test_a_large_sample_recovers_the_truth():
    data, truth = smc.datasets.simulate_policy(20_000, n_covariates=4)
    fit = smc.OrderedPropensity.from_formula("d ~ z1 + z2 + z3 + z4", data).fit()
    assert (abs(fit.params - truth.params) < 4 * fit.bse).all()
    assert abs(fit.predict() - truth.probabilities).max().max() < 0.04


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HAC"])
@pytest.mark.parametrize("distr", ["probit", "logit"])
def test_perfect_prediction_leaves_the_other_estimates_as_without_those_rows(distr, cov_type):
    data = DATA.assign(event=(DATA["d"] == 1) & (DATA.index % 20 == 3))
    options = {"cov_type": cov_type, "cov_kwds": {"maxlags": 3} if cov_type == "HAC" else None}
    with pytest.warns(PerfectSeparationWarning, match=r"^'event\[T.True\]' predict") as caught:
        fit = smc.OrderedPropensity.from_formula("d ~ event + z3", data, distr=distr).fit(**options)
    rest = smc.OrderedPropensity.from_formula("d ~ z3", data, distr=distr, subset=~data["event"])
    assert len(caught) == 1 and fit.converged
    assert_allclose(fit.summary_frame().iloc[1:], rest.fit(**options).summary_frame(), rtol=1e-4)
    assert fit.pvalues.iloc[0] > 0.99


@pytest.mark.parametrize("model", [smc.OrderedPropensity, smc.MultinomialPropensity])
def test_complete_separation_warns_and_gives_finite_numbers(model):
    data = DATA.assign(copy=DATA["d"])
    with pytest.warns(PerfectSeparationWarning, match="'copy'"):
        fit = model.from_formula("d ~ copy + z3", data).fit(cov_type="HAC")
    assert np.isfinite(fit.summary_frame()).all().all()
    assert fit.llf > -1e-6


def test_a_model_without_regressors_fits_the_shares():
    fit = smc.OrderedPropensity.from_formula("d ~ 1", DATA).fit()
    assert_allclose(fit.predict().iloc[0], DATA["d"].value_counts(normalize=True).sort_index())
    assert_allclose(fit.params, smc.OrderedPropensity(DATA["d"], None).fit().params)
    assert "cut2" in fit.summary().as_text()


def test_stopping_early_warns():
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        assert not MODELS["probit"]().fit(maxiter=1).converged


def test_multinomial_takes_unordered_text():
    words = DATA["d"].map({-1: "a cut", 0: "hold", 1: "rise"})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = smc.MultinomialPropensity.from_formula("w ~ z3", DATA.assign(w=words)).fit()
    assert list(fit.predict()) == ["a cut", "hold", "rise"]
    assert_allclose(fit.params, smc.MultinomialPropensity.from_formula("d ~ z3", DATA).fit().params)


def test_array_fits_predict_by_column_name():
    fit = smc.OrderedPropensity(DATA["d"], sm.add_constant(X)).fit()
    shuffled = sm.add_constant(X).iloc[[5, 2], ::-1]
    pd.testing.assert_frame_equal(fit.predict(shuffled), fit.predict().iloc[[5, 2]])
    with pytest.raises(smc.InputError, match="4 columns of the fit"):
        fit.predict(X[["z1"]])


def test_plots_show_the_fit():
    fit = MODELS["probit"]().fit()
    actual, expected = fit.plot_fit().axes[0].lines
    assert_allclose(actual.get_ydata(), DATA["five"])
    assert_allclose(expected.get_ydata(), fit.predict() @ np.arange(-2, 3))
    assert len(fit.plot_overlap().axes) == 5
