"""Which calendar is found, and how outcomes are matched to it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sm_causal as smc
from sm_causal.core.data._outcomes import read_outcomes, stack_responses
from sm_causal.core.data._table import Table
from tests.battery.cases import warns_exactly

MONTHS = pd.date_range("2000-01-01", periods=30, freq="MS")
QUARTERS = pd.period_range("2000Q1", periods=30, freq="Q")
BUSINESS = pd.bdate_range("2000-01-03", periods=30)


def timeline(times, **options):
    return Table.from_frame(pd.DataFrame({"t": times}), time="t", **options).timeline


@pytest.mark.parametrize(
    ("times", "freq", "label"),
    [
        (MONTHS, "infer", "monthly"),
        (MONTHS + pd.offsets.MonthEnd(), "infer", "monthly"),
        (MONTHS + pd.Timedelta(days=14, hours=9), "infer", "monthly"),
        (MONTHS + pd.offsets.BMonthEnd(), "M", "monthly"),
        (MONTHS.tz_localize("America/New_York"), "infer", "monthly"),
        (MONTHS.date, "infer", "monthly"),
        (MONTHS.strftime("%Ym%m"), "infer", "monthly"),
        (MONTHS.strftime("%b %Y"), "infer", "monthly"),
        (MONTHS.strftime("%d%b%Y").str.lower(), "infer", "monthly"),
        (MONTHS.strftime("%Y-%m-%dT00:00:00+02:00"), "infer", "monthly"),
        (MONTHS.strftime("%Y%m").astype(int), "infer", "monthly"),
        (MONTHS.strftime("%Y%m%d").astype(int), "infer", "monthly"),
        ((MONTHS + pd.offsets.MonthEnd()).strftime("%d.%m.%Y"), "infer", "monthly"),
        ((MONTHS + pd.offsets.MonthEnd()).strftime("%m/%d/%Y"), "infer", "monthly"),
        (QUARTERS, "infer", "quarterly"),
        (QUARTERS.astype(str), "infer", "quarterly"),
        (QUARTERS.to_timestamp(how="end"), "infer", "quarterly"),
        (np.arange(1500, 1530), "infer", "annual"),
        (np.arange(1900, 2050, 5.0), "infer", "every 60 months"),
        (np.arange(30), "infer", "numbered periods"),
        (pd.period_range("2000-01-03", periods=30, freq="W"), "infer", "weekly"),
        (pd.date_range("2000-01-05", periods=30, freq="W-WED"), "W-WED", "weekly"),
        (pd.date_range("2000-01-05", periods=30), "D", "daily"),
        (BUSINESS, "B", "business days"),
        (pd.date_range("2000-01-01", periods=30, freq="SMS"), "SMS", "a step is a row"),
    ],
)
def test_an_absent_period_keeps_its_place(times, freq, label):
    found = timeline(pd.Series(times).drop(10).iloc[::-1], freq=freq)
    assert found.calendar.label == label
    assert_array_equal(np.flatnonzero(~found.present), [10])
    assert_array_equal(found.index(found.present), np.delete(np.arange(30), 10))


@pytest.mark.parametrize(("times", "freq"), [(BUSINESS, "infer"), (MONTHS, "rows")])
def test_irregular_dates_step_by_rows(times, freq):
    found = timeline(pd.Series(times).drop(10), freq=freq)
    assert found.calendar.label == "a step is a row"
    assert_array_equal(found.clock.step, np.arange(29))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (MONTHS[:12].strftime("%d/%m/%Y"), "'01/02/2000' at row 1.*swapped"),
        ([f"7/1/{year}" for year in range(1959, 1990)], "swapped"),
        (["1/2/2000", "3/2/2000", "9/4/2000", "5/7/2001", "8/8/2001", "1/3/2002"], "swapped"),
        (pd.to_datetime(MONTHS.strftime("%d/%m/%Y"), format="%m/%d/%Y"), "swapped"),
        (BUSINESS.strftime("%d/%m/%y"), "two-digit year"),
        (MONTHS.strftime("%b-%y"), "four-digit year"),
        (["2000-01-31", "2000-02-30"], "'2000-02-30' at row 1.*not a valid date"),
        (["2000Q1", "Source: BEA"], "'Source: BEA' at row 1"),
        ([2000.0, 2000.37], "fraction"),
        ((MONTHS - pd.Timestamp("1899-12-30")).days, "Excel"),
        (MONTHS.repeat(2), "repeated date 2000-01.*groups="),
        (BUSINESS.repeat(2), "groups="),
    ],
)
def test_doubtful_times_are_refused(times, message):
    with pytest.raises(smc.InputError, match=message):
        timeline(times)


@pytest.mark.parametrize("form", ["{0.month}/{0.day}/{0.year}", "{0.day:02}.{0.month:02}.{0.year}"])
@pytest.mark.parametrize("dates", [MONTHS, QUARTERS.to_timestamp(), MONTHS.delete(7)])
def test_the_one_regular_reading_of_day_and_month_is_taken(form, dates):
    assert_array_equal(timeline([form.format(date) for date in dates]).times, dates)


def panel(*units, **options):
    frame = pd.concat(pd.DataFrame({"t": dates, "u": j}) for j, dates in enumerate(units))
    return Table.from_frame(frame.sample(frac=1, random_state=0), time="t", groups="u", **options)


def test_an_odd_day_leaves_a_series_monthly():
    dates = pd.Series(MONTHS).drop(10)
    dates[20] += pd.Timedelta(days=9)
    assert np.flatnonzero(~timeline(dates).present).tolist() == [10]


def test_fiscal_quarters_are_quarters_unless_one_is_repeated():
    ends = [QUARTERS.to_timestamp() + pd.offsets.MonthEnd(month) for month in (1, 2, 3)]
    with warns_exactly("calendar quarter. Pass freq='QS'"):
        assert panel(*ends).timeline.calendar.label == "quarterly"
    with warns_exactly():
        assert len(panel(*ends, freq="QS")) == 90
        assert panel(*ends, freq="MS").timeline.calendar.label == "monthly"
    with warns_exactly("two dates in one calendar quarter.*freq='QS'"):
        panel(ends[0][:9].append(ends[2][8:]), ends[1])


@given(st.lists(st.sets(st.integers(0, 28), max_size=3), min_size=1, max_size=3))
def test_a_units_absent_trading_days_are_gaps(absent):
    days = BUSINESS.delete(13)
    found = panel(*[days] * 3, *(days.delete(list(own)) for own in absent)).timeline
    for unit, own in enumerate(absent, 3):
        held = [day for day in range(29) if day not in own]
        steps = found.clock.step[found.clock.unit == unit]
        assert steps.tolist() == list(range(held[0], held[-1] + 1))
        assert steps[found.present[found.clock.unit == unit]].tolist() == held


def test_dates_of_a_units_own_make_no_gaps_for_others():
    days = BUSINESS.delete(13)
    assert panel(days, days, BUSINESS).timeline.present.all()
    assert panel(days, days.delete([4, 5]), days, freq="rows").timeline.present.all()
    rng = np.random.default_rng(0)
    meetings = [MONTHS[0] + pd.to_timedelta(rng.integers(30, 60, 40).cumsum(), "D") for _ in "ab"]
    assert panel(*meetings).timeline.calendar.label == "a step is a row"


def test_a_region_as_groups_is_pointed_to_clusters():
    with pytest.raises(smc.InputError, match="cov_type='cluster', cov_kwds="):
        panel(MONTHS.repeat(3), MONTHS.repeat(3))


def test_an_unused_date_column_that_runs_backwards_warns():
    with pytest.warns(smc.DataWarning, match="time='date'"):
        Table.from_frame(pd.DataFrame({"date": MONTHS[::-1]}))


def responses(decisions, outcomes, horizons, response="level", data=None, **calendar):
    table = Table.from_frame(decisions, **calendar)
    found = read_outcomes(outcomes, table, {}, data)
    rows = np.flatnonzero(table.timeline.present)
    return stack_responses(found, table.timeline, rows, horizons, response)[:, 0]


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        ("change", lambda y, h: y.shift(-h) - y),
        ("long_difference", lambda y, h: y.shift(-h) - y.shift(1)),
        ("level", lambda y, h: y.shift(-h)),
        ("cumulative", lambda y, h: y.rolling(h + 1).sum().shift(-h)),
    ],
)
def test_responses_equal_pandas_across_a_gap(response, expected):
    y = pd.Series(np.random.default_rng(0).normal(size=30), MONTHS, name="y").drop(MONTHS[9])
    wanted = np.column_stack([expected(y.asfreq("MS"), h)[y.index] for h in (3, 0, 1)])
    assert_allclose(responses(y.to_frame(), "y", [3, 0, 1], response), wanted)


MEETINGS = pd.DataFrame(
    index=pd.to_datetime(["1999-12-20", "2000-01-04", "2000-01-31", "2000-04-18", "2002-06-03"])
)


@pytest.mark.parametrize("index", [MONTHS, MONTHS + pd.offsets.MonthEnd(), MONTHS.to_period("M")])
def test_decisions_fall_in_the_period_that_contains_them(index):
    y = pd.Series(np.arange(30.0), index).iloc[::-1]
    expected = [[np.nan, 1], [0, 2], [0, 2], [3, 5], [29, np.nan]]
    assert_allclose(responses(MEETINGS, y, [0, 2]), expected)
    assert_allclose(responses(MEETINGS, "I(y)", [0, 2], data=y.to_frame("y")), expected)


def test_trading_days_are_matched_exactly():
    y = pd.Series(np.arange(30.0), BUSINESS).drop(BUSINESS[[4, 20]])
    assert_allclose(responses(pd.DataFrame(index=BUSINESS[[3, 9]]), y, [1]), [[5], [10]])
    with pytest.raises(smc.InputError, match="no row on the decision date 2000-01-07"):
        responses(pd.DataFrame(index=BUSINESS[[3, 4]]), y, [1])


def test_a_panels_outcomes_stay_within_their_unit():
    data = pd.DataFrame({"u": np.repeat(["b", "a"], 4), "t": np.tile(np.arange(2000, 2004), 2)})
    data["y"] = np.arange(8.0)
    decisions = data[data["t"] > 2001]
    found = responses(decisions, "y", [1], data=data, time="t", groups="u")
    assert_allclose(found.ravel(), [7, np.nan, 3, np.nan])


def test_calendars_that_do_not_meet_are_refused():
    late = pd.Series(1.0, MONTHS + pd.DateOffset(years=20), name="y")
    with pytest.raises(smc.InputError, match="2020-01 to 2022-06.*does not meet.*1999-12-20"):
        responses(MEETINGS, late, [1])
    with pytest.raises(smc.InputError, match="decisions have no dates"):
        responses(MEETINGS.reset_index(drop=True), late, [1])
