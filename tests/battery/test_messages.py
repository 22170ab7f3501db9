"""Data that need a decision give one warning; data that cannot be used give a clear error."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sm_causal as smc
from tests.battery.cases import (
    INSTRUMENTED,
    IV,
    ORDERED,
    POLICIES,
    RESPONSE,
    ROWS,
    SCORES,
    each,
    warns_exactly,
)


def entry(data, name, value, row=40):
    values = data[name].astype(object if isinstance(value, str) else float)
    return data.assign(**{name: values.mask(np.arange(len(data)) == row, value)})


@each()
def test_missing_values_inside_warn_once_and_are_counted(case, data):
    with warns_exactly(r"Dropped 1 row.*'w'.*2003-05"):
        fit = case.fit(entry(data, "w", np.nan))
    assert "1 at the ends, 1 inside" in fit.summary().as_text()


@each()
def test_a_warning_points_at_the_users_line(case, data):
    with pytest.warns(smc.DataWarning) as caught:
        case.fit(entry(data, "w", np.nan))
    assert caught[0].filename.endswith("cases.py")


@each()
def test_dates_that_disagree_with_the_rows(case, data):
    frame = data.reset_index(names="observation_date")
    years = np.tile(np.arange(1980, 1980 + ROWS // 3), 3)
    panel = data.reset_index(drop=True).assign(year=years, iso=np.repeat(list("abc"), ROWS // 3))
    quarters = frame.assign(t=199001 + frame.index // 4 * 100 + frame.index % 4)
    for changed, options, message in [
        (frame[::-1], {}, "'observation_date' is not in increasing order"),
        (panel, {}, "as in a panel.*groups='iso'"),
        (panel, {"freq": "rows"}, "as in a panel.*groups='iso'"),
        (quarters, {"time": "t"}, "could be quarters"),
    ]:
        with warns_exactly(message):
            case.model(changed, **options)


@each()
def test_an_absent_period_blames_only_the_terms_that_reach_it(case, data):
    with pytest.warns(smc.DataWarning, match=r"Dropped 2 .* values in 'lag\(x\)', the first"):
        case.model(data.drop(data.index[50]), "lag(x) + w")
    with pytest.warns(smc.DataWarning, match=r"Dropped 1 row\(s\) inside the sample, the.*absent"):
        case.model(data.drop(data.index[50]), "w")


@each()
def test_a_square_outside_i(case, data):
    with warns_exactly(r"I\(w\*\*2\)"):
        case.model(data, "w + w**2")


def test_poor_overlap_warns_once_and_names_the_remedies():
    data, _ = smc.datasets.simulate_policy(strength=1.8)
    with warns_exactly("(?s)overlap.*trim"):
        smc.IPWImpulseResponse.from_formula("y ~ d", data, propensity="z1 + z2 + z3").fit()


@each(POLICIES)
def test_a_rare_level_warns(case, data):
    rare = data.assign(move=data["move"].mask(np.arange(ROWS) % 40 == 5, 0.5))
    options = {"levels": [0.25]} if case is RESPONSE else {}
    with warns_exactly("0.5.*fewer than 5 rows"):
        assert np.isfinite(case.fit(rare, **options).bse).all()


@each(POLICIES)
def test_perfect_prediction_warns_and_the_fit_goes_on(case, data):
    data["crisis"] = 1.0 * ((data["move"] < 0) & (data.index.year == 2008))
    with pytest.warns(Warning) as caught:
        fit = case.fit(data, "w + crisis")
    others = [w for w in caught if w.category is not smc.OverlapWarning]
    assert len(others) == 1 and "'crisis' predict" in str(others[0].message)
    assert np.isfinite(fit.bse).all()


def test_a_horizon_without_enough_future_is_nan_and_the_others_stand(data):
    score, iv = ORDERED.fit(data), IV.fit(data)
    for function, column in [
        (lambda horizons: RESPONSE.fit(data, horizons=horizons), "std_err"),
        (lambda horizons: score.test_sims("y", horizons), "pvalue"),
        (lambda horizons: score.test_conditional_independence("y", horizons, reps=49), "pvalue"),
        (iv.impulse_response, "std_err"),
    ]:
        with warns_exactly(str(ROWS - 2)):
            frame = function([2, ROWS - 2]).summary_frame()
        late = frame["horizon"] > 2
        assert frame.loc[late, column].isna().all() and late.any()
        assert frame.loc[~late, column].tolist() == pytest.approx(
            function([2]).summary_frame()[column].tolist()
        )


@each()
@pytest.mark.parametrize("name", ["w", "x", "main"])
@pytest.mark.parametrize(
    ("text", "remedy"), [(".", "na_values"), ("#N/A", "na_values"), ("5%", "percent")]
)
def test_numbers_as_text(case, name, text, remedy, data):
    name = case.main if name == "main" else name
    with pytest.raises(smc.InputError, match=f"'{name}'.*'{text}' at 2003-05.*{remedy}"):
        case.fit(entry(data, name, text))


@each()
@pytest.mark.parametrize("controls", ["w", "I(2 * w)", "np.log(abs(w))", "lags(w, 2)"])
def test_decimal_commas(case, controls, data):
    data["w"] = data["w"].map(lambda value: f"{value:.3f}".replace(".", ","))
    with pytest.raises(smc.InputError, match="'w'.*at 2000-01.*decimal=','"):
        case.fit(data, controls)


@each()
def test_dates_that_could_be_swapped(case, data):
    frame = data.reset_index().assign(date=[f"1/7/{1880 + j}" for j in range(len(data))])
    with pytest.raises(smc.InputError, match="'date'.*'1/7/1880' at row 0.*pd.to_datetime"):
        case.fit(frame, time="date")


@each()
def test_repeated_dates(case, data):
    with pytest.raises(smc.InputError, match="repeated date 2000-01.*groups="):
        case.fit(pd.concat([data, data]))


@each()
def test_a_value_without_a_date(case, data):
    frame = data.reset_index()
    with pytest.raises(smc.InputError, match="row 40.*date or group is missing"):
        case.fit(frame.assign(date=frame["date"].mask(frame.index == 40)), time="date")


@each([ORDERED, RESPONSE])
def test_a_policy_of_unordered_text(case, data):
    data["move"] = data["move"].map({-0.25: "cut", 0: "hold", 0.25: "rise"})
    with pytest.raises(smc.InputError, match="'move' is unordered text.*ordered=True"):
        case.fit(data)


@each(POLICIES)
@pytest.mark.parametrize(
    ("values", "message"), [("d", "continuous.*discretize"), (0, "single level")]
)
def test_a_policy_with_too_many_levels_or_one(case, values, message, data):
    with pytest.raises(smc.InputError, match=f"'move'.*{message}"):
        case.fit(data.assign(move=data.get(values, values)))


def test_a_baseline_that_is_not_a_level(data):
    message = "baseline 1 is not a level.*-0.25, 0.0, 0.25"
    with pytest.raises(smc.InputError, match=message):
        RESPONSE.fit(data, baseline=1)
    for case in SCORES:
        with pytest.raises(smc.InputError, match=message):
            case.fit(data).test_conditional_independence("y", 2, baseline=1)


@each()
@pytest.mark.parametrize("name", ["w", "main"])
def test_infinite_values(case, name, data):
    name = case.main if name == "main" else name
    with pytest.raises(smc.InputError, match=f"'{name}' is infinite at 2003-05"):
        case.fit(entry(data, name, -np.inf))


@each()
def test_collinear_regressors_are_named(case, data):
    with pytest.raises(smc.InputError, match="collinear.*'both'.*'x', 'w'"):
        case.fit(data.assign(both=data["x"] - 2 * data["w"]), "x + w + both")


@each()
def test_more_parameters_than_rows(case, data):
    with pytest.raises(smc.InputError, match="more parameters than rows"):
        case.fit(data, "lags(w, 80)")


@each()
def test_no_rows(case, data):
    for frame, message in [(data[:0], "no rows"), (data.assign(w=np.nan), "'w' is missing in")]:
        with pytest.raises(smc.InputError, match=message):
            case.fit(frame)


@pytest.mark.parametrize(
    "score",
    [
        lambda f: ORDERED.fit(f.assign(move=-f["move"])),
        lambda f: ORDERED.fit(f.set_axis(f.index + pd.DateOffset(years=5))),
        lambda f: sm.Probit(f["x"] > 0, sm.add_constant(f["w"])).fit(disp=False),
    ],
    ids=["another policy", "other rows", "statsmodels"],
)
def test_a_score_that_does_not_match_the_data(score, data):
    with pytest.raises(smc.InputError, match="propensity"):
        RESPONSE.fit(data, propensity=score(data))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ d + x", "instrument"),
        ("y ~ x + [d ~ ]", "instrument"),
        ("y ~ [d + w ~ z + x]", "for one treatment"),
        ("y ~ [d ~ z] + [w ~ x]", "2 brackets"),
        ("y ~ z + [d ~ z]", "'z'.*control"),
        ("y ~ [d ~ z + I(2 * z)]", r"collinear.*'I\(2 \* z\)'.*'z'"),
    ],
)
def test_instruments_that_cannot_work(formula, message, data):
    with pytest.raises(smc.InputError, match=message):
        smc.SubsampleIV.from_formula(formula, data).fit()


@each(INSTRUMENTED)
@pytest.mark.parametrize("limits", [{"share": 0.5, "min_regime": 0.9}, {"min_share": 1.5}])
def test_an_impossible_search(case, limits, data):
    with pytest.raises(smc.InputError, match="share"):
        case.fit(data, **limits)


def test_requests_past_a_limit(data):
    score = ORDERED.fit(data)
    outcomes = " + ".join(f"I(y + {j})" for j in range(6))
    for request in [
        lambda: RESPONSE.fit(data, horizons=10**9),
        lambda: RESPONSE.fit(data, names={"y": outcomes}, horizons=1000),
        lambda: IV.fit(data).impulse_response(10**9),
        lambda: IV.fit(data).test_identification(reps=10**9),
        lambda: score.test_conditional_independence("y", 100, joint=True),
        lambda: score.test_conditional_independence("y", 1, reps=10**9),
        lambda: ORDERED.fit(data, freq="s"),
    ]:
        with pytest.raises(smc.InputError, match="limit"):
            request()


@each()
def test_unknown_options_list_the_allowed_ones(case, data):
    with pytest.raises(TypeError, match="'subsett'.*'subset'"):
        case.model(data, subsett=None)
    with pytest.raises(TypeError, match="'cov'.*'cov_type'"):
        case.model(data).fit(cov="HAC")
    with pytest.raises(ValueError, match="'HAC'.*not 'robust'"):
        case.model(data).fit(cov_type="robust")
