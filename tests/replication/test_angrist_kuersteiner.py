"""Angrist and Kuersteiner (2011), model (a), on Romer and Romer's meetings."""

import runpy

import numpy as np
import pytest

import sm_causal as smc
from tests.pages import DOCS

EXAMPLE = runpy.run_path(str(DOCS / "examples" / "angrist_kuersteiner.py"))
MONTHS = EXAMPLE["MONTHS"]


@pytest.fixture(scope="module")
def fitted(data_folder):
    with pytest.warns(smc.DataWarning, match="Dropped 7 row"):
        return EXAMPLE["fit"](data_folder)


def test_sims_statistics(fitted, real_data):
    score, production = fitted
    ours, table = (
        score.test_sims(production, MONTHS).summary_frame(),
        real_data("ak_reference_table1a.csv"),
    )
    assert ours["nobs"].tolist() == table["nobs"].tolist()
    np.testing.assert_allclose(ours["statistic"], table["orderedmodel_t"], atol=0.001)
    assert (ours["pvalue"] < 0.05).tolist() == (table["published_t"].abs() > 1.96).tolist()


def test_policy_matters_at_long_horizons_only(fitted):
    score, production = fitted
    pvalues = score.test_conditional_independence(production, MONTHS).pvalue["lnipnsa"]
    assert (pvalues[[3, 6, 9, 12]] > 0.10).all()
    assert (pvalues[[21, 24, 30, 36]] < 0.05).all()


@pytest.mark.filterwarnings("ignore:.*unit variance")
def test_the_papers_khmaladze_rejections_come_from_sweeping_down(fitted):
    rejects = EXAMPLE["papers_methods"](*fitted) <= 0.05
    assert rejects.index[rejects["BSK", "down"]].tolist() == list(range(7, 13))
    assert rejects.loc[7:, ("ASY", "down")].all()
    assert not rejects["BSK", "up"].any() and not rejects.loc[7:10, ("ASY", "up")].any()


def test_the_verdict_on_cuts_depends_on_the_direction(fitted):
    rejects = EXAMPLE["default_method"](*fitted, [-1]) <= 0.05
    assert not rejects["up"].any() and not rejects.loc[:7].any().any()
    assert rejects.loc[9:, ["down", "both"]].all().all()


@pytest.mark.filterwarnings("ignore:Dropped 7 row", "ignore:.*(discrete coord|unit variance)")
def test_the_example_prints_every_table(data_folder, capsys):
    EXAMPLE["main"](data_folder)
    printed = capsys.readouterr().out
    for part in ("Sims tests", "for rises", "for cuts", "tests: moments", "tests: process"):
        assert part in printed
