"""The bias of a projection from an omitted control."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_causal as smc

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")

LP = smc.IVImpulseResponse.from_formula


def panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 6)), columns=["x", "w", "hidden", "a", "b", "y"])
    data = data.assign(unit=data.index // 30, t=data.index % 30, pop=rng.uniform(1, 4, 600))
    data["a"] += 0.5 * data["x"] + 0.4 * data["hidden"] + 0.3 * data["w"]
    data["b"] += 0.5 * data["a"] - 0.6 * data["hidden"]
    data["y"] += data["a"] + data["x"] + 0.7 * data["hidden"] + 0.4 * data["w"]
    data["y"] += 0.5 * data["y"].shift(fill_value=0)
    return data.assign(s=data["t"] % 3 == 0, ahead=data.groupby("unit")["y"].shift(-1))


DATA = panel()


def partial_r2(formula, name, data, weights):
    fit = smf.wls(formula, data, weights=data[weights] if weights else 1.0).fit()
    return fit.tvalues[name] ** 2 / (fit.tvalues[name] ** 2 + fit.df_resid)


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "pop", "absorb": "unit + t"}, {"by": "s", "absorb": "unit"}],
    ids=str,
)
def test_the_bound_is_the_bias_from_a_known_omitted_control(options, several):
    bracket, other = ("[a + b]", " + b") if several else ("[a]", "")
    short, long = (
        LP(f"y ~ {x} + {bracket}", DATA, horizons=1, groups="unit", time="t", **options).fit()
        for x in ("x", "x + hidden")
    )
    rows = DATA.dropna()
    rows = rows[rows["s"]] if "by" in options else rows
    effects = "".join(f" + C({name})" for name in options.get("absorb", "").split(" + ") if name)
    strength = [
        partial_r2(f"{left} x + hidden{other}{effects}", "hidden", rows, options.get("weights"))
        for left in ("ahead ~ a +", "a ~")
    ]
    name = f"y[{'state=True,' if 'by' in options else ''}{'treatment=a,' if several else ''}h=1]"
    bias = short.sensitivity(*strength).summary_frame().loc[name, "bias"]
    assert bias == pytest.approx(abs(short.params[name] - long.params[name]), rel=1e-8)


def test_robustness_values_and_benchmarks_equal_sensemakrs():
    """The figures are those of PySensemakr 0.0.8 for `y ~ a + x + w`, with `w` as the benchmark."""
    fit = LP("y ~ x + w + [a]", DATA, horizons=[0]).fit(cov_type="nonrobust")
    table = fit.sensitivity().summary_frame()
    assert_allclose(table["robustness"], 0.53602324604, rtol=1e-8)
    # sensemakr counts one degree of freedom for the omitted control.
    assert_allclose(table["robustness_alpha"], 0.499674, rtol=1e-3)
    theirs = {
        1: [0.04869357556, 0.05120346726, 1.14966465303],
        3: [0.14608072668, 0.15521839546, 0.97503180806],
    }
    for multiple, expected in theirs.items():
        bounds = fit.sensitivity(benchmark="w", multiple=multiple)
        adjusted = fit.params - bounds.summary_frame()["bias"]
        assert_allclose(
            np.ravel([bounds.r2_treatment, bounds.r2_outcome, adjusted]), expected, rtol=1e-8
        )


def test_a_benchmark_may_be_each_outcomes_own_lags():
    both = LP("y + w ~ x + lags(outcome(), 2) + [a]", DATA, horizons=2).fit()
    alone = LP("w ~ x + lags(w, 2) + [a]", DATA, horizons=2).fit()
    found = both.sensitivity(benchmark="lags(outcome(), 2)").summary_frame()
    assert_allclose(found[3:], alone.sensitivity(benchmark="lags(w, 2)").summary_frame())


def test_a_loaded_and_scaled_fit_with_an_exact_response():
    fit, file = LP("y + a ~ x + [a]", DATA, horizons=2).fit(), io.BytesIO()
    fit.save(file)
    table = (
        type(fit)
        .load(io.BytesIO(file.getvalue()))
        .scale(2)
        .sensitivity(benchmark="x")
        .summary_frame()
    )
    assert_allclose(table["bias"], 2 * fit.sensitivity(benchmark="x").summary_frame()["bias"])
    assert table.loc["a[h=0]", ["bias", "lower", "upper"]].tolist() == [0, 2, 2]


@pytest.mark.parametrize(
    ("formula", "options", "benchmark", "message"),
    [
        ("y ~ x + [a ~ w]", {}, None, "this fit has an instrument"),
        ("y ~ x + [a]", {"cumulate_treatment": True, "response": "cumulative"}, None, "multiplier"),
        ("y ~ x + [a]", {}, "a", "'a' is not among the fit's covariates, which are 'x'"),
        ("y ~ [a]", {}, "x", "it has none"),
    ],
)
def test_refusals(formula, options, benchmark, message):
    with pytest.raises(smc.InputError, match=message):
        LP(formula, DATA, horizons=2, **options).fit().sensitivity(benchmark=benchmark)
