"""Clusters, nested effects, HC2 and HC3 in projections, against other programs."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_causal as smc
from tests.projection.samples import ahead, panel, row, series, shifted

model = smc.IVImpulseResponse.from_formula
UNITS = {"groups": "unit", "time": "t"}
PANEL = panel(24, 18).assign(
    region=lambda data: data["unit"] // 2, pop=lambda data: 1 + data["unit"] % 5 + data["x"] ** 2
)
LEADS = PANEL.assign(y=ahead(PANEL, "y", 2), past=shifted(PANEL, "y", -1)).dropna()


@pytest.mark.parametrize("clusters", ["unit", "region", "t", "unit + t", "region + t"])
@pytest.mark.parametrize(("bracket", "weights"), [("d", "pop"), ("d ~ z1", "pop"), ("d", None)])
def test_an_unbalanced_weighted_panel_equals_pyfixest(clusters, bracket, weights):
    pyfixest = pytest.importorskip("pyfixest")
    options = {"horizons": [2], "absorb": ["unit", "t"], "weights": weights, **UNITS}
    fit = model(f"y ~ lag(y) + [{bracket}]", PANEL, **options).fit(
        cov_type="cluster", cov_kwds={"groups": clusters.split(" + ")}
    )
    formula = "y ~ past + d | unit + t" if bracket == "d" else f"y ~ past | unit + t | {bracket}"
    theirs = pyfixest.feols(formula, LEADS, vcov={"CRV1": clusters}, weights=weights).tidy()
    found = [fit.params.item(), fit.bse.item(), fit.pvalues.item()]
    assert_allclose(found, theirs.loc["d", ["Estimate", "Std. Error", "Pr(>|t|)"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [(None, [1.63412481, 0.06732055, 0.07110473]), ("wt", [1.68236976, 0.07974102, 0.08422336])],
)
def test_two_way_clusters_equal_statas_ivreg2(real_data, weights, expected):
    data = real_data("ivreg2_twoway.csv")
    projections = model(
        "y ~ x1 + [endo1 ~ z1 + z2]", data, horizons=0, weights=weights, freq="rows"
    )
    bare, scaled = (
        projections.fit(cov_kwds={"groups": ["firm_id", "year_id"], "use_correction": factor})
        for factor in (False, True)
    )
    assert_allclose([bare.params.item(), bare.bse.item(), scaled.bse.item()], expected, atol=2e-8)


def test_clusters_may_be_a_column_a_level_a_series_or_an_array():
    indexed = PANEL.set_index("region", append=True, drop=False).drop(columns="region")
    fits = [
        model("y ~ x + [d ~ z1]", data, horizons=2, **UNITS).fit(cov_kwds={"groups": groups})
        for data, groups in [
            (PANEL, "region"),
            (indexed, "region"),
            (PANEL, PANEL["region"].sort_index()),
            (PANEL, PANEL["unit"] // 2),
            (PANEL, PANEL["region"].map("r{}".format).to_numpy()),
        ]
    ]
    for fit in fits[1:]:
        assert_allclose(fit.cov_params(), fits[0].cov_params())
    names = [dict(fit._facts)["Clusters"] for fit in fits]
    assert names == ["region"] * 3 + ["given labels"] * 2


def test_a_series_can_be_clustered_and_its_sets_follow():
    data = series(240).assign(year=np.arange(240) // 12)
    options = {"cov_kwds": {"groups": "year"}}
    fit = model("y ~ x + [d ~ z1 + z2]", data, horizons=0).fit(**options)
    static = smc.SubsampleIV.from_formula("y ~ x + [d ~ z1 + z2]", data).fit(
        "full", cov_type="cluster", **options
    )
    saved = io.BytesIO()
    fit.save(saved)
    band = type(fit).load(io.BytesIO(saved.getvalue())).robust_band()
    assert_allclose(band[["lower", "upper"]], static.conf_set().intervals, rtol=1e-5)
    assert_allclose(band["fvalue"], static.first_stage.fvalue)
    assert fit.t_test("y[h=0]").df_denom == 19


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("nowhere", "nowhere"),
        (["unit", "t", "region"], "a list of two; it has 3"),
        (PANEL["region"].where(PANEL["unit"] != 3), r"no label on \d+ row"),
        (np.ones(len(PANEL)), "at least two clusters"),
        (np.arange(7), "7"),
    ],
)
def test_bad_clusters_are_named(groups, message):
    with pytest.raises(smc.InputError, match=message):
        model("y ~ [d]", PANEL, horizons=0, **UNITS).fit(cov_kwds={"groups": groups})


def test_with_two_periods_nested_effects_leave_the_true_error():
    rng, (unit, t) = np.random.default_rng(0), np.divmod(np.arange(10_000), 2)
    data = pd.DataFrame({"unit": unit, "t": t, "z": rng.normal(size=10_000)})
    data["y"] = data["z"] + rng.normal(size=10_000)
    projections = model("y ~ [z]", data, horizons=0, absorb="unit", **UNITS)
    assert projections.fit().bse.item() == pytest.approx(5000**-0.5, rel=0.05)
    counted = projections.fit(cov_kwds={"count_nested": True})
    assert counted.bse.item() == pytest.approx(2500**-0.5, rel=0.05)


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
@pytest.mark.parametrize("weights", [None, "pop"])
@pytest.mark.parametrize("effects", [[], ["unit"], ["unit", "t", "sector"]])
def test_leverage_corrections_equal_statsmodels(cov_type, weights, effects):
    options = {"horizons": [0, 2], "absorb": effects or None, "weights": weights, **UNITS}
    fit = model("y ~ lag(y) + [d]", PANEL, **options).fit(cov_type=cov_type)
    formula = "y ~ past + d" + "".join(f" + C({name})" for name in effects[:2])
    theirs = smf.wls(formula, LEADS, weights=LEADS[weights] if weights else 1).fit(
        cov_type=cov_type
    )
    assert_allclose(row(fit, "y[h=2]")[:2], [theirs.params["d"], theirs.bse["d"]])


@pytest.mark.parametrize("instruments", ["z1", "z1 + z2"])
def test_under_hc3_absorbed_effects_give_the_static_models_f_and_sets(instruments):
    data = series(120).assign(month=np.arange(120) % 12)
    fit = model(f"y ~ x + [d ~ {instruments}]", data, horizons=0, absorb="month").fit(
        cov_type="HC3"
    )
    static = smc.SubsampleIV.from_formula(f"y ~ x + C(month) + [d ~ {instruments}]", data).fit(
        "full", cov_type="HC3"
    )
    expected = [static.bse["d"], static.first_stage.fvalue, *static.conf_set().intervals[0]]
    found = fit.robust_band()[["std_err", "fvalue", "lower", "upper"]]
    assert_allclose(found, [expected], rtol=1e-5)


def test_the_summary_counts_no_singleton_as_a_cluster_or_an_effect():
    data = PANEL[(PANEL["unit"] > 2) | ~PANEL.duplicated("unit")]
    fit = model("y ~ [d]", data, horizons=0, absorb=["unit", "t"], **UNITS).fit(cov_type="cluster")
    facts = dict(fit._facts)
    assert (facts["No. Groups"], facts["No. Clusters"]) == ("21", "21")
    assert facts["Fixed effects"] == "unit (21), t (18)"


def _crossed(seed):
    """Twenty units by twenty dates of independent noise, and three instruments for d."""
    rng, (unit, t) = np.random.default_rng(seed), np.divmod(np.arange(400), 20)
    data = pd.DataFrame(rng.normal(size=(400, 5)), columns=["a", "b", "c", "y", "d"])
    return data.assign(unit=unit, t=t, d=data["d"] + (data["a"] + data["b"] + data["c"]) / 2)


def _least_of_three(formula, data):
    """The least Wald form of the slopes, under statsmodels' two-way and one-way covariances."""
    forms = []
    for groups in (["unit", "t"], "unit", "t"):
        options = {"groups": data[groups].to_numpy(), "use_correction": False}
        fit = smf.ols(formula, data).fit(cov_type="cluster", cov_kwds=options)
        slopes, cov = fit.params.to_numpy()[1:], fit.cov_params().to_numpy()[1:, 1:]
        if np.linalg.eigvalsh(cov)[0] > 0:
            forms.append(slopes @ np.linalg.solve(cov, slopes))
    return min(forms)


@pytest.mark.parametrize("seed", range(8))
def test_two_way_joint_tests_take_the_least_of_three_statistics(seed):
    data = _crossed(seed)
    options = {"cov_kwds": {"groups": ["unit", "t"], "use_correction": False}}
    fit = model("y ~ [a + b + c]", data, horizons=0, **UNITS).fit(**options)
    for each in (fit, fit.scale(3), fit.regression("y", 0)):
        test = each.wald_test(np.eye(len(each.params))[-3:], use_f=False)
        assert test.statistic == pytest.approx(_least_of_three("y ~ a + b + c", data), rel=0.05)
    instrumented = model("y ~ [d ~ a + b + c]", data, horizons=0, **UNITS).fit(**options)
    fvalue = instrumented.summary_frame()["fvalue"].item()
    assert 3 * fvalue == pytest.approx(_least_of_three("d ~ a + b + c", data))
    static = smc.SubsampleIV.from_formula("y ~ a + b + [d ~ c]", data, freq="rows")
    forms = [
        static.fit("full", cov_kwds={"groups": groups, "use_correction": False})
        .wald_test(np.eye(4)[1:], use_f=False)
        .statistic
        for groups in (["unit", "t"], "unit", "t")
    ]
    assert forms[0] <= min(forms[1:]) * (1 + 1e-9)


def test_a_singular_two_way_covariance_still_gives_hansens_j():
    data, outcomes = _crossed(0), np.random.default_rng(1).normal(size=(400, 200))
    arrays = np.ones(400), data["d"], data[["a", "b", "c"]]
    fit = smc.IVImpulseResponse(outcomes, *arrays, horizons=0, freq="rows").fit(
        cov_kwds={"groups": [data["unit"], data["t"]]}
    )
    pvalues = fit.test_overidentification().summary_frame()["pvalue"]
    assert pvalues.notna().all()
    assert 0 < (pvalues < 0.05).mean() < 0.075
