"""What every response result has: scaling, sums, placebos, states, Student's law and plots."""

import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import sm_causal as smc
from sm_causal.paths._simultaneous import LargestT

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.OverlapWarning")

DATA = smc.datasets.simulate_policy(600, strength=0.5, effect=-0.3)[0]
DATA["third"] = np.array(["a", "b", "c"])[DATA.index % 3]
SCORE = smc.OrderedPropensity.from_formula("d ~ z1 + z2 + z3", DATA).fit()
FEW = {"reps": 999}


def model(formula="y ~ d", data=DATA, **options):
    options = {"propensity": SCORE, "horizons": [-3, -2, -1, 1, 2, 3]} | options
    return smc.IPWImpulseResponse.from_formula(formula, data, **options)


FIT = model().fit("aipw")
SPLIT = model("y + g ~ d", by="z4 > 0", horizons=[-2, 1, 2]).fit("aipw")


@given(st.sampled_from([-3, 0.25, 1e6]), st.sampled_from(["ipw", "overlap"]))
def test_scaling_equals_a_fit_in_other_units(c, method):
    found, expected = (
        model().fit(method).scale(c),
        model(data=DATA.assign(y=c * DATA["y"])).fit(method),
    )
    assert_frame_equal(found.conf_band(**FEW), expected.conf_band(**FEW))
    assert "Scaled by:" in found.summary().as_text()


def test_scale_is_also_the_number_one():
    assert FIT.scale == 1 and isinstance(FIT.scale, float) and np.sqrt(FIT.scale) * 3 == 3
    assert type(pickle.loads(pickle.dumps(FIT.scale))) is float
    before = FIT.params.copy()
    assert FIT.scale(2).scale(c=3).params.equals(FIT.params * 2 * 3) and FIT.params.equals(before)
    slopes = FIT.restrict("linear")
    assert_allclose(slopes.scale(-2).free_bse, 2 * slopes.free_bse)


@pytest.mark.parametrize("horizons", [[-2, -1, 0, 1, 2], [2, -1, 0, -2, 1]])
def test_summed_responses_equal_the_response_of_the_sum(horizons):
    level, summed = (
        model("g ~ d", response=kind, horizons=horizons, subset=slice(5, 590), by="z4 > 0").fit(
            adjust="z3", bias_aware=False, cov_kwds={"maxlags": 3}
        )
        for kind in ("level", "cumulative")
    )
    assert_frame_equal(level.cumulate().summary_frame(), summed.summary_frame())
    assert_allclose(level.cumulate().cov_params(), summed.cov_params(), atol=1e-14)


@pytest.mark.filterwarnings("ignore:Some responses")
def test_a_missing_response_spoils_only_the_sums_that_hold_it():
    with pytest.warns(smc.DataWarning, match="NaN"):
        fit = model(horizons=12, subset=slice(585, None), levels=1).fit("aipw", adjust=False)
    known = fit.params.notna()
    assert 0 < known.sum() < 12 and fit.cumulate().bse.notna().equals(known)
    assert fit.cumulate().summary_frame()["nobs"].equals(fit.summary_frame()["nobs"])


def test_a_placebo_is_the_response_of_the_past_and_an_exact_one_is_zero():
    past = model("I(lag(y, 3) - y) ~ d", response="level", horizons=[0]).fit("aipw")
    assert_allclose(FIT.irf.loc[-3], past.params)
    # The score holds last period's growth, which is y(t-1) - y(t-2).
    frame = model(response="long_difference").fit().summary_frame().set_index("horizon")
    assert not frame.loc[[-2, -1], ["coef", "std_err"]].any(axis=None)
    assert (frame.loc[-3, "std_err"] > 0).all()


def test_placebos_and_responses_are_tested_and_banded_apart():
    ahead, behind = (model(horizons=h).fit("aipw") for h in (3, [-3, -2, -1]))
    for test, alone in [
        ("test_no_effect", ahead),
        ("test_symmetry", ahead),
        ("test_placebo", behind),
    ]:
        assert_frame_equal(*(getattr(fit, test)(**FEW).summary_frame() for fit in (FIT, alone)))
        assert_frame_equal(FIT.conf_band(**FEW).loc[alone.params.index], alone.conf_band(**FEW))


def test_the_placebo_test_finds_a_confounder_that_the_score_lacks():
    fit = model(propensity="z4", response="long_difference").fit("aipw")
    assert fit.test_placebo(**FEW).summary_frame()["pvalue"].item() < 0.01


@pytest.mark.parametrize("method", ["ipw", "ipwra"])
def test_each_state_is_the_fit_on_its_rows_with_the_same_score(method):
    fit = model(by="lag(z4) >= 0.3", horizons=2).fit(method)
    frame, past = fit.summary_frame(), DATA["z4"].shift()
    assert fit.params.index[0] == "y[state=False,d=-1,h=1]" and fit.nobs == 599
    assert fit.irf.columns.names == ["outcome", "state", "level"]
    for state, rows in {False: past < 0.3, True: past >= 0.3}.items():
        alone = model(subset=rows, horizons=2).fit(method).summary_frame()
        columns = ["level", "horizon", "coef", "std_err", "nobs"]
        assert_allclose(frame.loc[frame["state"] == state, columns], alone[columns])


def test_a_thin_state_is_named_with_its_rows():
    count = (DATA["d"][:20] == 1).sum()
    with pytest.warns(
        smc.DataWarning, match=rf"too few rows: .*{count} at d = 1 when early = True"
    ):
        model(data=DATA.assign(early=DATA.index < 20), by="early", levels=1, horizons=1).fit("aipw")


def test_states_may_be_a_series_for_the_array_constructor():
    by = (DATA["z4"] > 0)[::-1]
    found = smc.IPWImpulseResponse(DATA["y"], DATA["d"], propensity=SCORE, horizons=[1, 2], by=by)
    fit = found.fit("aipw")
    assert_allclose(fit.params, SPLIT.params[fit.params.index])


@pytest.mark.parametrize("cov_type", ["HAC", "EWC"])
def test_equality_of_states_at_one_horizon_is_the_wald_test(cov_type):
    fit = model(by="third", levels=1, horizons=2).fit("aipw", cov_type=cov_type)
    a, b, c = (f"y[state={state},d=1,h=2]" for state in "abc")
    table = fit.test_states(**FEW).summary_frame().set_index("horizon")
    assert table.loc[2, "pvalue"] == pytest.approx(fit.wald_test(f"{a} = {b}, {a} = {c}").pvalue)


def test_equality_over_all_horizons_follows_the_largest_t():
    table = SPLIT.test_states(reps=50_000).summary_frame().query("outcome == 'g' and level == 1")
    gaps = ", ".join(f"g[state=True,d=1,h={h}] - g[state=False,d=1,h={h}]" for h in (1, 2))
    test = SPLIT.t_test(gaps)
    assert_allclose(table[["difference", "std_err"]][1:3].T, [test.effect, test.sd])
    matrix = np.zeros((2, 24))
    matrix[[0, 1], [22, 23]], matrix[[0, 1], [16, 17]] = 1, -1
    law = stats.multivariate_normal(cov=SPLIT.cov_params(matrix) / np.outer(test.sd, test.sd))
    bound = np.full(2, np.abs(test.tvalue).max())
    assert table["statistic"].iloc[-1] == pytest.approx(bound[0] ** 2)
    assert table["pvalue"].iloc[-1] == pytest.approx(
        1 - law.cdf(bound, lower_limit=-bound), abs=0.01
    )


@pytest.mark.parametrize(("horizons", "shown"), [([2], [2]), (1, [-2, 1])])
def test_choosing_the_horizons_shown_changes_no_test_of_states(horizons, shown):
    whole, test = (
        SPLIT.test_states(**FEW).summary_frame(),
        SPLIT.test_states(horizons=horizons, **FEW),
    )
    expected = whole[whole["horizon"].isin([*shown, "all"])].reset_index(drop=True)
    assert_frame_equal(test.summary_frame(), expected)
    assert "when (z4 > 0) = True, less that when (z4 > 0) = False" in " ".join(str(test).split())


def test_restrictions_and_tests_work_state_by_state():
    irf = SPLIT.restrict("symmetric").irf
    assert_allclose(irf.xs(1, axis=1, level="level"), -irf.xs(-1, axis=1, level="level"))
    assert "g[state=True,slope,h=2]" in SPLIT.restrict("linear").free_params
    counts = [
        len(SPLIT.test_no_effect(by=by, **FEW).summary_frame()) for by in SPLIT.irf.columns.names
    ]
    assert counts == [2, 4, 8] and len(SPLIT.test_symmetry(**FEW).summary_frame()) == 4


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_a_band_under_students_law_covers_means_of_few_normal_draws(correlation):
    cov = correlation + (1 - correlation) * np.eye(6)
    # The default factorisation is not unique, so its draws would vary with the LAPACK build.
    rng = np.random.default_rng(0)
    x = rng.multivariate_normal(np.zeros(6), cov, (200_000, 8), method="cholesky")
    t = np.abs(x.mean(axis=1)) / stats.sem(x, axis=1)
    largest, df = LargestT.of(200_000, 0, 1, False), np.full(6, 7.0)
    critical = largest.critical(cov, 0.05, df)
    assert (t < critical).all(axis=1).mean() == pytest.approx(0.95, abs=0.012)
    assert largest.test(critical * np.eye(6)[2], cov, df)[1] == pytest.approx(0.05, abs=0.001)


def test_students_law_reaches_every_band_and_test():
    fit = model(horizons=[-1, 1], levels=1).fit("aipw", cov_type="EWC", cov_kwds={"df": 4})
    expected = 2 * stats.t.sf(fit.tvalues.abs(), 4)
    found = [
        test(reps=50_000).summary_frame()["pvalue"][0]
        for test in (fit.test_placebo, fit.test_no_effect)
    ]
    assert_allclose(found, expected, atol=0.006)
    for derived in (fit, fit.scale(2), fit.cumulate(), fit.restrict([1])):
        band = derived.conf_band(reps=50_000)
        assert_allclose(
            (band["upper"] - band["coef"]) / band["std_err"], stats.t.isf(0.025, 4), 0.03
        )
    assert "P>|t|" in fit.summary().as_text()


@pytest.mark.parametrize("remove_data", [False, True])
def test_derived_results_survive_saving(remove_data):
    fit, file = model(by="z4 > 0").fit().scale(2).cumulate(), io.BytesIO()
    fit.save(file, remove_data)
    loaded = type(fit).load(io.BytesIO(file.getvalue()))
    assert loaded.summary().as_text() == fit.summary().as_text()
    assert_frame_equal(*(x.scale(2).test_states(**FEW).summary_frame() for x in (loaded, fit)))


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: FIT.scale(0), "not be 0"),
        (lambda: FIT.scale(np.nan), "finite"),
        (lambda: SPLIT.cumulate(), "lacks -1"),
        (lambda: model(horizons=[2, 3]).fit().cumulate(), "lacks 1"),
        (lambda: FIT.test_states(), "by="),
        (lambda: SPLIT.test_states(horizons=[7]), "no horizon 7"),
        (lambda: model(horizons=2).fit().test_placebo(), "negative horizons"),
        (lambda: model(horizons=[-2]).fit().test_no_effect(), "test_placebo"),
        (lambda: model(by="lead(z4) > 0"), "built from a lead"),
        (lambda: model(by="z4"), "threshold"),
        (lambda: model(by="z4 > 99"), "is always False"),
        (lambda: model(by=3), "column's name"),
        (lambda: model(by="z4 > z4.max() - 0.01").fit(), r"\) = True has too few rows: 1\."),
    ],
)
def test_requests_that_cannot_be_met(request_, message):
    with pytest.raises(smc.InputError, match=message):
        request_()


def test_a_summary_shows_no_test_of_a_response_that_is_exact():
    data = smc.datasets.load_policy()
    formula = "gdp ~ lag(gdp) + [move]"
    fit = smc.IVImpulseResponse.from_formula(formula, data, horizons=[-1, 0]).fit()
    _, exact, estimated = fit.summary().tables[1].data
    assert exact[3:5] == ["", ""] and float(estimated[3]) == round(fit.tvalues.iloc[1], 3)


def test_a_wald_test_under_two_way_clusters_survives_scaling_and_summing():
    fit = smc.IVImpulseResponse.from_formula(
        "exports ~ [credit]",
        smc.datasets.load_countries(),
        horizons=3,
        response="long_difference",
        groups="country",
        time="year",
    ).fit(cov_type="cluster", cov_kwds={"groups": ["country", "year"]})
    found = [x.wald_test(np.eye(4)).statistic for x in (fit, fit.scale(1e-3), fit.scale(1e3))]
    assert_allclose(found, fit.cumulate().wald_test(np.eye(4)).statistic)
