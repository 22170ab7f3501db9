"""The effect on the treated, and regression adjustment."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning
from statsmodels.treatment.treatment_effects import TreatmentEffect

import sm_causal as smc
from tests.response.test_variance import jackknife, model_of, varying

DATA = varying(400)
FITS = [("ipw", False), *((m, i) for m in ("aipw", "ipwra", "ra") for i in (False, True))]
PLAIN = {"estimand": "treated", "bias_aware": False}


def rare(rows, seed=0):
    """A tenth of the rows are treated, most at a high z, where the effect is largest."""
    rng = np.random.default_rng(seed)
    z, w = rng.normal(size=(2, rows))
    d = 1 * (0.5 * z + 0.4 * w + rng.normal(size=rows) > 1.5)
    return pd.DataFrame({"z": z, "w": w, "d": d, "y": z + w + d * (1 + w) + rng.normal(size=rows)})


@pytest.mark.parametrize(
    ("ours", "theirs", "estimand"),
    [
        ("ipw", "ipw", "treated"),
        ("ra", "ra", "treated"),
        ("ipwra", "ipw_ra", "treated"),
        ("ra", "ra", "all"),
    ],
)
def test_estimates_equal_statsmodels_treatment_effects(ours, theirs, estimand):
    data = DATA.assign(d=1 * (DATA["d"] == 1))
    probit = smf.probit("d ~ z", data).fit(disp=False)
    effect = TreatmentEffect(smf.ols("y ~ z", data), data["d"].to_numpy(), results_select=probit)
    group = 1 if estimand == "treated" else "all"
    expected = getattr(effect, theirs)(return_results=False, effect_group=group)[0]
    options = {"adjust": False} if ours == "ipw" else {"interact": True}
    assert_allclose(
        model_of(data).fit(ours, estimand=estimand, **options).params, expected, rtol=1e-6
    )


@pytest.mark.parametrize(("method", "interact"), FITS[1:])
@pytest.mark.parametrize("level", [-1, 1])
def test_an_ordered_policy_equals_statsmodels_regressions(method, interact, level):
    model = model_of(DATA, levels=level)
    prob, d = model.propensity.predict(), DATA["d"]
    odds = prob[level] / prob.to_numpy()[DATA.index, d + 1]
    rows = (d == 0) | (not interact)
    formula = "y ~ z" if interact else "y ~ z + C(d, Treatment(0))"
    fit = smf.wls(formula, DATA[rows], weights=odds[rows] if method == "ipwra" else 1.0).fit()
    untreated = DATA["y"] - fit.predict(DATA.assign(d=0))
    expected = untreated[d == level].mean()
    if method == "aipw":
        expected -= np.average(untreated[d == 0], weights=odds[d == 0])
    assert_allclose(model.fit(method, estimand="treated", interact=interact).params, expected)


def test_one_regression_is_least_squares_with_hc3_errors():
    ols = smf.ols("y ~ z + C(d, Treatment(0))", DATA).fit(cov_type="HC3")
    fit = model_of(DATA, levels=None).fit("ra", cov_type="HC0", bias_aware=False)
    assert_allclose(fit.params, ols.params.iloc[1:3])
    assert_allclose(fit.cov_params(), ols.cov_params().iloc[1:3, 1:3])


def test_clustered_covariances_across_states_and_levels_equal_the_jackknife():
    data = varying(2400, 40)

    def fits(rows):
        model = model_of(rows, groups="unit", by="s", levels=None)
        found = [model.fit(m, interact=each, cov_type="cluster", **PLAIN) for m, each in FITS]
        return [*found, model.fit("ra", interact=True, cov_type="cluster")]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.DataWarning)
        expected = jackknife(lambda x: np.ravel([f.params for f in fits(x)]), data, data["unit"])
    for j, fit in enumerate(fits(data)):
        block = expected[4 * j : 4 * j + 4, 4 * j : 4 * j + 4]
        assert_allclose(fit.cov_params(), block, atol=0.05 * block.max(), err_msg=str(j))


@pytest.mark.parametrize("method", ["aipw", "ipwra"])
@pytest.mark.parametrize(("score", "adjust"), [("z + w", "z"), ("z", "z + w")])
def test_either_model_may_be_wrong(method, score, adjust):
    data = rare(40_000)
    fit = model_of(data, propensity=score).fit(
        method, estimand="treated", adjust=adjust, interact=True
    )
    truth = 1 + data["w"][data["d"] == 1].mean()
    assert abs(fit.params.item() - truth) < 3 * fit.bse.item() < 0.1 < truth - 1.4


def test_one_regression_with_a_wrong_score_gets_an_error_that_holds_its_bias():
    data = rare(20_000)
    model, truth = model_of(data, propensity="z"), 1 + data["w"][data["d"] == 1].mean()
    usual = model.fit("ipwra", adjust="z + w", **PLAIN)
    fit = model.fit("ipwra", adjust="z + w", estimand="treated")
    assert fit.params.equals(usual.params)
    assert 4 * usual.bse.item() < abs(fit.params.item() - truth) < 1.96 * fit.bse.item()
    assert "below the variance under interact=True" in " ".join(fit.summary().as_text().split())


def test_the_treated_may_be_fewer_than_the_covariates():
    data = rare(150).assign(g=np.arange(150) % 25)
    fit = model_of(data).fit("ra", estimand="treated", adjust="z + C(g)", interact=True)
    assert data["d"].sum() < 25 and fit.bse.item() > 0


def years():
    """Nobody is treated in two of ten years."""
    data = rare(2000).assign(year=np.arange(2000) % 10, unit=np.arange(2000) // 10)
    return data.assign(d=data["d"] * (data["year"] > 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("method", "options"), [("ipw", {"adjust": False}), ("ipwra", {})])
def test_periods_in_which_nobody_is_treated_get_no_weight_and_no_alarm(method, options):
    data, panel = years(), {"propensity": "z + w + C(year)", "groups": "unit", "time": "year"}
    fit = model_of(data, **panel).fit(method, cov_type="cluster", **PLAIN, **options)
    without = model_of(data[data["year"] > 1], **panel).fit(method, **PLAIN, **options)
    assert_allclose([fit.params, fit.bse], [without.params, without.bse], rtol=1e-3)
    assert not fit.overlap()["trimmed"].any() and not fit.overlap()["share_unlikely"].any()


@pytest.mark.filterwarnings("ignore::sm_causal.OverlapWarning", "ignore::sm_causal.DataWarning")
def test_perfect_prediction_warns_where_the_estimand_needs_the_missing_rows():
    panel = {"propensity": "z + C(year)", "groups": "unit", "time": "year"}
    with pytest.warns(PerfectSeparationWarning):
        model_of(years(), **panel).fit("aipw")
    everybody = years().assign(d=lambda x: x["d"] | (x["year"] == 0))
    with pytest.warns(PerfectSeparationWarning):
        model_of(everybody, **panel).fit("aipw", estimand="treated")


def test_the_warning_of_poor_overlap_follows_the_estimand():
    data = rare(2000)
    model = model_of(data, propensity="z + w")
    with pytest.warns(smc.OverlapWarning, match="estimand='treated'"):
        model.fit("aipw")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.fit("aipw", estimand="treated")
    common = model_of(data.assign(d=1 - data["d"]), propensity="z + w", baseline=0)
    with pytest.warns(smc.OverlapWarning, match="give the baseline a probability below") as caught:
        common.fit("aipw", estimand="treated")
    assert "consider method='overlap' in place of estimand='treated' or trim" in str(
        caught[0].message
    )


def test_trimming_looks_at_the_baseline_alone():
    data = rare(600)
    model = model_of(data, propensity="z + w")
    kept = model.propensity.predict()[0] > 0.49
    fit = model.fit("aipw", estimand="treated", trim=0.49)
    on_those = model_of(data, propensity=model.propensity, subset=kept).fit(
        "aipw", estimand="treated"
    )
    assert fit.overlap().loc[1, "trimmed"] == (~kept).sum() > 0
    assert_allclose(fit.params, on_those.params)


def test_overlap_and_balance_use_the_weights_of_the_treated():
    fit = model_of(DATA, levels=None).fit("aipw", estimand="treated")
    prob, d, table = fit.propensity.predict(), DATA["d"], fit.overlap()
    for level in (-1, 1):
        odds = (prob[level] / prob[0])[d == 0]
        gap = DATA["z"][d == level].mean() - np.average(DATA["z"][d == 0], weights=odds)
        assert fit.balance().loc[(level, "z"), "weighted"] == pytest.approx(
            gap / DATA["z"].std(ddof=0)
        )
        row = table.loc[level]
        assert row["effective_baseline"] == pytest.approx(odds.sum() ** 2 / (odds**2).sum())
        assert row["effective_n"] == pytest.approx((d == level).sum())
        assert row["min_prob_chosen"] == pytest.approx(prob[0][d == level].min())
    assert table.loc[0, "effective_n"] == table["effective_baseline"].min()
    titles = [ax.get_title() for ax in fit.plot_overlap().axes]
    assert titles == [f"d = {level} ({(d == level).sum()} rows)" for level in (-1, 1)]


def test_placebos_bands_restrictions_and_tables_say_whose_effect_it_is():
    model = smc.IPWImpulseResponse.from_formula(
        "gdp ~ move",
        smc.datasets.load_policy(),
        propensity="infl",
        horizons=[-2, 1, 2],
        by="unemp > 6",
    )
    fit = model.fit("aipw", estimand="treated")
    assert (fit.estimand, model.fit().estimand) == ("treated", "all")
    assert fit.test_placebo(reps=99).summary_frame()["pvalue"].between(0, 1).all()
    assert (fit.conf_band(reps=99)["upper"] > fit.params).all()
    symmetric = fit.restrict("symmetric")
    for shown in (fit.summary(), symmetric.summary(), fit.test_states(), smc.compare(fit).table()):
        assert "effect on the treated" in " ".join(str(shown).split())
    assert "treated" not in smc.compare(model.fit()).table().as_text()


@given(st.sampled_from(FITS[1:]), st.floats(-1e3, 1e3), st.floats(-5, 5))
def test_an_effect_and_a_line_added_to_the_outcome_move_only_the_estimate(how, slope, effect):
    method, interact = how
    moved = DATA.assign(y=DATA["y"] + slope * (1 + DATA["z"]) + effect * (DATA["d"] == 1))
    fits = [model_of(x).fit(method, interact=interact, **PLAIN) for x in (DATA, moved)]
    assert_allclose(
        [fits[1].params - effect, fits[1].bse], [fits[0].params, fits[0].bse], rtol=1e-7
    )


def test_regression_adjustment_warns_of_curvature_that_it_misses():
    data = rare(2000).assign(y=lambda x: x["y"] + x["z"] ** 2)
    with pytest.warns(smc.DataWarning, match="regression looks wrong for 'y\\[d=1,h=0\\]'"):
        model_of(data).fit("ra", estimand="treated", interact=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model_of(data).fit("ra", estimand="treated", interact=True, adjust="z + I(z**2)")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimand": "att"}, "estimand must be one of 'all', 'treated'"),
        ({"method": "overlap", "estimand": "treated"}, "an estimand of its own"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(smc.InputError, match=message):
        model_of(DATA).fit(**options)


def test_few_treated_rows_give_students_law():
    data = rare(200)
    fit = model_of(data).fit("aipw", estimand="treated")
    expected = 2 * stats.t.sf(abs(fit.tvalues.item()), data["d"].sum() - 1)
    assert fit.pvalues.item() == pytest.approx(expected)
    assert not model_of(rare(2000)).fit("aipw", estimand="treated").use_t
