"""Bounds on the bias of weighted responses from an omitted variable."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sm_causal as smc
from tests.battery.saved_files import SAVED
from tests.response.test_variance import model_of

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.OverlapWarning")


def confounded(rows):
    rng = np.random.default_rng(0)
    z, w, hidden = rng.uniform(-1.7, 1.7, (3, rows))
    d = 1 * (0.3 * (z + w + hidden) + rng.normal(size=rows) > 0)
    y = d + z + 0.5 * (w + hidden) + rng.normal(size=rows)
    return pd.DataFrame({"z": z, "w": w, "hidden": hidden, "d": d, "y": y})


DATA = confounded(500)
POLICY = smc.IPWImpulseResponse.from_formula(
    "gdp + unemp ~ move",
    smc.datasets.load_policy(),
    propensity="lags(infl, 2) + lag(move)",
    horizons=[-2, 0, 1, 2, 3],
)
FIT = POLICY.fit("aipw")


def partial_r2(formula, name):
    fit = smf.ols(formula, DATA).fit()
    return fit.tvalues[name] ** 2 / (fit.tvalues[name] ** 2 + fit.df_resid)


def test_for_one_regression_the_bound_is_the_bias():
    short, long = (model_of(DATA, propensity=x).fit("ra") for x in ("z + w", "z + w + hidden"))
    strength = [partial_r2(f"{y} z + w + hidden", "hidden") for y in ("y ~ d +", "d ~")]
    bias = short.sensitivity(*strength).summary_frame()["bias"]
    assert_allclose(bias, short.params - long.params)


@pytest.mark.parametrize("method", ["ipw", "aipw", "ipwra", "overlap"])
def test_a_twin_of_the_omitted_variable_gives_its_bias(method):
    """It enters the outcome and the score's index linearly, so that the bound is nearly attained."""
    data = confounded(50_000)
    fit, long = (model_of(data, propensity=x).fit(method) for x in ("z + w", "z + w + hidden"))
    bias = fit.sensitivity(benchmark="w").summary_frame()["bias"].item()
    assert fit.params.item() - long.params.item() == pytest.approx(bias, rel=0.15)


def test_the_scale_of_the_bound_is_that_of_the_true_score_and_noise():
    """With r_y = 1 and r_d = 1/2, the squared bound is the noise times the mean of 1 / (p (1 - p))."""
    data = confounded(50_000)
    p = stats.norm.cdf(0.3 * data[["z", "w", "hidden"]].sum(axis=1))
    model = model_of(data, propensity="z + w + hidden")
    for estimand, expected in [
        ("all", 1 / (p * (1 - p))),
        ("treated", p / (1 - p) / p.mean() ** 2),
    ]:
        bounds = model.fit("aipw", estimand=estimand, interact=True).sensitivity(1, 0.5)
        assert bounds.summary_frame()["bias"].item() ** 2 == pytest.approx(
            expected.mean(), rel=0.04
        )


@given(st.integers(0, 19), st.floats(0.01, 0.5))
def test_the_robustness_values_bring_the_estimate_and_its_interval_to_zero(at, alpha):
    row = FIT.sensitivity(alpha=alpha).summary_frame().iloc[at]
    if FIT.bse.iloc[at] == 0:
        assert row["bias"] == 0 and np.isnan(row["robustness"])
        return
    at_value, at_alpha = (
        FIT.sensitivity(r, r, alpha=alpha).summary_frame().iloc[at]
        for r in row[["robustness", "robustness_alpha"]]
    )
    assert at_value["bias"] == pytest.approx(abs(row["coef"]))
    if FIT.pvalues.iloc[at] < alpha:
        assert at_alpha["lower"] * at_alpha["upper"] == pytest.approx(0, abs=1e-12)
    else:
        assert row["robustness_alpha"] == 0


def test_a_benchmark_goes_by_term_or_column_and_a_list_is_dropped_together():
    spellings = ["lags(infl,2)", ["lag(infl, 1)", "lag(infl, 2)"], "lag(infl, 1) + lag(infl, 2)"]
    first, *others = (FIT.sensitivity(benchmark=each).summary_frame() for each in spellings)
    for other in others:
        assert_allclose(other, first)
    everything = FIT.sensitivity(benchmark=["lags(infl, 2)", "lag(move)"])
    assert (everything.r2_outcome >= FIT.sensitivity(benchmark="lag(move)").r2_outcome).any()
    assert "as strong as lags(infl, 2) + lag(move)" in everything.summary().as_text()


def test_a_benchmark_keeps_the_rows_that_trimming_kept():
    model = model_of(DATA, propensity="z + w")
    kept = model.propensity.predict().min(axis=1) > 0.3
    on_those = model_of(DATA, propensity=model.propensity, subset=kept).fit("aipw")
    found, expected = (
        x.sensitivity(benchmark="w") for x in (model.fit("aipw", trim=0.3), on_those)
    )
    assert_allclose(found.summary_frame(), expected.summary_frame())


def test_scaling_moves_the_bounds_and_not_the_robustness():
    table, scaled = (fit.sensitivity().summary_frame() for fit in (FIT, FIT.scale(-2)))
    assert_allclose(scaled[["bias", "lower"]], table[["bias", "upper"]] * [2, -2])
    assert_allclose(scaled["robustness"], table["robustness"])


def test_the_summary_the_plot_and_a_pickle():
    bounds = pickle.loads(
        pickle.dumps(model_of(DATA, propensity="z + w").fit("aipw").sensitivity())
    )
    value, alpha = bounds.summary_frame()[["robustness", "robustness_alpha"]].iloc[0]
    text = " ".join(bounds.summary().as_text().split())
    assert f"would have to explain {value:.1%} of both" in text
    assert f"{alpha:.1%} to bring its 95% interval to zero" in text
    figure = FIT.sensitivity(0.3, 0.3).plot()
    shades = [shade.get_paths()[0].vertices[:, 1] for shade in figure.axes[0].collections]
    table = FIT.sensitivity(0.3, 0.3).summary_frame()[:5]
    assert_allclose(
        [y.max() for y in shades], [table["upper"].max(), (table.coef + table.bias).max()]
    )


def test_a_benchmark_that_could_explain_everything_gives_no_bound():
    bounds = model_of(DATA, propensity="z + w").fit("ra").sensitivity(benchmark="z", multiple=50)
    assert bounds.summary_frame()["upper"].item() == np.inf
    assert "bias is infinite" in bounds.summary().as_text() and bounds.plot().axes


def test_a_benchmark_that_the_weights_do_not_feel_is_pointed_out():
    """Each row has a twin with the opposite `w`, which therefore has no bearing on the decision."""
    twins = pd.concat([DATA, DATA.assign(w=-DATA["w"])], ignore_index=True)
    fit = model_of(twins, propensity="z + w").fit("aipw")
    assert "has no share of" in " ".join(str(fit.sensitivity(benchmark="w")).split())
    assert "has no share of" not in " ".join(str(fit.sensitivity(benchmark="z")).split())


@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_a_fit_from_an_earlier_release_has_bounds(folder):
    old = smc.IPWImpulseResponseResults.load(SAVED / folder / "response.pickle")
    weighting = old._record.weighting
    again = pickle.loads(pickle.dumps(old)).model.fit(weighting.method, trim=weighting.trim)
    assert_allclose(*(fit.sensitivity().summary_frame()["bias"] for fit in (old, again)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"r2_outcome": 1.2}, "r2_outcome must be a number of at least 0 and at most 1"),
        ({"r2_treatment": 1}, "r2_treatment must be a number of at least 0 and below 1"),
        ({"r2_treatment": -0.1}, "r2_treatment must be"),
        ({"r2_outcome": np.nan}, "r2_outcome must be"),
        ({"benchmark": "rate"}, r"'rate' is not among .* 'lags\(infl, 2\)', 'lag\(move\)'"),
        ({"benchmark": "Intercept"}, "is not among"),
        ({"benchmark": []}, "benchmark must be a covariate's name"),
        ({"multiple": 2}, "name one with benchmark="),
        ({"benchmark": "lag(move)", "multiple": 0}, "multiple must be a number above 0"),
        ({"alpha": 5}, "alpha must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(smc.InputError, match=message):
        FIT.sensitivity(**options)


def test_sums_over_horizons_are_refused():
    fit = smc.IPWImpulseResponse.from_formula("y ~ d", DATA, propensity="z", horizons=2).fit()
    with pytest.raises(smc.InputError, match="summed over horizons"):
        fit.cumulate().sensitivity()
