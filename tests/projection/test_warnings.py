"""Each warning of a fit: when it fires, whom it names, and what it advises."""

import runpy
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.stattools import adfuller

import sm_causal as smc
from sm_causal.projection._roots import UnitRoots, is_deterministic
from tests.pages import DOCS
from tests.projection.samples import panel, series
from tests.projection.test_model import numbers, text
from tests.studies.bias import PANEL as EFFECTS
from tests.studies.bias import ar, watched
from tests.studies.panel_designs import BURN, long_frame

DATA = series()
FORMULA = "y ~ x + [d ~ z1]"
UNITS = {"groups": "unit", "time": "t"}
model = smc.IVImpulseResponse.from_formula


def said(formula, data, fit=None, **options):
    return watched(model(formula, data, **options), **(fit or {}))[1]


def walk(nobs=240):
    data = series(nobs, root=0)
    return data.assign(y=(3 * data["d"] + data["x"]).cumsum())


def persistent():
    data = series(200)
    z1, y = lfilter([1], [1, -0.95], data[["z1", "x"]].to_numpy().T)
    return data.assign(z1=z1, y=y, d=z1 + data["z2"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model("y ~ [d ~ lag(z1, 9)]", DATA, horizons=2), "critical value for every"),
        (lambda: model("y ~ [d]", DATA.assign(d=DATA["d"] ** 7), horizons=0), "A few rows carry"),
        (
            lambda: model("w ~ [d ~ z1]", panel(5, 40, lost=0), horizons=0, **UNITS),
            "Only 5 clusters",
        ),
        (
            lambda: model("y ~ [I(d * (unit < 2))]", panel(lost=0), horizons=0, **UNITS),
            "A few clusters carry",
        ),
        (lambda: model("y ~ [d ~ z1]", persistent(), horizons=0), "both persistent"),
        (lambda: model("y ~ lag(y) + [d]", walk(), horizons=48), "long for this sample"),
        (
            lambda: model(FORMULA, panel(150, 6, lost=0), horizons=2, absorb="unit", **UNITS),
            "Nickell",
        ),
        (lambda: model("y ~ C(unit) + [d]", panel(150, 6, lost=0), horizons=2, **UNITS), "Nickell"),
    ],
)
def test_a_doubtful_fit_warns_once_and_its_summary_repeats_it(call, message):
    with pytest.warns(smc.DataWarning, match=message) as caught:
        fit = call().fit()
    assert len(caught) == 1
    assert message in text(fit)


def test_sound_fits_do_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model("y + d ~ lags(y, 2) + [d ~ z1]", series(240), horizons=range(-3, 25)).fit()
        model("y ~ [d]", walk(), horizons=24, response="long_difference").fit()
        model(FORMULA, panel(150, 6, lost=0), horizons=2, **UNITS).fit()
        model(FORMULA, panel(20, 60, lost=0), horizons=2, absorb="unit + t", **UNITS).fit()


def test_a_horizon_past_the_data_is_nan_and_the_others_stand():
    with pytest.warns(smc.DataWarning, match=r"1 response\(s\) are NaN.*Only 2 rows"):
        fit = model(FORMULA, DATA, horizons=[1, 158]).fit()
    assert_allclose(numbers(fit)[:1], numbers(model(FORMULA, DATA, horizons=[1]).fit()))
    assert np.isnan(numbers(fit)[1]).tolist() == [True, True, False, True]
    assert fit.robust_band()["conf_set"].iloc[1] is None


def test_a_state_with_a_weak_instrument_is_named():
    data = DATA.assign(z1=DATA["z1"].where(DATA["state"], np.cos(DATA.index**2)))
    with pytest.warns(smc.DataWarning, match=r"F is below its critical value for 'y\[state=False"):
        fit = model(FORMULA, data, horizons=2, by="state").fit()
    assert "weak when state = False, so" in text(fit.test_states())
    assert "weak when" not in text(model(FORMULA, DATA, horizons=2, by="state").fit().test_states())


def test_nearly_every_random_walk_warns_at_long_horizons():
    rng, warned = np.random.default_rng(0), 0
    for _ in range(40):
        d, u = rng.normal(size=(2, 240))
        data = pd.DataFrame({"y": (d + 2 * u).cumsum(), "d": d})
        warned += "long for this sample" in text(
            model("y ~ lag(y) + [d]", data, horizons=[0, 48]).fit()
        )
    assert warned >= 37


def test_one_cluster_gives_no_estimate():
    data = panel(lost=0).query("unit == 0 or t < 8")
    with pytest.warns(smc.DataWarning, match="at least two clusters"):
        fit = model(FORMULA, data, horizons=[1, 9], **UNITS).fit()
    assert fit.bse.isna().tolist() == fit.params.isna().tolist() == [False, True]
    with pytest.raises(smc.InputError, match="vary in only one"):
        model("y ~ [I(d * (unit == 3))]", data, horizons=1, absorb="unit", **UNITS).fit()


def test_a_constant_outcome_is_named():
    with pytest.warns(smc.DataWarning, match=r"constant, or fitted exactly, for 'w\[h=1\]'"):
        model("y + w ~ [d ~ z1]", DATA.assign(w=3.0), horizons=1).fit()


def test_a_large_robust_f_does_not_hide_a_small_effective_one():
    z, other, e, w = np.random.default_rng(0).normal(size=(4, 600))
    calm = np.arange(600) >= 300
    d = 0.2 * z * calm + np.where(calm, 0.2, 3) * e
    data = pd.DataFrame({"y": d + w, "d": d, "z1": z * calm, "z2": z * ~calm, "z3": other * ~calm})
    fit, message = watched(model("y ~ [d ~ z1 + z2 + z3]", data, horizons=0))
    stage = smc.SubsampleIV.from_formula("y ~ [d ~ z1 + z2 + z3]", data).fit("full").first_stage
    assert fit.summary_frame()["fvalue"].iloc[0] > stage.effective_f_critical
    assert f"({stage.effective_f:.1f} against {stage.effective_f_critical:.1f}" in message


def test_many_instruments_raise_the_bar_for_2sls_alone():
    z = np.random.default_rng(0).normal(size=(1000, 14))
    data = pd.DataFrame(z).add_prefix("z").eval("y = z12 + z13")
    data["d"] = 0.2 * z[:, :12].sum(axis=1) + data["z12"]
    formula = f"y ~ [d ~ {' + '.join(data.columns[:12])}]"
    assert "12 instruments" in said(formula, data, horizons=0)
    assert "method='liml'" in said(formula, data, horizons=0)
    assert not said(formula, data, {"method": "liml"}, horizons=0)


def test_only_the_outcome_whose_rows_are_weak_is_named():
    data = series(600)
    data.loc[300:, "z1"] = np.cos(data.index[300:] ** 2)
    data.loc[:299, "w"] = np.nan
    message = said("y + w + x ~ [d ~ z1]", data, horizons=0)
    assert "for 'w[h=0]' (" in message and "y[" not in message


def test_treatments_that_share_one_strong_instrument_are_weak_together():
    data = series(400).eval("b = d + 0.1 * x")
    fit, message = watched(model("y ~ [d + b ~ z1 + z2]", data, horizons=0))
    assert "g_min is below its critical value" in message
    assert "combine({'d': 1, 'b': -1}).robust_band()" in text(fit.test_treatments(robust=False))
    assert text(fit.test_treatments()) == text(fit.test_treatments(robust=True))
    assert "tests are unreliable" in text(fit.cumulate().test_treatments())
    sound = model("y ~ [d + z2 ~ z1 + z2]", data, horizons=0).fit()
    assert "weak" not in text(sound.test_treatments())


@pytest.mark.parametrize(("treated", "warns"), [(6, True), (20, False)])
def test_a_handful_of_treated_units_among_many_warns(treated, warns):
    # With 6 of 60, clustered intervals cover 0.89; with 20, 0.94.
    y, adoption = np.random.default_rng(0).normal(size=(60, 60)), 30 + np.arange(60) % 20
    post = (np.arange(60)[:, None] >= adoption) & (np.arange(60) < treated)
    message = said("y ~ [post]", long_frame(y=y, post=1.0 * post), horizons=0, **EFFECTS)
    assert ("A few clusters carry" in message) == warns


def test_only_the_persistent_instrument_is_named():
    message = said("y ~ [d ~ x + z1]", persistent().assign(x=DATA["w"]), horizons=0)
    assert "more lags of 'z1'." in message
    assert "The treatment and the errors" in said("y ~ [z1]", persistent(), horizons=0)


def test_only_a_persistent_outcome_without_its_lags_is_named():
    data = series(300, root=0.95)
    assert "leave 'y' highly persistent" in said("w + y ~ [d]", data, horizons=2)
    assert not said("w + y ~ lag(outcome()) + [d]", data, horizons=2)
    assert not said("w + y ~ [d]", data, horizons=2, response="long_difference")
    assert not said("y ~ [d]", series(20_000, root=0.9), horizons=2)


def test_a_persistent_outcome_is_named_even_if_its_response_is_lost_in_the_noise():
    z, w, other = np.random.default_rng(0).normal(size=(3, 440, 30))
    y, shares = lfilter([1], [1, -0.97], z + 2 * w, axis=0)[200:], []
    for shock in (z[200:], other[200:]):
        frames = [pd.DataFrame({"y": y[:, j], "z": shock[:, j]}) for j in range(30)]
        shares.append(np.mean(["persistent" in said("y ~ [z]", x, horizons=4) for x in frames]))
    assert shares[0] > 0.9 and shares[1] < 0.1


TIME = np.arange(1.0, 241)
SMOOTH = {
    "trend": TIME,
    "quartic": TIME**4,
    "log": np.log(TIME),
    "year": 1990 + TIME // 12,
    "rounded year": (1990 + TIME / 12).round(3).astype("float32"),
    "break": 1.0 * (TIME > 100),
    "kink": np.maximum(TIME - 100, 0),
    "trend before a break": TIME * (TIME < 100),
    "season": 1.0 * (TIME % 12 == 3),
    "wave": np.sin(2 * np.pi * TIME / 12),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_a_deterministic_control_is_no_unit_root(name):
    data, column = series(240, root=0.5), SMOOTH[name].astype(float)
    data = data.assign(c=column, y=data["y"] + 20 * column / column.std())
    assert is_deterministic(column)
    assert not said("y ~ lag(y) + c + [d]", data, horizons=20)


@given(st.integers(0, 10**6), st.floats(0, 2), st.floats(0, 0.9), st.booleans())
def test_a_random_walk_is_not_deterministic(seed, drift, inertia, in_steps):
    rng = np.random.default_rng(seed)
    changes = ar(rng.normal(size=240), inertia) + drift
    if in_steps:
        changes = changes.round() * (rng.random(240) < 0.3)
    assert not is_deterministic(changes.cumsum())


@pytest.mark.parametrize(("controls", "regression", "bar"), [("1", "c", 14.1), ("t", "ct", 21.7)])
def test_unit_roots_follow_statsmodels_dickey_fuller_regression(controls, regression, bar):
    rng, found, expected = np.random.default_rng(0), [], []
    for root in np.linspace(0.75, 1, 20):
        d, y = rng.normal(size=200), ar(ar(rng.normal(size=200), 0.4), root)
        data = pd.DataFrame({"y": y, "same": y, "d": d, "t": range(200)})
        fit = model(f"y ~ same + {controls} + [d]", data, horizons=[1]).fit()
        level, change = adfuller(y, 1, regression, None, store=True)[-1].resols.params[:2]
        statistic = -200 * level / (1 - change)
        if abs(statistic - bar) > 1:
            found.append(UnitRoots(fit._projections).behind([0])[0] == ["same"])
            expected.append(statistic < bar)
    assert found == expected and 3 < sum(found) < len(found) - 3


def test_the_advice_on_a_unit_root_names_its_columns_and_what_is_left_to_do():
    data = walk().assign(t=TIME, other=lambda frame: frame["w"].cumsum())
    formula = "y + x + other ~ t + lag(x) + lag(outcome()) + [d]"
    message = said(formula, data, horizons=48, response={"other": "long_difference"})
    assert "of 'y', 'other' may be" in message and "'lag(y)', 'lag(other)'. Use" in message
    assert message.endswith("response='long_difference' for 'y'.")
    assert "long_difference" not in said(formula, data, horizons=48, response="long_difference")
    assert "still be biased" in said(formula, data, {"bias_correction": True}, horizons=48)


def test_the_correction_is_advised_only_where_it_can_be_had_and_was_not():
    z, w = np.random.default_rng(0).normal(size=(2, 120))
    data = pd.DataFrame({"y": ar(z, 0.7) + 0.02 * w, "z": z, "t": range(120)})
    formula = "y ~ lag(y) + bs(t, df=14) + [z]"
    assert said(formula, data, horizons=4).endswith("True in IVImpulseResponse.fit().")
    assert "with every horizon from 0" in said(formula, data, horizons=[0, 1, 2, 4])
    assert said(formula, data, horizons=4, response="change").endswith("shorter horizons.")
    assert not said(formula, data, {"bias_correction": True}, horizons=4)


def short_panel(units=200, dates=20, root=0.8, effect=1.0, seed=0):
    z, e, w = np.random.default_rng(seed).normal(size=(3, dates + BURN, units))
    return long_frame(y=ar(effect * z + w, root), z=z, w=w, d=ar(z + e, 0.8), m=z + 1.5 * e + w)


@pytest.mark.parametrize(
    "options", [{}, {"weights": "I(1 + unit % 3 + t % 2)"}, {"by": "lag(w) > 0"}]
)
def test_the_size_of_nickell_bias_is_roughly_the_true_one(options):
    data = short_panel(3000, 40, root=0.5)
    fit, message = watched(model("y ~ lag(y) + [z]", data, horizons=[3], **EFFECTS, **options))
    stated = float(message.partition("bias): by about ")[2].split()[0])
    assert stated == pytest.approx(((0.125 - fit.params) / fit.bse).mean(), rel=0.35)
    assert "Use bias_correction=True" in message


def test_nickell_bias_from_earlier_shocks_and_in_multipliers_is_found():
    data = short_panel()
    assert "Earlier shocks are the main cause" in said("y ~ [z]", data, horizons=0, **EFFECTS)
    assert not said("y ~ lag(y) + [z]", data, horizons=0, **EFFECTS)
    sums = {"response": "cumulative", "cumulate_treatment": True}
    assert "Nickell" in said("m ~ lag(m) + lag(d) + [d ~ z]", data, horizons=4, **sums, **EFFECTS)


def test_nickell_bias_from_a_treatment_that_reacts_to_the_outcome_is_found():
    z, w = np.random.default_rng(0).normal(size=(2, 10 + BURN, 500))
    data = long_frame(y=w, d=z + np.roll(w, 1, axis=0))
    fit, message = watched(model("y ~ [d]", data, horizons=0, **EFFECTS))
    assert fit.tvalues.iloc[0] < -3 and "Nickell" in message


def test_nickell_bias_is_laid_on_the_responses_that_have_it():
    data = short_panel().assign(other=lambda frame: np.cos(frame.index**2))
    formula = "w + y ~ lag(outcome()) + [other + z]"
    message = said(formula, data, horizons=[0, 3], subset="t > 21 + horizon()", **EFFECTS)
    assert "may bias 'y[treatment=z,h=3]' (Nickell" in message and message.count("y[") == 1


def test_a_few_periods_warn_though_the_residuals_show_nothing():
    options = {"horizons": [0, 2], **EFFECTS}
    message = said("y ~ lag(y) + [z]", short_panel(dates=5), **options)
    assert "only 2 periods" in message and "bias_correction" not in message
    assert not said("y ~ lag(y) + [z]", short_panel(dates=5, effect=0), **options)


def test_after_the_jackknife_only_a_bias_that_it_leaves_is_warned_of():
    options = {"fit": {"bias_correction": True}, "horizons": 4, **EFFECTS}
    assert not said("y ~ lag(y) + [z]", short_panel(50, 40), **options)
    message = said("y ~ lag(y) + [z]", short_panel(root=1), **options)
    assert "may still bias" in message and "bias_correction" not in message


def test_mian_sufi_and_verners_data_warn_of_nickell_bias(real_data):
    formula = "y ~ lags([y, firm], range(5)) + lags(hh, 4) + [hh]"
    options = {"absorb": "CountryCode", "groups": "CountryCode", "time": "year"}
    debt = model(formula, real_data("mian_sufi_verner.csv"), horizons=range(1, 11), **options)
    fit, message = watched(debt)
    assert "Nickell" in message and "for 'y[h=10]'" in message
    assert debt.fit(bias_correction=True).params.iloc[-1] / fit.params.iloc[-1] > 1.8


def test_gertler_and_karadis_warning_names_only_the_rate(data_folder):
    build = runpy.run_path(str(DOCS / "examples" / "gertler_karadi.py"))["model"]
    message = watched(build(data_folder))[1]
    assert "'long_difference' for 'gs1'." in message and "log" not in message
