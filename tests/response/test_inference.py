"""Bands, joint tests, restrictions, diagnostics and the plot."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import sm_causal as smc

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.OverlapWarning")

DATA = smc.datasets.simulate_policy(300, strength=0.5, effect=-0.3)[0]


def fitted(formula="y + g ~ d", data=DATA, method="aipw", horizons=3, **options):
    return smc.IPWImpulseResponse.from_formula(
        formula, data, propensity="z1 + z2 + z3", horizons=horizons, **options
    ).fit(method)


FIT = fitted()


def inside(cov, critical):
    """P(max |t| <= critical), by numerical integration."""
    errors, bound = np.sqrt(np.diag(cov)), np.full(len(cov), critical)
    return stats.multivariate_normal(cov=cov / np.outer(errors, errors), seed=0).cdf(
        bound, lower_limit=-bound
    )


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.32])
@pytest.mark.parametrize("fit", [FIT, FIT.restrict("linear")], ids=["free", "restricted"])
def test_every_band_follows_alpha(fit, alpha):
    band, points = fit.conf_band(alpha, reps=50_000).iloc[:3], fit.summary_frame(alpha).iloc[:3]
    critical = (band["upper"] - band["coef"]) / band["std_err"]
    assert inside(fit.cov_params().to_numpy()[:3, :3], critical.mean()) == pytest.approx(
        1 - alpha, abs=0.006
    )
    assert_allclose(
        (points["upper"] - points["coef"]) / points["std_err"], stats.norm.isf(alpha / 2)
    )
    for shade, frame in zip(
        fit.plot(alpha).axes[0].collections, [fit.conf_band(alpha)[:3], points], strict=True
    ):
        assert_allclose(shade.get_paths()[0].vertices[:, 1].max(), frame["upper"].max())
    assert f"{points['upper'].iloc[0]:.4f}" in fit.summary(alpha).as_text()


def test_the_joint_tests_equal_the_law_of_the_largest_t():
    params, cov = FIT.params.to_numpy()[6:], FIT.cov_params().to_numpy()[6:, 6:]
    for test, matrix in [
        (FIT.test_no_effect, np.eye(6)),
        (FIT.test_symmetry, np.tile(np.eye(3), 2)),
    ]:
        variance = matrix @ cov @ matrix.T
        largest = np.abs(matrix @ params / np.sqrt(np.diag(variance))).max()
        row = test(reps=50_000).summary_frame().set_index("outcome").loc["g"]
        assert row["statistic"] == pytest.approx(largest)
        assert row["pvalue"] == pytest.approx(1 - inside(variance, largest), abs=0.006)


def test_another_outcome_changes_no_band_or_test():
    alone = fitted("g ~ d")
    assert_allclose(FIT.conf_band()["upper"][6:], alone.conf_band()["upper"])
    assert (
        FIT.test_symmetry().summary_frame()["pvalue"][1]
        == alone.test_symmetry().summary_frame()["pvalue"][0]
    )


def test_symmetry_is_generalised_least_squares_within_each_horizon():
    pair = ["y[d=-1,h=2]", "y[d=1,h=2]"]
    g, inverse = np.array([-1, 1]), np.linalg.inv(FIT.cov_params().loc[pair, pair])
    variance = 1 / (g @ inverse @ g)
    restricted = FIT.restrict("symmetric")
    assert_allclose(restricted.params[pair], g * variance * (g @ inverse @ FIT.params[pair]))
    assert_allclose(restricted.bse[pair], np.sqrt(variance))
    assert restricted.free_bse["y[d=1,h=2]"] == pytest.approx(np.sqrt(variance))
    largest = FIT.test_symmetry().summary_frame()["statistic"].max()
    assert restricted.test_restriction().statistic == pytest.approx(largest)


def test_the_forms_of_a_restriction_agree():
    matrix = np.kron(np.eye(2), np.kron([[-1], [1]], np.eye(3)))
    expected = FIT.restrict("symmetric")
    for how in ["linear", [-1, 1], matrix, lambda a: matrix @ a, lambda a: matrix @ np.sinh(a)]:
        found = FIT.restrict(how)
        assert_allclose(found.params, expected.params, atol=1e-7)
        assert_allclose(found.cov_params(), expected.cov_params(), atol=1e-8)


def test_linear_responses_are_proportional_to_the_move():
    five = DATA.assign(d=0.25 * DATA["d"] * (1 + (DATA["z4"] > 0)))
    irf = fitted("y ~ d", five).restrict("linear").irf["y"]
    assert_allclose(irf, np.outer(irf[0.25] / 0.25, [-0.5, -0.25, 0.25, 0.5]))


def test_full_weights_give_the_wald_test():
    fit = fitted("y ~ d")
    test, wald = (
        fit.restrict("symmetric", weights="full").test_restriction(),
        fit.wald_test(np.tile(np.eye(3), 2)),
    )
    assert_allclose([test.statistic, test.pvalue, test.df], [wald.statistic, wald.pvalue, 3])


@pytest.mark.parametrize("cov_type", ["HC0", "EWC"])
def test_the_allowance_for_bias_moves_a_restrictions_errors_and_not_its_estimates(cov_type):
    model = fitted("y ~ d").model
    aware, usual = (model.fit(cov_type=cov_type, bias_aware=b) for b in (True, False))
    for weights in ("block", "full"):
        found, expected = (fit.restrict("symmetric", weights=weights) for fit in (aware, usual))
        assert_allclose(found.params, expected.params)
        assert not np.allclose(found.bse, expected.bse)
        assert_allclose(aware.scale(-2).restrict("symmetric", weights=weights).irf, -2 * found.irf)
    assert_allclose(*(fit.cumulate().restrict("symmetric").params for fit in (aware, usual)))
    test, wald = found.test_restriction(), aware.wald_test(np.tile(np.eye(3), 2))
    assert_allclose([test.statistic, test.pvalue], [wald.statistic, wald.pvalue])


def test_the_overlap_warning_leads_with_the_arm_that_is_worth_least():
    data = smc.datasets.simulate_policy(300, strength=1.8)[0]
    data.loc[data["z3"].idxmax(), "d"] = 0
    with pytest.warns(smc.OverlapWarning) as caught:
        table = fitted("y ~ d", data).overlap()
    level = (table["effective_n"] / table["count"]).idxmin()
    worth, count = table.loc[level, ["effective_n", "count"]]
    lead = f"Poor overlap: the arm at d = {level} is worth only {worth:.1f} of its {count:.0f} rows"
    assert str(caught[0].message).startswith(lead) and worth < 5


def test_a_missing_horizon_and_horizon_zero_leave_the_rest_alone():
    with pytest.warns(smc.DataWarning, match="NaN"):
        fit = fitted(horizons=[0, 1, 2, 3, 299])
    names = FIT.params.index
    assert_allclose(fit.restrict("symmetric").params[names], FIT.restrict("symmetric").params)
    assert_allclose(fit.conf_band().loc[names, "upper"], FIT.conf_band()["upper"])
    assert_frame_equal(fit.test_symmetry().summary_frame(), FIT.test_symmetry().summary_frame())
    assert fit.t_test("y[d=1,h=1] = 0").sd == pytest.approx(FIT.bse["y[d=1,h=1]"])


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: FIT.restrict("convex"), "'symmetric', 'linear'"),
        (lambda: FIT.restrict(np.ones((5, 1))), "one row per response"),
        (lambda: FIT.restrict(np.ones((12, 2))), "identify only 1"),
        (lambda: FIT.restrict(lambda a: a[:2]), "start="),
        (lambda: FIT.restrict(np.eye(12)).test_restriction(), "nothing to test"),
        (lambda: fitted(horizons=24).restrict("linear", weights="full"), "weights='block'"),
        (lambda: fitted(levels=[1]).test_symmetry(), "equally far"),
        (lambda: fitted("y ~ d + z1"), "propensity="),
        (lambda: FIT.model.fit(interact=True), "'ipw' does not have"),
        (lambda: fitted(levels=[0, 1]), "includes the baseline"),
    ],
)
def test_requests_that_cannot_be_met(request_, message):
    with pytest.raises(smc.InputError, match=message):
        request_()


def test_diagnostics_equal_their_definitions():
    prob, rise, hold = FIT.propensity.predict(), DATA["d"] == 1, DATA["d"] == 0
    weights = rise / prob[1]
    expected = [rise.sum(), prob[1].min(), weights.mean(), weights.sum() ** 2 / (weights**2).sum()]
    assert_allclose(
        FIT.overlap().loc[1, ["count", "min_prob", "mean_weight", "effective_n"]], expected
    )
    z = DATA["z3"] / DATA["z3"].std(ddof=0)
    gaps = [
        z[rise].mean() - z[hold].mean(),
        np.average(z, weights=weights) - np.average(z, weights=hold / prob[0]),
    ]
    assert_allclose(FIT.balance().loc[(1, "z3")], gaps)
    assert (
        FIT.model.fit(trim=0.2).overlap().loc[1, "trimmed"]
        == (prob[[0, 1]].min(axis=1) <= 0.2).sum()
    )


def test_the_plot_is_a_grid_with_shared_rows_and_an_overlay():
    other = fitted("g ~ d", method="ipw", levels=[1])
    figure = FIT.plot(other=other)
    assert len(figure.axes) == 4
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim() != figure.axes[2].get_ylim()
    own, overlay, zero = (line.get_ydata() for line in figure.axes[3].lines)
    assert_allclose([own, overlay], [FIT.irf["g", 1], other.params])
    assert not any(zero)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["aipw", "ipw", "95% simultaneous", "95% pointwise"]
