"""Each variance against a jackknife, or the known spread of a simulated design."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import sm_causal as smc

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.OverlapWarning")

REGRESSIONS = [(m, interact) for m in ("aipw", "ipwra", "overlap") for interact in (False, True)]
NO_FLOOR = {"maxlags": 0, "floor": False}


def model_of(data, formula="y ~ d", propensity="z", levels=1, **options):
    return smc.IPWImpulseResponse.from_formula(
        formula,
        data,
        propensity=propensity,
        horizons=[0],
        response="level",
        levels=levels,
        **options,
    )


def varying(rows, units=1, slope=0.7):
    """The effect varies with the covariate, and from unit to unit."""
    rng, unit = np.random.default_rng(0), np.arange(rows) * units // rows
    z = rng.uniform(-1.7, 1.7, rows)
    d = np.digitize(slope * z + rng.normal(size=rows), [-0.6, 0.6]) - 1
    y = z + (d == 1) * (1 + 2 * z + rng.normal(size=units)[unit]) + 0.5 * rng.normal(size=rows)
    return pd.DataFrame({"z": z, "d": d, "y": y, "unit": unit, "s": np.arange(rows) % 2})


def jackknife(estimate, data, labels):
    found = np.array(
        [estimate(data[labels != j].reset_index(drop=True)) for j in np.unique(labels)]
    )
    return (len(found) - 1) * np.cov(found.T, ddof=0)


def test_clustered_covariances_across_states_equal_the_jackknife():
    data = varying(2400, 50)

    def fits(rows):
        model = model_of(rows, groups="unit", by="s")
        return [model.fit(bias_aware=False), *(model.fit(m, interact=i) for m, i in REGRESSIONS)]

    expected = jackknife(lambda x: np.ravel([f.params for f in fits(x)]), data, data["unit"])
    for j, fit in enumerate(fits(data)):
        block = expected[2 * j : 2 * j + 2, 2 * j : 2 * j + 2]
        assert_allclose(fit.cov_params(), block, atol=0.05 * block.max(), err_msg=str(j))


def test_errors_on_independent_rows_equal_the_jackknife_when_effects_vary():
    data = varying(150)

    def fits(rows):
        model = model_of(rows)
        return [model.fit(m, interact=i, cov_kwds=NO_FLOOR) for m, i in REGRESSIONS[:3]]

    expected = jackknife(lambda x: [f.params.item() for f in fits(x)], data, data.index)
    assert_allclose([f.bse.item() for f in fits(data)], np.sqrt(expected.diagonal()), rtol=0.1)


@pytest.mark.parametrize("method", ["aipw", "ipwra", "overlap"])
def test_the_floor_costs_nothing_in_a_large_sample_when_effects_vary(method):
    model = model_of(varying(5000))
    ratio = model.fit(method, cov_type="HC0").bse / model.fit(method, cov_kwds=NO_FLOOR).bse
    assert 1 <= round(ratio.item(), 9) < 1.02


def test_the_floor_keeps_errors_from_shrinking_as_the_score_is_overfitted():
    """Fifteen useless covariates cannot make the estimate more precise."""
    rng, ratios = np.random.default_rng(0), []
    names = [f"x{j}" for j in range(15)]
    for _ in range(10):
        data = pd.DataFrame(rng.normal(size=(150, 16)), columns=["y", *names])
        model = model_of(data.assign(d=rng.integers(0, 2, 150)), propensity=" + ".join(names))
        fits = [model.fit("aipw", adjust=False, cov_kwds=k) for k in ({"maxlags": 0}, NO_FLOOR)]
        ratios.append(fits[0].bse.item() / fits[1].bse.item())
    assert np.mean(ratios) > 1.03


def test_a_row_that_carries_its_arm_keeps_its_residual():
    rng = np.random.default_rng(0)
    data = varying(60, slope=1.5).assign(y=rng.normal(size=60))
    data.loc[data["z"].idxmin(), ["d", "y"]] = 1, 6
    score = smc.OrderedPropensity.from_formula("d ~ z", data).fit()
    fit = model_of(data, propensity=score).fit("aipw", cov_type="HC0")
    assert fit.overlap().loc[1, "effective_n"] < 2
    without = model_of(data, propensity=score, subset=data["y"] < 6).fit("aipw", cov_type="HC0")
    assert fit.bse.item() > 0.5 * abs(fit.params.item() - without.params.item())


@pytest.mark.parametrize("adjust", ["many covariates", "one treated row in most groups"])
def test_errors_of_a_crowded_arm_are_not_below_the_spread_over_noise(adjust):
    rng, rows = np.random.default_rng(0), np.arange(400)
    d = pd.Series(1 * ((rows % 20 == 0) | (rows == 1)))
    x = rng.normal(size=(400, 12)) if adjust == "many covariates" else np.eye(20)[rows // 20]
    score = smc.OrderedPropensity(d, pd.Series(rng.normal(size=400))).fit()
    model = smc.IPWImpulseResponse(
        rng.normal(size=(400, 300)), d, propensity=score, horizons=[0], response="level"
    )
    fit = model.fit("aipw", adjust=x, interact=True, cov_type="HC0")
    assert 0.9 < np.sqrt((fit.bse**2).mean()) / fit.params.std() < 2


def coin_flips(rng, rows, root):
    """A coin decides. Its effect `e` has mean 0, variance 1, and this autocorrelation."""
    e = signal.lfilter([np.sqrt(1 - root**2)], [1, -root], rng.normal(size=rows + 50))[50:]
    return pd.DataFrame({"d": rng.integers(0, 2, rows), "e": e, "z": rng.normal(size=rows)})


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("options", [{}, {"cov_type": "EWC"}])
def test_errors_allow_for_an_effect_that_drifts(method, options):
    """The mean of e has variance 9 / n, and seeing it on half of the rows adds 1 / n."""
    data = coin_flips(np.random.default_rng(0), 20_000, 0.8)
    model = model_of(data, "I(d * e) ~ d")
    fit = model.fit(method, **options)
    assert fit.bse.item() == pytest.approx(np.sqrt(10 / 20_000), rel=0.12)


@pytest.mark.parametrize("rows", [np.arange(200) >= 160, abs(np.arange(200) - 99.5) > 80])
def test_cosines_hold_their_size_on_a_part_of_the_periods(rows):
    rng = np.random.default_rng(0)
    d = pd.Series(rng.integers(0, 2, 200))
    score = smc.OrderedPropensity(d, pd.Series(rng.normal(size=200))).fit()
    model = smc.IPWImpulseResponse(
        rng.normal(size=(200, 500)), d, propensity=score, horizons=[0], response="level", by=rows
    )
    fit = model.fit("aipw", cov_type="EWC")
    assert "5 to 12 df" in fit.summary().as_text()
    assert (fit.pvalues[1::2] < 0.05).mean() == pytest.approx(0.05, abs=0.025)


def test_cosines_count_only_where_the_policy_acts():
    """A policy that acts in the last fifth of the sample is seen by a fifth of the 18 cosines."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 2)), columns=["y", "z"])
    acts = rng.random(300) < 0.3
    always, late = (
        model_of(data.assign(d=1 * d)).fit("aipw", cov_type="EWC")
        for d in (acts, acts & (data.index >= 240))
    )
    for fit, least, most in [(always, 18, 18), (late, 2, 7)]:
        bounds = 2 * stats.t.sf(abs(fit.tvalues.item()), [most + 0.01, least - 0.01])
        assert bounds[0] < fit.pvalues.item() < bounds[1]


def test_responses_covary_through_shocks_on_different_rows():
    """Two means of one white noise have covariance 1 / n, and each has variance 2 / n."""
    data = coin_flips(np.random.default_rng(0), 20_000, 0).assign(past=lambda x: np.roll(x["e"], 1))
    cov = model_of(data, "I(d * e) + I(d * past) ~ d").fit("aipw").cov_params()
    assert_allclose(20_000 * cov, [[2, 1], [1, 2]], atol=0.2)


def test_a_slow_effect_buried_in_noise_is_not_missed():
    """The effect is a covariate with long-run variance 19; noise of variance 4 adds 16."""
    rng, variances = np.random.default_rng(0), []
    for _ in range(15):
        data = coin_flips(rng, 2000, 0.9).assign(y=lambda x: x["d"] * x["e"] + 2 * x["z"])
        variances.append(model_of(data, propensity="e").fit("aipw").bse.item() ** 2)
    assert 2000 * np.mean(variances) == pytest.approx(35, rel=0.1)


def test_no_error_is_below_that_of_independent_rows_unless_the_floor_is_off():
    data = coin_flips(np.random.default_rng(0), 60, -0.8)
    model = model_of(data, "I(d * e) ~ d")
    white = model.fit("aipw", cov_type="HC0").bse.item()
    assert model.fit("aipw").bse.item() == pytest.approx(white, rel=0.01)
    free = model.fit("aipw", cov_kwds={"floor": False})
    assert free.bse.item() < 0.85 * white
    assert model.fit("aipw", cov_kwds=free.cov_kwds).bse.equals(free.bse)
    assert "this floor raises 1 of the 1" in " ".join(model.fit("aipw").summary().as_text().split())


def test_the_floor_gives_way_in_a_long_sample():
    """The mean of e has variance 1 / (9 n), and seeing it on half of the rows adds 1 / n."""
    fit = model_of(coin_flips(np.random.default_rng(0), 20_000, -0.8), "I(d * e) ~ d").fit("aipw")
    assert fit.bse.item() == pytest.approx(np.sqrt(10 / 9 / 20_000), rel=0.1)
    assert "floor raises" not in " ".join(fit.summary().as_text().split())


def test_the_errors_of_ipw_are_root_mean_squared_errors_about_aipw():
    model = model_of(varying(300), levels=None)
    options = {"adjust": "I(z**2)", "trim": 0.08}
    fit, usual = model.fit(**options), model.fit(bias_aware=False, **options)
    twin = model.fit("aipw", **options)
    gap = fit.params - twin.params
    assert fit.params.equals(usual.params) and gap.abs().min() > 0.001
    assert_allclose(fit.cov_params() - twin.cov_params(), np.outer(gap, gap))
    assert "allow for bias" in fit.summary().as_text() and "no allowance for bias" in str(
        usual.summary()
    )


def test_kernel_errors_in_a_short_panel_equal_whites_on_independent_rows():
    data = varying(9000).assign(unit=lambda x: x.index // 3)
    model = model_of(data, groups="unit")
    errors = [model.fit(cov_type=kind, bias_aware=False).bse for kind in ("HAC", "HC0")]
    assert_allclose(*errors, rtol=0.04)


PANEL = varying(1200, 20)
SCORE = smc.OrderedPropensity.from_formula("d ~ z", PANEL, groups="unit").fit()


def test_clusters_are_counted_among_the_rows_behind_the_estimate():
    with pytest.warns(smc.DataWarning, match="Only 3 clusters"):
        fit = model_of(PANEL, propensity=SCORE, subset=PANEL["unit"] < 3).fit()
    assert fit.pvalues.item() == pytest.approx(2 * stats.t.sf(abs(fit.tvalues.item()), 2))
    assert "Only 3 clusters" in fit.summary().as_text()
    with pytest.raises(smc.InputError, match="only one is behind"):
        model_of(PANEL, propensity=SCORE, subset=PANEL["unit"] == 4).fit()


def test_an_arm_in_one_cluster_has_no_error_and_the_other_levels_stand():
    data = PANEL.assign(d=PANEL["d"].mask((PANEL["d"] == -1) & (PANEL["unit"] > 0), 0))
    with pytest.warns(smc.DataWarning, match="lie in one cluster"):
        fit = model_of(data, levels=None, groups="unit").fit("aipw")
    assert fit.params.notna().all() and fit.bse.isna().tolist() == [True, False]
    assert "19 df" in fit.summary().as_text()


def test_unit_effects_in_a_short_panel_warn_where_the_bias_matters():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": rng.integers(0, 2, 720), "unit": np.arange(720) // 12})
    data["y"] = (data["d"].shift(fill_value=0) + 0.2 * rng.normal(size=720)).cumsum()
    data["z"] = rng.normal(size=720)
    model = smc.IPWImpulseResponse.from_formula(
        "y ~ d", data, propensity="z", horizons=4, groups="unit"
    )
    with pytest.warns(smc.DataWarning, match="Nickell"):
        fit = model.fit("aipw", adjust="C(unit)")
    assert fit.conf_int().iloc[-1, 1] < 1
    assert "Nickell" not in model.fit("aipw").summary().as_text()


def bent(rng, rows, bend):
    z = rng.normal(size=rows)
    d = np.digitize(0.6 * z + rng.normal(size=rows), [-0.8, 0.8]) - 1
    return pd.DataFrame({"z": z, "d": d, "y": z + bend * z**2 + rng.normal(size=rows)})


@pytest.mark.parametrize(("method", "interact"), [("ipw", False), *REGRESSIONS[:4]])
def test_a_sample_that_lacks_the_heavy_rows_gets_an_error_that_holds_its_bias(method, interact):
    data = bent(np.random.default_rng(0), 1500, 1)
    data["d"] = data["d"].mask((data["d"] == 1) & (data["z"] < -1), 0)
    fit = model_of(data).fit(method, interact=interact)
    usual = model_of(data).fit(method, interact=interact, bias_aware=False)
    assert fit.params.equals(usual.params)
    assert usual.pvalues.item() < 0.01 and fit.pvalues.item() > 0.05
    assert "misses a cubic in the score's index" in " ".join(fit.summary().as_text().split())


def test_a_right_regression_keeps_its_errors_at_persistent_horizons():
    rng = np.random.default_rng(0)
    data = smc.datasets.simulate_policy(240, seed=rng)[0]
    model = smc.IPWImpulseResponse(
        rng.normal(size=(240, 100)).cumsum(axis=0),
        data["d"],
        horizons=[1, 24],
        propensity=smc.OrderedPropensity(data["d"], data[["z1", "z2", "z3"]]).fit(),
    )
    assert (model.fit("aipw").bse != model.fit("aipw", bias_aware=False).bse).mean() < 0.005


def test_few_cosines_do_not_find_curvature_that_is_not_there():
    model = smc.IPWImpulseResponse.from_formula(
        "gdp + unemp ~ move", smc.datasets.load_policy(), propensity="lag(move) + lag(infl)"
    )
    fits = [model.fit("aipw", cov_type="EWC", bias_aware=each) for each in (True, False)]
    assert fits[0].bse.equals(fits[1].bse)


def test_a_true_floor_holds_at_overlapping_horizons():
    """Random walks that the policy does not move leave the influence with no autocorrelation."""
    data, outcomes = smc.datasets.simulate_policy(240)[0], [f"y{j}" for j in range(7)]
    data[outcomes] = np.random.default_rng(0).normal(size=(240, 7)).cumsum(axis=0)
    model = smc.IPWImpulseResponse.from_formula(
        f"{' + '.join(outcomes)} ~ d", data, propensity="z1 + z2 + z3 + z4 + z5 + z6", horizons=24
    )
    white = model.fit("overlap", cov_type="HC0")
    assert (model.fit("overlap").bse > 0.95 * white.bse).all()
