"""Every result behaves as a statsmodels result should."""

import html
import inspect
import re
import warnings
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

import sm_causal as smc
from tests.battery.cases import ALL, INSTRUMENTED, IV, RESPONSE, SCORES, assert_same, each

pytestmark = pytest.mark.filterwarnings("error")


@each()
@pytest.mark.parametrize("form", [lambda x: x, np.asarray], ids=["pandas", "numpy"])
def test_formula_and_array_fits_agree(case, form, data):
    x = data[["x", "w"]].assign(Intercept=1.0)[["Intercept", "x", "w"]]
    model = case.from_arrays({name: form(data[name]) for name in data}, form(x))
    assert_same(model.fit(cov_type="HAC"), case.fit(data, "x + w"))


@each()
def test_results_are_labelled_and_consistent(case, data):
    fit = case.fit(data)
    assert isinstance(fit, LikelihoodModelResults) and isinstance(fit.model, LikelihoodModel)
    names = list(fit.params.index)
    for part in (fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(), fit.cov_params().T):
        assert list(part.index) == names == fit.model.data.param_names
    assert_allclose(fit.bse**2, np.diag(fit.cov_params()))
    assert_allclose(fit.pvalues, 2 * stats.norm.sf(abs(fit.params / fit.bse)))
    assert_allclose(fit.conf_int(0.2).T, stats.norm.interval(0.8, fit.params, fit.bse))
    assert_allclose(fit.summary_frame(0.2)[["lower", "upper"]], fit.conf_int(0.2))
    assert np.isfinite(fit.llf)


@each()
def test_string_constraints(case, data):
    fit = case.model(data).fit(**case.other_fit)
    first, last = fit.params.index[[0, -1]]
    matrix = np.zeros((2, len(fit.params)))
    matrix[0, 0], matrix[1, [0, -1]] = 1, [2, -1]
    gap, variance = matrix @ fit.params - [1, 0], matrix @ fit.cov_params().to_numpy() @ matrix.T
    constraints = f"{first} = 1, 2 * {first} = {last}"
    separate, joint = fit.t_test(constraints), fit.wald_test(constraints, scalar=True)
    assert_allclose(separate.tvalue, gap / np.sqrt(np.diag(variance)))
    assert_allclose(joint.statistic, gap @ np.linalg.solve(variance, gap))
    assert_allclose(joint.pvalue, stats.chi2.sf(joint.statistic, 2))
    assert_allclose(fit.f_test(constraints).fvalue, joint.statistic / 2)
    assert_allclose(fit.cov_params(r_matrix=matrix), variance)
    warnings.filterwarnings("ignore", "The sample is too small to estimate the covariance")
    assert "c1" in str(separate) and len(fit.wald_test_terms().table) > 0


@each()
def test_summary_col_beside_ols(case, data):
    fit = case.fit(data)
    table = summary_col([smf.ols("y ~ w", data).fit(), fit], info_dict={"N": lambda r: r.nobs})
    assert table.tables[0].loc[fit.params.index[-1]].iloc[1] == f"{fit.params.iloc[-1]:.4f}"


@each()
def test_the_summary_states_the_sample_and_the_covariance(case, data):
    fit = case.model(data).fit(cov_type="HAC", cov_kwds={"kernel": "parzen", "maxlags": 3})
    text = fit.summary().as_text()
    for fact in ("2000-02 to 2010-12", "monthly", "HAC", "Parzen", "3 lags (fixed)"):
        assert fact in text
    assert fit._repr_html_() == fit.summary().as_html()
    assert "coef" in fit.summary().as_csv()


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = set()
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.found.add(tag)


@each()
def test_names_stay_text(case, data):
    old = ["move", "y", "d", "z", "news", "w"]
    new = {name: f"a<b & c_% {name}$^#~{{<i>" for name in old}
    quoted = {name: f"Q('{new[name]}')" for name in old}
    summary = case.fit(data.rename(columns=new), quoted["w"], quoted).summary()
    assert new[case.main] in summary.as_text()
    assert html.escape(new[case.main]) in summary.as_html()
    assert not Tags(summary.as_html()).found & {"b", "i"}
    latex = summary.as_latex()
    assert r"a\textless{}b \& c\_\%" in latex
    assert not re.search(r"(?<!\\)[_%$#^~<>]", latex)


@each([*SCORES, IV])
def test_predict_on_a_new_frame(case, data):
    fit = case.fit(data, "lag(x) + center(w) + C(event)")
    new = data.iloc[49:54].drop(columns=case.main).iloc[::-1]
    predicted = fit.predict(new)
    assert predicted.index.equals(new.index)
    assert np.isnan(predicted.iloc[-1]).all()
    assert_allclose(predicted.iloc[:-1], fit.predict(data).loc[new.index[:-1]])
    shared = fit.fittedvalues.index
    assert_allclose(fit.predict(data).loc[shared], fit.fittedvalues)


def test_responses_say_that_they_do_not_predict(data):
    with pytest.raises((smc.InputError, NotImplementedError), match="predict"):
        RESPONSE.fit(data).predict(data)


def test_local_functions_in_formulas(data):
    def cube(values):
        return values**power

    power = 3
    fits = [
        smc.OrderedPropensity.from_formula("move ~ cube(w)", data),
        smc.MultinomialPropensity.from_formula("move ~ cube(w)", data),
        smc.IPWImpulseResponse.from_formula("y ~ move", data, propensity="cube(w)", horizons=3),
        smc.SubsampleIV.from_formula("y ~ cube(w) + [d ~ z]", data, max_regimes=2),
        smc.HeteroskedasticIV.from_formula(
            "y ~ [news] + cube(w)", data, event="event", max_regimes=2
        ),
        smc.IVImpulseResponse.from_formula("y ~ cube(w) + [d ~ z]", data, horizons=2),
    ]
    for model, case in zip(fits, ALL, strict=True):
        assert_same(model.fit(cov_type="HAC"), case.fit(data, "I(w**3)"))


@each()
def test_a_second_fit_leaves_the_first_intact(case, data):
    model = case.model(data)
    first = model.fit()
    frame, text = first.summary_frame(), first.summary().as_text()
    second = model.fit(**case.other_fit)
    second.remove_data()
    assert second.summary().as_text() != text
    pd.testing.assert_frame_equal(first.summary_frame(), frame)
    assert first.summary().as_text() == text == model.fit().summary().as_text()


def public_members():
    for module in (smc, smc.datasets):
        for name in module.__all__:
            value = getattr(module, name)
            if not inspect.ismodule(value):
                yield name, value
            if inspect.isclass(value):
                for attribute, member in inspect.getmembers(value, inspect.isroutine):
                    ours = (getattr(member, "__module__", "") or "").startswith("sm_causal")
                    # Python 3.13 counts cached attributes as routines; their class describes them.
                    if ours and callable(member) and not attribute.startswith("_"):
                        yield f"{name}.{attribute}", member


def test_every_public_name_has_a_docstring_with_an_example():
    assert [name for name, value in public_members() if ">>>" not in (value.__doc__ or "")] == []


@each()
def test_ewc_refers_to_students_and_hotellings_laws(case, data):
    options = {"subsample": "full"} if case in INSTRUMENTED else {}
    # Eight cosines put the projections' F at 14.
    warnings.filterwarnings("ignore", "The effective F is below its critical value")
    fit = case.model(data).fit(cov_type="EWC", cov_kwds={"df": 8}, **options)
    assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.params / fit.bse), 8))
    assert_allclose(fit.conf_int(0.2).T, stats.t.interval(0.8, 8, fit.params, fit.bse))
    count = min(len(fit.params), 2)
    matrix = np.eye(len(fit.params))[:count]
    assert_allclose(fit.t_test(matrix).pvalue, fit.pvalues[:count])
    form = fit.params[:count] @ np.linalg.solve(
        fit.cov_params().iloc[:count, :count], fit.params[:count]
    )
    expected = stats.f.sf(form * (9 - count) / (8 * count), count, 9 - count)
    assert fit.wald_test(matrix).pvalue == pytest.approx(expected)
    assert "Student's t, 8 df" in fit.summary().as_text()
