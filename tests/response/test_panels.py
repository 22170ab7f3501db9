"""Clusters, shared shocks and unit effects, and what a saved panel holds."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import S_crosssection

import sm_causal as smc
from tests.response.test_estimators import DATA, literal_influence
from tests.response.test_variance import model_of
from tests.studies.response_panels import simulate_panel

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.OverlapWarning")

PANEL = {"groups": "unit", "time": "t"}


def text_of(fit):
    return " ".join(fit.summary().as_text().split())


def responses(data, horizons=2, **options):
    options = {"propensity": "z", "horizons": horizons} | PANEL | options
    return smc.IPWImpulseResponse.from_formula("y ~ d", data, **options)


@pytest.mark.filterwarnings("ignore:Only")
def test_clusters_by_any_columns_equal_statsmodels_on_numerical_derivatives():
    data = DATA.assign(a=DATA.index // 10, b=DATA.index % 13, y=DATA["y"].diff().shift(-1))
    model, influence = model_of(data, propensity="z1 + z2 + z3"), literal_influence("ipw", 1)[1]
    data["both"] = 100 * data["a"] + data["b"]
    sums = {
        name: S_crosssection(influence, data[name].to_numpy()).item() for name in ("a", "b", "both")
    }
    for groups, expected in [("b", sums["b"]), (["a", "b"], sums["a"] + sums["b"] - sums["both"])]:
        fit = model.fit(bias_aware=False, cov_kwds={"groups": groups, "use_correction": False})
        assert fit.bse.item() ** 2 == pytest.approx(expected, rel=1e-6)
        assert "Student's t, 12 df" in text_of(fit)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("ipw", {}),
        ("aipw", {}),
        ("ipwra", {}),
        ("overlap", {"interact": True}),
        ("aipw", {"estimand": "treated", "interact": True}),
    ],
)
@pytest.mark.parametrize("cov_type", ["driscoll-kraay", None])
def test_twenty_copies_of_a_series_have_its_errors(method, options, cov_type):
    copies = pd.concat(DATA.assign(unit=j, t=DATA.index) for j in range(20)).reset_index(drop=True)
    score = {"propensity": "z1 + z2 + z3", "horizons": 4}
    one = responses(DATA, groups=None, time=None, **score).fit(method, **options)
    many = responses(copies, **score).fit(method, cov_type=cov_type, **options)
    assert_allclose(many.params, one.params, rtol=1e-6)
    # The default also has White's floor by date, which leaves out the jackknife's allowance.
    assert_allclose(many.bse, one.bse, rtol=1e-5 if cov_type else 0.1)


def test_shared_shocks_widen_the_default_and_all_that_follows_from_it():
    model = responses(simulate_panel(np.random.default_rng(0), "common", 50, 60), levels=None)
    fit, by_date = model.fit("aipw"), model.fit("aipw", cov_type="driscoll-kraay")
    with pytest.warns(smc.DataWarning, match="takes the units to be independent"):
        by_unit = model.fit("aipw", cov_type="cluster")
    assert (fit.bse > 3 * by_unit.bse).all()
    assert_allclose(fit.bse, by_date.bse, rtol=0.1)
    assert "The units share shocks: the shock is common to the units" in text_of(fit)
    assert (fit.conf_band(reps=999)["upper"] > fit.conf_int()[1]).all()
    restricted = model.fit().restrict(np.ones(2))
    assert (restricted.bse > 2 * by_unit.bse.min()).all()
    assert "the wider of driscoll-kraay and cluster" in text_of(restricted)


@pytest.mark.filterwarnings("error")
def test_independent_units_keep_their_errors():
    model = responses(simulate_panel(np.random.default_rng(0), "own", 50, 40))
    fit = model.fit("aipw")
    assert fit.bse.equals(model.fit("aipw", cov_type="cluster").bse)
    assert "Shared shocks: none found" in text_of(fit)


@pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")
@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_no_contrast_is_narrower_than_by_unit(method):
    """Effects differ by unit, which dates cannot see, and common errors cancel between the states."""
    rng = np.random.default_rng(0)
    data = simulate_panel(rng, "common", 60, 30).assign(big=lambda x: x["unit"] % 2)
    data["y"] = (
        data.groupby("unit")["y"].diff().fillna(0) + rng.normal(0, 2, 60)[data["unit"]] * data["d"]
    )
    model = model_of(data, by="big", **PANEL)
    fit, by_unit = model.fit(method), model.fit(method, cov_type="cluster")

    def margin(test):
        return np.ptp(test.conf_int())

    assert fit.cov_type == "driscoll-kraay"
    assert margin(fit.t_test([1, -1])) >= margin(by_unit.t_test([1, -1])) * (1 - 1e-6)
    pvalues = [each.restrict(np.ones((2, 1))).test_restriction().pvalue for each in (fit, by_unit)]
    assert pvalues[0] >= pvalues[1] - 0.03


def test_the_floor_under_clusters_can_be_lifted():
    data = simulate_panel(np.random.default_rng(0), "own", 12, 40)
    data["ahead"] = data.groupby("unit")["y"].diff(-1)
    data = data.dropna().reset_index(drop=True)
    ols = smf.ols("ahead ~ z + d", data).fit()
    partial = smf.ols("d ~ z", data).fit().resid
    terms = partial / (partial @ partial) * ols.resid / (1 - ols.get_influence().hat_matrix_diag)
    model = model_of(data, "ahead ~ d", groups="unit")
    fit = model.fit("ra", cov_type="cluster", cov_kwds={"floor": False})
    by_unit = 12 / 11 * (terms.groupby(data["unit"]).sum() ** 2).sum()
    assert fit.bse.item() ** 2 == pytest.approx(by_unit) and fit.cov_kwds["floor"] is False
    assert model.fit("ra").bse.item() ** 2 == pytest.approx(max(by_unit, terms @ terms))


@pytest.mark.filterwarnings("ignore:Only")
def test_lifting_the_floor_lifts_that_by_date_too():
    model = responses(simulate_panel(np.random.default_rng(0), "common", 30, 40), 6)
    fit, free = model.fit("aipw"), model.fit("aipw", cov_kwds={"floor": False})
    plain = model.fit("aipw", cov_type="driscoll-kraay", cov_kwds={"floor": False})
    assert (free.bse < fit.bse).any() and "floor" not in text_of(free)
    ratio = free.bse / plain.bse
    assert_allclose(ratio, ratio.iloc[0], rtol=0.01)


def test_the_floor_gives_way_with_many_clusters():
    """Noise that reverses itself cancels within a unit's spells, far below the floor."""
    rng = np.random.default_rng(0)
    noise, z = rng.normal(size=(2, 500, 41))
    d = np.repeat(rng.integers(0, 2, (500, 4)), 10, axis=1)
    y = noise[:, 1:] - 0.7 * noise[:, :-1]
    data = pd.DataFrame({"y": y.ravel(), "d": d.ravel(), "z": z[:, 1:].ravel()})
    fit = model_of(data.assign(unit=data.index // 40), groups="unit").fit("aipw")
    a = d / d.sum() - (1 - d) / (1 - d).sum()
    spread = np.sqrt(np.sum(1.49 * a**2) - 1.4 * np.sum(a[:, 1:] * a[:, :-1]))
    assert fit.bse.item() == pytest.approx(spread, rel=0.1)
    assert "floor raises 1" not in text_of(fit)


def test_one_date_of_adoption_keeps_the_units_and_says_what_is_assumed():
    data = simulate_panel(np.random.default_rng(0), "own", 100, 20)
    data["d"] = 1 * ((data["t"] == data["t"].min() + 8) & (data["unit"] < 50))
    fit = responses(data).fit("ra", estimand="treated")
    assert fit.cov_type == "cluster" and "at one date" in text_of(fit)


@pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")
@pytest.mark.parametrize("method", ["ra", "aipw"])
def test_unit_effects_within_the_clusters_do_not_inflate_the_errors(method):
    """With two periods, the estimate is the mean of the units' differences."""
    rng = np.random.default_rng(0)
    first = rng.integers(0, 2, 300)
    data = pd.DataFrame({"d": np.c_[first, 1 - first].ravel(), "unit": np.arange(600) // 2})
    data = data.assign(y=rng.normal(size=600), z=rng.normal(size=600))
    gaps = (data["y"] * (2 * data["d"] - 1)).groupby(data["unit"]).sum()
    model = model_of(data, groups="unit")
    assert model.fit(method, adjust="C(unit)").bse.item() == pytest.approx(gaps.sem(), rel=0.01)
    counted = model.fit(method, adjust="C(unit)", cov_kwds={"count_nested": True})
    assert counted.bse.item() == pytest.approx(2 * gaps.sem(), rel=0.02)


@pytest.mark.parametrize("adjust", [True, "z + C(t)"])
def test_a_saved_panel_is_small_and_does_all_that_the_fit_does(adjust):
    data = simulate_panel(np.random.default_rng(0), "own", 100, 30).assign(
        g=lambda x: x["unit"] // 4
    )
    fit = responses(data, 12).fit(adjust=adjust, cov_kwds={"groups": "g"})
    file = io.BytesIO()
    fit.save(file)
    assert len(file.getvalue()) < 5 * data.memory_usage().sum()
    loaded = pickle.loads(file.getvalue())
    assert_allclose(loaded.model.endog, fit.model.endog)
    assert_allclose(loaded.restrict(np.ones(12)).params, fit.restrict(np.ones(12)).params)
    assert_allclose(*(each.sensitivity(benchmark="z").summary_frame() for each in (loaded, fit)))
    expected = fit.restrict(np.ones(12)).params
    fresh = pickle.loads(file.getvalue())
    fresh.remove_data()
    assert fresh.model.endog is None
    assert_allclose(fresh.restrict(np.ones(12)).params, expected)
