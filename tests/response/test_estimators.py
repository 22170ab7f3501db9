"""The estimators against literal formulas, numerical derivatives and simulated truths."""

import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.stats.sandwich_covariance import S_hac_groupsum, S_hac_simple
from statsmodels.tools.numdiff import approx_fprime

import sm_causal as smc

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.OverlapWarning")

DATA = smc.datasets.simulate_policy(200, n_covariates=3, effect=-0.5)[0]
Z = DATA[["z1", "z2", "z3"]]
SCORE = smc.OrderedPropensity.from_formula("d ~ z1 + z2 + z3", DATA).fit()
METHODS = ["ipw", "aipw", "ipwra", "overlap"]


def model(formula="y ~ d", data=DATA, **options):
    options = {"propensity": SCORE, "horizons": [1, 4]} | options
    return smc.IPWImpulseResponse.from_formula(formula, data, **options)


def literal(method, y, prob, rows):
    """The response to a rise on some rows, and each row's term in it."""
    y, d, (_, p0, p1) = y[rows], DATA["d"].to_numpy()[rows], prob[rows].T
    x = sm.add_constant(Z.to_numpy()[rows])
    if method == "ipw":
        terms = sm.OLS(y, x).fit().resid * ((d == 1) / p1 - (d == 0) / p0)
        return terms.mean(), (terms - terms.mean()) / len(y)
    x = np.column_stack([x, d == -1, d == 1])
    weights = (
        1 / np.choose(d.astype(int) + 1, prob[rows].T) if method == "ipwra" else np.ones(len(y))
    )
    solver = np.linalg.solve(x.T * weights @ x, x.T * weights)
    maker, a = np.eye(len(y)) - x @ solver, solver[-1]
    if method != "ipwra":
        tilt = p1 * p0 / (p1 + p0) if method == "overlap" else 1
        treated, control = tilt * (d == 1) / p1, tilt * (d == 0) / p0
        a = a + (treated / treated.sum() - control / control.sum()) @ maker
    return a @ y, a * (maker @ y) / maker.diagonal()


def literal_influence(method, horizon, trim=0.0):
    """The estimate and its influence, with the first step by a numerical derivative."""
    y, prob = (DATA["y"].shift(-horizon) - DATA["y"]).to_numpy(), SCORE.predict().to_numpy()
    rows = ~np.isnan(y) & (prob[:, 1:].min(axis=1) > trim)
    if method == "ipwra":
        rows &= (DATA["d"] != -1).to_numpy() | (prob[:, 0] > trim)
    at = SCORE.params.to_numpy()
    slope = approx_fprime(
        at, lambda p: literal(method, y, SCORE.model.predict(p), rows)[0], centered=True
    )
    dprob = approx_fprime(at, lambda p: SCORE.model.predict(p).ravel(), centered=True)
    first_step = SCORE.model.score_obs(at) @ np.linalg.solve(dprob.T / prob.ravel() @ dprob, slope)
    estimate, own = literal(method, y, prob, rows)
    influence = first_step.copy()
    influence[rows] += own
    assert np.linalg.norm(first_step) > 0.01 * np.linalg.norm(own)
    return estimate, influence


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("trim", [0, 0.2])
def test_estimates_equal_the_formulas(method, trim):
    expected = [literal_influence(method, h, trim)[0] for h in (1, 4)]
    assert_allclose(model(levels=[1]).fit(method, trim=trim).params, expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["ipw", "ipwra"])
@pytest.mark.parametrize(("trim", "lags"), [(0, 0), (0.1, 5)])
def test_covariances_equal_statsmodels_on_numerical_derivatives(method, trim, lags):
    options = {"trim": trim, "bias_aware": False, "cov_kwds": {"maxlags": lags, "floor": False}}
    influence = np.column_stack([literal_influence(method, h, trim)[1] for h in (1, 4)])
    found = model(levels=[1]).fit(method, **options).cov_params()
    assert_allclose(found, S_hac_simple(influence, lags), rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_realised_rule_drops_only_weighted_rows_whose_own_choice_was_unlikely(method):
    y, prob = DATA["y"].diff().shift(-1).to_numpy(), SCORE.predict().to_numpy()
    unlikely = np.choose(DATA["d"].astype(int) + 1, prob.T) <= 0.2
    assert set(DATA["d"][unlikely]) == {-1, 0, 1}
    rows = ~np.isnan(y) & ~(unlikely & ((DATA["d"] != -1).to_numpy() | (method == "ipwra")))
    fit = model(levels=1, horizons=1).fit(method, trim=0.2, trim_rule="realised")
    assert fit.summary_frame()["nobs"].item() == rows.sum()
    assert_allclose(fit.params, literal(method, y, prob, rows)[0])


def by_arm(method, data, prob, formula):
    """The response to a rise, from statsmodels' regression in each arm."""
    tilt = prob[1] * prob[0] / (prob[1] + prob[0]) if method == "overlap" else 1 + 0 * prob[0]
    means = []
    for level in (1, 0):
        arm, weights = data[data["d"] == level], tilt / prob[level]
        fit = smf.wls(formula, arm, weights=weights[arm.index] if method == "ipwra" else 1.0).fit()
        means.append(
            np.average(fit.predict(data), weights=tilt)
            + np.average(fit.resid, weights=weights[arm.index])
        )
    return means[0] - means[1]


@pytest.mark.parametrize("method", METHODS[1:])
def test_interacted_estimates_equal_a_regression_in_each_arm(method):
    fit = model("g ~ d", response="level", horizons=[0], levels=1).fit(method, interact=True)
    assert_allclose(fit.params, by_arm(method, DATA, SCORE.predict(), "g ~ z1 + z2 + z3"))


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_column_that_an_arm_cannot_estimate_is_named_and_left_out_there(method):
    data = DATA.assign(never=1.0 * ((DATA["d"] != 1) & (DATA.index % 7 == 0)))
    with pytest.warns(smc.DataWarning, match="'never' at d = 1\\. "):
        fit = model("g ~ d", data, response="level", horizons=[0], levels=1).fit(
            method, adjust="never + z3", interact=True
        )
    with warnings.catch_warnings():
        # statsmodels gives the column of zeros a coefficient of zero, and may warn of it.
        warnings.simplefilter("ignore")
        assert_allclose(fit.params, by_arm(method, data, SCORE.predict(), "g ~ never + z3"))


def test_a_column_that_an_arm_loses_at_long_horizons_is_named_with_them():
    last = DATA.index[DATA["d"] == 1][-1]
    data = DATA.assign(
        late=1.0 * ((DATA.index == last) | ((DATA["d"] != 1) & (DATA.index % 7 == 0)))
    )
    far = len(DATA) - last
    with pytest.warns(smc.DataWarning, match=f"'late' at d = 1, at horizon\\(s\\) {far}\\. "):
        model(data=data, response="level", horizons=[0, far], levels=1).fit(
            "aipw", adjust="late + z3", interact=True
        )


@pytest.mark.filterwarnings("ignore:Only")
def test_panel_covariances_equal_statsmodels():
    panel = DATA.assign(
        unit=DATA.index // 20, t=DATA.index % 20, ahead=DATA["y"].shift(-1) - DATA["y"]
    )
    options = {"horizons": [0], "response": "level", "levels": 1, "groups": "unit", "time": "t"}
    fitted = model("ahead ~ d", panel, propensity="z1 + z2 + z3", **options)
    influence = literal_influence("ipw", 1)[1]
    by_unit = pd.Series(influence).groupby(panel["unit"]).sum()
    assert fitted.fit().cov_type == "cluster"
    usual = fitted.fit(bias_aware=False)
    assert_allclose(usual.bse**2, by_unit @ by_unit * 10 / 9 * 198 / 194, rtol=1e-6)
    kraay = fitted.fit(cov_type="driscoll-kraay", cov_kwds={"maxlags": 2}, bias_aware=False)
    assert_allclose(
        kraay.cov_params(), S_hac_groupsum(influence, panel["t"].to_numpy(), 2), rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore:Only")
def test_a_panel_score_makes_the_responses_a_panel():
    panel = DATA.assign(unit=DATA.index // 20).sample(frac=1, random_state=0).sort_index()
    score = smc.OrderedPropensity.from_formula("d ~ z3", panel, groups="unit").fit()
    fit = model(data=panel, propensity=score).fit()
    assert fit.cov_type == "cluster"
    assert fit.summary_frame()["nobs"].tolist() == [190, 160] * 2


@given(st.sampled_from(METHODS), st.integers(2, 30), st.sampled_from(["g", "z3", "I(1e9 * y**2)"]))
def test_adding_an_outcome_or_a_horizon_changes_nothing_else(method, horizon, outcome):
    few, many = (
        model(horizons=[1]).fit(method),
        model(f"{outcome} + y ~ d", horizons=[horizon, 1]).fit(method),
    )
    names = few.params.index
    assert_allclose(many.params[names], few.params, rtol=1e-9)
    assert_allclose(many.cov_params().loc[names, names], few.cov_params(), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Only")
@pytest.mark.parametrize("response", ["change", "long_difference", "level", "cumulative"])
@pytest.mark.parametrize("method", METHODS)
def test_every_combination_of_options_runs(method, response):
    panel = DATA.assign(unit=DATA.index // 25)
    fitted = model(
        data=panel, propensity="z1 + z2 + z3", groups="unit", response=response, horizons=[0, 2]
    )
    for trimming in [{}, {"trim": 0.05}, {"trim": 0.05, "trim_rule": "realised"}]:
        for cov_type in ["HAC", "HC0", "HC1", "cluster", "driscoll-kraay"]:
            fit = fitted.fit(method, adjust="z3", cov_type=cov_type, **trimming)
            assert np.isfinite(fit.pvalues).all() and (fit.bse.iloc[1::2] > 0).all()
            assert np.linalg.eigvalsh(fit.cov_params())[0] > -1e-12


def test_the_common_sample_uses_the_rows_of_the_last_horizon():
    fit = model(sample="common").fit()
    assert set(fit.summary_frame()["nobs"]) == {196}
    assert_allclose(fit.params, model(subset=DATA.index < 196).fit().params)


def test_the_forms_of_adjust():
    with_constant = sm.add_constant(Z).iloc[::-1]
    for adjust in ("z1 + z2 + z3", with_constant):
        assert_allclose(model().fit(adjust=adjust).params, model().fit().params)
    weights = (DATA["d"] == 1) / SCORE.predict()[1] - (DATA["d"] == 0) / SCORE.predict()[0]
    raw = (weights * DATA["y"].diff().shift(-1)).mean()
    assert_allclose(model().fit(adjust=False).params["y[d=1,h=1]"], raw)


def test_outcomes_on_their_own_calendar():
    months = DATA.set_axis(pd.period_range("2000-01", periods=200, freq="M"))
    meetings = months.iloc[:150].drop(columns="y")
    meetings.index = meetings.index.to_timestamp() + pd.to_timedelta(np.arange(150) % 25, "D")
    fit = model("I(y) ~ d", meetings, propensity="z3", outcome_data=months).fit()
    expected = model(data=months, propensity="z3", subset=np.arange(200) < 150).fit()
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse])
    by_array = smc.IPWImpulseResponse(
        months["y"], meetings["d"], propensity=fit.propensity, horizons=[1, 4]
    )
    assert_allclose(by_array.fit().bse, expected.bse)


@pytest.mark.parametrize(("score", "adjust"), [("z1 + z2 + z3", "z4"), ("z4", "z1 + z2 + z3")])
def test_aipw_needs_only_one_of_its_models(score, adjust):
    data, truth = smc.datasets.simulate_policy(60_000, strength=0.5, effect=-0.5)
    options = {"data": data, "horizons": [1], "levels": 1}
    fit, neither = (
        model(propensity=score, **options).fit("aipw", adjust=adjust),
        model(propensity="z4", **options),
    )
    true = truth.irf(1, reps=100).loc[1, 1]
    assert abs(fit.params.iloc[0] - true) < 3.5 * fit.bse.iloc[0] < 0.06
    assert abs(neither.fit("aipw").params.iloc[0] - true) > 0.2


def test_a_score_is_matched_by_label_by_date_or_by_position():
    dated = DATA.set_axis(pd.date_range("2000-01-01", periods=200, freq="MS", name="date"))
    score = smc.OrderedPropensity.from_formula("d ~ z1 + z2 + z3", dated).fit()
    models = [
        model(data=dated[::-1], propensity=score),
        model(data=dated[::-1].reset_index(), propensity=score, time="date"),
        model(data=dated.to_period("M"), propensity=score),
        smc.IPWImpulseResponse(*DATA[["y", "d"]].to_numpy().T, propensity=score, horizons=[1, 4]),
    ]
    score.remove_data()
    for found in models:
        assert found.fit().propensity is score
        assert_allclose(found.fit().bse, model().fit().bse)


RISE = 1.0 * (DATA["d"] > 0)
THEIRS = {
    "ordered probit": (lambda: OrderedModel(DATA["d"], Z).fit(method="bfgs", disp=False), "d", {}),
    "ordered logit": (
        lambda: OrderedModel.from_formula("d ~ z1 + z2 + z3", DATA[10:], distr="logit").fit(
            method="bfgs", disp=False
        ),
        "d",
        {"distr": "logit", "subset": DATA.index >= 10},
    ),
    "probit on arrays": (
        lambda: sm.Probit(RISE.to_numpy(), sm.add_constant(Z.to_numpy())).fit(disp=False),
        "rise",
        {},
    ),
    "logit, shuffled": (
        lambda: sm.Logit(RISE[::-1], sm.add_constant(Z)[::-1]).fit(disp=False),
        "rise",
        {"distr": "logit"},
    ),
    "multinomial": (lambda: sm.MNLogit(DATA["d"], sm.add_constant(Z)).fit(disp=False), "d", None),
}


@pytest.mark.parametrize("kind", THEIRS)
def test_a_statsmodels_fit_as_the_score_gives_our_own_results(kind):
    make, policy, options = THEIRS[kind]
    data, family = (
        DATA.assign(rise=RISE),
        smc.MultinomialPropensity if options is None else smc.OrderedPropensity,
    )
    own = family.from_formula(f"{policy} ~ z1 + z2 + z3", data, **options or {}).fit()
    fit, expected = (model(f"y ~ {policy}", data, propensity=p).fit() for p in (make(), own))
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], atol=1e-7)


@pytest.mark.filterwarnings("ignore:Maximum")
def test_an_unconverged_statsmodels_fit_warns():
    with pytest.warns(smc.DataWarning, match="not at the maximum"):
        model(propensity=OrderedModel(DATA["d"], Z).fit(maxiter=3, disp=False))


@pytest.mark.parametrize(
    ("score", "message"),
    [
        (lambda: sm.OLS(RISE, Z).fit(), "not OLS"),
        (lambda: sm.Probit(RISE, Z).fit(disp=False), "needs a constant"),
        (lambda: sm.Logit(RISE, Z, offset=Z["z3"]).fit(disp=False), "offset"),
        (lambda: sm.Logit(RISE.to_numpy()[5:], Z.to_numpy()[5:]).fit(disp=False), "unlabelled"),
    ],
)
def test_scores_that_cannot_be_used(score, message):
    with pytest.raises(smc.InputError, match=message):
        model("y ~ rise", DATA.assign(rise=RISE), propensity=score())


def test_a_hole_in_the_outcome_warns_once_and_costs_only_the_rows_that_need_it():
    with pytest.warns(smc.DataWarning, match="'y' at row 50") as caught:
        fit = model(data=DATA.assign(y=DATA["y"].mask(DATA.index == 50))).fit(trim=0.03)
    lost = model().fit(trim=0.03).summary_frame()["nobs"] - fit.summary_frame()["nobs"]
    assert len(caught) == 1 and lost.between(0, 2).all() and lost.sum() > 0


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_outcome_gives_exact_zeros_and_a_warning(method):
    with pytest.warns(smc.DataWarning, match="constant"):
        fit = model("c + y ~ d", DATA.assign(c=0.1), response="level").fit(method)
    assert not fit.params.iloc[:4].any() and not fit.bse.iloc[:4].any()


@pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")
@pytest.mark.parametrize("method", METHODS[1:])
def test_interactions_where_the_rows_run_out(method):
    data = DATA.assign(c=0.1)
    fit = model("y + c ~ d", data, horizons=[1, 190, 199], by="z3 > 0").fit(method, interact=True)
    assert fit.irf.loc[1].notna().all() and fit.irf.loc[[190, 199]].isna().all(axis=None)
    assert not fit.irf.loc[1, "c"].any() and fit.conf_band(reps=99)["upper"].notna().sum() == 8


def test_the_model_of_a_result_is_the_whole_model():
    whole = model()
    fit = whole.fit("aipw", adjust="lags(g, 5)")
    assert fit.nobs == fit.overlap()["count"].sum() == 195
    assert re.search(r"No. Observations: +195", fit.summary().as_text())
    assert fit.model.fit().params.equals(whole.fit().params) and fit.model.nobs == 200
    assert fit.model.loglike(fit.params) == fit.llf != whole.fit().llf
    for predict in (fit.predict, lambda: whole.predict(fit.params)):
        with pytest.raises(smc.InputError, match="not a model of the outcome"):
            predict()


def test_each_outcome_may_have_its_own_kind_of_response():
    fit = model("y + g ~ d", response={"g": "level"}).fit()
    expected = [*model().fit().params, *model("g ~ d", response="level").fit().params]
    assert_allclose(fit.params, expected)
    assert "y(t+h) - y(t) for y; y(t+h) for g" in fit.summary().as_text()


MONTHS = DATA.set_axis(pd.period_range("2000-01", periods=200, freq="M"))
MEETINGS = MONTHS[["d", "z3"]][np.arange(200) % 3 > 0][2:]
MEETINGS.index = MEETINGS.index.to_timestamp() + pd.to_timedelta(np.arange(131) % 25, "D")


def test_adjust_lags_the_outcome_data_on_their_own_calendar():
    monthly = MONTHS[["y", "g"]].assign(sign=np.where(MONTHS["g"] > 0, "up", "down"))
    found = model(data=MEETINGS, propensity="z3", outcome_data=monthly).fit(
        "aipw", adjust="lags(g, 2) + C(lag(sign)):z3"
    )
    by_hand = {"a": monthly["g"].shift(), "b": monthly["g"].shift(2), "c": monthly["sign"].shift()}
    data = MEETINGS.assign(
        **{k: x[MEETINGS.index.to_period("M")].values for k, x in by_hand.items()}
    )
    expected = model(data=data, propensity="z3", outcome_data=monthly).fit(
        "aipw", adjust="a + b + C(c):z3"
    )
    assert_allclose([found.params, found.bse], [expected.params, expected.bse])
    with pytest.raises(smc.InputError, match="mixes 'g' of outcome_data with 'z3'"):
        found.model.fit(adjust="I(lag(g) * z3)")


def test_a_lead_among_the_covariates_warns():
    with pytest.warns(smc.DataWarning, match=r"In propensity, 'lead\(z3\)' looks ahead"):
        model(propensity="z3 + lead(z3)")
    with pytest.warns(smc.DataWarning, match=r"In adjust, 'g.shift\(-1\)' looks ahead"):
        model(horizons=[4]).fit(adjust="z3 + g.shift(-1)")


@pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")
def test_a_longer_frame_takes_the_calendar_of_the_score():
    days = pd.bdate_range("2001-01-01", periods=300)
    data = DATA.set_axis(days[np.sort(np.random.default_rng(0).permutation(300)[:200])])
    score = smc.OrderedPropensity.from_formula("d ~ z3", data[:180], freq="B").fit()
    counts = model(data=data, propensity=score).fit().summary_frame()["nobs"]
    assert counts.iloc[0] == (data.index[:180] + pd.offsets.BDay()).isin(data.index).sum()


def test_unit_effects_need_a_few_copies_of_the_design_and_no_more():
    data = smc.datasets.simulate_policy(4500, n_covariates=3, strength=0.3)[0]
    data["unit"] = data.index // 30
    fitted = model(data=data, propensity="z3 + C(unit)", groups="unit", levels=1)
    tracemalloc.start()
    try:
        fitted.fit("aipw")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6 * fitted.exog.nbytes


def test_the_quasi_likelihood_peaks_at_the_estimates():
    fit = model().fit("aipw")
    away = fit.params.to_numpy() + 0.1
    assert_allclose(
        fit.model.score(away), approx_fprime(away, fit.model.loglike, centered=True), rtol=1e-6
    )
    assert_allclose(fit.model.hessian(away), -np.diag(fit.bse**-2))
    assert fit.model.loglike(away) < fit.llf
