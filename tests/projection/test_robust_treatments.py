"""Strength, robust bands, J and the robust test of states, in projections with several treatments."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_causal as smc

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")
BRACKET = "[a + b ~ z1 + z2 + z3]"
COVARIANCES = [
    {"cov_type": "nonrobust"},
    {"cov_type": "HC1"},
    {"cov_type": "EWC"},
    {"cov_kwds": {"maxlags": 3}},
    {"cov_kwds": {"maxlags": 3, "use_correction": True, "floor": True}},
]


def sample(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    z1, z2, z3, e, v, w, x = rng.normal(size=(7, rows))
    e *= 0.5 + np.abs(z1)
    a, b = z1 + 0.3 * z3 + 0.5 * e + v, z2 - 0.4 * z1 - 0.5 * e + w
    y = np.convolve(a - b + e, [1, 0.6, 0.3])[:rows] + x
    columns = {"y": y, "a": a, "b": b, "z1": z1, "z2": z2, "z3": z3, "x": x}
    return pd.DataFrame(columns).assign(
        s=np.arange(rows) // 15 % 2 == 1, k=rng.integers(1, 4, rows)
    )


DATA = sample()


def project(formula=f"y ~ x + {BRACKET}", data=DATA, fit=None, **options):
    model = smc.IVImpulseResponse.from_formula(formula, data, **{"horizons": 2} | options)
    return model.fit(**fit or {})


def static(formula=f"lead(y, 2) ~ x + {BRACKET}", data=DATA, **options):
    return smc.SubsampleIV.from_formula(formula, data).fit("full", **options)


def assert_same_sets(band, name, fit, treatment, **options):
    expected = fit.conf_set(treatment=treatment, **options)
    assert expected.is_bounded
    assert_allclose(band.loc[name, "conf_set"].intervals, expected.intervals, rtol=1e-6)


@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize("bracket", [BRACKET, "[a + b ~ z1 + z3 + b]"])
def test_each_horizon_is_the_static_fit(cov, bracket):
    found = project(f"y ~ x + {bracket}", fit=cov)
    expected = static(f"lead(y, 2) ~ x + {bracket}", **cov)
    stage, strength = expected.first_stage, found._projections.estimate()
    assert_allclose(found.summary_frame()["fvalue"].iloc[[2, 5]], stage.conditional_f)
    assert_allclose([strength.g_min[5], strength.critical[2]], [stage.g_min, stage.g_min_critical])
    for test in ("projection", "subset"):
        band = found.robust_band(test=test)
        for name in "ab":
            assert_same_sets(band, f"y[treatment={name},h=2]", expected, name, test=test)
    table = found.test_overidentification().summary_frame()
    assert list(table.columns[:2]) == ["outcome", "horizon"]
    assert table["pvalue"][2] == pytest.approx(expected.test_overidentification().pvalue)


def test_the_default_strength_is_near_the_static_fit_and_ignores_units_and_order():
    data = sample(2000)
    for name in ("z1", "a", "b"):
        data[name] = data[name].ewm(alpha=0.25).mean()
    found, stage = project(data=data)._projections.estimate(), static(data=data).first_stage
    white = static(data=data, cov_type="HC1").first_stage
    assert stage.g_min < 0.7 * white.g_min
    expected = [*stage.conditional_f, stage.g_min, stage.g_min_critical]
    assert_allclose([*found.fvalues[[2, 5]], found.g_min[2], found.critical[2]], expected, rtol=0.2)
    formula = "I(1e4 * y) ~ x + [I(-b / 1e3) + a ~ z3 + I(50 * z2 - z3) + z1]"
    other = project(formula, data)._projections.estimate()
    assert_allclose(np.roll(other.fvalues, 3), found.fvalues)
    assert_allclose([other.g_min, other.critical], [found.g_min, found.critical])


@pytest.mark.parametrize("instruments", ["z1", "z1 + z3"])
def test_one_treatment_has_the_effective_f(instruments):
    formula, cov = f"y ~ x + [a ~ {instruments}]", {"cov_type": "HC1"}
    found, stage = (
        project(formula, fit=cov)._projections.estimate(),
        static(formula, **cov).first_stage,
    )
    expected = [stage.effective_f, stage.effective_f_critical]
    assert_allclose([found.g_min[0], found.critical[0]], expected)


def test_multipliers_states_and_weights_have_the_sets_of_their_own_regressions():
    cov = {"cov_type": "HC0"}
    band = project(response="cumulative", cumulate_treatment=True, fit=cov).robust_band()
    sums = DATA.assign(**{name: DATA[name].rolling(3).sum().shift(-2) for name in "yab"})
    assert_same_sets(band, "y[treatment=b,h=2]", static(f"y ~ x + {BRACKET}", sums, **cov), "b")

    band, ahead = project(by="s", fit=cov).robust_band(), DATA.assign(y=DATA["y"].shift(-2))
    expected = static(f"y ~ x + {BRACKET}", ahead[ahead["s"]], **cov)
    assert_same_sets(band, "y[state=True,treatment=a,h=2]", expected, "a")

    band = project(weights="k", fit=cov).robust_band()
    scaled = ahead.assign(one=1).drop(columns="s").mul(np.sqrt(DATA["k"]), axis=0)
    expected = static(f"y ~ 0 + one + x + {BRACKET}", scaled, **cov)
    assert_same_sets(band, "y[treatment=a,h=2]", expected, "a")


@pytest.mark.parametrize("units", [12, 60])
def test_a_panel_has_the_sets_of_a_regression_with_dummies(units):
    data = sample(600).assign(unit=np.arange(600) // (600 // units))
    cov = {"cov_type": "cluster", "cov_kwds": {"groups": "unit", "use_correction": False}}
    found = project(data=data, groups="unit", absorb="unit", horizons=0, fit=cov)
    expected = static(f"y ~ x + C(unit) + {BRACKET}", data, **cov)
    assert_same_sets(found.robust_band(), "y[treatment=b,h=0]", expected, "b")
    assert_allclose(found.summary_frame()["fvalue"], expected.first_stage.conditional_f)


def test_combined_responses_have_the_sets_of_their_sums():
    fit, weights = project(by="s"), {"a": 1, "b": -0.5}
    alone = fit.robust_band()
    band = fit.scale(2).combine(weights).robust_band()
    rows = DATA.assign(y=2 * DATA["y"].shift(-2)).where(DATA["s"])
    assert_same_sets(band, "y[state=True,h=2]", static(f"y ~ x + {BRACKET}", rows), weights)
    assert "for a - 0.5 * b" in repr(band["conf_set"].iloc[0])
    only_b = fit.combine({"b": 1}).robust_band()
    assert_allclose(only_b["upper"], alone.loc[alone["treatment"] == "b", "upper"])
    assert_allclose(fit.robust_band()["lower"], alone["lower"])
    with pytest.raises(smc.InputError, match="summed over horizons"):
        fit.combine(weights).cumulate().robust_band()


def test_a_treatments_own_response_is_a_point_and_bands_outlive_the_data():
    fit = project(f"y + a ~ x + {BRACKET}")
    band = fit.robust_band()
    assert band.loc["a[treatment=a,h=0]", "conf_set"].intervals == [(1, 1)]
    assert band.loc["a[treatment=b,h=0]", "conf_set"].intervals == [(0, 0)]
    assert fit.test_overidentification().summary_frame()["pvalue"].isna().sum() == 1
    assert len(fit.plot(bands="robust").axes) == 4
    fit = pickle.loads(pickle.dumps(fit))
    fit.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(fit)).robust_band()["upper"], band["upper"])


@pytest.mark.parametrize("cov", COVARIANCES[:4])
def test_the_robust_test_of_states_is_that_of_an_interacted_regression(cov):
    data = DATA.assign(on=DATA["s"] * 1.0, off=1.0 - DATA["s"])
    instruments = " + ".join(f"{z}:{s}" for z in ("z1", "z2", "z3") for s in ("on", "off"))
    expected = static(f"lead(y, 2) ~ on * x + [a + a:on + b + b:on ~ {instruments}]", data, **cov)
    table = project(by="s", fit=cov).test_states(robust=True).summary_frame()
    for name, row in zip("ab", (2, 5)):
        test = expected.test_ar({f"{name}:on": 0}, test="subset")
        assert_allclose(
            table.loc[row, ["statistic", "pvalue"]].astype(float), list(test), rtol=1e-5
        )
    assert (table["df"] == 3).all()


def test_the_robust_test_of_states_equals_ivmodels_and_finds_a_difference():
    peer = pytest.importorskip("ivmodels.tests")
    data = DATA.assign(y=DATA["y"] + 2 * DATA["s"] * DATA["a"], third=np.arange(300) // 100)
    fit = project("y + a ~ [a ~ z1]", data, by="s", fit={"cov_type": "nonrobust"})
    table = fit.test_states(robust=True).summary_frame()
    y, a, z, s = data[["y", "a", "z1", "s"]].to_numpy(float).T[:, :, None]
    expected = peer.anderson_rubin_test(np.hstack([z, z * s]), a * s, y[:, 0], np.zeros(1), a, s)
    assert_allclose(table.loc[0, ["statistic", "pvalue"]].astype(float), expected, atol=1e-8)
    assert table["pvalue"][0] < 0.01
    assert table["pvalue"].isna().tolist() == [False, False, False, True, False, False]
    three = project("y ~ [a + b ~ z1 + z2]", data, by="third").combine({"a": 1, "b": 1})
    assert (three.test_states(robust=True).summary_frame()["df"] == 2).all()


def test_the_robust_test_of_treatments_is_the_subset_test_of_their_difference():
    data = DATA.assign(y=DATA["y"] + 1.7 * DATA["b"])
    table = project(data=data).scale(3).test_treatments(robust=True).summary_frame()
    expected = static("y ~ x + [a + I(a + b) ~ z1 + z2 + z3]", data).test_ar(
        {"a": 0}, test="subset"
    )
    assert_allclose(table.loc[0, ["statistic", "pvalue"]].astype(float), list(expected), rtol=1e-6)
    three = project("y ~ [a + b + x ~ z1 + z2 + x]").test_treatments(robust=True).summary_frame()
    assert (three["df"] == 2).all()
    assert three["pvalue"][0] < 0.001


def test_under_shared_shocks_each_set_and_test_is_the_more_cautious_by_date_or_by_unit():
    rng, (unit, date) = np.random.default_rng(0), np.divmod(np.arange(2400), 40)
    z, size = rng.normal(size=40)[date], rng.normal(size=60)[unit]
    d, noise = (
        z + 0.3 * rng.normal(size=2400),
        2 * rng.normal(size=40)[date] + rng.normal(size=2400),
    )
    columns = {"unit": unit, "year": 1980 + date, "z": z, "size": size, "d": d, "s": date % 2 == 0}
    data = pd.DataFrame(columns).assign(y=rng.normal(size=60)[unit] * d + noise)
    options = {"groups": "unit", "time": "year", "absorb": "unit", "horizons": 0}
    formula, choices = "y ~ [d + d:size ~ z + z:size]", [None, "driscoll-kraay", "cluster"]
    fits = [project(formula, data, {"cov_type": each}, **options) for each in choices]
    bands = [fit.robust_band() for fit in fits]
    default, by_date, by_unit = (np.array(band["upper"] - band["lower"]) for band in bands)
    # The common effect is uncertain by date, and the interaction by unit.
    assert by_date[0] > by_unit[0]
    assert by_unit[1] > 2 * by_date[1]
    assert_allclose(default, np.maximum(by_date, by_unit))
    fits = [project(formula, data, {"cov_type": each}, by="s", **options) for each in choices]
    default, *others = (fit.test_states(robust=True).summary_frame()["pvalue"] for fit in fits)
    assert_allclose(default, np.maximum(*others))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: project().robust_band(test="clr"), "'projection', 'subset'"),
        (lambda: project("y ~ [a ~ z1]").robust_band(test="subset"), "'ar', 'lm', 'clr'"),
        (lambda: project("y ~ [a + b ~ z1 + z2]").test_overidentification(), "at least 3"),
        (lambda: project("y ~ [a + b]", by="s").test_states(robust=True), "no instrument"),
        (lambda: project(by="s").cumulate().test_states(robust=True), "before cumulate"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(smc.InputError, match=message):
        call()
