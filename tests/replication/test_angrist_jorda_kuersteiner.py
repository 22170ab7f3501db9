"""Angrist, Jordà and Kuersteiner (2018), and Jordà and Taylor (2016)."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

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


def test_the_script_draws_its_figure(script, data_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script["main"](data_folder)
    assert (tmp_path / "responses.png").stat().st_size > 10_000


def test_jorda_and_taylors_table_8(example, data_folder):
    fit = example("jorda_taylor")["fit"](data_folder)
    assert_allclose(fit.params, [-0.17, -0.55, -0.61, -0.88, -1.14], atol=0.005)
