"""Clusters, "HC2" and "HC3" in the static models, against Stata, linearmodels and statsmodels."""

import io
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, IVGMM
from numpy.testing import assert_allclose

import sm_causal as smc

DATA, TRUTH = smc.datasets.simulate_iv(300, strength=20, beta=0.5, n_instruments=3, variant="ar")
DATA = DATA.assign(year=np.arange(300) // 5, season=np.arange(300) % 12)
FORMULA = "y ~ 1 + z3 + [d ~ z1 + z2]"
MODEL = smc.SubsampleIV.from_formula(FORMULA, DATA)
EVENTS = smc.datasets.simulate_events(400)[0].assign(month=np.arange(400) // 20)
EVENT_MODEL = smc.HeteroskedasticIV.from_formula("y ~ d", EVENTS, event="event")
BY_YEAR = {"cov_type": "cluster", "cov_kwds": {"groups": "year"}}


@pytest.mark.parametrize("rows", [np.ones(300, dtype=bool), TRUTH.subsample])
def test_clustered_errors_and_f_equal_those_of_the_peers(rows):
    fit, data = MODEL.fit(rows, **BY_YEAR), DATA[rows]
    peer = IV2SLS.from_formula(FORMULA, data)
    expected = peer.fit(cov_type="clustered", clusters=data["year"], debiased=True)
    assert_allclose(fit.cov_params(), expected.cov)
    stage = smf.ols("d ~ z1 + z2 + z3", data).fit(
        cov_type="cluster", cov_kwds={"groups": data["year"]}
    )
    assert fit.first_stage.fvalue == pytest.approx(stage.f_test("z1 = 0, z2 = 0").fvalue)
    assert f"No. Clusters: {data['year'].nunique()}" in " ".join(fit.summary().as_text().split())


def test_clustered_j_and_ar_equal_the_gmm_criterion():
    fit = MODEL.fit("full", cov_kwds={"groups": "year", "use_correction": False})
    peer = IVGMM.from_formula(FORMULA, DATA, weight_type="clustered", clusters=DATA["year"])
    assert fit.test_overidentification().statistic == pytest.approx(peer.fit().j_stat.stat)
    reduced = smf.ols("I(y - 0.4 * d) ~ z1 + z2 + z3", DATA).fit(
        cov_type="cluster", cov_kwds={"groups": DATA["year"], "use_correction": False}
    )
    expected = reduced.wald_test("z1 = 0, z2 = 0", use_f=False, scalar=True).pvalue
    assert fit.test_ar(0.4, residuals="reduced-form").pvalue == pytest.approx(expected)


@pytest.mark.parametrize(("factor", "error"), [(False, 0.06732055), (True, 0.07110473)])
def test_two_way_clusters_equal_statas_ivreg2(real_data, factor, error):
    model = smc.SubsampleIV.from_formula(
        "y ~ x1 + [endo1 ~ z1 + z2]", real_data("ivreg2_twoway.csv")
    )
    kwds = {"groups": ["firm_id", "year_id"], "use_correction": factor}
    fit = model.fit("full", cov_type="cluster", cov_kwds=kwds)
    assert_allclose([fit.params["endo1"], fit.bse["endo1"]], [1.63412481, error], rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
def test_leverage_corrections_equal_those_of_least_squares(cov_type):
    fit = MODEL.fit("full", cov_type=cov_type)
    stage = smf.ols("d ~ z1 + z2 + z3", DATA).fit(cov_type=cov_type)
    assert_allclose(fit.first_stage.bse, stage.bse[["z1", "z2"]])
    # The structural residuals are orthogonal to the second stage's regressors.
    second = sm.OLS(fit.resid, sm.add_constant(np.c_[DATA["z3"], stage.fittedvalues]))
    assert_allclose(fit.bse, second.fit(cov_type=cov_type).bse)


@pytest.mark.parametrize("method", ["2sls", "gmm"])
def test_on_event_days_each_correction_widens_the_error(method):
    fits = [EVENT_MODEL.fit("full", method=method, cov_type=f"HC{j}") for j in (0, 2, 3)]
    assert (np.diff([fit.bse["d"] for fit in fits]) > 0).all()
    assert (np.diff([fit.test_ar(0.5).statistic for fit in fits]) < 0).all()
    kwds = {"groups": np.arange(400), "use_correction": False}
    assert_allclose(EVENT_MODEL.fit("full", method=method, cov_kwds=kwds).bse, fits[0].bse)


@pytest.mark.parametrize("way", ["full", "relevance", "ols"])
@pytest.mark.parametrize(
    ("model", "groups"), [(MODEL, "year"), (MODEL, ["year", "season"]), (EVENT_MODEL, "month")]
)
def test_clusters_follow_a_fit_into_its_summary_its_twins_and_its_file(model, groups, way):
    fit, file = model.fit(way, cov_kwds={"groups": groups}), io.BytesIO()
    fit.save(file)
    loaded = fit.load(io.BytesIO(file.getvalue()))
    assert loaded.summary().as_text() == fit.summary().as_text()
    assert loaded.test_clr(0.3).pvalue == fit.test_clr(0.3).pvalue
    assert loaded.full_sample.bse.equals(model.fit("full", cov_kwds=fit.cov_kwds).bse)
    assert loaded.model.fit("full").bse.equals(model.fit("full").bse)


def test_the_exclusion_test_uses_the_clusters():
    data = DATA.assign(z=1.0 * (DATA["z1"] > 0))
    fit = smc.SubsampleIV.from_formula("y ~ [d ~ z]", data).fit("full", **BY_YEAR)
    quiet = data[~TRUTH.subsample]
    expected = smf.ols("y ~ z", quiet).fit(cov_type="cluster", cov_kwds={"groups": quiet["year"]})
    test = fit.test_exclusion(None, among=~TRUTH.subsample)
    assert test.statistic == pytest.approx(expected.tvalues["z"])
    assert test.df == quiet["year"].nunique() - 1


def test_a_subsample_with_few_clusters_warns_and_one_is_refused():
    with pytest.warns(smc.DataWarning, match="Only 6 clusters"):
        fit = MODEL.fit(DATA["year"] < 6, **BY_YEAR)
    assert "Only 6 clusters" in fit.summary().as_text()
    with pytest.raises(smc.InputError, match="at least two clusters"):
        MODEL.fit(DATA["season"] == 0, cov_kwds={"groups": "season"})


@pytest.mark.parametrize("options", [BY_YEAR, {"cov_type": "HC3"}])
def test_dynamic_effects_keep_the_covariance_on_rows_that_lack_only_the_outcome(options):
    data = DATA.assign(y=DATA["y"].where(DATA.index != 100))
    fit = smc.SubsampleIV.from_formula(FORMULA, data).fit("full", **options)
    ahead = smc.SubsampleIV.from_formula(FORMULA.replace("y", "lead(y)"), data)
    expected = [fit.bse["d"], ahead.fit("full", **options).bse["d"]]
    assert_allclose(fit.impulse_response(1).bse, expected)


def test_weights_warn_of_a_stacked_panel_even_with_clusters():
    data = DATA.assign(year=1960 + np.arange(300) % 15, firm=np.arange(300) // 15)
    model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.fit("full", cov_kwds={"groups": "firm"})
    with pytest.warns(smc.DataWarning, match="as in a panel"):
        model.fit("relevance", cov_kwds={"groups": "firm"})


def test_an_instrument_that_lies_in_a_few_of_many_clusters_warns():
    model = smc.SubsampleIV.from_formula("y ~ [d ~ I(1.0 * (year < 2))]", DATA)
    with pytest.warns(smc.DataWarning, match="as if there were only 2.1 clusters"):
        model.fit("full", **BY_YEAR)
    assert "A few clusters" not in MODEL.fit("full", **BY_YEAR).summary().as_text()


def late_or_sparse(rng, rows):
    z, e, w = rng.normal(size=(3, len(rows)))
    return smc.SubsampleIV(0.75 * e + 0.66 * w, np.ones(len(rows)), 3 * z * rows + e, z * rows)


def test_cosines_cover_with_an_instrument_that_is_nonzero_on_six_rows():
    rng, rows = np.random.default_rng(0), np.arange(200) % 33 == 16
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.DataWarning)
        fits = [late_or_sparse(rng, rows).fit("full", cov_type="EWC") for _ in range(150)]
    assert np.mean([fit.pvalues.iloc[-1] > 0.05 for fit in fits]) >= 0.92


def test_cosines_give_a_bounded_set_with_a_strong_instrument_that_starts_late():
    fit = late_or_sparse(np.random.default_rng(0), np.arange(200) >= 133).fit(
        "full", cov_type="EWC"
    )
    assert fit.t_test([0, 1]).df_denom < 6
    assert fit.conf_set().is_bounded


def test_gmm_and_the_exclusion_test_count_only_the_cosines_that_the_events_span():
    late = EVENTS.assign(event=EVENTS["event"] * (EVENTS.index >= 300))
    found = []
    for data in (EVENTS, late):
        model = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event")
        fit = model.fit("full", method="gmm", cov_type="EWC")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", smc.DataWarning)
            exclusion = fit.test_exclusion(None, among=np.ones(400, dtype=bool))
        found.append([fit.t_test("d = 0").df_denom, fit.test_ar(1).df[1], exclusion.df])
    assert found[0] == [22, 22, 22]
    assert max(found[1]) <= 8
