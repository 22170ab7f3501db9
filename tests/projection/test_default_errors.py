"""The default errors of projections: in a series, by date, and under shared shocks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import sm_causal as smc
from sm_causal.projection import _design
from sm_causal.projection._persistence import overlap_ratio
from tests.studies.panel_designs import autoregressive, long_frame, shocks

model = smc.IVImpulseResponse.from_formula
UNITS = {"groups": "unit", "time": "t"}
TWO_WAY = {"absorb": ["unit", "t"], **UNITS}


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), " ".join(str(each.message) for each in caught)


def exposed(kind, units=30, dates=40, seed=0):
    rng = np.random.default_rng(seed)
    z, error = shocks(rng, kind, units, dates)
    return long_frame(y=error, z=z, d=z + error + rng.normal(size=z.shape))


def widths(fit):
    return np.ptp(fit.conf_int().to_numpy(), axis=1)


@pytest.mark.parametrize("absorb", [None, "unit"])
def test_copies_of_a_series_give_its_errors_f_and_warning(absorb):
    z, y, e = autoregressive(np.random.default_rng(3).normal(size=(140, 3)), 0.85).T
    y, z, d = (np.tile(x[:, None], 20) for x in (y, z, z + e))
    copies = long_frame(y=y, z=z, d=d)
    formula, horizons = "y ~ lag(y) + [d ~ z]", [0, 4, 8]
    one, of_one = said(model(formula, copies.query("unit == 0"), horizons=horizons, time="t").fit)
    panel = model(formula, copies, horizons=horizons, absorb=absorb, **UNITS)
    for cov_type in ("driscoll-kraay", None):
        many, of_many = said(lambda cov_type=cov_type: panel.fit(cov_type=cov_type))
        assert_allclose(many.cov_params(), one.cov_params(), rtol=1e-8)
        assert_allclose(many.summary_frame()["fvalue"], one.summary_frame()["fvalue"], rtol=1e-8)
        assert "persistent" in of_one and "persistent" in of_many


@settings(max_examples=8, deadline=None)
@given(st.integers(0, 10**6), st.booleans())
def test_under_a_common_shock_each_response_takes_the_wider_interval(seed, common_errors):
    data = exposed("common", seed=seed)
    if not common_errors:
        data["y"] = np.random.default_rng([seed, 1]).normal(size=len(data))
    projections = model("y ~ [d ~ z]", data, horizons=3, **TWO_WAY)
    fit, by_unit, by_date = (
        projections.fit(cov_type=c) for c in (None, "cluster", "driscoll-kraay")
    )
    assert_allclose(widths(fit), np.maximum(widths(by_unit), widths(by_date)))
    bands = [each.robust_band()[["lower", "upper", "fvalue"]] for each in (fit, by_unit, by_date)]
    assert_allclose(bands[0]["fvalue"], np.minimum(bands[1]["fvalue"], bands[2]["fvalue"]))
    unit_wider = widths(by_unit) >= widths(by_date)
    for end in ("lower", "upper"):
        assert_allclose(bands[0][end], np.where(unit_wider, bands[1][end], bands[2][end]))
    assert np.linalg.eigvalsh(fit.cov_params())[0] > -1e-12


def test_the_summary_says_which_errors_were_used_and_why():
    own, common = (model("y ~ [z]", exposed(k), horizons=1, **TWO_WAY) for k in ("own", "common"))
    fit, warned = said(own.fit)
    assert fit.bse.equals(own.fit(cov_type="cluster").bse) and not warned
    assert dict(fit._facts)["Shared shocks"] == "none found"
    fit, warned = said(common.fit)
    text = fit.summary().as_text()
    assert "the wider of driscoll-kraay and cluster" in text and "common to the units" in text
    assert not warned


@pytest.mark.parametrize("cov_type", ["cluster", "HC1", "HAC"])
def test_a_choice_that_ignores_a_shared_shock_stays_and_warns_once(cov_type):
    projections = model("y ~ [z]", exposed("common"), horizons=1, **TWO_WAY)
    fit, warned = said(lambda: projections.fit(cov_type=cov_type))
    assert fit.cov_type == cov_type and warned.count("takes the units to be independent") == 1
    assert not said(lambda: projections.fit(cov_kwds={"groups": ["unit", "t"]}))[1]


def test_regional_shocks_show_in_the_errors_though_no_component_dominates():
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(2, 60, 12)).repeat(5, axis=2)
    fit = model("y ~ [z]", long_frame(y=y, z=z), horizons=0, **TWO_WAY).fit()
    assert "move together" in dict(fit._facts)["Shared shocks"]
    assert fit.bse.item() == pytest.approx((39 * 11) ** -0.5, rel=0.35)


@pytest.mark.parametrize("right", ["[z]", "[d ~ z]", "[z + d]"])
def test_an_outcome_keeps_its_errors_whatever_is_fitted_beside_it(right):
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(2, 60, 12)).repeat(5, axis=2)
    own, noise = rng.normal(size=(2, *z.shape))
    data = long_frame(y=y, own=own, z=z, d=z + noise)
    both, *alone = (
        model(f"{left} ~ {right}", data, horizons=2, **TWO_WAY).fit()
        for left in ("y + own", "y", "own")
    )
    assert [fit.cov_type for fit in alone] == ["driscoll-kraay", "cluster"]
    assert dict(both._facts)["Shared shocks"].endswith("in y only")
    for numbers in (
        lambda fit: fit.summary_frame().select_dtypes("number"),
        lambda fit: fit.cumulate().conf_int(),
        lambda fit: fit.robust_band()[["lower", "upper"]],
    ):
        assert_allclose(numbers(both), pd.concat(map(numbers, alone)))
    names = alone[1].params.index
    assert_allclose(both.cov_params().loc[names, names], alone[1].cov_params())
    assert_allclose(both.regression("own", 1).bse, alone[1].regression("own", 1).bse)
    assert np.linalg.eigvalsh(both.cov_params())[0] > -1e-12
    chosen = model(f"y + own ~ {right}", data, horizons=2, **TWO_WAY)
    assert "too small for 'y'." in said(lambda: chosen.fit(cov_type="cluster"))[1]


def test_mild_sharing_is_not_diluted_by_other_outcomes():
    verdicts = set()
    for seed in range(12):
        data = exposed("partly common", 200, 20, seed)
        data[list("abcd")] = np.random.default_rng([seed, 1]).normal(size=(len(data), 4))
        alone, among = (
            model(f"{left} ~ [z]", data, horizons=2, **TWO_WAY).fit()
            for left in ("y", "y + a + b + c + d")
        )
        assert_allclose(among.conf_int()[:3], alone.conf_int())
        verdicts.add(alone.cov_type)
    assert len(verdicts) == 2


def test_independent_trends_and_staggered_adoption_are_no_common_shock():
    rng = np.random.default_rng(0)
    y, steps = rng.normal(size=(2, 50, 40))
    adopted = np.arange(50)[:, None] >= rng.integers(25, 60, 40)
    data = long_frame(y=y, walk=steps.cumsum(axis=0), post=1.0 * adopted)
    for treatment in ("walk", "post", "diff(post)"):
        assert model(f"y ~ [{treatment}]", data, horizons=0, **TWO_WAY).fit().cov_type == "cluster"


@pytest.mark.parametrize("treatment", ["post", "diff(post)"])
def test_one_adoption_date_keeps_the_units_and_says_what_is_assumed(treatment):
    y = np.random.default_rng(0).normal(size=(40, 40))
    data = long_frame(y=y, post=np.outer(np.arange(40) >= 30, np.arange(40) < 20).astype(float))
    fit, warned = said(model(f"y ~ [{treatment}]", data, horizons=0, **TWO_WAY).fit)
    assert fit.cov_type == "cluster" and not warned
    assert "at one date" in " ".join(fit.summary().as_text().split())


def test_too_few_dates_keep_the_units_and_warn_of_a_sign():
    fit, warned = said(model("y ~ [z]", exposed("common", 400, 4), horizons=0, **TWO_WAY).fit)
    assert fit.cov_type == "cluster" and "too few dates" in warned


def test_the_rule_does_not_depend_on_the_blocks(monkeypatch):
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(2, 60, 12)).repeat(5, axis=2)
    # Only the last outcome moves with the shocks, so the first block shows no sign.
    data = long_frame(y=rng.normal(size=z.shape), w=y, z=z, a=rng.normal(size=z.shape))
    projections = model("y + a + I(y * a) + I(y - a) + w ~ [z]", data, horizons=0, **TWO_WAY)
    whole = projections.fit()
    monkeypatch.setattr(_design, "_BLOCK_CELLS", 1)
    assert whole.cov_type == "driscoll-kraay"
    assert_allclose(projections.fit().cov_params(), whole.cov_params())


def test_on_a_long_series_no_floor_remains():
    rng, n = np.random.default_rng(0), 40_000
    z, e = autoregressive(rng.normal(size=n), 0.9), rng.normal(size=n + 1)
    for slope in (-0.8, 0.9):
        fit = model(
            "y ~ [z]", pd.DataFrame({"y": e[1:] + slope * e[:-1], "z": z}), horizons=0
        ).fit()
        truth = np.sqrt((1 + slope**2 + 2 * 0.9 * slope) / n)
        assert fit.bse.item() == pytest.approx(truth, rel=0.08)


def test_earlier_shocks_in_the_residual_raise_the_error_to_the_true_spread():
    z, w = np.random.default_rng(0).normal(size=(2, 340, 150))
    y = lfilter([1], [1, -0.9], z + 0.5 * w, axis=0)[100:]
    frames = (pd.DataFrame({"y": y[:, j], "z": z[100:, j]}) for j in range(150))
    errors = [model("y ~ [z]", frame, horizons=[6]).fit().bse.item() for frame in frames]
    # Bartlett's formula: the residual's variance, and 2 h products of responses around h.
    truth = np.sqrt((1.25 / 0.19 - 0.81**6 + 12 * 0.81**6) / 234)
    assert np.mean(errors) == pytest.approx(truth, rel=0.08)


@given(st.integers(0, 10**6))
def test_the_overlap_equals_a_literal_sum(seed):
    rng = np.random.default_rng(seed)
    (z, u), reach = rng.normal(size=(2, 3, 30)), rng.integers(0, 8, 3)
    for a, b, most, found in zip(z, u, reach, overlap_ratio(z, u, np.arange(3), reach)):
        past = [b[j:] @ a[:-j] for j in range(1, most + 1)]
        future = [b[:-j] @ a[j:] for j in range(1, most + 1)]
        expected = 2 * most * np.mean(past) * np.mean(future) / (a @ a) / (b @ b) if most else 0
        assert found == pytest.approx(expected, abs=1e-12)


def test_ewc_counts_only_the_cosines_that_an_instrument_spans():
    z, y = np.random.default_rng(0).normal(size=(2, 500))
    data = pd.DataFrame({"y": y, "z": z, "late": z * (np.arange(500) >= 400)})
    data["sparse"] = z * (np.arange(500) % 25 == 0)
    df = {
        name: model(f"y ~ [{name}]", data, horizons=0).fit(cov_type="EWC").t_test("y[h=0]").df_denom
        for name in ("z", "late", "sparse")
    }
    assert df["z"] == 25 and 3 <= df["late"] <= 6 and 3 <= df["sparse"] <= 10


def test_a_wald_test_over_many_horizons_warns():
    z, y = np.random.default_rng(0).normal(size=(2, 200))
    fit = model("y ~ [z]", pd.DataFrame({"y": y, "z": z}), horizons=24).fit()
    assert "25 constraints on 'y'" in said(fit.wald_test_terms)[1]
    assert "rejects too often" in said(lambda: fit.wald_test(np.eye(25)[:9]))[1]
    assert not said(lambda: fit.wald_test(np.eye(25)[:3]))[1]


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("balanced", [True, False])
def test_the_bias_of_unit_effects_is_no_shared_shock(corrected, balanced):
    rng = np.random.default_rng(0)
    z, w = rng.normal(size=(2, 45, 1000))
    data = long_frame(y=lfilter([1], [1, -0.8], z + w, axis=0), z=z)
    if not balanced:
        data = data[data["t"] >= rng.integers(10, 30, 1000)[data["unit"]]]
    projections = model("y ~ lag(y) + [z]", data, horizons=[2, 5], **TWO_WAY)
    assert projections.fit(bias_correction=corrected).cov_type == "cluster"


def sized(seed=0, units=40, dates=30):
    """A partly common shock, common errors, and a unit's size with and without its mean."""
    rng = np.random.default_rng(seed)
    shape = (dates + 20, units)
    s, y = (
        rng.normal(size=(2, *shape))
        + autoregressive(rng.normal(size=(shape[0], 2)), 0.5).T[..., None]
    )
    centred = np.broadcast_to(rng.normal(size=units), shape)
    return long_frame(y=y, s=s, centred=centred, size=centred + 5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "driscoll-kraay"},
        {"cov_type": "HAC"},
        {"cov_type": "HC3"},
        {"cov_kwds": {"groups": ["unit", "t"]}},
    ],
)
def test_a_combination_of_treatments_does_not_depend_on_their_origin(options):
    data, panel = sized(), {"absorb": "unit", **UNITS}
    far = model("y ~ [s + s:size]", data, horizons=6, **panel).fit(**options)
    near = model("y ~ [s + s:centred]", data, horizons=6, **panel).fit(**options)
    at_mean = far.combine({"s": 1, "s:size": 5})
    assert_allclose(at_mean.bse, near.combine({"s": 1}).bse, rtol=1e-5)


def test_sums_and_differences_take_the_wider_interval_too():
    rng = np.random.default_rng(0)
    shock, common = rng.normal(size=(2, 50, 1))
    slopes, z = 1 + rng.normal(size=60), np.tile(shock, 60)
    y = lfilter([1, 1, 1], [1], slopes * z, axis=0) + 2 * common + 0.3 * rng.normal(size=z.shape)
    data = long_frame(y=y, z=z).assign(large=lambda frame: frame["unit"] >= 30)
    projections = model("y ~ [z]", data, horizons=2, by="large", absorb="unit", **UNITS)
    fit, *others = (projections.fit(cov_type=c) for c in (None, "cluster", "driscoll-kraay"))
    gap = "y[state=True,h=0] - y[state=False,h=0]"
    for width in (
        lambda each: np.ptp(each.t_test(gap).conf_int()),
        lambda each: widths(each.scale(2).cumulate()),
    ):
        assert np.all(width(fit) >= 0.999 * np.maximum(*map(width, others)))
    states = fit.test_states(seed=0).summary_frame()
    assert states["std_err"].iloc[0] == pytest.approx(fit.t_test(gap).sd.item())
    assert fit.t_test(np.eye(6)).sd == pytest.approx(fit.bse.to_numpy())


def test_an_outcome_that_rests_on_one_date_does_not_speak_for_the_others():
    data = exposed("common")
    data.loc[data["t"] == 22, "z"] *= 30
    data["early"], data["late"] = data["y"].where(data["t"] < 30), data["y"].where(data["t"] >= 30)
    one, other = (
        model(f"{outcomes} ~ [z]", data, horizons=0, **TWO_WAY).fit()
        for outcomes in ("early + late", "late + early")
    )
    assert one.cov_type == "driscoll-kraay"
    assert_allclose(one.bse, other.bse[::-1])


def test_the_summary_says_how_many_errors_the_floor_raises_and_how_far():
    z, e = autoregressive(np.random.default_rng(0).normal(size=(2, 121)).T, 0.8).T
    data = pd.DataFrame({"y": np.diff(e, n=2, prepend=0), "z": z[1:]})
    projections = model("y ~ [z]", data, horizons=5)
    floored, bare = (projections.fit(cov_kwds={"maxlags": 4, "floor": x}) for x in (True, False))
    ratios = floored.bse / bare.bse
    expected = f"{(ratios > 1.005).sum()} of 6 errors, by a factor of up to {ratios.max():.2f}"
    assert dict(floored._facts)["Floor raises"] == expected
    assert "Floor raises" not in dict(bare._facts)


def test_reduced_form_sets_cover_when_the_units_share_six_events():
    rng, (unit, t) = np.random.default_rng(0), np.divmod(np.arange(10 * 40), 40)
    z = (rng.normal(size=40) * (np.arange(40) % 7 == 0))[t]
    outcomes = rng.normal(size=(40, 300))[t] + rng.normal(size=(400, 300))
    d, options = z + 0.3 * rng.normal(size=400), {"absorb": unit, "groups": unit, "time": t}
    projections = smc.IVImpulseResponse(outcomes, None, d, z, horizons=0, **options)
    band = said(projections.fit)[0].robust_band(residuals="reduced-form")
    assert np.mean([0 in found for found in band["conf_set"]]) > 0.92
