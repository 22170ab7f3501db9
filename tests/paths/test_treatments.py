"""Several treatments: their sums and tests, against regressions that are written another way."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sm_causal as smc
from tests.paths.test_results import FEW
from tests.paths.test_results import SPLIT as WEIGHTED

DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 6)), columns=list("abcsyg"))
DATA["y"] += DATA["a"] - DATA["b"].shift(fill_value=0)


def project(bracket="a + b", left="y + g", data=DATA, cov_type="HC1", **options):
    model = smc.IVImpulseResponse.from_formula(
        f"{left} ~ lag(y) + [{bracket}]", data, **{"horizons": range(5)} | options
    )
    return model.fit(cov_type=cov_type)


FIT, SPLIT = project(), project(by="s > 0")


@given(st.floats(-5, 5), st.sampled_from([None, "s > 0"]))
def test_a_combination_is_the_effect_in_a_regression_centred_on_it(size, by):
    centred = project("a + a:c", data=DATA.assign(c=DATA["c"] - size), by=by)
    expected = centred.summary_frame().query("treatment == 'a'").drop(columns="treatment")
    found = project("a + a:c", by=by).combine({"a:c": size, "a": 1}).summary_frame()
    expected.index = expected.index.str.replace("treatment=a,", "")
    assert_frame_equal(found, expected, rtol=0.02)
    assert_allclose(found["coef"], expected["coef"])


def test_a_combination_is_a_result_like_any_other():
    found = SPLIT.scale(2).combine(pd.Series({"b": -0.5, "a": 1})).cumulate()
    assert_frame_equal(
        found.conf_band(**FEW), SPLIT.cumulate().combine({"a": 2, "b": -1}).conf_band(**FEW)
    )
    assert "Response of g to a - 0.5 * b, when (s > 0) = True" in found.summary().as_text()
    assert found.irf.columns.names == ["outcome", "state"] and len(found.plot().axes) == 2
    assert found.model.data.param_names == list(found.params.index)
    assert (
        np.isfinite(found.model.loglike(found.params)) and len(SPLIT.model.data.param_names) == 40
    )
    assert len(FIT.combine({"a": 1}).wald_test_terms().table) == 2
    assert len(project(cov_type="HAC").combine({"a": 1}).bandwidth) == 10


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_combination_survives_saving(remove_data):
    fit, file = FIT.smooth().combine({"a": 1, "b": 2}), io.BytesIO()
    fit.save(file, remove_data)
    loaded = type(fit).load(io.BytesIO(file.getvalue()))
    assert loaded.summary().as_text() == fit.summary().as_text()


def test_one_treatment_alone_is_smoothed_as_it_is_in_the_whole_fit():
    assert_frame_equal(
        FIT.combine({"b": 3}).smooth(200).summary_frame(),
        FIT.smooth(200).combine({"b": 3}).summary_frame(),
    )


def test_exact_responses_that_cancel_give_an_exact_zero():
    gap = project(left="I(0.3 * a + 0.3 * b)").combine({"a": 1, "b": -1}).summary_frame().iloc[0]
    assert gap[["coef", "std_err", "pvalue"]].tolist() == [0, 0, 1]


@pytest.mark.parametrize("cov_type", ["HC1", "EWC"])
def test_equal_treatments_at_one_horizon_is_the_wald_test(cov_type):
    fit = project("a + b + c", by="s > 0", cov_type=cov_type)
    table = fit.test_treatments(horizons=[2], **FEW).summary_frame()
    assert list(table) == ["outcome", "state", "horizon", "statistic", "pvalue"]
    a, b, c = (f"g[state=True,treatment={name},h=2]" for name in "abc")
    assert table["pvalue"].iloc[-2] == pytest.approx(fit.wald_test(f"{a} = {b}, {b} = {c}").pvalue)


def test_equal_treatments_at_all_horizons_is_no_effect_of_their_difference():
    test, gap = FIT.test_treatments(**FEW), FIT.combine({"a": -1, "b": 1})
    table = test.summary_frame()
    overall = table["horizon"] == "all"
    assert_allclose(table["pvalue"][overall], gap.test_no_effect(**FEW).summary_frame()["pvalue"])
    assert_allclose(table["difference"][~overall], gap.params)
    assert (table["pvalue"][overall] < 0.01).tolist() == [True, False]
    peaks = np.abs(gap.tvalues.to_numpy()).reshape(2, 5).argmax(axis=1)
    assert f"reached at horizons {peaks[0]}, {peaks[1]} in turn" in " ".join(str(test).split())
    assert "the response to b, less that to a" in " ".join(str(test).split())


def test_states_bands_and_joint_tests_go_treatment_by_treatment():
    alone = SPLIT.combine({"b": 1})
    for ask in (
        lambda fit: fit.test_states(**FEW).summary_frame(),
        lambda fit: fit.conf_band(**FEW),
        lambda fit: fit.test_no_effect(by=fit.irf.columns.names[-1], **FEW).summary_frame(),
    ):
        found = ask(SPLIT).query("treatment == 'b'").drop(columns="treatment")
        assert_frame_equal(found.reset_index(drop=True), ask(alone).reset_index(drop=True))


def test_a_plot_has_a_column_for_each_treatment_and_a_line_for_each_state():
    axes = SPLIT.plot().axes
    assert [ax.get_title() for ax in axes] == ["a", "b", "", ""]
    assert_allclose(axes[3].lines[1].get_ydata(), SPLIT.irf["g", True, "b"])
    assert len(FIT.plot(other=project("b")).axes[1].lines) == 3


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: FIT.combine({"x": 1}), "no treatment 'x'. It has 'a', 'b'"),
        (lambda: FIT.combine([1, -1]), "one number to each name"),
        (lambda: FIT.combine({"a": 0}), "Every weight is 0"),
        (lambda: FIT.combine({"a": np.nan}), "finite"),
        (lambda: FIT.combine({"a": 1}).test_treatments(), "combined already"),
        (lambda: project("a").combine({"a": 1}), r"\[a \+ b\]"),
        (lambda: WEIGHTED.test_treatments(), "test_symmetry"),
        (lambda: WEIGHTED.test_states(robust=True), "no instrument"),
        (lambda: FIT.test_treatments(horizons=[9]), "no horizon 9"),
    ],
)
def test_requests_that_cannot_be_met(request_, message):
    with pytest.raises(smc.InputError, match=message):
        request_()
