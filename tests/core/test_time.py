"""The one rule for time: `time=`, else an index of dates, else the rows, with a warning if in doubt."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sm_causal as smc
from sm_causal.core.data._table import Table
from sm_causal.core.formula._parsing import regressors
from tests.battery.cases import warns_exactly

pytestmark = pytest.mark.filterwarnings("error")

N = 48
RNG = np.random.default_rng(0)
MONTHS = pd.date_range("1998-01-01", periods=N, freq="MS")
QUARTERS = pd.period_range("1998Q1", periods=N, freq="Q")
YEARS = np.arange(1960, 1960 + N)
WEEKS = pd.DatetimeIndex(pd.date_range("2015-01-03", periods=N, freq="W-SAT").to_numpy())
MEETINGS = pd.Timestamp("1990-01-02") + pd.to_timedelta(np.cumsum(RNG.integers(18, 50, N)), "D")
ROWS = pd.DataFrame({"x": np.arange(N) + 0.5})
PANEL = ROWS.assign(firm=np.repeat(list("abcd"), 12), year=np.tile(YEARS[:12], 4))


def values_in_time(frame, **options):
    """Column x on the grid, and the calendar."""
    table = Table.from_frame(frame, **options)
    return table.column("x").to_numpy(), table.timeline.calendar.label


def damaged(frame):
    return frame.iloc[np.delete(np.arange(N), 10)[::-1]]


WITH_GAP = ROWS["x"].mask(ROWS.index == 10)
SPELLINGS = {
    "1960": (YEARS, "annual"),
    "1960.0": (YEARS * 1.0, "annual"),
    "'1960'": (YEARS.astype(str), "annual"),
    "YR1960": ([f"YR{year}" for year in YEARS], "annual"),
    "1960 [YR1960]": ([f"{year} [YR{year}]" for year in YEARS], "annual"),
    "199801": (100 * MONTHS.year + MONTHS.month, "monthly"),
    "19981 to 199812": ([int(f"{m.year}{m.month}") for m in MONTHS], "monthly"),
    "19980101": (MONTHS.strftime("%Y%m%d").astype(int), "monthly"),
    "1998:01": (MONTHS.strftime("%Y:%m"), "monthly"),
    "1998.01": (MONTHS.year + MONTHS.month / 100, "monthly"),
    "'1998.1' to '1998.12'": ([f"{m.year}.{m.month}" for m in MONTHS], "monthly"),
    "1998.08": (np.round(1998 + np.arange(N) / 12, 2), "monthly"),
    "1998.04, mid-month": (1998 + (np.arange(N) + 0.5) / 12, "monthly"),
    "1998.083 in float32": (np.float32(1998 + np.arange(N) / 12), "monthly"),
    "1998 JAN": (MONTHS.strftime("%Y %b").str.upper(), "monthly"),
    "19981": (10 * QUARTERS.year + QUARTERS.quarter, "quarterly"),
    "1998.1": (QUARTERS.year + QUARTERS.quarter / 10, "quarterly"),
    "1998.25": (1998 + np.arange(N) / 4, "quarterly"),
    "1Q1998": (QUARTERS.strftime("%qQ%Y"), "quarterly"),
    "1998-T1": (QUARTERS.strftime("%Y-T%q"), "quarterly"),
    "1998H1": ([f"{1998 + j // 2}H{j % 2 + 1}" for j in range(N)], "every 6 months"),
    "2015-W01": (WEEKS.strftime("%G-W%V"), "weekly"),
    "Saturdays": (WEEKS, "weekly"),
    "first business days": (list(pd.date_range("1998", periods=N, freq="BMS")), "monthly"),
    "last business days": (list(pd.date_range("1998", periods=N, freq="BQE")), "quarterly"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_column_and_an_index_are_read_alike(spelling):
    dates, label = SPELLINGS[spelling]
    frame = damaged(ROWS.assign(date=dates))
    level = frame.assign(country="US").set_index(["country", "date"])
    for data, options in [(frame, {"time": "date"}), (frame.set_index("date"), {}), (level, {})]:
        values, calendar = values_in_time(data, **options)
        assert_array_equal(values, WITH_GAP)
        assert calendar == label
        start = {"annual": "1960", "monthly": "1998-01", "quarterly": "1998Q1"}.get(label)
        assert start in (None, Table.from_frame(data, **options).timeline.when(0))


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", ["date", "when"])
def test_an_unused_column_is_named_only_if_it_runs_against_the_rows(spelling, name):
    frame = ROWS.assign(**{name: SPELLINGS[spelling][0]})
    assert_array_equal(values_in_time(frame)[0], ROWS["x"])
    for disordered in (frame[::-1], frame.sample(frac=1, random_state=0)):
        with warns_exactly(f"'{name}' is not in increasing order.*time='{name}'"):
            Table.from_frame(disordered.reset_index(drop=True))
        Table.from_frame(disordered, freq="rows")


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%y", "%b-%y", "%d%b%y", "%y/%m/%d", "%yM%m"])
def test_ambiguous_text_still_shows_its_order(form):
    frame = ROWS.assign(when=MONTHS.strftime(form))
    Table.from_frame(frame)
    with warns_exactly("'when' is not in increasing order"):
        Table.from_frame(frame[::-1])


@pytest.mark.parametrize(
    ("parts", "label"),
    [
        ({"year": QUARTERS.year, "quarter": QUARTERS.quarter}, "quarterly"),
        ({"qtr": QUARTERS.strftime("Q%q"), "yr": QUARTERS.year.astype(str)}, "quarterly"),
        ({"year": QUARTERS.year, "quarter": 3 * QUARTERS.quarter}, "quarterly"),
        ({"year": MONTHS.year * 1.0, "month": MONTHS.strftime("%B")}, "monthly"),
        ({"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")}, "monthly"),
        ({"day": WEEKS.day, "month": WEEKS.month, "year": WEEKS.year}, "weekly"),
    ],
)
def test_time_in_several_columns(parts, label):
    values, calendar = values_in_time(damaged(ROWS.assign(**parts)), time=list(parts))
    assert_array_equal(values, WITH_GAP)
    assert calendar == label


def test_a_year_and_its_quarter_in_the_index_or_in_unused_columns():
    frame = ROWS.assign(year=QUARTERS.year, quarter=QUARTERS.quarter)
    assert_array_equal(values_in_time(damaged(frame).set_index(["year", "quarter"]))[0], WITH_GAP)
    with warns_exactly(r"time=\['year', 'quarter'\]"):
        Table.from_frame(frame.sort_values(["year", "quarter"], ascending=[True, False]))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"year": MONTHS.year, "quarter": MONTHS.month},
            "'quarter' has '5' at row 4.*not a quarter",
        ),
        ({"year": MONTHS.year - 1900, "month": MONTHS.month}, "'98' at row 0.*four-digit year"),
        (
            {"year": MONTHS.year, "p": MONTHS.strftime("M%m").str.replace("12", "13")},
            "'M13' at row 11",
        ),
        ({"year": MONTHS.year, "month": MONTHS.month, "day": 30}, "row 1.*not a valid date"),
    ],
)
def test_parts_that_make_no_date(parts, message):
    with pytest.raises(smc.InputError, match=message):
        Table.from_frame(ROWS.assign(**parts), time=list(parts))


@pytest.mark.parametrize(
    "codes", [100 * QUARTERS.year + QUARTERS.quarter, QUARTERS.strftime("%Y-%q")]
)
def test_codes_that_fit_two_calendars(codes):
    frame = ROWS.assign(date=codes)
    with warns_exactly("could be quarters or the first months.*freq='QS'"):
        assert values_in_time(frame, time="date")[1] == "quarterly"
    assert len(Table.from_frame(frame, time="date", freq="QS")) == N
    assert len(Table.from_frame(frame, time="date", freq="MS")) == 11 * 12 + 4


@pytest.mark.parametrize(
    "dates",
    [
        pd.to_datetime(
            pd.bdate_range("1968-12-01", periods=N).strftime("%m/%d/%y"), format="%m/%d/%y"
        ),
        np.where(np.arange(1950, 2022) < 1969, 100, 0) + np.arange(1950, 2022),
        YEARS % 100,
        MEETINGS.where(ROWS.index != 5, MEETINGS[5] + pd.DateOffset(years=100)),
    ],
)
def test_a_lost_century(dates):
    with warns_exactly("wrong century"):
        Table.from_frame(pd.DataFrame({"date": dates}), time="date")


def test_a_war_is_no_lost_century():
    years = np.r_[1900:1939, 1948:2000]
    assert len(Table.from_frame(pd.DataFrame({"year": years}), time="year")) == 100


@pytest.mark.parametrize(
    "dates",
    [
        WEEKS[0] + pd.to_timedelta(7 * np.cumsum(RNG.integers(5, 9, N)), "D"),
        WEEKS[0] + pd.to_timedelta(7 * np.cumsum(np.resize([1, 1, 3], N)), "D"),
        [day for day in pd.date_range("1990", periods=60, freq="WOM-1TUE") if day.month > 1][:N],
        list(pd.date_range("1990", periods=72, freq="BMS")[np.arange(72) % 3 > 0]),
        pd.Index(1700 + np.cumsum(RNG.integers(2, 6, N)), name="year"),
    ],
    ids=["one weekday", "two steps in three", "first Tuesdays", "eight a year", "elections"],
)
def test_meetings_step_by_rows(dates):
    values, calendar = values_in_time(ROWS.set_axis(pd.Index(dates))[::-1])
    assert_array_equal(values, ROWS["x"])
    assert calendar == "a step is a row"


def test_holidays_leave_business_months_monthly():
    days = pd.date_range("1998", periods=N, freq="BMS")
    days = days.where(days.month > 1, days + pd.offsets.BDay())
    assert_array_equal(values_in_time(damaged(ROWS.set_axis(days)))[0], WITH_GAP)


RIGHT_ORDER = {
    "counts": {"banks": RNG.integers(1900, 2020, N)},
    "a slow count": {"banks": 2000 + np.cumsum(RNG.integers(-1, 2, N))},
    "a falling count": {"banks": 2050 - np.cumsum(RNG.integers(0, 2, N))},
    "prices in ticks": {"index": 1800 + np.cumsum(RNG.integers(-8, 9, N)) / 4},
    "years of birth": {"birth_year": RNG.integers(1930, 1960, N), "years": RNG.integers(8, 20, N)},
    "year alone": {"year": QUARTERS.year, "chair": np.repeat(list("ab"), N // 2)},
    "year and a counter": {"year": MONTHS.year, "per": MONTHS.month},
    "year and season": {"year": QUARTERS.year, "s": ["winter", "spring", "summer", "fall"] * 12},
    "fiscal years": {"year": MONTHS.year + (MONTHS.month > 9), "month": MONTHS.month},
    "quarters beside months": {"quarter": MONTHS.to_period("Q")},
    "months of meetings": {"date": MEETINGS.strftime("%Y-%m")},
    "days and hours": {"date": MONTHS[:6].repeat(8), "hour": np.tile(np.arange(9, 17), 6)},
    "a second date": {"due": MONTHS[RNG.permutation(N)], "date": MONTHS, "vintage": "2024-01-05"},
    "words": {"note": RNG.choice(["may cut", "Denmark 1990", "Denmark 1985"], N)},
}


@pytest.mark.parametrize("kind", RIGHT_ORDER)
def test_rows_in_the_right_order_are_left_in_peace(kind):
    frame = ROWS.assign(**RIGHT_ORDER[kind])
    assert_array_equal(values_in_time(frame)[0], ROWS["x"])
    first = frame.columns[1]
    if frame[first].dtype.kind in "if":
        assert_array_equal(values_in_time(frame.set_index(first))[0], ROWS["x"])


def test_a_row_that_came_twice():
    frame = ROWS.assign(date=MONTHS.strftime("%Y-%m"))
    with warns_exactly("'date' repeats a date, first at row 8"):
        Table.from_frame(pd.concat([frame[:8], frame[7:]], ignore_index=True))


def test_rows_that_are_no_period():
    frame = ROWS.assign(sasdate=[f"{m.month}/1/{m.year}" for m in MONTHS])
    codes = pd.concat(
        [pd.DataFrame({"x": [5.0], "sasdate": "Transform:"}), frame], ignore_index=True
    )
    for data in (codes, codes.set_index("sasdate")):
        with warns_exactly("'Transform:' among its dates"):
            Table.from_frame(data)
    Table.from_frame(codes.assign(x=codes["x"].mask(codes.index == 0)))
    dated = ROWS.assign(date=MONTHS)
    with warns_exactly("blank row at position 1"):
        Table.from_frame(dated.reindex([0, -1, *range(1, N)]))
    Table.from_frame(dated.reindex([0, -1, *range(2, N)]))


@pytest.mark.parametrize(
    "dates", [MONTHS, MONTHS.strftime("%m/%d/%Y"), WEEKS, QUARTERS.astype(str)]
)
def test_a_gap_in_an_unused_column_is_named_once_a_lag_would_jump_it(dates):
    frame = ROWS.assign(when=dates)
    table = Table.from_frame(frame.drop(10))
    with warns_exactly("'when' skips a period before row 11"):
        regressors("lags(x, 2)", table, {})
    regressors("lag(x)", Table.from_frame(frame.drop(10), freq="rows"), {})
    regressors("lag(x)", Table.from_frame(frame.drop(10).reindex(frame.index)), {})
    regressors("lag(x)", Table.from_frame(frame[frame.index % 3 > 0]), {})


def test_a_panels_index_gives_its_time():
    frame = damaged(PANEL).set_index(["firm", "year"])
    assert_array_equal(values_in_time(frame, groups="firm")[0], WITH_GAP)
    Table.from_frame(PANEL.sort_values(["year", "firm"]), groups="firm")
    with warns_exactly("'year' is not in increasing order within groups"):
        Table.from_frame(PANEL[::-1], groups="firm")


@pytest.mark.parametrize("order", [["firm", "year"], ["year", "firm"]])
@pytest.mark.parametrize("index", [[], ["year"], ["firm", "year"]])
def test_a_panel_without_groups_is_named(order, index):
    frame = PANEL.sort_values(order)
    with warns_exactly("as in a panel.*groups='firm' and time='year'"):
        Table.from_frame(frame.set_index(index) if index else frame).timeline.warn_of_stacking()


@pytest.mark.parametrize("time", [None, "year"])
def test_a_panel_taken_as_rows_is_named_once_a_lag_needs_it(time):
    table = Table.from_frame(PANEL, time=time, freq="rows")
    regressors("x", table, {})
    with warns_exactly("as in a panel.*groups='firm'"):
        regressors("lag(x) + lag(2 * x, 2)", table, {})


@pytest.mark.parametrize("twin", [" b", "b\t", "b\N{NO-BREAK SPACE}"])
def test_labels_that_print_alike(twin):
    frame = PANEL.assign(firm=PANEL["firm"].mask(PANEL.index == 12, twin))
    with warns_exactly("groups has both.*kept apart"):
        Table.from_frame(frame, time="year", groups="firm")
    with warns_exactly("'C.firm.' has both"):
        regressors("C(firm)", Table.from_frame(frame[["firm"]]), {})


def test_numbered_trading_days():
    days = (pd.bdate_range("2001", periods=N) - pd.Timestamp("1899-12-30")).days
    with warns_exactly("two numbers in seven.*Excel"):
        Table.from_frame(ROWS.assign(date=days), time="date")


@pytest.mark.parametrize("freq", ["B", pd.offsets.BDay(), pd.offsets.SemiMonthBegin(), "rows"])
def test_another_frame_inherits_time_and_freq(freq):
    dates = MONTHS if str(freq) == "rows" else pd.date_range("2001", periods=N, freq=freq)
    frame = damaged(ROWS.assign(year=dates.year, month=dates.month, day=dates.day))
    first = Table.from_frame(frame[:20], time=["year", "month", "day"], freq=freq)
    table = first.inherit(frame, time=None, groups=None, freq="infer")
    assert_array_equal(table.column("x"), WITH_GAP.dropna() if str(freq) == "rows" else WITH_GAP)


def test_prediction_names_rows_that_run_backwards():
    data = smc.datasets.load_policy().reset_index(names="date")
    fit = smc.OrderedPropensity.from_formula("move ~ lag(infl)", data).fit()
    with warns_exactly("'date' is not in increasing order"):
        fit.predict(data[::-1])
