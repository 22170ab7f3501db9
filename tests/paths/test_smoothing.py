"""Smooth paths: against the stacked regression that defines them, and through all that results do."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.interpolate import BSpline

import sm_causal as smc
from sm_causal.paths._smoothing import smoother
from tests.paths.test_results import FEW, model

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

DATA = smc.datasets.simulate_iv(300, n_instruments=2, strength=60)[0][["y", "d", "z1", "z2"]]


def project(formula="y ~ [d ~ z1 + z2]", data=DATA, horizons=8, **options):
    return smc.IVImpulseResponse.from_formula(formula, data, horizons=horizons, **options).fit()


FIT = project()
KINDS = {
    "projection": lambda: project("y + d ~ [d ~ z1]", horizons=range(-2, 7), by="lag(y) > 0"),
    "treatments": lambda: project("y ~ [z1 + z2]"),
    "dynamic": lambda: (
        smc.SubsampleIV.from_formula("y ~ [d ~ z1]", DATA)
        .fit("full")
        .impulse_response(6, robust=True)
    ),
    "corrected": lambda: project("y ~ lag(y) + [d]").model.fit(bias_correction=True),
    "weighted": lambda: model(horizons=6, by="z4 > 0").fit("ipw"),
    "restricted": lambda: model(horizons=6).fit("aipw").restrict("linear"),
}


def test_barnichon_and_brownlees_values(real_data):
    data = real_data("barnichon_brownlees.csv")
    fit = project("yg ~ I(yg) + pi + lags([yg, pi, ir], 4) + [ir]", data, 20)
    found = fit.smooth(194).scale(0.802327024988408).irf["yg"]
    assert_allclose(found[[0, 1, 10, 20]], [0, -0.189377969344, 0.146703133067, -0.065709407175])


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("horizons", [list(range(9)), [12, 1, 2, 8, 4, 5, 20]])
@pytest.mark.parametrize("instrument", ["d", "z1"])
def test_it_is_the_penalised_regression_of_all_horizons_stacked(instrument, horizons, order):
    knots = np.arange(min(horizons) - 3, max(horizons) + 5.0)
    splines = BSpline.design_matrix(np.array(horizons, float), knots, 3).toarray()[:, :-1]
    x, y = [], []
    for h, row in zip(horizons, splines):
        part = DATA.assign(y=DATA["y"].shift(-h)).dropna()
        part -= part.mean()
        x.append(
            np.outer(np.polyval(np.polyfit(part[instrument], part["d"], 1), part[instrument]), row)
        )
        y.append(part["y"])
    penalty = np.sqrt(500) * np.diff(np.eye(splines.shape[1]), order, axis=0)
    theta = np.linalg.lstsq(
        np.vstack([*x, penalty]), np.concatenate([*y, np.zeros(len(penalty))]), rcond=None
    )[0]
    fit = project("y ~ [d]" if instrument == "d" else "y ~ [d ~ z1]", horizons=horizons)
    assert_allclose(fit.smooth(500, order=order).params, splines @ theta, atol=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(-3, 12))
def test_a_polynomial_below_the_order_passes_through_any_penalty(seed, order, power):
    rng = np.random.default_rng(seed)
    horizons = rng.permutation(40)[: rng.integers(order + 2, 40)]
    path, weights = (
        np.polyval(rng.normal(size=order), horizons / 40),
        rng.lognormal(0, 2, len(horizons)),
    )
    matrix = smoother(horizons, path, np.eye(len(path)), weights, order, 10**power)[0]
    assert_allclose(matrix @ path, path, atol=1e-7)


def test_the_ends_of_the_penalty_are_the_raw_path_and_a_line():
    assert_frame_equal(FIT.smooth(0).summary_frame(), FIT.summary_frame())
    assert_allclose(np.diff(FIT.smooth(1e15).params, 2), 0, atol=1e-10)


def test_the_chosen_penalty_is_nearly_as_good_as_the_best_one_for_the_true_path():
    rng, horizons = np.random.default_rng(0), np.arange(40)
    truth, errors = 3 * np.sin(horizons / 4), 0.5 + horizons / 40
    cov = 0.3 ** np.abs(horizons[:, None] - horizons) * np.outer(errors, errors)
    draws = truth + rng.normal(size=(200, 40)) @ np.linalg.cholesky(cov).T

    def risk(penalty):
        found = [smoother(horizons, b, cov, np.ones(40), 2, penalty)[0] @ b for b in draws]
        return np.mean(((found - truth) / errors) ** 2)

    assert risk(None) < 1.2 * min(map(risk, [1, 3, 10, 30, 100])) < 0.6 * risk(0)


def test_a_path_that_happens_to_be_straight_is_not_given_the_variance_of_a_line():
    sums = np.tril(np.ones((30, 30)))
    cov = sums @ sums @ sums.T @ sums.T
    matrix = smoother(np.arange(30), np.arange(30.0), cov, np.ones(30), 2, None)[0]
    assert np.mean((matrix @ cov @ matrix.T).diagonal() / cov.diagonal()) < 1.001


def test_the_covariance_is_that_of_the_delta_method_plus_the_squared_gap():
    plain, aware = FIT.smooth(300, bias_aware=False), FIT.smooth(300)
    slopes = np.column_stack([FIT._derive(unit, FIT._cov).smooth(300).params for unit in np.eye(9)])
    assert_allclose(plain.cov_params(), FIT.cov_params(slopes))
    step = np.eye(9)[3] - np.eye(9)[0]
    gap = step @ (aware.params - FIT.params)
    assert_allclose(aware.t_test(step).sd ** 2, plain.t_test(step).sd ** 2 + gap**2)


def shared_shock_fit():
    rng = np.random.default_rng(0)
    unit, date = np.divmod(np.arange(20 * 60), 60)
    shock = rng.normal(size=60)[date] * rng.uniform(1, 2, 20)[unit]
    y = shock + rng.normal(size=60)[date] + rng.normal(size=len(unit))
    data = pd.DataFrame({"y": y, "d": shock, "unit": unit, "date": date})
    return project("y ~ [d]", data, groups="unit", time="date", absorb="unit")


def test_under_shared_shocks_a_sum_keeps_its_allowance_for_bias():
    fit = shared_shock_fit()
    plain, aware = (fit.smooth(1e6, bias_aware=x).cumulate() for x in (False, True))
    gap = aware.params - fit.cumulate().params
    # Intervals by date have more degrees of freedom, so their variance counts for a little less.
    assert fit._rivals and (aware.bse**2 >= 0.999 * (plain.bse**2 + 0.8 * gap**2)).all()


@pytest.mark.parametrize("penalty", [None, 1e9])
@pytest.mark.parametrize("kind", [*KINDS, "shared shock"])
def test_the_band_contains_the_raw_band_and_the_pointwise_intervals(kind, penalty):
    fit = KINDS.get(kind, shared_shock_fit)()
    steps = [lambda x: x, lambda x: x.scale(-2).cumulate()]
    if kind == "treatments":
        steps.append(lambda x: x.combine({"z1": 1, "z2": -1}).cumulate())
    for step in steps:
        smooth = step(fit.smooth(penalty))
        band = smooth.conf_band(0.1, **FEW)
        for inner in (step(fit).conf_band(0.1, **FEW), smooth.summary_frame(0.1)):
            assert (band["lower"].to_numpy() <= inner["lower"].to_numpy()).all()
            assert (band["upper"].to_numpy() >= inner["upper"].to_numpy()).all()


@pytest.mark.parametrize(
    ("kind", "test"),
    [
        ("projection", lambda x: x.test_states(**FEW)),
        ("projection", lambda x: x.cumulate().test_no_effect(by="state", **FEW)),
        ("treatments", lambda x: x.scale(3).test_treatments(**FEW)),
        ("treatments", lambda x: x.combine({"z1": 1, "z2": -1}).test_no_effect(**FEW)),
        ("weighted", lambda x: x.test_symmetry(**FEW)),
    ],
)
def test_tests_of_whole_paths_use_the_raw_estimates_and_say_so(kind, test):
    fit = KINDS[kind]()
    raw, smooth = test(fit), test(fit.smooth())
    assert_frame_equal(smooth.summary_frame(), raw.summary_frame())
    assert "raw estimates" in " ".join(str(smooth).split()) and "raw" not in str(raw).split()


def test_the_penalty_reproduces_the_path_and_follows_the_units_of_the_treatment_alone():
    smooth = FIT.smooth()
    assert FIT.penalty is None and smooth.params.equals(FIT.smooth(smooth.penalty["y"]).params)
    other = project(data=DATA.assign(y=DATA["y"] * 1e6, d=DATA["d"] * 1e-3)).smooth()
    assert_allclose(other.penalty, smooth.penalty * 1e-6)
    assert_allclose(other.conf_int(), smooth.conf_int() * 1e9)


def test_placebos_and_exact_responses_stay_and_each_path_is_smoothed_alone():
    fit = project("y + d ~ [d ~ z1 + z2]", horizons=range(-3, 9))
    raw, found = fit.summary_frame(), fit.smooth().summary_frame()
    fixed = (raw["horizon"] < 0) | (raw.index == "d[h=0]")
    assert_frame_equal(found[fixed], raw[fixed])
    assert (found["coef"] != raw["coef"])[~fixed].all()
    assert_frame_equal(found[["nobs", "fvalue"]], raw[["nobs", "fvalue"]])
    assert_frame_equal(found.loc[FIT.params.index], FIT.smooth().summary_frame())


def test_a_missing_response_stays_missing_and_spoils_no_other():
    data = DATA.assign(late=DATA["y"].where(DATA.index < 40))
    fit = project("late ~ [d]", data, [0, 1, 2, 3, 4, 60])
    assert fit.params.isna().tolist() == [False] * 5 + [True]
    found = fit.smooth(50).summary_frame()
    assert found.iloc[-1][["coef", "std_err"]].isna().all()
    assert_allclose(found["coef"][:5], project("late ~ [d]", data, 4).smooth(50).params)
    assert (found["std_err"][:5] > 0).all()


def test_a_path_with_too_few_free_horizons_is_named_and_left():
    fit = project("y + d ~ [d ~ z1]", horizons=3)
    with pytest.warns(smc.DataWarning, match="stay as they are: 'Response of d to d'"):
        smooth = fit.smooth()
    assert smooth.irf["d"].equals(fit.irf["d"]) and smooth.penalty.isna().tolist() == [False, True]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_response_smooths_and_says_so(kind):
    fit = KINDS[kind]()
    before, smooth = fit.summary().as_text(), fit.smooth()
    assert type(smooth) is type(fit) and fit.summary().as_text() == before
    assert_frame_equal(*(x.conf_band(**FEW) for x in (smooth.scale(-2), fit.scale(-2).smooth())))
    ahead = smooth.irf.loc[0:]
    assert_allclose(smooth.cumulate().irf.loc[0:], ahead.cumsum())
    assert smooth.test_no_effect(**FEW).summary_frame()["pvalue"].notna().all()
    summary = " ".join(smooth.cumulate().summary().as_text().split())
    assert "Smoothed: toward a line" in summary and "Barnichon and Brownlees" in summary
    assert "smoothed toward a line" in " ".join(smc.compare(smooth).table().as_text().split())
    assert len(smooth.plot(raw=True).axes[0].lines) > len(smooth.plot().axes[0].lines)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_smoothing_and_saving_may_come_in_either_order(kind, remove_data):
    def reloaded(fit):
        file = io.BytesIO()
        fit.save(file, remove_data)
        return type(fit).load(io.BytesIO(file.getvalue()))

    fit = KINDS[kind]()
    first, second = reloaded(fit).smooth(), reloaded(fit.smooth())
    assert (
        first.summary().as_text() == second.summary().as_text() == fit.smooth().summary().as_text()
    )
    pd.testing.assert_series_equal(first.penalty, second.penalty)
    assert_frame_equal(first.conf_band(**FEW), second.conf_band(**FEW))
    assert (second._raw.model.endog is None) == (second.model.endog is None)


@pytest.mark.parametrize("how", ["symmetric", "linear"])
def test_a_restriction_survives_though_the_levels_have_different_rows(how):
    fit = model(horizons=8).fit("aipw", trim=0.1)
    assert fit.summary_frame().query("horizon == 1")["nobs"].nunique() == 2
    irf = fit.restrict(how).smooth().irf["y"]
    assert_allclose(irf[1], -irf[-1])


def test_a_wald_test_may_take_one_constraint_from_each_path():
    smooth = KINDS["treatments"]().smooth()
    assert smooth.wald_test("y[treatment=z1,h=2] = 0, y[treatment=z2,h=4] = 0").pvalue > 0
    assert smooth.wald_test("y[treatment=z1,h=2] = y[treatment=z1,h=4]").pvalue > 0


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: FIT.smooth(-1), "at least 0"),
        (lambda: FIT.smooth("auto"), "penalty must be a number"),
        (lambda: FIT.smooth(np.inf), "penalty must be a number"),
        (lambda: FIT.smooth(order=0), "order"),
        (lambda: FIT.smooth(order=5), "1, 2, 3 or 4"),
        (lambda: FIT.smooth(bias_aware=1), "True or False"),
        (lambda: FIT.smooth(lam=1), "penalty"),
        (lambda: project(horizons=range(-4, 3)).smooth(), "needs 4 horizons"),
        (lambda: FIT.smooth().cumulate().smooth(), "smooth already"),
        (lambda: FIT.smooth().robust_band(), r"smoothed .* before smooth\(\)"),
        (lambda: FIT.smooth().scale(2).plot(bands="robust"), r"before smooth\(\)"),
        (lambda: FIT.smooth().test_overidentification(), r"before smooth\(\)"),
        (lambda: FIT.smooth().regression("y", 1), r"before smooth\(\)"),
        (lambda: project("y ~ [d]").smooth().sensitivity(), r"before smooth\(\)"),
        (lambda: KINDS["projection"]().smooth().test_states(robust=True), r"before smooth\(\)"),
        (
            lambda: project("y ~ [d + z1 ~ z1 + z2]").smooth().combine({"d": 1}).robust_band(),
            "smoothed",
        ),
        (lambda: FIT.smooth().wald_test("y[h=1] = 0, y[h=2] = 0"), "one smooth path"),
        (lambda: FIT.smooth().f_test(np.eye(9)), "one smooth path"),
        (lambda: FIT.smooth().wald_test_terms(), "one smooth path"),
        (lambda: model(horizons=6).fit().smooth().restrict("linear"), r"before smooth\(\)"),
    ],
)
def test_what_smoothing_refuses(request_, message):
    with pytest.raises(smc.InputError, match=message):
        request_()
