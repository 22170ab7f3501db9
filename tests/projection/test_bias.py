"""The corrections for bias, against regressions by hand and published figures."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS, IVLIML
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import sm_causal as smc
from tests.projection.samples import ahead, panel, series
from tests.projection.test_model import numbers, text

DATA = series(root=0.9)
PANEL = panel(lost=0.1).assign(size=lambda frame: np.exp(frame["z2"] / 2))
UNITS = {"groups": "unit", "time": "t"}
EFFECTS = {"absorb": ["unit", "t"], **UNITS}
PUBLISHED = {"cov_type": "cluster", "cov_kwds": {"use_correction": False}}
model = smc.IVImpulseResponse.from_formula


def corrected(formula, data, fit=None, **options):
    return model(formula, data, **options).fit(bias_correction=True, **(fit or {}))


def samples(frame):
    """The complete rows, and their two halves."""
    frame = frame.dropna()
    first = frame["t"] <= np.floor(frame.groupby("unit")["t"].transform("median"))
    return frame, frame[first], frame[~first]


def jackknife(whole, first, second):
    return 2 * whole - (first + second) / 2


@pytest.mark.parametrize(
    ("bracket", "theirs", "options", "method"),
    [
        ("[d]", "d", {}, "2sls"),
        ("[d ~ z1 + z2]", "[d ~ z1 + z2]", {"weights": "size"}, "2sls"),
        ("[d ~ z1 + z2]", "[d ~ z1 + z2]", {}, "liml"),
        ("[w + d ~ w + z1]", "w + [d ~ z1]", {}, "2sls"),
        ("[d ~ z1]", "[d ~ z1]", {"by": "sector > 0"}, "2sls"),
        ("[d ~ z1]", "[d ~ z1]", {"response": "cumulative"}, "2sls"),
    ],
)
def test_the_jackknife_combines_three_of_linearmodels_fits(bracket, theirs, options, method):
    options = {"horizons": 2, "absorb": "unit", **UNITS, **options}
    fit = corrected(f"y ~ x + {bracket}", PANEL, {"method": method}, **options)
    frame = PANEL.assign(y=ahead(PANEL, "y", 2, options.get("response", "level")))
    if "by" in options:
        frame = frame.query("sector > 0")
    each = []
    for rows in samples(frame):
        weights = rows["size"] if "weights" in options else None
        estimator = {"2sls": IV2SLS, "liml": IVLIML}[method]
        found = estimator.from_formula(f"y ~ 1 + x + C(unit) + {theirs}", rows, weights=weights)
        each.append(found.fit().params["d"])
    assert fit.params.iloc[-1] == pytest.approx(jackknife(*each), rel=1e-8)


@pytest.mark.parametrize("instruments", ["z1", "z1 + z2"])
def test_a_multiplier_is_the_ratio_of_two_corrected_regressions(instruments):
    sums = {"response": "cumulative", "cumulate_treatment": True, "weights": "size"}
    fit = corrected(f"y ~ x + [d ~ {instruments}]", PANEL, horizons=2, **sums, **EFFECTS)
    frame = PANEL.assign(**{name: ahead(PANEL, name, 2, "cumulative") for name in "yd"}).dropna()

    def regress(left, right, rows):
        return smf.wls(f"{left} ~ x + C(unit) + C(t) + {right}", rows, weights=rows["size"]).fit()

    frame["fitted"] = regress("d", instruments, frame).fittedvalues
    above, below = (
        jackknife(*(regress(name, "fitted", rows).params["fitted"] for rows in samples(frame)))
        for name in "yd"
    )
    assert fit.params.iloc[-1] == pytest.approx(above / below, rel=1e-8)


def test_the_jackknife_gives_romer_and_romers_figures_in_mei_sheng_and_shi(real_data):
    data = real_data("romer_romer_crises.csv")
    options = {"absorb": ["COUNTDUMS", "halfyear"], "groups": "COUNTDUMS", "time": "halfyear"}
    controls = " + ".join(data.filter(regex="^l").columns)
    crises = model(f"f7LNGDP ~ {controls} + [CRISIS]", data, horizons=0, **options)
    for correct, expected in [(False, [-5.4322, 1.4911]), (True, [-6.2846, 1.6161])]:
        fit = crises.fit(bias_correction=correct, **PUBLISHED).scale(7)
        assert_allclose([fit.params.iloc[0], fit.bse.iloc[0]], expected, atol=5e-5)


def test_the_published_errors_follow_the_authors_matrices_with_weights_and_an_instrument():
    fit = corrected("y ~ x + [d ~ z1]", PANEL, PUBLISHED, horizons=0, weights="size", **EFFECTS)
    within, coefs = [], []
    for rows in samples(PANEL):
        root = np.sqrt(rows[["size"]].to_numpy())
        dummies = pd.get_dummies(rows[["unit", "t"]].astype(str)).to_numpy(float) * root
        columns = rows[["y", "d", "x", "z1"]] * root
        within.append(columns - dummies @ np.linalg.lstsq(dummies, columns, rcond=None)[0])
        z = within[-1][["z1", "x"]]
        coefs.append(np.linalg.solve(z.T @ within[-1][["d", "x"]], z.T @ within[-1]["y"]))
    whole, x = within[0], within[0][["d", "x"]]
    z = (2 * whole - pd.concat(within[1:]))[["z1", "x"]]
    scores = z.mul(whole["y"] - x @ jackknife(*coefs), axis=0).groupby(PANEL["unit"]).sum()
    influence = np.linalg.solve(whole[["z1", "x"]].T @ x, scores.T)[0]
    assert fit.bse.iloc[0] == pytest.approx(np.linalg.norm(influence), rel=1e-7)
    assert "The errors are theirs" in text(fit)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "nonrobust"},
        {"cov_type": "HC1"},
        {"cov_type": "HC3"},
        {"cov_type": "HAC"},
        {"cov_type": "driscoll-kraay"},
        {"cov_type": "cluster", "cov_kwds": {"groups": ["unit", "t"]}},
        {},
    ],
)
def test_the_jackknifes_errors_match_its_spread_when_one_half_has_the_shocks(options):
    rng, (unit, t) = np.random.default_rng(0), np.divmod(np.arange(30 * 80), 80)
    d, outcomes = (
        rng.normal(size=len(t)) * np.where(t < 40, 0.25, 1),
        rng.normal(size=(len(t), 100)),
    )
    noise = smc.IVImpulseResponse(outcomes, None, d, horizons=0, absorb=unit, groups=unit, time=t)
    if "cov_kwds" in options:
        options = options | {"cov_kwds": {"groups": [unit, t]}}
    fit = noise.fit(bias_correction=True, **options)
    # The first half has a seventeenth of the variation, which makes the spread 2.1 times the usual.
    assert fit.params.std() > 1.6 * noise.fit().params.std()
    assert fit.bse.mean() == pytest.approx(fit.params.std(), rel=0.2)


def test_the_jackknifes_clustered_error_is_that_from_leaving_out_one_unit_at_a_time():
    z, w = np.random.default_rng(0).normal(size=(2, 40, 150))
    y, (t, unit) = lfilter([1], [1, -0.8], z + w, axis=0), np.indices((12, 150))
    columns = {"y": y[-12:], "d": z[-12:], "t": t, "unit": unit}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def fit(rows):
        return corrected("y ~ lag(y) + [d]", rows, horizons=[3], absorb="unit", **UNITS)

    others = [fit(data[data["unit"] != left]).params.item() for left in range(150)]
    assert fit(data).bse.item() == pytest.approx(np.sqrt(149) * np.std(others), rel=0.02)


def test_dummies_are_unit_effects_too():
    fits = [
        corrected("y ~ x + [d ~ z1]", PANEL, {"cov_type": "HC0"}, horizons=2, **EFFECTS),
        corrected(
            "y ~ x + C(unit) + C(t) + [d ~ z1]", PANEL, {"cov_type": "HC0"}, horizons=2, **UNITS
        ),
    ]
    assert_allclose(*map(numbers, fits), rtol=1e-7)


@pytest.mark.parametrize("summed", [False, True])
def test_a_half_with_no_shocks_gives_no_estimate(summed):
    data = panel(lost=0).assign(d=lambda frame: frame["d"] * (frame["t"] > 7))
    with pytest.warns(smc.DataWarning, match=r"'y\[h=3\]'\. bias_correction=True also fits"):
        fit = corrected(
            "y ~ [d]", data, horizons=[0, 3], absorb="unit", cumulate_treatment=summed, **UNITS
        )
    assert fit.params.isna().tolist() == fit.bse.isna().tolist() == [False, True]


def recursion(path, controls, counts):
    """Herbst and Johannsen's formula, term by term."""
    x, found = (controls - controls.mean()).to_numpy(), []
    rows = len(x)
    cov = [x[j:].T @ x[: rows - j] / (rows - j - 1) for j in range(len(path))]
    memory = [1 + np.trace(np.linalg.solve(cov[0], each)) for each in cov]
    for h, (b, count) in enumerate(zip(path, counts)):
        found.append(b + sum(memory[j] * found[h - j] for j in range(1, h + 1)) / count)
    return found


def test_a_series_follows_herbst_and_johannsens_recursion():
    fits = model("y ~ lag(y) + x + [d ~ z1]", DATA, horizons=12)
    raw, fit = fits.fit(), fits.fit(bias_correction=True)
    controls = DATA[["x"]].assign(before=DATA["y"].shift())[1:]
    matrix = np.transpose([recursion(path, controls, 159 - np.arange(13)) for path in np.eye(13)])
    assert_allclose(fit.params, matrix @ raw.params)
    assert_allclose(fit.cov_params(), matrix @ raw.cov_params().to_numpy() @ matrix.T)
    assert_allclose(numbers(fit)[:, 2:], numbers(raw)[:, 2:])
    assert fit.llf == fit.model.loglike(fit.params) > fit.model.loglike(raw.params)


def test_each_outcome_and_treatment_is_corrected_with_its_own_controls():
    together = corrected("y + w ~ lag(outcome()) + [d + x]", DATA, horizons=6).irf
    for name in ("y", "w"):
        raw = model(f"{name} ~ lag({name}) + [d + x]", DATA, horizons=6).fit().irf[name]
        for treatment in ("d", "x"):
            expected = recursion(raw[treatment], DATA[[name]][:-1], 159 - np.arange(7))
            assert_allclose(together[name, treatment], expected)


@settings(max_examples=8)
@given(st.permutations(range(-3, 5)), st.integers(-6, 6))
def test_placebos_order_units_and_absorbed_seasons_change_no_correction(horizons, power):
    data = DATA.assign(season=np.arange(160) % 4, era=np.arange(160) // 50, size=np.exp(DATA["z2"]))
    formula = "y ~ lag(y) + x + C(season) + C(era) + [d]"
    plain = corrected(formula, data, horizons=4, weights="size")
    other = model(
        f"y ~ lag(y) + I(x * 1e{power}) + [d]",
        data,
        horizons=horizons,
        absorb="season + era",
        weights="size",
    )
    fit = other.fit(bias_correction=True)
    assert_allclose(fit.params[plain.params.index], plain.params, rtol=1e-7)
    assert fit.params["y[h=-3]"] == other.fit().params["y[h=-3]"]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("1", {"weights": "np.exp(np.sin(t / 5))"}),
        ("t", {"subset": "t // 6 % 3 > 0"}),
        ("1", {"by": "t // 8 % 2 > 0"}),
        ("0", {}),
    ],
)
def test_the_correction_removes_the_bias_with_weights_gaps_states_and_no_constant(formula, options):
    # The responses are 1 up to the horizon, so the bias is a sum over a band of the hat matrix.
    rows, horizon, changes = 90, 3, []
    for shock in np.random.default_rng(0).choice([-1.0, 1.0], (12, rows)):
        outcomes = {"y": np.convolve(shock, np.ones(horizon + 1))[:rows]}
        data = pd.DataFrame(outcomes | {"d": shock, "t": range(rows)})
        fits = model(f"y ~ {formula} + [d]", data, horizons=horizon, **options)
        changes.append(fits.fit(bias_correction=True).params.iloc[-1] - fits.fit().params.iloc[-1])
    used = data[: rows - horizon].query(options.get("subset") or options.get("by") or "t >= 0")
    x = used.assign(one=1)[{"0": [], "1": ["one"], "t": ["one", "t"]}[formula]].to_numpy(float)
    weights = np.exp(np.sin(used["t"].to_numpy() / 5)) if "weights" in options else np.ones(len(x))
    hat = (x * weights[:, None]) @ np.linalg.inv(x.T * weights @ x) @ x.T * weights
    apart = np.subtract.outer(used["t"].to_numpy(), used["t"].to_numpy())
    bias = -hat[(apart > 0) & (apart <= horizon)].sum() / weights.sum()
    assert np.mean(changes) == pytest.approx(-bias, rel=0.2, abs=1e-4)


def test_a_missing_response_takes_the_later_ones_with_it_and_says_so():
    with pytest.warns(smc.DataWarning, match=r"NaN too: 'y\[h=3\]'"):
        fit = corrected("y ~ lag(y) + [d]", DATA, horizons=3, subset="horizon() != 2 or x > 9")
    assert fit.params.isna().tolist() == [False, False, True, True]


CASES = {
    "split-panel jackknife": lambda: model(
        "d + y ~ x + [d + w ~ z1 + z2 + w]", PANEL, horizons=5, **EFFECTS
    ),
    "Herbst and Johannsen": lambda: model(
        "d + y ~ lag(y) + [d + x ~ z1 + z2 + x]", DATA, horizons=5
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_corrected_results_do_all_that_others_do_and_say_so(name):
    fit, raw = CASES[name]().fit(bias_correction=True), CASES[name]().fit()
    assert fit.params["d[treatment=d,h=0]"] == 1 and fit.bse["d[treatment=d,h=0]"] == 0
    derived = fit.scale(2).combine({"d": 1}).cumulate()
    assert_allclose(derived.irf["y"], 2 * fit.irf["y", "d"].cumsum())
    assert (fit.conf_band(reps=99)["upper"] >= fit.conf_int()[1]).all()
    assert fit.test_treatments(reps=99).summary_frame()["pvalue"].notna().any()
    for each in (fit, derived, fit.smooth()):
        assert name in text(each)
    table = "".join(str(smc.compare({"Raw": raw, "Other": fit}).table([0, 5])).split())
    assert name.replace(" ", "") in table and name not in text(raw)
    for bare in (False, True):
        file = io.BytesIO()
        fit.save(file, remove_data=bare)
        loaded = smc.IVImpulseResponseResults.load(io.BytesIO(file.getvalue()))
        assert text(loaded) == text(fit) and text(loaded.smooth()) == text(fit.smooth())
    for call in (fit.robust_band, fit.test_overidentification, fit.sensitivity):
        with pytest.raises(smc.InputError, match="Fit without bias_correction"):
            call()


def monthly_and_quarterly():
    dated = DATA.set_axis(pd.period_range("1990-01", periods=160, freq="M"))
    quarters = dated[["d"]][::3].to_timestamp().to_period("Q")
    return model("y ~ [d]", quarters, horizons=2, outcome_data=dated[["y"]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: model("y ~ [d]", DATA, horizons=[0, 1, 4]), r"horizon\(s\) 2, 3: use horizons=4"),
        (lambda: model("y ~ [d]", DATA, horizons=[1, 2]), r"horizon\(s\) 0"),
        (lambda: model("y ~ [d]", DATA, horizons=[-1, 0]), "a horizon above 0"),
        (lambda: model("y ~ [d]", DATA, cumulate_treatment=True), "multiplier"),
        (lambda: model("y + w ~ [d]", DATA, response={"w": "change"}), "those of 'w' leave out"),
        (monthly_and_quarterly, "'y' is on another calendar"),
        (lambda: model("y ~ [d]", PANEL, horizons=2, **UNITS), "this model has none"),
        (lambda: model("y ~ [d]", PANEL, horizons=2, absorb="sector + t", **UNITS), "has none"),
    ],
)
def test_a_fit_that_has_no_correction_says_why(build, message):
    with pytest.raises(smc.InputError, match=message):
        build().fit(bias_correction=True)


def test_the_option_is_strict():
    with pytest.raises(smc.InputError, match="bias_correction"):
        model("y ~ [d]", DATA).fit(bias_correction="jackknife")
