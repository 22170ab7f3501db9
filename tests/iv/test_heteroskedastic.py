"""Identification through heteroskedasticity, against its definitions."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from linearmodels import IV2SLS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import sm_causal as smc
from sm_causal.instruments._problem import stranded

DATA, TRUTH = smc.datasets.simulate_events(400)
MODEL = smc.HeteroskedasticIV.from_formula("y ~ d", DATA, event="event")


def demeaned(rows):
    data = DATA[rows]
    return data.assign(**data[["y", "d"]] - data.groupby("event")[["y", "d"]].transform("mean"))


def moments(data):
    """Each group's second moments of (y, d): events first."""
    return [np.cov(data.loc[data["event"] == group, ["y", "d"]].T, ddof=0) for group in (1, 0)]


@pytest.mark.parametrize("subsample", ["full", "ols"])
def test_2sls_is_rigobons_estimate_rebalanced_on_the_subsample(subsample):
    fit = MODEL.fit(subsample, cov_type="HC1", bias_aware=False)
    data = demeaned(fit.subsample)
    shift = np.subtract(*moments(data))
    assert fit.params["d"] == pytest.approx(shift[0, 1] / shift[1, 1])
    share = data["event"].mean()
    data["z"] = data["d"] * np.where(data["event"], 1 / share, -1 / (1 - share))
    expected = IV2SLS.from_formula("y ~ [d ~ z]", data).fit(debiased=True)
    assert fit.bse["d"] == pytest.approx(expected.std_errors["d"])
    assert fit.first_stage.params.iloc[0] == pytest.approx(
        data["z"] @ data["d"] / (data["z"] @ data["z"])
    )


def test_robust_tests_use_products_with_the_event_dummy():
    data = demeaned(TRUTH.subsample)
    products = smc.SubsampleIV.from_formula("I(d * y) ~ [I(d * d) ~ event]", data).fit(
        "full", cov_type="HC0"
    )
    fit = MODEL.fit(TRUTH.subsample, cov_type="HC0")
    assert_allclose([*fit.test_clr(0.8)], [*products.test_clr(0.8)])
    line = next(x for x in fit.summary().as_text().splitlines() if x.startswith("F, event dummy"))
    assert f"{products.first_stage.fvalue:.2f}" in line


def test_the_authors_rule_keeps_events_and_the_test_drops_those_in_dropped_stretches():
    model = smc.HeteroskedasticIV.from_formula("y ~ d", DATA, event="event", keep_events=True)
    fit, events = model.fit(), DATA["event"] == 1
    assert "bias that no sample size" in " ".join(fit.summary().as_text().split())
    assert fit.subsample[events].all() and fit.subsample[~TRUTH.subsample & ~events].mean() < 0.3
    used = fit.test_ar(1.0).subsample
    assert_array_equal(used[events], (used.shift(1) | used.shift(-1))[events])
    assert not used[events].all()
    free = smc.HeteroskedasticIV.from_formula("y ~ d", DATA, event="event", keep_events=False)
    assert not free.fit().subsample[events].all()


def test_the_default_drops_stranded_events_and_is_consistent():
    data, truth = smc.datasets.simulate_events(100_000)
    default, authors = (
        smc.HeteroskedasticIV(*data.to_numpy().T, keep_events=rule).fit(bias_aware=False)
        for rule in (None, True)
    )
    assert (default.subsample == truth.subsample).mean() > 0.97
    assert default.params.iloc[0] == pytest.approx(1, abs=0.015)
    assert authors.params.iloc[0] > 1.05


def test_too_few_events_among_the_kept_days_are_all_kept_with_a_warning():
    rng, days = np.random.default_rng(0), np.arange(200)
    event, volatile = days % 30 == 15, (days >= 60) & (days < 140)
    u, e = rng.normal(size=(2, 200)) * np.where(volatile, 10, 1)
    d = e + 40 * event * rng.choice([-1, 1], 200)
    with pytest.warns(smc.DataWarning, match="keeps every event"):
        fit = smc.HeteroskedasticIV(d + u, d, event, max_regimes=2, share=0.6).fit()
    assert fit.subsample[event].all()


def test_the_summary_says_when_the_estimate_is_outside_the_robust_set(real_data):
    data = real_data("nakamura_steinsson_2018_daily.csv").query("sample_2004 == 1")
    for rule, outside in [(True, True), (None, False)]:
        formula = "dnf2 ~ policy_news_30min"
        fit = smc.HeteroskedasticIV.from_formula(formula, data, time="date", keep_events=rule).fit()
        assert (fit.params.iloc[0] not in fit.conf_set()) == outside
        assert ("outside the robust set" in " ".join(fit.summary().as_text().split())) == outside


@pytest.mark.parametrize(("subsample", "method"), [("full", "2sls"), ("weighted", "gmm")])
def test_errors_equal_the_spread_of_the_estimates(subsample, method):
    draws = (smc.datasets.simulate_events(2000, strength=30, seed=seed)[0] for seed in range(120))
    models = (smc.HeteroskedasticIV(*data.to_numpy().T) for data in draws)
    fits = [model.fit(subsample, method=method) for model in models]
    spread = np.std([fit.params for fit in fits], axis=0)
    assert_allclose(np.mean([fit.bse for fit in fits], axis=0), spread, rtol=0.18)


def test_constant_variances_are_refused():
    with pytest.raises(smc.InputError, match="identified by their change"):
        MODEL.fit("full", cov_type="nonrobust")


@pytest.mark.parametrize("method", ["2sls", "gmm"])
def test_cosines_come_with_students_law(method):
    fit = MODEL.fit("full", method=method, cov_type="EWC", cov_kwds={"df": 12})
    assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.tvalues), 12))
    test = fit.test_ar(0.8)
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic, 1, 12))


def test_gmm_maximises_the_likelihood_of_both_shocks():
    fit, data = MODEL.fit("full", method="gmm"), demeaned(DATA.index >= 0)
    expected = sum(
        stats.multivariate_normal(cov=cov)
        .logpdf(data.loc[data["event"] == group, ["y", "d"]])
        .sum()
        for group, cov in zip((1, 0), moments(data))
    )
    assert fit.llf == pytest.approx(expected)
    model, away = fit.model, np.add(fit.params.to_numpy(), [0.2, -0.1])
    assert_allclose(model.score(fit.params), 0, atol=1e-7)
    assert_allclose(model.score(away), approx_fprime(away, model.loglike, centered=True), rtol=1e-6)
    assert_allclose(
        -model.information(away), approx_fprime(away, model.score, centered=True), rtol=1e-5
    )


def test_the_model_predicts_its_own_rows_only():
    fit = MODEL.fit("full")
    expected = smf.ols(
        "rest ~ event", DATA.assign(rest=DATA["y"] - fit.params["d"] * DATA["d"])
    ).fit()
    assert_allclose(MODEL.predict(fit.params), DATA["y"] - expected.resid)
    with pytest.raises(smc.InputError, match="new data"):
        MODEL.predict(fit.params, DATA)


def test_a_multiplier_keeps_the_day_s_own_treatment_as_the_instrument():
    data, _ = smc.datasets.simulate_events(20_000, volatility=1)
    fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit("weighted")
    effects = fit.impulse_response([4], response="cumulative", cumulate_treatment=True)
    assert effects.summary_frame()["coef"].iloc[0] == pytest.approx(1, abs=0.08)


def test_the_rule_at_the_edges():
    fixed = np.array([1, 0, 1, 1, 0, 1, 0, 1], dtype=bool)
    kept = fixed | (np.arange(8) == 6)
    assert np.flatnonzero(stranded(kept, fixed)).tolist() == [0, 2, 3]


def eigenvectors(events, controls):
    values, vectors = np.linalg.eig(events @ np.linalg.inv(controls))
    small, large = vectors.real.T[np.argsort(values.real)]
    return np.array([large[0] / large[1], small[1] / small[0]])


def test_gmm_is_the_eigenvector_with_delta_method_errors():
    fit, data = MODEL.fit("full", method="gmm", cov_type="HC0"), demeaned(DATA.index >= 0)
    at = np.ravel(moments(data))
    slopes = approx_fprime(at, lambda m: eigenvectors(*m.reshape(2, 2, 2)), centered=True)
    cov = np.zeros((2, 2))
    for group, part in zip((1, 0), np.split(slopes, 2, axis=1)):
        x = data.loc[data["event"] == group, ["y", "d"]].to_numpy()
        cov += part @ np.cov(np.einsum("ti,tj->ijt", x, x).reshape(4, -1), ddof=0) @ part.T / len(x)
    assert_allclose(fit.params, eigenvectors(*moments(data)))
    assert_allclose(fit.cov_params(), cov, rtol=1e-6)


def test_gmm_allows_both_variances_to_shift():
    rng = np.random.default_rng(0)
    event = np.arange(20_000) % 2
    u, e = rng.normal(size=(2, 20_000)) * [1 + event, 1 + 3 * event]
    d = (0.3 * u + e) / 0.7
    model = smc.HeteroskedasticIV(d + u, d, event)
    gmm, rigobon = model.fit("full", method="gmm"), model.fit("full")
    assert (abs(gmm.params - [1, 0.3]) < 3 * gmm.bse).all()
    assert abs(rigobon.params["d"] - 1) > 5 * rigobon.bse["d"]


def test_the_gmm_test_equals_a_grid_search_and_its_set_labels_both_solutions():
    fit, data = MODEL.fit(TRUTH.subsample, method="gmm", cov_type="HC0"), demeaned(TRUTH.subsample)
    feedback = np.tan(np.linspace(-1.57, 1.57, 20_001))[:, None]
    for beta0 in (0.5, 1.2, 4.0):
        total = 0
        for _, group in data.groupby("event"):
            y, d = group[["y", "d"]].to_numpy().T
            products = (y - beta0 * d) * (d - feedback * y)
            total += len(y) * products.mean(axis=1) ** 2 / products.var(axis=1)
        assert_allclose(
            [*fit.test_ar(beta0)], [total.min(), stats.chi2.sf(total.min(), 1)], rtol=1e-3
        )
    found = fit.conf_set()
    pieces = dict(zip(found.labels, found.intervals))
    assert pieces["(effect)"][0] < fit.params["d"] < pieces["(effect)"][1]
    assert 1 / fit.params["feedback"] in found and "(shocks swapped)" in pieces


def test_gmm_after_a_search_has_an_estimate_and_no_robust_set():
    fit = MODEL.fit(method="gmm")
    assert "none after a search" in fit.summary().as_text()
    with pytest.raises(smc.InputError, match="after a search"):
        fit.conf_set()


def test_dynamic_effects_equal_a_fit_on_the_lead():
    options = {"cov_kwds": {"maxlags": 3}}
    row = MODEL.fit("full", **options).impulse_response([2]).summary_frame().iloc[0]
    ahead = smc.HeteroskedasticIV.from_formula("lead(y, 2) ~ d", DATA, event="event").fit(
        "full", **options
    )
    assert_allclose(row[["coef", "std_err"]], [ahead.params["d"], ahead.bse["d"]])


@pytest.mark.parametrize(
    ("formula", "event", "message"),
    [
        ("y ~ d + lag(d)", "event", "one treatment"),
        ("y ~ [d ~ event]", "event", "event="),
        ("y ~ d", "I(2 * event)", "must be 0 or 1"),
        ("y ~ d", DATA.index < 3, "Too few events"),
    ],
)
def test_bad_input(formula, event, message):
    with pytest.raises(smc.InputError, match=message):
        smc.HeteroskedasticIV.from_formula(formula, DATA, event=event)


@pytest.mark.parametrize("side", ["0 + d", "d - 1", "0 + [d]", "[d] - 1  # no constant"])
def test_dropping_the_intercept_changes_nothing_and_says_so(side):
    data, _ = smc.datasets.simulate_events()
    with pytest.warns(smc.DataWarning, match="removes the means"):
        model = smc.HeteroskedasticIV.from_formula(f"y ~ {side}", data, event="event")
    plain = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event")
    assert model.fit("full").params.equals(plain.fit("full").params)
