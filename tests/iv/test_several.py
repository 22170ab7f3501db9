"""`SubsampleIV` with several endogenous regressors."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import sm_causal as smc
from tests.instruments.treatments import arrays

FORMULA = "y ~ x + [a + b ~ z1 + z2 + z3]"


def frame(seed=1, treatments=2, instruments=3, strengths=(2,)):
    y, d, z = arrays(seed, treatments, instruments, 300, strengths)
    x = np.random.default_rng(seed).normal(size=len(y)) + 0.3 * z[:, 0]
    names = ["y", "x", *"abc"[:treatments], *(f"z{j + 1}" for j in range(instruments))]
    return pd.DataFrame(np.column_stack([y + x, x, d, z]), columns=names)


def fit(formula=FORMULA, data=None, subsample="full", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.DataWarning)
        model = smc.SubsampleIV.from_formula(formula, frame() if data is None else data)
        return model.fit(subsample, **options)


@pytest.mark.parametrize("method", ["2sls", "liml"])
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cov_type": "nonrobust"}, {"cov_type": "unadjusted", "debiased": True}),
        ({"cov_type": "HC0"}, {"cov_type": "robust"}),
        ({"cov_type": "HC1"}, {"cov_type": "robust", "debiased": True}),
        ({"cov_kwds": {"maxlags": 5}}, {"cov_type": "kernel", "bandwidth": 5}),
    ],
)
def test_estimates_and_errors_equal_linearmodels(method, count, ours, theirs):
    peer = pytest.importorskip("linearmodels.iv")
    data = frame(2, count, 4, strengths=(0.2, 0.5))
    formula = f"y ~ 1 + x + [{' + '.join('abc'[:count])} ~ z1 + z2 + z3 + z4]"
    expected = (peer.IVLIML if method == "liml" else peer.IV2SLS).from_formula(formula, data)
    expected, found = expected.fit(**theirs), fit(formula, data, method=method, **ours)
    assert_allclose(found.params, expected.params, rtol=1e-8)
    assert_allclose(found.cov_params(), expected.cov, rtol=1e-7)


def test_j_and_the_first_stage_equal_linearmodels():
    peer = pytest.importorskip("linearmodels.iv")
    data, formula = frame(2, 2, 4), "y ~ 1 + x + [a + b ~ z1 + z2 + z3 + z4]"
    found = fit(formula, data, cov_type="HC0")
    j = peer.IVGMM.from_formula(formula, data).fit().j_stat
    assert_allclose(list(found.test_overidentification()), [j.stat, j.pval])
    usual = peer.IV2SLS.from_formula(formula, data).fit()
    sargan = fit(formula, data, cov_type="nonrobust").test_overidentification()
    assert (sargan.statistic, sargan.df) == (pytest.approx(usual.sargan.stat), 2)
    for name, stage in usual.first_stage.individual.items():
        assert_allclose(found.first_stage.params[name], stage.params.iloc[2:])
        assert_allclose(found.first_stage.bse[name], stage.std_errors.iloc[2:])


def test_liml_maximises_the_likelihood():
    found = fit(method="liml")
    best = optimize.minimize(lambda p: -found.model.loglike(p), np.ones(4))
    assert_allclose(best.x, found.params, atol=1e-4)
    assert found.llf == pytest.approx(-best.fun)


def test_arrays_and_masks_give_the_fit_of_the_formula():
    data = frame()
    rows = data.index >= 80
    controls, z = data[["x"]].assign(one=1.0), data.filter(like="z")
    model = smc.SubsampleIV(data["y"], controls, data[["a", "b"]], z)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.DataWarning)
        found, expected = model.fit(rows), fit(data=data[rows])
    assert_allclose(found.bse[["a", "b"]], expected.bse[["a", "b"]])
    assert_allclose(found.first_stage.g_min, expected.first_stage.g_min)
    sets = [each.conf_set(treatment="b").intervals for each in (found, expected)]
    assert_allclose(*sets)
    assert "fixed in advance" in found.summary().as_text()
    assert_allclose(expected.predict(data[rows]), expected.fittedvalues)
    assert found.test_ar([1, 1]).subsample.sum() == rows.sum()


def test_a_treatment_among_the_instruments_is_a_control():
    found, expected = fit("y ~ [a + x ~ z1 + z2 + x]"), fit("y ~ x + [a ~ z1 + z2]")
    assert_allclose(found.params[expected.params.index], expected.params)
    assert_allclose(found.conf_set(treatment="a").intervals, expected.conf_set(test="ar").intervals)
    assert_allclose(found.first_stage.conditional_f, [expected.first_stage.fvalue, np.inf])
    assert found.first_stage.g_min == pytest.approx(expected.first_stage.effective_f)
    assert found.llf == pytest.approx(expected.llf)
    assert "exogenous" in found.summary().as_text()


def test_nulls_may_be_listed_named_or_partly_free():
    found = fit()
    assert list(found.test_ar([1, 0.9])) == list(found.test_ar({"b": 0.9, "a": 1}))
    assert list(found.test_lm()) == list(found.test_lm(pd.Series({"b": 0, "a": 0})))
    assert (found.test_ar([1, 1]).df, found.test_lm([1, 1]).df) == (3, 2)
    for test in ("projection", "subset"):
        low = found.conf_set(0.1, treatment="b", test=test).intervals[0][0]
        assert found.test_ar({"b": low}, test=test).pvalue == pytest.approx(0.1)
    gap = found.conf_set(0.01, treatment={"a": 1, "b": -1})
    assert 0 in gap
    assert gap.is_bounded
    assert "set for a - b" in repr(gap)
    assert len(gap.plot().axes) == 1


def test_one_treatment_takes_the_same_spellings_and_has_every_statistic():
    found = fit("y ~ x + [a ~ z1 + z2]")
    stage = found.first_stage
    assert list(found.test_ar([0.5])) == list(found.test_ar({"a": 0.5})) == list(found.test_ar(0.5))
    assert found.conf_set(treatment="a").intervals == found.conf_set().intervals
    assert_allclose([stage.conditional_f["a"], stage.rank_f], stage.fvalue)
    assert stage.g_min == pytest.approx(stage.effective_f)
    assert 1 < stage.g_min_critical < 50


def test_the_warning_follows_the_weakest_combination():
    rng = np.random.default_rng(0)
    z1, z2, u, v, w = rng.normal(size=(5, 500))
    data = pd.DataFrame({"z1": z1, "z2": z2, "a": z1 + z2 + u + v, "b": z1 + z2 + u + w, "y": u})
    with pytest.warns(smc.DataWarning, match="g_min"):
        weak = smc.SubsampleIV.from_formula("y ~ [a + b ~ z1 + z2]", data).fit("full")
    # Each has a strong first stage of its own, but it is the same one.
    assert ((weak.first_stage.params / weak.first_stage.bse) > 10).all(axis=None)
    assert not weak.conf_set(treatment="a").is_bounded
    assert weak.conf_set(treatment={"a": 1, "b": 1}).intervals
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        smc.SubsampleIV.from_formula("y ~ [a + I(b - 2 * z2) ~ z1 + z2]", data).fit("full")


def test_results_survive_saving_and_the_removal_of_data():
    found = fit()
    text, intervals = found.summary().as_text(), found.conf_set(treatment="a").intervals
    assert "rejects the estimates" not in text
    copy = pickle.loads(pickle.dumps(found))
    assert copy.test_lm([1, 1]).pvalue == found.test_lm([1, 1]).pvalue
    copy.remove_data()
    bare = pickle.loads(pickle.dumps(copy))
    assert (bare.summary().as_text(), bare.conf_set(treatment="a").intervals) == (text, intervals)
    assert "needs the data" in bare.summary(0.2).as_text()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(subsample="ols"), r"search is for one treatment.*fit\('full'\)"),
        (lambda: fit(subsample="fgls"), r"fit\('full'\)"),
        (lambda: fit(subsample="weighted"), r"weights are for one treatment.*fit\('full'\)"),
        (lambda: fit(subsample="relevance"), r"fit\('full'\)"),
        (lambda: fit("y ~ [a + b ~ z1]"), "at least 2 instruments"),
        (lambda: fit("y ~ [a + b + I(a - b) ~ z1 + z2 + z3]"), "collinear.*Remove one"),
        (lambda: fit("y ~ [a + b ~ a + b]"), "use OLS"),
        (lambda: fit("y ~ [a + b ~ z1 + I(z2 * (x > 0))]", None, frame()["x"] < 0), "only 1 instr"),
        (lambda: fit("y ~ [a + I(b * (x > 0)) ~ z1 + z2]", None, frame()["x"] < 0), "collinear"),
        (lambda: fit().test_ar(0.5), "one value for each"),
        (lambda: fit().test_ar([1, 2, 3]), "one value for each"),
        (lambda: fit().test_ar([1, np.nan]), "finite number"),
        (lambda: fit().test_ar({"c": 1}), "no treatment 'c'"),
        (lambda: fit().test_lm({"a": 1}), "value for each"),
        (lambda: fit().test_clr([1, 1]), "Use test_ar"),
        (lambda: fit().conf_set(), "Name one"),
        (lambda: fit().conf_set(treatment="x"), "one of 'a', 'b'"),
        (lambda: fit().conf_set(treatment="a", test="clr"), "'projection', 'subset'"),
        (lambda: fit().impulse_response(3), "Use IVImpulseResponse"),
        (lambda: fit().test_identification(), "g_min"),
        (lambda: fit().weighted, "for one treatment"),
        (lambda: fit().compliers(), "for one treatment"),
    ],
)
def test_what_needs_one_treatment_is_refused_with_a_remedy(call, message):
    with pytest.raises(smc.InputError, match=message):
        call()


def test_many_instruments_must_be_stronger_for_2sls_than_the_critical_value_asks():
    rng = np.random.default_rng(0)
    z, (v, w, e) = rng.normal(size=(1000, 30)), rng.normal(size=(3, 1000))
    d = np.column_stack([z[:, ::2].sum(axis=1) / 4 + v, z[:, 1::2].sum(axis=1) / 4 + w])
    model = smc.SubsampleIV(v - w + e, None, d, z)
    with pytest.warns(smc.DataWarning, match="2SLS needs with 30 instruments.*liml"):
        stage = model.fit("full", cov_type="HC1").first_stage
    assert stage.g_min > stage.g_min_critical
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.fit("full", method="liml", cov_type="HC1")
    one = smc.SubsampleIV(w + e, None, d[:, 1], z)
    for method in ("2sls", "liml"):
        text = " ".join(one.fit("full", method=method, cov_type="HC1").summary().as_text().split())
        assert ("2SLS needs with 30 instruments" in text) == (method == "2sls")
