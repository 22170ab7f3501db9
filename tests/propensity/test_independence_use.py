"""The process tests as users meet them: invariance, panels, messages, tables and plots."""

import pickle
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import sm_causal as smc
from tests.propensity.literal import KINDS, fitted

METHODS = ["score", "khmaladze", "khmaladze-bootstrap", "raw-bootstrap"]


@pytest.fixture(scope="module")
def data():
    frame = smc.datasets.simulate_policy(120, effect=-0.3)[0]
    return frame.set_axis(pd.period_range("2000-01", periods=120, freq="M"))


def score_of(frame, formula="d ~ z1 + z2 + z3"):
    return smc.OrderedPropensity.from_formula(formula, frame).fit()


def numbers(fit, outcomes="y", horizons=2, **options):
    tests = fit.test_conditional_independence(outcomes, horizons, **{"reps": 99} | options)
    return tests.summary_frame()[["statistic", "pvalue"]].to_numpy()


@pytest.mark.parametrize("method", METHODS)
def test_order_units_and_other_tests_change_nothing(data, method):
    data = data.assign(y=data["y"].round(1))
    expected = numbers(score_of(data), method=method)
    other = data.sample(frac=1, random_state=0).assign(
        y=lambda f: f.y * 1e-7 / 3, z2=lambda f: f.z2 * 1e9
    )
    assert numbers(score_of(other), method=method) == pytest.approx(expected)
    more = numbers(score_of(data), "g + y", [40, 1, 2], method=method)
    assert (more[-2:] == expected).all()


def test_units_do_not_decide_a_joint_test_of_moments(data):
    fit, options = score_of(data), {"moment": 1, "joint": True}
    assert numbers(fit, "y + I(1e6 * g)", **options) == pytest.approx(
        numbers(fit, "y + g", **options)
    )


def test_seeds_and_workers(data):
    fit = score_of(data)
    expected = numbers(fit, reps=999)
    with joblib.parallel_backend("threading"):
        assert (numbers(fit, reps=999, n_jobs=2) == expected).all()
    assert (numbers(fit, reps=999, seed=np.random.default_rng(5)) != expected).any()


def test_one_coordinate_needs_no_square_matrix():
    fit = fitted(nobs=12_000)[0]
    tracemalloc.start()
    for method in ("score", "khmaladze-bootstrap"):
        numbers(fit, horizons=1, method=method, reps=19)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000**2 / 4
    with pytest.raises(smc.InputError, match="the limit is 10,000"):
        numbers(fit, given="z3")


@pytest.mark.parametrize("kind", KINDS)
def test_an_effect_is_found(kind):
    fit = fitted(kind, 400, effect=-1.0)[0]
    assert numbers(fit, horizons=1)[0, 1] == 0.01


@pytest.mark.parametrize("method", ["score", "raw-bootstrap", "khmaladze-bootstrap"])
def test_perfectly_predicted_rows_carry_no_evidence(data, method):
    event = (data["d"] == 1) & (np.arange(120) % 9 == 0)
    with pytest.warns(PerfectSeparationWarning):
        fit = score_of(data.assign(event=1.0 * event), "d ~ z1 + z2 + z3 + event")
    without = smc.OrderedPropensity.from_formula("d ~ z1 + z2 + z3", data, subset=~event).fit()
    options = {"horizons": 1, "method": method, "statistic": "ks", "stop": 0.8}
    # The statistic divides by the root of the rows, which the event rows add to.
    ours, theirs = (numbers(f, **options)[0, 0] * np.sqrt(f.nobs - 1) for f in (fit, without))
    assert ours == pytest.approx(theirs, rel=0.05 if "khmaladze" in method else 1e-4)


@pytest.mark.filterwarnings("ignore:The policy innovations are correlated")
@pytest.mark.parametrize("cov_type", ["driscoll-kraay", "cluster"])
def test_copies_within_a_cluster_add_no_evidence(data, cov_type):
    data = data.assign(ahead=data["z4"].shift(-1)).dropna().reset_index(drop=True)
    options = {"outcomes": "ahead", "horizons": [0], "response": "level", "reps": 2999}
    options["use_correction"] = False
    expected = numbers(score_of(data), **options)[0, 1]
    panel = pd.concat([data.assign(row=data.index, copy=j) for j in range(4)], ignore_index=True)
    time, groups = ("copy", "row") if cov_type == "cluster" else ("row", "copy")
    model = smc.OrderedPropensity.from_formula("d ~ z1 + z2 + z3", panel, time=time, groups=groups)
    assert numbers(model.fit(cov_type=cov_type), **options)[0, 1] == pytest.approx(
        expected, abs=0.04
    )
    independent = model.fit(cov_type="nonrobust")
    assert numbers(independent, **options)[0, 1] < expected / 3
    assert "independent across groups" in str(independent.test_conditional_independence(**options))
    with pytest.raises(smc.InputError, match="needs independent"):
        numbers(model.fit(cov_type=cov_type), method="khmaladze", **options)


@pytest.mark.parametrize("name", ["test_sims", "test_conditional_independence"])
def test_outcomes_that_cannot_be_tested(data, name):
    test = getattr(score_of(data.assign(flat=3.0, trend=0.1 * np.arange(120), blank=np.nan)), name)
    elsewhere = data["y"].set_axis(data.index + 500)
    for outcome, horizons, message in [
        ("y + flat", 2, "'flat' is constant at horizons 1, 2"),
        ("trend", 2, "'trend' is constant"),
        ("blank", 2, "'blank' is absent"),
        ("y", [120], "'y' is absent for every decision at horizon 120"),
        (elsewhere, 2, "does not meet the decisions"),
    ]:
        with pytest.raises(smc.InputError, match=message):
            test(outcome, horizons)
    with pytest.warns(smc.DataWarning, match="horizon 115.*horizon 200") as caught:
        tests = test("y", [1, 115, 200])
    assert len(caught) == 1 and tests.pvalue.isna().tolist() == [False, True, True]
    assert "nan" in tests.summary().as_text()
    with pytest.warns(smc.DataWarning, match="missing values inside"):
        assert test(data["y"].where(np.arange(120) != 50), 1).summary_frame()["nobs"][0] == 117


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "asy"}, "'khmaladze-bootstrap'"),
        ({"statistic": "ad"}, "'cvm', 'ks'"),
        ({"method": "khmaladze", "moment": 1}, "no limit law"),
        ({"moment": 0.5}, "whole number"),
        ({"moment": 900}, "too large"),
        ({"stop": 0}, "stop must be"),
        ({"kernel_order": 3}, "2, 4 or 6"),
        ({"levels": [0]}, "includes the baseline"),
        ({"given": "0 * z3"}, "constant"),
        ({"given": ["z3", "z3"]}, "twice"),
        ({"horizons": 21, "joint": True}, "the limit is 20"),
        ({"horizons": [1, 500], "joint": True}, "Leave it out"),
        ({"draws": 9}, "allowed keywords"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(smc.InputError, match=message):
        numbers(score_of(data), **options)


def test_warnings_about_coordinates(data):
    with pytest.warns(smc.DataWarning, match="discrete coordinate"):
        numbers(score_of(data), "d", method="khmaladze", use_correction=False)
    with pytest.warns(smc.DataWarning, match="so many coordinates"):
        numbers(score_of(data), "z4 + z5 + z6", 4, joint=True, response="level")


def test_the_asymptotic_method_warns_when_most_choices_are_certain(data):
    known = np.where(np.arange(120) % 4 > 0, data["d"], 0)
    frame = data.assign(known=known)[(known != 0) | (np.arange(120) % 4 == 0)]
    with pytest.warns(PerfectSeparationWarning):
        fit = score_of(frame.reset_index(drop=True), "d ~ z3 + known")
    with pytest.warns(smc.DataWarning, match="far from the unit variance"):
        numbers(fit, method="khmaladze")


def test_tables_have_stars_and_keep_text_as_text():
    fit, data = fitted(nobs=400, effect=-1.0)
    outcomes = data[["y", "z4", "z5", "z6"]].rename(columns={"y": "<y> & $"})
    tests = pickle.loads(pickle.dumps(fit.test_conditional_independence(outcomes, 2, reps=199)))
    summary, cell = tests.summary(), f"{tests.statistic.iloc[0]:.3f}"
    assert len(summary.tables) == 3
    assert f"{cell}***" in summary.as_text() and f"{cell}***" in summary.as_html()
    assert cell + "{*}{*}{*}" in summary.as_latex() and r"\& \$" in summary.as_latex()
    assert "&lt;y&gt;" in summary.as_html()


def test_plots_show_the_results(data):
    tests = score_of(data).test_conditional_independence("y + g", [3, 1], statistic="ks")
    ax = Figure().subplots()
    assert tests.plot(ax=ax) is ax.figure
    assert ax.lines[0].get_ydata().tolist() == tests.pvalue["y"].sort_index().tolist()
    pvalue = tests.pvalue["y", 3]
    for alpha, leaves in [(pvalue + 0.005, True), (pvalue - 0.005, False)]:
        ax = Figure().subplots()
        tests.plot_process("y", 3, alpha=alpha, ax=ax)
        longest = ax.lines[-1].get_ydata().max()
        assert longest == pytest.approx(tests.statistic["y", 3])
        band = ax.patches[0].get_window_extent().transformed(ax.transData.inverted())
        assert (longest > band.y1) == leaves
    with pytest.raises(smc.InputError, match="choose from 3, 1"):
        tests.plot_process("y", 2)
    with pytest.raises(smc.InputError, match="no process"):
        score_of(data).test_sims("y", 1).plot_process()
