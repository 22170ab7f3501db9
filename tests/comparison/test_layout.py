"""What a table says of each fit, and how it lays out treatments, differences and outcomes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.tsa.ar_model import AutoReg

import sm_causal as smc
from tests.battery.cases import ROWS, clean_frame

DATA = clean_frame().reset_index(drop=True)
DATA["unit"], DATA["t"] = np.divmod(np.arange(ROWS), 11)
DATA = DATA.assign(pop=1 + DATA["unit"], late=DATA["t"] > 4, e=DATA["x"] + DATA["w"] / 2)

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")


def project(formula, **options):
    return smc.IVImpulseResponse.from_formula(formula, DATA, **{"horizons": 2} | options)


def notes(table):
    return " ".join(table.as_text().split())


def test_the_foot_has_fixed_effects_weights_and_clusters():
    panel = {"groups": "unit", "time": "t"}
    fits = {
        "A": project("y ~ [d]", **panel).fit(cov_type="HC1"),
        "B": project("y ~ [d]", absorb="unit + t", weights="pop", **panel).fit(
            cov_type="cluster", cov_kwds={"groups": ["unit", "t"]}
        ),
    }
    fits["B"].remove_data()
    foot = smc.compare(fits).table(labels={"unit": "Firm"}).as_frame().loc[""].droplevel(1)
    assert foot.loc["Fixed effects"].tolist() == ["", "Firm, t"]
    assert foot.loc["Weights"].tolist() == ["", "pop"]
    assert foot.loc["Clusters"].tolist() == ["", "Firm (12), t (11)"]
    assert "Clusters" not in smc.compare(fits["A"]).table().as_text()


def test_the_foot_keeps_names_whole_and_covers_static_fits_and_single_regressions():
    data = DATA.assign(**{"R and D": DATA["unit"], "a, b": DATA["t"]})
    fit = smc.IVImpulseResponse.from_formula(
        "y ~ [d]", data, horizons=1, absorb=["a, b"], weights="pop", groups="unit", time="t"
    ).fit(cov_type="cluster", cov_kwds={"groups": "R and D"})
    for each in (fit, fit.regression("y", 1)):
        text = notes(smc.compare(each).table(labels={"a, b": "Year"}))
        assert "Fixed effects Year Weights pop Covariance cluster Clusters R and D (12)" in text
    weighted = smc.SubsampleIV.from_formula("y ~ [d ~ z]", DATA).fit("relevance")
    for each in (weighted, weighted.impulse_response(1)):
        assert "Weights relevance Covariance" in notes(smc.compare(each).table())


def test_a_table_says_which_outcomes_allow_for_shared_shocks():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(30 * 40), 40)
    d, own, noise = rng.normal(size=(3, len(unit)))
    shared = d * rng.normal(size=40)[t] + noise
    data = pd.DataFrame({"unit": unit, "t": t, "d": d, "own": own, "shared": shared})
    both = smc.compare(
        smc.IVImpulseResponse.from_formula(
            "own + shared ~ [d]", data, horizons=0, groups="unit", time="t"
        ).fit()
    )
    table = both.table(wide=True)
    row = table.as_frame().loc[("Covariance", "")]
    assert row.tolist() == ["cluster", "max(Driscoll-Kraay, cluster)"]
    assert "Each error for shared is the wider of" in notes(table)


def test_a_difference_of_treatments_is_a_coefficient_of_another_regression():
    options = {"cov_type": "HC0"}
    fit = project("y ~ [d + w]").fit(**options)
    # b d + c w is b (d + w) + (c - b) w.
    expected = smf.ols("y ~ I(d + w) + w", DATA).fit(**options)
    table = smc.compare(fit).table(difference=True, digits=4, stars=False)
    frame = table.as_frame()
    assert list(frame) == ["d", "w", "Difference"]
    assert frame["Difference"].iloc[:2].tolist() == [
        f"{expected.params['w']:.4f}",
        f"({expected.bse['w']:.4f})",
    ]
    assert "per unit of each treatment. The difference is w less d." in notes(table)
    swapped = smc.compare(fit).table(difference=("d", "w"), digits=4, stars=False).as_frame()
    assert swapped["Difference"].iloc[0] == f"{-expected.params['w']:.4f}"


def test_a_difference_of_states_equals_the_t_test():
    fit = project("y + d ~ [w + x]", by="late").fit()
    frame = smc.compare(fit).table(difference="state", below="ci", digits=4).as_frame()
    test = fit.t_test("d[state=True,treatment=x,h=2] - d[state=False,treatment=x,h=2]")
    [(low, high)] = test.conf_int()
    assert frame.loc[("d", "2", "interval"), "Difference, x"] == f"[{low:.4f}, {high:.4f}]"
    with pytest.raises(smc.InputError, match="both states and treatments"):
        smc.compare(fit).table(difference=True)


def test_a_difference_has_no_stars_beside_an_unbounded_set():
    data = DATA.assign(late=DATA.index > 33, y=DATA["y"] + 50 * DATA["d"] * (DATA.index > 33))
    fit = smc.IVImpulseResponse.from_formula("y ~ [d ~ z]", data, horizons=0, by="late").fit()
    assert fit.t_test("y[state=True,h=0] = y[state=False,h=0]").pvalue < 0.01
    table = smc.compare(fit).table(difference=True)
    cell = table.as_frame()["Difference"].iloc[0]
    assert float(cell) > 0 and f"{cell}†" in notes(table) and "† Stars are left off" in notes(table)
    assert table.as_latex().isascii()
    for plain in (
        smc.compare(fit).table(stars=False),
        smc.compare(fit.cumulate()).table(difference=True),
    ):
        assert "†" not in plain.as_text()


def test_several_endogenous_regressors_in_a_static_table():
    fit = smc.SubsampleIV.from_formula("y ~ [d + e ~ z + x]", DATA).fit("full")
    frame = smc.compare(fit).table(below="robust").as_frame()["(1)"]
    [(low, high)] = fit.conf_set(treatment="e").intervals
    assert frame["e", "robust set"] == f"[{low:.2f}, {high:.2f}]"
    assert frame["Conditional F, d", ""] == f"{fit.first_stage.conditional_f['d']:.1f}"
    other = smc.SubsampleIV.from_formula("y ~ [I(d + e) + e ~ z + x]", DATA).fit("full")
    frame = smc.compare(fit).table(difference=True, stars=False).as_frame()["(1)"]
    assert frame["Difference", "e less d", "estimate"] == f"{other.params['e']:.2f}"
    assert [ax.get_title() for ax in smc.compare(fit).plot().axes] == ["d", "e"]


@pytest.mark.parametrize("difference", [True, "state", ("d", "x"), "d", 1])
def test_a_difference_that_no_fit_has(difference):
    with pytest.raises(smc.InputError, match="difference"):
        smc.compare(project("y ~ [d]").fit()).table(difference=difference)


def test_fits_of_different_outcomes_stand_side_by_side():
    both = smc.compare([project(f"{y} ~ [w]").fit() for y in "ydx"])
    frame = both.table().as_frame()
    assert list(frame) == [("y", "(1)"), ("d", "(2)"), ("x", "(3)")]
    assert (frame != "").all(axis=None)
    assert len(both.table(wide=False).as_frame()) == len(frame) + 12


def test_the_notes_say_what_was_done():
    fit = project("y ~ [d]", horizons=8).fit()
    score = smc.IPWImpulseResponse.from_formula("y ~ move", DATA, propensity="w", horizons=1)
    assert "effect on the treated" in notes(smc.compare(score.fit(estimand="treated")).table())
    text = notes(smc.compare({"A": fit, "B": fit.smooth(), "C": fit}).table())
    corrected = project("y ~ lag(y) + [d]").fit(bias_correction=True)
    assert "corrected for" in notes(smc.compare(corrected).table())
    assert "A, C: responses per unit of d. B: responses per unit of d, smoothed" in text


def test_a_combination_is_described_as_the_shock_that_it_is():
    fit = project("y ~ [d + e ~ z + x]").fit().combine({"d": 1, "e": -0.5}).scale(2)
    text = notes(smc.compare(fit).table(stars=False, labels={"d": "Rate"}))
    assert "Responses for a change of 2 in Rate and -1 in e." in text and "Conditional F" in text


def test_fits_that_share_a_print_name_are_numbered():
    fit, labels = project("y ~ [d]").fit(), {"a": "LP", "b": "LP"}
    both = smc.compare({"a": fit, "b": fit.scale(2), "c\nd": fit})
    assert list(both.table(labels=labels).as_frame()) == ["LP (1)", "LP (2)", "c d"]
    assert "LP (2): responses for a change of 2 in d" in notes(both.table(labels=labels))
    legend = both.plot(labels=labels).legends[0]
    assert [text.get_text() for text in legend.texts[:2]] == ["LP (1)", "LP (2)"]


def test_statsmodels_other_fits():
    ols = smf.ols("y ~ d", DATA).fit()
    fits = {
        "clustered": ols.get_robustcov_results("cluster", groups=DATA["unit"]),
        "weighted": smf.wls("y ~ d", DATA, weights=DATA["pop"]).fit(),
        "robust": smf.rlm("y ~ d", DATA).fit(),
        "autoregression": AutoReg(DATA["y"], 1, exog=DATA[["d"]]).fit(),
        "arrays": sm.OLS(DATA["y"].to_numpy(), DATA["d"].to_numpy()).fit(),
        "ARIMA": sm.tsa.ARIMA(DATA["y"], DATA[["d"]], order=(1, 0, 0)).fit(),
    }
    frame = smc.compare(fits).table(digits=4).as_frame()
    assert frame.loc[("d", "std. error"), "clustered"] == f"({fits['clustered'].bse[1]:.4f})"
    assert frame.loc[("d", "std. error"), "robust"] == f"({fits['robust'].bse['d']:.4f})"
    assert frame.loc[("Observations", ""), "autoregression"] == "131"
    assert frame.loc[("Clusters", "")].tolist()[:2] == ["12", ""]
    assert frame.loc[("Weights", "")].tolist()[:3] == ["", "yes", ""]
    assert len(smc.compare(fits).plot(params="d").axes[0].get_yticklabels()) == 6
    with pytest.raises(smc.InputError, match="several equations"):
        smc.compare(sm.tsa.VAR(DATA[["y", "d"]]).fit(1))


def test_multipliers_are_named_and_numbers_line_up_on_the_point():
    model = project("y ~ [d ~ z]", response="cumulative", cumulate_treatment=True)
    table = smc.compare(model.fit().scale(-20)).table()
    assert "Cumulative multipliers, for a change of -20 in d." in notes(table)
    mixed = project("y + w ~ [d ~ z]", response={"y": "cumulative"}, cumulate_treatment=True)
    assert "Responses per unit of d summed from t to t+h." in notes(
        smc.compare(mixed.fit()).table()
    )
    body = table.as_text().splitlines()[4:10]
    assert len({line.index(".") for line in body}) == 1
