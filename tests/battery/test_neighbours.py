"""Every fit goes into other packages' tables, and what it inherits works or says why not."""

import inspect
import io
import pickle
import pickletools

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import sm_causal as smc
from tests.battery.cases import ALL, HETEROSKEDASTIC, IV, RESPONSE, clean_frame
from tests.battery.test_saving import saved

DATA = clean_frame()
FITS = {case.name: lambda case=case: case.fit(DATA) for case in ALL} | {
    "weighted": lambda: IV.model(DATA).fit("weighted"),
    "weighted events": lambda: HETEROSKEDASTIC.model(DATA).fit("weighted"),
    "gmm": lambda: HETEROSKEDASTIC.model(DATA).fit("full", method="gmm"),
    "dynamic": lambda: IV.model(DATA).fit("full").impulse_response(2, robust=True),
    "restricted": lambda: RESPONSE.fit(DATA).restrict("symmetric"),
    "scaled": lambda: RESPONSE.fit(DATA).cumulate().scale(2),
}

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture(scope="module", params=FITS)
def fit(request):
    return FITS[request.param]()


def assert_shows(text, fit):
    for value in (fit.params.iloc[-1], fit.bse.iloc[-1]):
        assert f"{value:.3f}" in text


def test_compare(fit):
    assert_shows(smc.compare([fit]).table(digits=3).as_text(), fit)


def test_summary_col(fit):
    assert_shows(summary_col([fit], float_format="%.3f").as_text(), fit)


def test_maketables(fit):
    maketables = pytest.importorskip("maketables")
    table = maketables.ETable([smf.ols("y ~ w", DATA).fit(), fit], coef_fmt="b:.3f \n (se:.3f)")
    assert_shows(table.make(type="tex"), fit)
    assert str(fit.nobs) in table.df.iloc[:, 1].tolist()


def test_stargazer(fit):
    stargazer = pytest.importorskip("stargazer.stargazer")
    smc.register_stargazer()
    table = stargazer.Stargazer([smf.ols("y ~ w", DATA).fit(), fit])
    assert_shows(table.render_latex(escape=True), fit)
    assert_shows(table.render_html(), fit)
    table.show_confidence_intervals(True)
    assert f"{fit.conf_int().iloc[-1, 0]:.3f}" in table.render_html()


@pytest.mark.parametrize("part", ["results", "model"])
def test_every_inherited_member_works_or_says_why_not(fit, part):
    owner = pickle.loads(pickle.dumps(fit))
    owner, params = owner if part == "results" else owner.model, fit.params.to_numpy()
    known = {"params": params, "r_matrix": np.eye(len(params))[-1:], "model": fit.model}
    known |= {"fname": io.BytesIO(saved(fit))}
    tried = 0
    for base in (base for base in type(owner).__mro__ if base.__module__.startswith("statsmodels")):
        for name in (name for name in vars(base) if name[0] != "_" and name != "remove_data"):
            try:
                member, tried = getattr(owner, name), tried + 1
                if inspect.ismethod(member):
                    parameters = inspect.signature(member).parameters.values()
                    usual = (p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD)
                    needed = [p.name for p in usual if p.default is p.empty]
                    if set(needed) <= set(known):
                        known["fname"].seek(0)
                        member(*(known[argument] for argument in needed))
            except smc.InputError as error:
                assert len(str(error)) > 30, name
    assert tried > 8


def test_an_f_test_of_one_constraint_is_near_the_t_test(fit):
    row = np.eye(len(fit.params))[-1]
    assert fit.f_test(row).pvalue == pytest.approx(fit.pvalues.iloc[-1], abs=0.005)


def test_a_file_names_no_module_of_ours(fit):
    fit.summary()
    for content in (saved(fit), saved(fit, remove_data=True)):
        texts = [text for _, text, _ in pickletools.genops(content) if isinstance(text, str)]
        assert [text for text in texts if text.startswith("sm_causal.")] == []
        assert pickle.loads(content).summary().as_text() == fit.summary().as_text()
