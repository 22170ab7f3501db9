"""Specification tests: their formulas, and what they detect."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import sm_causal as smc
from tests.propensity.literal import KINDS, Literal, fitted, functional, indicators


@pytest.mark.parametrize("kind", KINDS)
def test_moment_statistic(kind):
    fit, data = fitted(kind, 150)
    literal, w = Literal(fit), np.column_stack([data["z4"].shift(5).fillna(0), data["z3"] ** 2])
    frame = fit.test_specification(["lag(z4, 5)", "z3 ** 2"]).summary_frame()
    expected, df = [literal.moment_statistic(w[:, [j]]) for j in (0, 1)], literal.e.shape[1]
    assert frame["statistic"].tolist() == pytest.approx(expected, rel=1e-5)
    assert frame["pvalue"].tolist() == pytest.approx(
        stats.chi2.sf(frame["statistic"] * 146 / 150, df)
    )
    assert frame["nobs"].tolist() == [145, 150]
    joint = fit.test_specification("z4 + z4 ** 2", joint=True, use_correction=False).summary_frame()
    expected = literal.moment_statistic(np.column_stack([data["z4"], data["z4"] ** 2]))
    assert joint.loc[0, ["statistic", "df", "pvalue"]].tolist() == pytest.approx(
        [expected, 2 * df, stats.chi2.sf(expected, 2 * df)], rel=1e-5
    )


def test_the_default_is_the_models_own_variables():
    fit, data = fitted(nobs=150)
    literal, names = Literal(fit), ["z1", "z2", "z3"]
    moments = {name: literal.moment_statistic(data[[name]].to_numpy()) for name in names}
    assert fit.test_specification().statistic.to_dict() == pytest.approx(moments, rel=1e-4)
    sums = {name: indicators(data[name].to_numpy()) @ literal.e for name in names}
    assert fit.test_specification(kind="process", reps=19).statistic.to_dict() == pytest.approx(
        {name: functional(values, "cvm") for name, values in sums.items()}
    )


def test_a_panel_adds_up_the_terms_of_a_date():
    data = smc.datasets.simulate_policy(160)[0].assign(
        t=np.arange(160) % 40, i=np.arange(160) // 40
    )
    model = smc.OrderedPropensity.from_formula("d ~ z1 + z3", data, time="t", groups="i")
    fit = model.fit(cov_type="driscoll-kraay")
    expected = Literal(fit).moment_statistic(data[["z4"]].to_numpy(), data["t"].to_numpy())
    assert fit.test_specification("z4").statistic["z4"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", ["moment", "process"])
def test_an_omitted_covariate_and_an_omitted_square_are_detected(kind):
    fit = fitted(nobs=272, formula="d ~ z1 + z2")[0]
    assert fit.test_specification("z3", kind=kind).pvalue["z3"] < 0.01
    x, noise = np.random.default_rng(0).normal(size=(2, 272))
    data = pd.DataFrame({"d": np.digitize(0.5 * x + 0.5 * x**2 + noise, [0, 1.2]) - 1, "x": x})
    tested = "x ** 2" if kind == "moment" else "x"
    wrong, right = (
        smc.OrderedPropensity.from_formula(formula, data)
        .fit()
        .test_specification(tested, kind=kind)
        for formula in ("d ~ x", "d ~ x + I(x ** 2)")
    )
    assert wrong.pvalue[tested] < 0.01 < right.pvalue[tested]


@pytest.mark.parametrize("kind", ["moment", "process"])
def test_sums_that_the_fit_sets_to_zero_are_reported(kind):
    fit = fitted("multinomial", formula="d ~ I(1.0 * (z3 > 0)) + z2")[0]
    with pytest.warns(smc.DataWarning, match="nothing is left to test"):
        row = fit.test_specification(kind=kind).summary_frame().iloc[0]
    assert (row["statistic"], row["pvalue"]) == (0, 1)


def test_a_rejection_that_rests_on_a_rare_level_is_flagged():
    fit, data = fitted(nobs=400, strength=1.5)
    unlikely = (fit.predict()[1].between(0.005, 0.03) & (data["d"] != 1)).astype(float)
    with pytest.warns(smc.DataWarning, match="some level is rare"):
        fit.test_specification(unlikely.rename("quiet"), levels=1)


def test_variables_in_every_form():
    fit, data = fitted()
    expected = fit.test_specification("z4").pvalue.tolist()
    for same in (["z4"], "1e9 * z4", data["z4"][::-1], data[["z4"]], data["z4"].to_numpy()):
        assert fit.test_specification(same).pvalue.tolist() == pytest.approx(expected)
    twice = fit.test_specification(["z4", "2 * z4"], joint=True).pvalue
    assert twice.tolist() == pytest.approx(expected)
    tests = fit.test_specification("C(z1)")
    assert tests.pvalue.index.tolist() == ["C(z1)[T.0]", "C(z1)[T.1]"]
    ax = tests.plot(ax=Figure().subplots()).axes[0]
    assert ax.lines[0].get_xdata().tolist() == tests.pvalue.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "0 * z4"}, "is constant"),
        ({"variables": []}, "no variable"),
        ({"variables": "z44"}, "z44"),
        ({"kind": "score"}, "'moment', 'process'"),
        ({"method": "khmaladze"}, "kind='process'"),
        ({"variables": np.eye(90)[:, :50], "joint": True}, "100 moments"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(smc.InputError, match=message):
        fitted()[0].test_specification(**options)
