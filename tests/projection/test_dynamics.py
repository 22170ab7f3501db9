"""Dynamic effects of a static fit."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.iolib.summary2 import summary_col

import sm_causal as smc
from tests.projection.samples import ahead, by_hand, effect, row, series

DATA = series()
SIDE = "x + [d ~ z1 + z2]"
FIT = smc.SubsampleIV.from_formula(f"y ~ {SIDE}", DATA).fit("full")
MASK = pd.Series((DATA.index // 20) % 3 > 0)


def events(nobs, seed, feedback=0.3):
    """Both shocks are larger on event days, and the response is 0.5 ** h."""
    rng = np.random.default_rng(seed)
    event = 1 * (rng.random(nobs) < 0.3)
    u, e = rng.normal(size=(2, nobs)) * [1 + event, 1 + 3 * event]
    d = (feedback * u + e) / (1 - feedback)
    return pd.DataFrame({"y": lfilter([1], [1, -0.5], d + u), "d": d, "event": event})


def test_they_equal_the_model_of_projections():
    effects = FIT.impulse_response([-2, 0, 5], response="long_difference")
    expected = smc.IVImpulseResponse.from_formula(
        f"y ~ {SIDE}", DATA, horizons=[-2, 0, 5], response="long_difference"
    ).fit()
    pd.testing.assert_frame_equal(effects.cov_params(), expected.cov_params())
    assert_allclose(effects.irf, expected.irf)
    assert_allclose(effects.conf_band()["upper"], expected.conf_band()["upper"])
    assert effects.test_placebo().summary_frame().equals(expected.test_placebo().summary_frame())


@pytest.mark.parametrize(("horizon", "lags"), [(1, 4), (7, 8)])
def test_a_given_bandwidth_grows_with_the_horizon(horizon, lags):
    fit = FIT.model.fit("full", cov_kwds={"maxlags": 4})
    expected = by_hand(DATA.assign(y=ahead(DATA, "y", horizon)), cov_type="kernel", bandwidth=lags)
    assert_allclose(row(fit.impulse_response(7), horizon), effect(expected))


def test_an_automatic_bandwidth_does_not():
    assert np.median(FIT.impulse_response(range(30, 40)).bandwidth) < 15


def test_the_frame_has_positions_for_rows_and_the_calls_level():
    effects = FIT.impulse_response([4, 0], response="change", alpha=0.2, robust=True)
    frame = effects.summary_frame()
    assert list(frame) == [
        *("horizon", "coef", "std_err", "z", "pvalue", "lower", "upper", "nobs", "fvalue"),
        *("robust_lower", "robust_upper"),
    ]
    assert frame.index.equals(pd.RangeIndex(2)) and frame["horizon"].tolist() == [4, 0]
    assert frame["upper"][0] == pytest.approx(frame["coef"][0] + 1.2815516 * frame["std_err"][0])
    assert list(effects.conf_sets) == [4] and effects.conf_sets[4].alpha == 0.2
    assert f"{frame['std_err'][0]:.4f}" in summary_col([effects], float_format="%.4f").as_text()


@pytest.mark.parametrize("residuals", ["null", "reduced-form"])
def test_robust_sets_take_the_residuals_asked_for(residuals):
    effects = FIT.impulse_response([2], robust=True, test="ar", residuals=residuals)
    static = smc.SubsampleIV.from_formula(f"lead(y, 2) ~ {SIDE}", DATA).fit("full")
    expected = np.array(static.conf_set(test="ar", residuals=residuals).intervals)
    assert_allclose(effects.conf_sets[2].intervals, expected, rtol=1e-6)
    assert_allclose(effects.scale(-3).conf_sets[2].intervals, -3 * expected[:, ::-1], rtol=1e-6)


@pytest.mark.parametrize("subsample", ["full", MASK])
@pytest.mark.parametrize("outside", ["drop", "zero"])
def test_a_horizon_uses_rows_that_lack_the_outcome_at_t(subsample, outside):
    data = DATA.assign(y=DATA["y"].where(DATA.index >= 70), era=DATA.index // 65)
    first, later = (
        smc.SubsampleIV.from_formula(f"{y} ~ C(era) + {SIDE}", data, subset=slice(62, None)).fit(
            subsample, outside=outside, cov_type="HC1"
        )
        for y in ("y", "lead(y, 12)")
    )
    effects = first.impulse_response([0, 12], robust=True)
    for at, static in enumerate([first, later]):
        assert_allclose(row(effects, at), [static.params["d"], static.bse["d"], static.nobs])
    assert_allclose(effects.conf_sets[12].intervals, later.conf_set().intervals, rtol=1e-6)


def test_event_days_that_lack_the_outcome_at_t_count_too():
    data = events(300, 0).assign(y=lambda frame: frame["y"].where(frame.index >= 100))
    first, later = (
        smc.HeteroskedasticIV.from_formula(f"{y} ~ d", data, event="event").fit(
            "full", cov_type="HC1"
        )
        for y in ("y", "lead(y, 9)")
    )
    assert_allclose(row(first.impulse_response([9]), 0), [later.params["d"], later.bse["d"], 200])


def test_rows_with_zeroed_instruments_are_counted_at_every_horizon():
    effects = FIT.model.fit(MASK, outside="zero").impulse_response(2, response="change")
    assert effects.summary_frame()["nobs"].tolist() == [160, 159, 158]


def test_the_summary_says_which_rows_and_why():
    data = smc.datasets.simulate_iv(120)[0].set_axis(pd.period_range("1990", periods=120, freq="M"))
    model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data, max_regimes=2)
    fit = model.fit()
    text = " ".join(repr(fit.impulse_response(2)).split())
    assert f"No. Observations: {fit.nobs} " in text
    assert f"ols search, {fit.nobs} of 120 rows" in text
    assert all(f"{a} to {b}" in text for a, b in fit.regimes[["start", "end"]].to_numpy())
    assert "all rows, weighted" in repr(model.fit("weighted").impulse_response(2))


def test_weighted_effects_use_the_fits_weights_at_every_horizon():
    data = smc.datasets.simulate_iv(beta=1)[0]
    fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("weighted", cov_type="HC0")
    frame = data.assign(y=ahead(data, "y", 3), z1=fit.weights * (data["z1"] - data["z1"].mean()))
    assert_allclose(row(fit.impulse_response(3), 3), effect(by_hand(frame, "y ~ 1 + [d ~ z1]")))


@pytest.mark.parametrize("method", ["2sls", "gmm"])
@pytest.mark.parametrize("subsample", ["full", "weighted", "ols"])
def test_event_effects_start_from_the_static_fit(method, subsample):
    model = smc.HeteroskedasticIV.from_formula("y ~ lag(y) + [d]", events(200, 1), event="event")
    fit = model.fit(subsample, method=method, cov_type="HC1")
    effects = fit.impulse_response(1)
    assert_allclose(row(effects, 0), [fit.params["d"], fit.bse["d"], fit.nobs])
    assert effects.summary_frame()["fvalue"][0] == pytest.approx(fit.first_stage.fvalue)


def test_event_multipliers_are_instrumented_by_the_days_own_treatment():
    data, _ = smc.datasets.simulate_events(20_000, volatility=1, beta=2)
    fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit("full")
    effects = fit.impulse_response([3], response="cumulative", cumulate_treatment=True, robust=True)
    assert abs(effects.params.iloc[0] - 2) < 3 * effects.bse.iloc[0] < 0.25
    assert 2 in effects.conf_sets[3] and 2.4 not in effects.conf_sets[3]


def test_gmm_effects_are_centred_on_the_truth_with_errors_that_match_their_spread():
    draws = []
    for seed in range(150):
        model = smc.HeteroskedasticIV.from_formula(
            "y ~ lag(y) + [d]", events(800, seed), event="event"
        )
        fit = model.fit("full", method="gmm", cov_type="HC0")
        effects = fit.impulse_response(2)
        draws.append((effects.params - [1, 0.5, 0.25]) / effects.bse)
    assert np.abs(np.mean(draws, axis=0)).max() < 0.3
    assert_allclose(np.std(draws, axis=0), 1, atol=0.17)
    with pytest.raises(smc.InputError, match="GMM has no robust sets"):
        fit.impulse_response(2, robust=True)


def test_a_horizon_with_too_few_events_is_nan():
    fit = smc.HeteroskedasticIV.from_formula("y ~ d", events(200, 0), event="event").fit("full")
    with pytest.warns(smc.DataWarning, match="Too few events"):
        assert fit.impulse_response([0, 190]).params.isna().tolist() == [False, True]


def test_the_plot_shows_both_bands_on_given_axes():
    effects, ax = FIT.impulse_response(3, robust=True), Figure().subplots()
    assert effects.plot(ax=ax) is ax.figure
    robust, wald = (band.get_paths()[-1].vertices[:, 1].max() for band in ax.collections)
    assert_allclose([robust, wald], effects.summary_frame()[["robust_upper", "upper"]].max())
    assert len(effects.plot([0.32, 0.1], bands="pointwise").axes[0].collections) == 2


@pytest.mark.parametrize("bare", [False, True])
def test_they_can_be_saved(bare):
    effects, file = FIT.impulse_response(2, robust=True), io.BytesIO()
    effects.save(file, remove_data=bare)
    loaded = smc.DynamicEffects.load(io.BytesIO(file.getvalue()))
    assert repr(loaded.scale(2)) == repr(effects.scale(2))
    assert (DATA["x"].iloc[0].tobytes() in file.getvalue()) != bare
    assert loaded.plot().axes
