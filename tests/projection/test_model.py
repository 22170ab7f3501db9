"""The model's options, its defaults and its messages."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.stats.moment_helpers import cov2corr

import sm_causal as smc
from tests.projection.samples import ahead, by_hand, effect, panel, row, series

DATA, PANEL = series(), panel()
FORMULA = "y ~ x + [d ~ z1]"
UNITS = {"groups": "unit", "time": "t"}
NUMBERS = ["coef", "std_err", "nobs", "fvalue"]
model = smc.IVImpulseResponse.from_formula


def numbers(fit):
    return fit.summary_frame()[NUMBERS].to_numpy(dtype=float)


def text(fit):
    return " ".join(fit.summary().as_text().split())


def test_the_treatments_own_response_and_fitted_placebos_are_exact():
    fit = model(
        "d + y ~ lags(y, 2) + [d ~ z1]", DATA.astype("float32"), horizons=range(-3, 2)
    ).fit()
    exact = ["d[h=0]", "y[h=-1]", "y[h=-2]"]
    assert fit.params[exact].tolist() == [1, 0, 0]
    assert list(fit.bse.index[fit.bse == 0]) == sorted(exact, key=list(fit.params.index).index)
    band = fit.scale(0.25).robust_band()
    assert band.loc["d[h=0]", ["lower", "upper"]].tolist() == [0.25, 0.25]
    assert fit.test_placebo().summary_frame()["peak_horizon"][1] == -3


def test_a_response_does_not_depend_on_the_other_outcomes_or_horizons():
    data = DATA.assign(w=DATA["w"].where(DATA.index > 90))
    together = model("w + y ~ x + [d ~ z1]", data, horizons=8).fit()
    for name in ("w", "y"):
        alone = model(f"{name} ~ x + [d ~ z1]", data, horizons=[5]).fit()
        assert_allclose(together.summary_frame().loc[[f"{name}[h=5]"], NUMBERS], numbers(alone))


def test_rows_long_before_an_outcome_starts_do_not_move_its_bandwidth():
    data = series(2000).assign(y=lambda frame: frame["y"].where(frame.index >= 1850))
    fits = [model(FORMULA, frame, horizons=[0]).fit() for frame in (data, data[1850:])]
    assert_allclose(*map(numbers, fits))


@given(st.sampled_from(["x", "z1", "y"]), st.integers(-9, 9), st.sampled_from([0, 1e6]))
def test_units_and_origins_change_nothing(name, power, shift):
    fit = model(
        FORMULA, DATA.assign(**{name: 10.0**power * (DATA[name] + shift)}), horizons=2
    ).fit()
    found = numbers(fit.scale(10.0**-power) if name == "y" else fit)
    assert_allclose(found, numbers(model(FORMULA, DATA, horizons=2).fit()), rtol=1e-6)


def test_arrays_give_what_a_formula_gives():
    options = {"horizons": 2, "response": {"w": "change"}}
    expected = model("y + w ~ x + [d ~ z1]", PANEL, absorb="unit", by="state", **options, **UNITS)
    found = smc.IVImpulseResponse(
        PANEL[["y", "w"]],
        PANEL[["x"]].assign(const=1),
        PANEL["d"].sort_index(),
        PANEL["z1"].to_numpy(),
        absorb=PANEL["unit"],
        by=PANEL["state"],
        groups=PANEL["unit"],
        time=PANEL["t"],
        **options,
    )
    pd.testing.assert_frame_equal(found.fit().summary_frame(), expected.fit().summary_frame())
    plain = smc.IVImpulseResponse(DATA["y"].to_numpy(), None, DATA["d"].to_numpy(), horizons=1)
    assert_allclose(numbers(plain.fit()), numbers(model("y ~ 0 + [d]", DATA, horizons=1).fit()))


def test_outcomes_on_their_own_calendar_reach_past_the_treatment():
    dated = DATA.set_axis(pd.period_range("1990-01", periods=160, freq="M"))
    expected = numbers(
        model("y ~ 0 + [d ~ z1]", dated, horizons=5, subset=slice(None, "1999-12")).fit()
    )
    early = dated[:120].drop(columns="y")
    fits = [
        model("y ~ 0 + [d ~ z1]", early, horizons=5, outcome_data=dated[["y"]]).fit(),
        smc.IVImpulseResponse(dated["y"], None, early["d"], early["z1"], horizons=5).fit(),
    ]
    for fit in fits:
        assert_allclose(numbers(fit), expected)
    assert expected[-1, 2] == 120


def test_dates_can_be_absorbed():
    data = PANEL.assign(date=pd.to_datetime((2000 + PANEL["t"]).astype(str)))
    fits = [
        model(FORMULA, data, horizons=1, absorb=key, groups="unit", time=key)
        for key in ("date", "t")
    ]
    assert_allclose(*(numbers(each.fit()) for each in fits))


def test_a_mask_picks_dates_and_leads_run_past_it():
    mask = (DATA.index // 20) % 3 > 0
    fit = model(FORMULA, DATA, horizons=[4]).fit(mask, cov_type="HC1")
    frame = DATA.assign(y=ahead(DATA, "y", 4))[mask]
    assert_allclose(
        row(fit, "y[h=4]"), effect(by_hand(frame, "y ~ 1 + x + [d ~ z1]", debiased=True))
    )
    assert fit.subsample.tolist() == mask.tolist() == (fit.weights == 1).tolist()


@pytest.mark.parametrize("way", ["weighted", "ols", "fgls"])
def test_rows_and_weights_are_those_of_the_static_model(way):
    data = smc.datasets.simulate_iv(150, beta=1)[0].assign(season=np.arange(150) % 4)
    static = smc.SubsampleIV.from_formula("y ~ C(season) + [d ~ z1]", data, max_regimes=2)
    static = static.fit(way, cov_type="HC1")
    fit = model("y ~ [d ~ z1]", data, horizons=2, absorb="season", max_regimes=2)
    fit = fit.fit(way, cov_type="HC1")
    assert_allclose(fit.weights, static.weights, atol=1e-9)
    assert_allclose(row(fit, "y[h=0]"), [static.params["d"], static.bse["d"], static.nobs])
    assert_allclose(numbers(fit), numbers(static.impulse_response(2)))


def test_errors_after_a_search_add_the_gap_from_the_weighted_fit():
    limits = {"horizons": 2, "max_regimes": 2, "share": 0.6}
    kept = model(FORMULA, DATA, **limits).fit("ols").subsample
    # An outcome that is noisy on the kept rows has a usual error above the weighted one, and the
    # reverse holds for one that is noisy on the others.
    data = DATA.assign(w=DATA["z2"] * kept, v=DATA["z2"] * (1.01 - kept))
    both = model("v + w ~ x + [d ~ z1]", data, **limits)
    aware, usual, twin = both.fit("ols"), both.fit("ols", bias_aware=False), both.fit("weighted")
    gap = aware.params - twin.params
    wanted = twin.cov_params() + np.outer(gap, gap)
    larger = np.diag(wanted) > usual.bse**2
    assert larger.any() and not larger.all()
    assert_allclose(aware.bse, np.maximum(usual.bse, np.sqrt(np.diag(wanted))))
    correlations = [cov2corr(cov.to_numpy()) for cov in (aware.cov_params(), wanted)]
    assert_allclose(*correlations)
    assert "allow for bias" in text(aware) and "ignore bias" in text(usual)


def test_the_default_error_is_at_least_the_jackknifes_with_a_sparse_shock():
    data = DATA.assign(d=DATA["d"] * (DATA.index % 16 == 0))
    fit = model("y ~ 0 + [d]", data, horizons=6).fit()
    ratios = [
        fit.bse.iloc[h]
        / smf.ols("y ~ 0 + d", data.assign(y=ahead(data, "y", h))).fit(cov_type="HC3").bse["d"]
        / np.sqrt((160 - h) / (159 - h))
        for h in range(7)
    ]
    assert min(ratios) == pytest.approx(1)


def test_the_default_error_matches_the_spread_with_a_persistent_instrument():
    rng, fits = np.random.default_rng(0), []
    for _ in range(150):
        z, y = lfilter([1], [1, -0.8], rng.normal(size=(2, 240)))
        fit = smc.IVImpulseResponse(
            y, np.ones(240), z + rng.normal(size=240), z, horizons=[0, 24, 48]
        )
        fits.append(fit.fit().tvalues)
    assert 0.85 < np.std(fits) < 1.07


def test_j_after_a_search_is_the_weighted_fits():
    both = model("y ~ x + [d ~ z1 + z2]", DATA, horizons=1, max_regimes=1)
    found, expected = (both.fit(way).test_overidentification() for way in ("ols", "weighted"))
    pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame())


def test_the_default_f_is_the_static_models():
    data = DATA.assign(z1=DATA["z1"] ** 3)
    static = smc.SubsampleIV.from_formula(FORMULA, data).fit("full").first_stage.fvalue
    assert numbers(model(FORMULA, data, horizons=0).fit())[0, 3] == pytest.approx(static)


def test_persistence_counts_only_between_neighbouring_rows():
    rng = np.random.default_rng(0)
    z, y = lfilter([1], [1, -0.9], rng.normal(size=(2, 40_000)))
    fit = smc.IVImpulseResponse(y, None, z, horizons=0).fit(rng.random(40_000) < 0.5)
    # Half of a row's neighbours are kept, so the scores' first autocorrelation is half of 0.81.
    (found,) = fit._projections.estimate().persistence
    assert (found - 1) / (found + 1) == pytest.approx(0.405, abs=0.02)


def test_bands_and_j_hold_with_sparse_and_persistent_instruments():
    rng, x = np.random.default_rng(0), np.ones(200)
    y, sparse = rng.normal(size=(200, 60)), rng.normal(size=200) * (np.arange(200) % 8 == 0)
    fit = smc.IVImpulseResponse(y, x, sparse, horizons=8).fit()
    band = fit.conf_band(reps=499)
    critical = ((band["upper"] - band["coef"]) / band["std_err"]).to_numpy()
    # Nine independent normal t statistics would need 2.77.
    assert critical.min() > 3
    assert np.mean((band["lower"] * band["upper"] > 0).to_numpy().reshape(60, 9).any(axis=1)) < 0.1
    pvalues = []
    for _ in range(30):
        paths = lfilter([1], [1, -0.9], rng.normal(size=(200, 22)), axis=0)
        y, z = paths[:, 2:], paths[:, :2]
        fit = smc.IVImpulseResponse(y, x, z[:, 0] + rng.normal(size=200), z, horizons=0).fit()
        pvalues += list(fit.test_overidentification().summary_frame()["pvalue"])
    assert 0.02 < np.mean(np.array(pvalues) <= 0.1) < 0.12


def test_scale_moves_the_robust_band_and_cumulate_refuses_it():
    fit = model(FORMULA, DATA, horizons=2).fit()
    band, flipped = fit.robust_band(), fit.scale(-2).robust_band()
    assert_allclose(flipped[["lower", "upper"]], -2 * band[["upper", "lower"]])
    assert flipped["coef"].iloc[0] in flipped["conf_set"].iloc[0]
    fresh = model(FORMULA, DATA, horizons=2).fit().scale(-2).robust_band()
    assert_allclose(fresh["lower"], flipped["lower"])
    with pytest.raises(smc.InputError, match="response='cumulative'"):
        fit.cumulate().robust_band()


def test_an_unbounded_band_runs_off_the_axes():
    fit = model("y ~ [d ~ lag(z1, 9)]", DATA, horizons=3).fit()
    assert np.isinf(fit.robust_band()["upper"]).all()
    (ax,) = fit.plot(bands="robust").axes
    ends = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert ends.min() < ax.get_ylim()[0] and ends.max() > ax.get_ylim()[1]


@pytest.mark.parametrize("bare", [False, True])
def test_saved_results_keep_their_numbers_and_bands(bare):
    fit = model("y + d ~ x + [d ~ z1]", PANEL, horizons=2, absorb="unit", by="state", **UNITS).fit()
    band, file = fit.robust_band(), io.BytesIO()
    fit.save(file, remove_data=bare)
    loaded = smc.IVImpulseResponseResults.load(io.BytesIO(file.getvalue()))
    assert text(loaded) == text(fit)
    assert_allclose(loaded.robust_band()["upper"], band["upper"])
    assert (PANEL["x"].iloc[0].tobytes() in file.getvalue()) != bare
    if bare:
        with pytest.raises(smc.InputError, match="remove_data"):
            loaded.robust_band(0.2)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"by": "t + unit == 0"}, r"state \(t \+ unit == 0\) = True has too few rows"),
        (FORMULA, {"by": "lead(x) > 0"}, "built from a lead"),
        (FORMULA, {"by": "z1 > z1"}, "two or more states"),
        ("y ~ [d ~ I(z1 * state)]", {"by": "state"}, "state = False. The instruments do not vary"),
        ("y ~ [d ~ np.sin(t)]", {"absorb": "unit + t"}, r"absorb the instrument 'np.sin\(t\)'"),
        ("y ~ [sector ~ z1]", {"absorb": "unit"}, "absorb the treatment 'sector'"),
        ("y ~ sector + [d ~ z1]", {"absorb": "unit"}, "absorb the control 'sector'"),
        ("y ~ x + I(2 * x) + [d ~ z1]", {"absorb": "unit"}, "collinear"),
        (FORMULA, {"absorb": "x"}, "leaves too few"),
        (FORMULA, {"absorb": "country"}, "not a column"),
        (FORMULA, {"absorb": "unit * t"}, "'a:b'"),
        (FORMULA, {"absorb": 3}, "absorb must be"),
        ("y ~ [d + w ~ z1]", {}, "instrument"),
        ("y ~ [d ~ z1] + [w ~ z2]", {}, "there can be only one"),
        ("y ~ x + d", {}, "brackets"),
        ("y ~ d + [d]", {}, "also a control"),
        (FORMULA, {"response": {"gdp": "change"}}, "'gdp'"),
        (FORMULA, {"horizons": [40]}, "No horizon can be estimated. Only 0 rows"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(formula, options, message):
    with pytest.raises(smc.InputError, match=message):
        model(formula, PANEL, **({"horizons": 1} | options), **UNITS).fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(FORMULA, PANEL, **UNITS).fit("weighted"), "not available in a panel"),
        (lambda: model(FORMULA, DATA, by="state").fit("ols"), "not available with by="),
        (lambda: model("y ~ [d]", DATA).fit("weighted"), "its own instrument"),
        (lambda: model("y + w ~ [d ~ z1]", DATA).fit("fgls"), "single outcome"),
        (lambda: model(FORMULA, DATA).fit(DATA["x"] > 9), "selects no rows"),
        (lambda: model(FORMULA, DATA).fit(cov_kwds={"maxlags": "h"}), "whole number or 'h\\+1'"),
        (lambda: model(FORMULA, DATA).fit(cov_type="cluster"), "groups="),
        (lambda: model(FORMULA, DATA).fit().test_overidentification(), "two instruments"),
        (lambda: model(FORMULA, PANEL, horizons=0, by="unit == 0", **UNITS).fit(), "two clusters"),
    ],
)
def test_an_option_that_does_not_apply_says_why(call, message):
    with pytest.raises(smc.InputError, match=message):
        call()
