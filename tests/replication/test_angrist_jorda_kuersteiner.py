"""Angrist, Jordà and Kuersteiner (2018), and Jordà and Taylor (2016)."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_causal as smc
from tests.pages import DOCS

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture(scope="module")
def script(example):
    return example("angrist_jorda_kuersteiner")


@pytest.mark.parametrize("model", [1, 2, 3, 4])
def test_the_score_to_its_printed_digits(model, script, data_folder, real_data):
    score = script["fit_score"](script["load"](data_folder), model)
    table = real_data("ajk_reference_oprobit.csv").set_index(["model", "term"]).loc[model]
    assert (score.nobs, round(score.llf, 2)) == (192, table.loc["loglik", "reference"])
    effects = score.get_margeff().summary_frame().loc[0.25].loc[table.index[1:]]
    assert_allclose(
        effects[["coef", "std_err"]], table[["reference", "reference_se"]][1:], atol=0.0005
    )


def test_all_32_responses(script, data_folder, real_data):
    data = script["load"](data_folder)
    fits = script["authors_recipe"](data, script["fit_score"](data, 4))
    table = real_data("ajk_reference_irf.csv").rename(columns={"target_change": "level"})
    both = table.merge(pd.concat(fit.summary_frame() for fit in fits))
    assert len(both) == 32
    assert_allclose(both["coef"], both["reference"], atol=0.001)


def test_the_page_reports_the_sensitivity_of_their_responses(script, data_folder):
    data = script["load"](data_folder)
    fit = script["authors_recipe"](data, script["fit_score"](data, 4))[1]
    row, page = script["sensitivities"](fit).loc["ip[d=0.25,h=24]"], DOCS / "replication.md"
    line = "| {coef:.3f} | {robustness:.1%} | {robustness_alpha:.1%} | {futures:.3f} |".format(
        **row
    )
    assert line in page.read_text(encoding="utf-8")


def test_the_script_draws_its_figure(script, data_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script["main"](data_folder)
    assert (tmp_path / "responses.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("by", "interact", "expected", "digits"),
    [
        (None, False, [-0.17, -0.55, -0.61, -0.88, -1.14], 2),
        (None, True, [-0.2368, -0.7020, -0.7498, -0.9282, -1.2304], 4),
        ("boom", True, [-0.1852, -0.7601, -0.9645, -0.6823, -0.9523], 4),
    ],
    ids=["table 8, one regression", "table 8, one per arm", "table 9, slumps"],
)
def test_jorda_and_taylors_weighted_responses(by, interact, expected, digits, real_data):
    data = real_data("jt_austerity_panel.csv")
    model = smc.IPWImpulseResponse.from_formula(
        "ly ~ ftreatment",
        data,
        propensity="debtgdp + hply + dly + ldly + treatment + drprv + dlcpi + dlriy + stir + ltrate"
        " + cay + C(iso)",
        horizons=5,
        by=by,
        subset=(data["year"] >= 1980) & ~((data["iso"] == "CAN") & (data["year"] == 2005)),
        time="year",
        groups="iso",
    )
    # Portugal has no treated slump with outcomes at years 4 and 5, so the omitted country counts.
    adjust = "hply + dly + ldly + C(iso, Treatment('USA'))"
    fit = model.fit("ipwra", adjust=adjust, interact=interact)
    assert_allclose(fit.params[:5], expected, atol=0.5 * 10**-digits)
    assert ("[T.FIN]" in fit.summary().as_text()) == (by is not None)
