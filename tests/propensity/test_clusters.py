"""The score under the user's clusters, and in panels whose units share shocks."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

import sm_causal as smc
from tests.propensity.test_inference import panel, score

DATA = panel(36, 30, by_unit=0.5, by_date=0.5).assign(
    up=lambda data: 1 * (data["d"] > 0), region=lambda data: data["unit"] // 3
)
PROBIT = sm.Probit(DATA["up"], sm.add_constant(DATA["z"]))


def test_clusters_need_no_panel_and_equal_statsmodels():
    model = smc.OrderedPropensity.from_formula("up ~ z", DATA, freq="rows")
    fit = model.fit(cov_kwds={"groups": "region"})
    theirs = PROBIT.fit(disp=False, cov_type="cluster", cov_kwds={"groups": DATA["region"]})
    assert_allclose(fit.bse, theirs.bse[::-1], rtol=1e-6)
    assert fit.cov_kwds["groups"] == "region" and fit.t_test("z").df_denom == 11


def test_two_way_clusters_equal_statsmodels():
    with pytest.warns(smc.DataWarning, match="Only 12 clusters in one of the two ways"):
        fit = score(DATA, "up ~ z", cov_kwds={"groups": ["region", "t"], "use_correction": False})
    ways = DATA["region"].to_numpy(), DATA["t"].to_numpy()
    theirs = cov_cluster_2groups(PROBIT.fit(disp=False), *ways, use_correction=False)[0]
    assert_allclose(fit.bse, np.sqrt(theirs.diagonal())[::-1], rtol=1e-6)
    assert "one way only, by region" in " ".join(str(fit.test_specification("y")).split())


def test_tests_keep_the_clusters_after_saving():
    fit = score(DATA, cov_kwds={"groups": DATA["region"].to_numpy()})
    by_unit = score(DATA, cov_type="cluster")
    with pytest.warns(smc.DataWarning, match="correlated across groups"):
        other = by_unit.test_sims("y", [1]).summary_frame()
    before, after = (
        each.test_sims("y", [1]).summary_frame() for each in (fit, pickle.loads(pickle.dumps(fit)))
    )
    assert before.equals(after) and not before.equals(other)


def test_the_default_turns_to_dates_only_if_shocks_are_shared():
    alone, shared = panel(30, 40), panel(30, 40, by_date=0.6)
    assert score(alone).bse.equals(score(alone, cov_type="nonrobust").bse)
    fit, naive = score(shared), score(shared, cov_type="nonrobust")
    assert (fit.bse >= naive.bse).all() and fit.bse["cut1"] > 2 * naive.bse["cut1"]
    assert "move together" in fit.get_margeff().summary().as_text()
    with pytest.warns(smc.DataWarning, match="groups share shocks"):
        fit.test_conditional_independence("y", [1], method="khmaladze", direction="up")


def test_copies_of_a_series_give_its_errors():
    one = panel(1, 120)
    copies = pd.concat([one.assign(unit=j) for j in range(20)], ignore_index=True)
    expected = smc.OrderedPropensity.from_formula("d ~ z", one).fit(cov_type="HAC").bse
    assert_allclose(score(copies, cov_type="driscoll-kraay").bse, expected, rtol=1e-6)


def test_ewc_counts_fewer_cosines_for_a_regressor_that_varies_only_late():
    data = panel(1, 500).assign(late=lambda frame: frame["y"] * (frame["t"] >= 400))
    fit = smc.OrderedPropensity.from_formula("d ~ z + late", data).fit(cov_type="EWC")
    assert fit.t_test("z").df_denom == 25 and fit.t_test("late").df_denom <= 6


def test_under_shared_shocks_no_contrast_has_less_variance_than_by_unit():
    data = panel(30, 40, by_unit=0.6, by_date=0.6).assign(odd=lambda frame: frame["unit"] % 2)
    fit, by_unit = (score(data, "d ~ z + odd", cov_type=kind) for kind in (None, "cluster"))
    assert np.linalg.eigvalsh(fit.cov_params() - 0.99 * by_unit.cov_params())[0] > 0
