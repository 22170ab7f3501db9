"""Yogo (2004), and Casini, McCloskey, Rolla and Pala (2025)."""

import pytest
from numpy.testing import assert_allclose

from tests.pages import DOCS

# The published estimate, and its 95% interval where one is given; on all rows and on theirs.
PUBLISHED = {
    ("2sls", "dny2", "dnf2"): ([1.14, 0.83, 1.45], [1.13]),
    ("2sls", "dny2", "drf2"): ([0.97], [0.92, 0.56, 1.28]),
    ("2sls", "policy_news_30min", "dnf2"): ([1.10, 0.17, 2.02], [1.11, 0.19, 2.02]),
    ("2sls", "policy_news_30min", "drf2"): ([0.96, 0.41, 1.51], [0.97, 0.42, 1.51]),
    ("gmm", "dny2", "dnf2"): ([-0.27, -4.90, 4.36], [0.65, -0.02, 1.31]),
    ("gmm", "dny2", "drf2"): ([1.31, -3.74, 6.35], [0.86, 0.29, 1.43]),
    ("gmm", "policy_news_30min", "dnf2"): ([1.07, 0.17, 1.98], [1.07, 0.17, 1.96]),
    ("gmm", "policy_news_30min", "drf2"): ([0.94, 0.36, 1.51], [0.94, 0.38, 1.50]),
}


def test_yogos_us_figures(example, data_folder):
    two_stage, liml = (example("yogo")["fit"](data_folder, method) for method in ("2sls", "liml"))
    found = [two_stage.first_stage.effective_f, two_stage.params["rrf"], liml.params["rrf"]]
    assert_allclose(found, [8.14, 0.06, 0.03], atol=0.005)


@pytest.fixture(scope="module")
def script(example):
    return example("casini_mccloskey_rolla_pala")


def test_the_daily_fomc_table(script, data_folder):
    table = script["table"](script["load"](data_folder))
    for key, columns in PUBLISHED.items():
        for sample, figures in zip(("all", "theirs"), columns):
            found = table.loc[(*key, sample)].iloc[: len(figures)]
            assert_allclose(
                found, figures, atol=0.015 if key[0] == "gmm" else 0.01, err_msg=str(key)
            )
    assert_allclose(script["authors_f"](script["load"](data_folder)), [8.09, 54.78], atol=0.005)


def test_the_search_drops_the_crisis(script, data_folder):
    data = script["load"](data_folder)
    kept = script["search"](data).subsample
    assert not kept[data["fomc"] == 0]["2007-08-15":"2008-06-15"].any()
    assert kept["2005":"2006"].all()


def test_with_30_minute_news_the_weight_lies_in_the_calm_years(script, data_folder):
    fit = script["search"](script["load"](data_folder), treatment="policy_news_30min").weighted
    assert fit.weights["2010":"2012"].sum() > fit.weights.sum() / 2
    assert "The two describe different periods" in " ".join(fit.summary().as_text().split())


@pytest.mark.filterwarnings("ignore:The instrument still moves")
def test_the_script_runs_the_whole_application(script, data_folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script["main"](data_folder)
    assert "exclusion restriction" in capsys.readouterr().out and (tmp_path / "fomc.png").exists()


@pytest.mark.filterwarnings("ignore:With 4 serially correlated")
def test_the_guide_gives_the_weights_gains_and_losses_as_they_are(example, data_folder):
    page = (DOCS / "guides" / "iv.md").read_text(encoding="utf-8")
    figures = example("first_stage_weights")["table"](data_folder)
    cells = [f"{row.coef:.2f} ({row.std_err:.2f})" for row in figures.itertuples()]
    assert [cell for cell in cells if cell not in page] == []
