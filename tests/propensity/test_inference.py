"""Reference laws, clusters and cautions, for the score and its tests."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base._penalties import L2

import sm_causal as smc
from tests.propensity.literal import Literal, fitted

TESTS = {
    "sims": lambda fit, y: fit.test_sims(y, [0], response="level"),
    "process": lambda fit, y: fit.test_conditional_independence(y, [0], response="level", reps=19),
    "moment": lambda fit, y: fit.test_specification(y, levels=1),
}


def panel(units, dates, by_unit=0.0, by_date=0.0):
    rng = np.random.default_rng(0)
    z, y, shock = rng.normal(size=(3, units, dates))
    shock += by_unit * rng.normal(size=(units, 1)) + by_date * rng.normal(size=dates)
    unit, t = np.indices((units, dates))
    columns = {
        "unit": unit,
        "t": t,
        "z": z,
        "y": y,
        "d": np.digitize(0.5 * z + shock, [-0.6, 0.6]) - 1,
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def score(data, formula="d ~ z", model=smc.OrderedPropensity, **options):
    return model.from_formula(formula, data, groups="unit", time="t").fit(**options)


def text(result):
    return " ".join(result.summary().as_text().split())


def test_few_clusters_take_students_law_as_in_statsmodels():
    data = panel(12, 30).assign(d=lambda f: f.d.clip(lower=0))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data["unit"]}, "use_t": True}
    peer = sm.Probit(data["d"], sm.add_constant(data[["z", "y"]])).fit(disp=False, **options)
    fit = score(data, "d ~ z + y", cov_type="cluster")
    assert_allclose(fit.conf_int().iloc[:2], peer.conf_int().iloc[1:], rtol=1e-6)
    sims = TESTS["sims"](score(data, cov_type="cluster"), "y")
    assert sims.pvalue.iloc[0] == pytest.approx(peer.pvalues["y"], rel=1e-6)
    effects, z = fit.get_margeff(), peer.get_margeff().tvalues
    assert_allclose(effects.pvalues[1], 2 * stats.t.sf(np.abs(z), 11), rtol=1e-4)
    assert_allclose(effects.summary_frame().loc[1, "pvalue"], effects.pvalues[1])
    assert all("Student's t, 11 df" in text(result) for result in (fit, sims, effects))


def test_a_multinomial_sims_test_takes_hotellings_law():
    data, options = panel(12, 30), {"model": smc.MultinomialPropensity, "cov_type": "cluster"}
    row = TESTS["sims"](score(data, **options), "y").summary_frame().iloc[0]
    assert row["pvalue"] == pytest.approx(stats.f.sf(row["statistic"] * 10 / 22, 2, 10))


def test_the_moment_test_on_few_clusters_is_hotellings_test_of_their_sums():
    data = panel(12, 30)
    fit = score(data, cov_type="cluster")
    literal, w = Literal(fit), data["y"].to_numpy()
    terms = (
        literal.e * w[:, None] - literal.score @ literal.inverse @ np.tensordot(w, literal.dp, 1).T
    )
    sums = terms.reshape(12, 30, 2).sum(axis=1)
    expected = sm.stats.test_mvmean(sums).pvalue
    assert fit.test_specification("y", use_correction=False).pvalue["y"] == pytest.approx(
        expected, 1e-5
    )


def test_ewc_is_a_t_test_on_cosine_transforms_of_the_influence():
    fit = fitted(nobs=150)[0].model.fit(cov_type="EWC", cov_kwds={"df": 8})
    influence = fit.model.score_obs(fit.params) @ np.linalg.inv(fit.model.hessian(fit.params))
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, 9), np.arange(150) + 0.5) / 150)
    errors = np.sqrt(((cosines @ influence) ** 2).mean(axis=0))
    assert_allclose(fit.pvalues, 2 * stats.t.sf(np.abs(fit.params / errors), 8))
    effects = fit.get_margeff()
    assert_allclose(effects.pvalues, 2 * stats.t.sf(effects.tvalues.abs(), 8))
    row = fit.test_sims("y", [2], use_correction=False).summary_frame().iloc[0]
    assert row["pvalue"] == pytest.approx(2 * stats.t.sf(abs(row["statistic"]), 8))
    with pytest.warns(smc.DataWarning, match="no more periods than the df"):
        fit.model.fit(cov_type="EWC", cov_kwds={"df": 100}).test_sims("y", [2, 60])


@pytest.mark.parametrize(
    "options", [{"cov_type": "EWC"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 30}}]
)
def test_lags_never_lower_a_sims_pvalue(options):
    model, horizons = fitted(nobs=150)[0].model, [1, 10, 20, 30]
    fit = model.fit(**options)
    white = model.fit(cov_type="HC0").test_sims("y + z4", horizons).pvalue
    assert (fit.test_sims("y + z4", horizons, use_correction=False).pvalue < white - 0.01).any()
    found = fit.test_sims("y + z4", horizons).pvalue
    assert (found >= white - 1e-12).all() and (found > white + 0.01).any()


def test_the_sims_correction_changes_only_the_pvalue():
    fit = fitted()[0]
    plain = fit.test_sims("y", [2], use_correction=False).summary_frame().iloc[0]
    row = fit.test_sims("y", [2]).summary_frame().iloc[0]
    assert row["statistic"] == plain["statistic"]
    assert row["pvalue"] == pytest.approx(
        2 * stats.norm.sf(abs(row["statistic"]), scale=(90 / 86) ** 0.5)
    )


def test_automatic_hac_errors_are_at_least_hc1s_and_near_them_in_a_short_panel():
    model = score(panel(2000, 3)).model
    ratio = model.fit(cov_type="HAC").bse / model.fit(cov_type="HC1").bse
    assert ratio.between(1 - 1e-9, 1.05).all()


@pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)
def test_each_test_counts_the_clusters_that_have_its_values(test):
    data = panel(20, 30)
    fit = score(data, cov_type="cluster")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        test(fit, "y")
    with pytest.warns(smc.DataWarning, match="[Oo]nly 3 (independent )?clusters"):
        assert "3" in text(test(fit, data["y"].where(data["unit"] < 3)))
    with pytest.raises(smc.InputError, match="single cluster"):
        test(fit, data["y"].where(data["unit"] < 1))


def test_a_fit_warns_of_few_clusters_and_refuses_one():
    with pytest.warns(smc.DataWarning, match="Only 3 clusters"):
        assert "Only 3 clusters" in text(score(panel(3, 40), cov_type="cluster"))
    with pytest.raises(smc.InputError, match="at least two"):
        score(panel(40, 1), cov_type="driscoll-kraay")


def test_a_regressor_that_varies_in_two_clusters_is_named():
    data = panel(40, 20).assign(y=lambda f: f.y * (f.unit < 2))
    fit = score(data, "d ~ z + y", cov_type="cluster")
    for read in (fit.conf_int, fit.summary_frame, fit.get_margeff, lambda: fit.pvalues):
        with pytest.warns(smc.DataWarning, match="only 2 or fewer are behind 'y'\\."):
            read()
    with pytest.warns(smc.DataWarning, match="Only 2 clusters"):
        assert "t, 1 df" in text(TESTS["sims"](score(data, cov_type="cluster"), "y"))
    fit.remove_data()
    assert "behind 'y'" in text(pickle.loads(pickle.dumps(fit)))


@pytest.mark.parametrize(
    ("shared", "remedy"), [("by_unit", "cluster"), ("by_date", "driscoll-kraay")]
)
def test_dependence_that_the_covariance_ignores_is_found(shared, remedy):
    data = panel(30, 40, **{shared: 0.4})
    for read in (*TESTS.values(), lambda fit, _: fit.conf_int()):
        with pytest.warns(smc.DataWarning, match=f"Fit the score with cov_type='{remedy}'"):
            read(score(data, cov_type="nonrobust"), "y")
    assert "are correlated" not in text(score(data, cov_type=remedy)) + text(score(panel(30, 40)))


@pytest.mark.parametrize("model", [smc.OrderedPropensity, smc.MultinomialPropensity])
def test_unit_effects_in_a_short_panel_are_named(model):
    fit = score(panel(6, 25), "d ~ z + C(unit)", model)
    for read in (fit.conf_int, lambda: fit.test_specification("lag(d)")):
        with pytest.warns(smc.DataWarning, match="an effect for each of 6 groups"):
            read()
    others = score(panel(3, 40), "d ~ C(unit)", model), score(panel(6, 25), "d ~ C(t % 8)", model)
    assert all("effect for each" not in text(other) for other in others)


def test_many_coefficients_warn_when_intervals_or_tests_are_read():
    data = smc.datasets.simulate_policy(150, n_covariates=30)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = smc.OrderedPropensity(data["d"], data.filter(like="z")).fit()
        assert "overstates" in text(fit)
        fitted(nobs=150)[0].conf_int()
    with pytest.warns(smc.DataWarning, match="intervals of .*'z3'.* cover too seldom"):
        fit.conf_int()
    with pytest.warns(smc.DataWarning, match="only 4.8 rows per coefficient"):
        fit.test_sims(data["y"], 1)


def test_the_score_holds_no_array_of_rows_by_levels_by_parameters():
    data = panel(60, 50).assign(d=lambda f: np.digitize(f.z + f.y, [-1.5, -0.5, 0, 0.5, 1.5]))
    fit = score(data, "d ~ z + C(unit)")
    tracemalloc.start()
    fit._score.first_step(np.ones((2, 3000)), fit._score.prob)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * fit.model.exog.nbytes


@pytest.mark.parametrize("kind", ["probit", "multinomial"])
def test_inherited_methods_work_or_say_why_not(kind):
    fit = fitted(kind)[0]
    model, params = fit.model, fit.params.to_numpy()
    model.initialize()
    assert (model.fit().df_model, model.df_resid) == (fit.df_model, fit.df_resid)
    assert_allclose(model.expandparams(model.reduceparams(params)), params)
    assert_allclose(np.linalg.inv(model.information(params)), fit.cov_params(), rtol=1e-6)
    assert model.nloglike(params) == pytest.approx(-fit.llf)
    with pytest.raises(smc.InputError, match=r"Use hessian\(\)"):
        model.hessian_factor(params)


class PenalisedLogit(PenalizedMixin, sm.Logit):
    pass


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda *args: sm.Logit(*args).fit_constrained("y = 0", disp=False), "constrained"),
        (lambda *args: sm.Probit(*args).fit_regularized(alpha=1e-3, disp=False), "penalised"),
        (
            lambda *args: PenalisedLogit(*args, penal=L2(), pen_weight=2).fit(disp=False),
            "penalised",
        ),
    ],
)
def test_a_restricted_statsmodels_score_is_named(make, kind):
    data = panel(1, 200).assign(d=lambda f: f.d.clip(lower=0))
    theirs = make(data["d"], sm.add_constant(data[["z", "y"]]))
    with pytest.warns(smc.DataWarning, match=f"fit is {kind}.*fitted again without"):
        smc.IPWImpulseResponse.from_formula("y ~ d", data, propensity=theirs, horizons=1)
    theirs.remove_data()
    with pytest.raises(smc.InputError, match="remove_data"):
        smc.IPWImpulseResponse.from_formula("y ~ d", data, propensity=theirs, horizons=1)
