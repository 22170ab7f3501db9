"""Outcomes and other side data meet the decisions by date whenever both have dates."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sm_causal as smc
from sm_causal.core.data._arrays import side_factor
from sm_causal.core.data._outcomes import read_outcomes, stack_responses
from sm_causal.core.data._sample import read_subset
from sm_causal.core.data._table import Table
from tests.battery.cases import warns_exactly
from tests.core.test_calendar import responses

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.date_range("2000-01-01", periods=36, freq="MS")
Y = np.arange(36.0)
DECISIONS = pd.DataFrame({"date": MONTHS[12:30], "d": 1.0})
ISO = MONTHS.strftime("%Y-%m-%d")
SIDES = {
    "a column": pd.DataFrame({"observation_date": ISO, "y": Y}),
    "month ends": pd.DataFrame({"when": MONTHS + pd.offsets.MonthEnd(), "y": Y})[::-1],
    "as long as the decisions": pd.DataFrame({"when": ISO, "y": Y})[14:32].reset_index(drop=True),
    "a constant date too": pd.DataFrame({"realtime_start": "2024-01-05", "DATE": ISO, "y": Y}),
    "year and month": pd.DataFrame({"year": MONTHS.year, "month": MONTHS.month, "y": Y}),
    "year and date": pd.DataFrame({"year": MONTHS.year, "when": ISO, "y": Y}),
    "codes in the index": pd.DataFrame({"y": Y}, 100 * MONTHS.year + MONTHS.month),
    "polars": pl.DataFrame({"when": MONTHS.date.tolist(), "y": Y}),
    "Arrow": pa.table({"when": ISO.tolist(), "y": Y}),
}
MAINS = {
    "time=": (DECISIONS, {"time": "date"}),
    "index": (DECISIONS.set_index("date"), {}),
    "an unused column": (DECISIONS, {}),
}


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("main", MAINS)
def test_outcomes_are_matched_by_date(main, side):
    frame, options = MAINS[main]
    assert_allclose(responses(frame, "y", [2], data=SIDES[side], **options)[:, 0], Y[14:32])


@pytest.mark.parametrize("side", ["a column", "month ends", "codes in the index", "polars"])
@pytest.mark.parametrize("main", MAINS)
def test_a_frame_of_outcomes_or_covariates_loses_its_date_column(main, side):
    frame, options = MAINS[main]
    table = Table.from_frame(frame, **options)
    assert [outcome.name for outcome in read_outcomes(SIDES[side], table, {})] == ["y"]
    assert_allclose(responses(frame, SIDES[side], [2], **options)[:, 0], Y[14:32])
    assert_allclose(side_factor(table, SIDES[side], "adjust").values, Y[12:30, None])


def test_a_week_ends_on_its_date():
    saturdays = pd.DatetimeIndex(pd.date_range("2015-01-03", periods=36, freq="W-SAT").to_numpy())
    days = pd.DataFrame(index=pd.to_datetime(["2015-01-10", "2015-01-11", "2015-01-21"]))
    assert_allclose(responses(days, pd.Series(Y, saturdays), [0])[:, 0], [1, 2, 3])


def test_a_dated_mask_meets_a_date_column():
    table = Table.from_frame(DECISIONS[::-1], time="date")
    mask = pd.Series(MONTHS.year == 2001, MONTHS.to_period("M"))
    assert_array_equal(read_subset(table, mask), np.arange(18) < 12)


def test_rows_of_the_same_frame_keep_its_steps():
    frame = pd.DataFrame({"date": MONTHS[::2].repeat(2), "year": MONTHS.year, "y": Y})
    for side in (frame[["y"]], frame[["year", "y"]], frame.rename(columns={"date": "when"})):
        found = responses(frame, "y", [1], data=side, time="date", freq="rows")
        assert_allclose(found[:-1, 0], Y[1:])


def test_a_panel_of_outcomes():
    side = pd.DataFrame(
        {"iso": np.repeat(["b", "a"], 18), "yr": np.tile(range(1990, 2008), 2), "y": Y}
    )
    main = pd.DataFrame({"iso": ["a", "a", "b", "b"], "year": [2006, 2007, 1990, 1991]})
    options = {"time": "year", "groups": "iso"}
    for data in (side[::-1], side.set_index(["iso", "yr"])):
        assert_allclose(responses(main, "y", [1], data=data, **options)[:, 0], [35, np.nan, 1, 2])
    with warns_exactly("no rows for the group 'a'.*'A'"):
        responses(main, "y", [1], data=side.replace("a", "A"), **options)
    with pytest.raises(smc.InputError, match="same name as the data's, 'iso'"):
        responses(main, "y", [1], data=side.rename(columns={"iso": "country"}), **options)


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ({"when": [f"1/7/{year}" for year in range(1980, 2016)]}, "'when'.*swapped"),
        ({"when": MONTHS.strftime("%b-%y")}, "'when'.*four-digit year"),
        ({"start": MONTHS, "end": MONTHS + pd.DateOffset(years=2)}, "several date columns"),
        ({"when": MONTHS[:18].repeat(2)}, "repeated date"),
    ],
)
def test_dates_that_cannot_be_used_are_not_passed_over(side, message):
    with pytest.raises(smc.InputError, match=message):
        responses(DECISIONS, "y", [1], data=pd.DataFrame({**side, "y": Y}), time="date")


def test_position_is_never_used_in_silence_beside_dates():
    serials = pd.DataFrame({"DATE": (MONTHS - pd.Timestamp("1899-12-30")).days, "y": Y})
    with warns_exactly("not by date.*Excel"):
        responses(DECISIONS, "y", [1], data=serials, time="date")
    side = SIDES["a column"]
    with warns_exactly("decisions have no dates.*by position"):
        responses(DECISIONS[["d"]], "y", [1], data=side)
    with warns_exactly("dates run backwards"):
        responses(DECISIONS[["d"]], "y", [1], data=side[:18][::-1].reset_index(drop=True))


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        ("change", lambda y, h: y.shift(-h) - y),
        ("long_difference", lambda y, h: y.shift(-h) - y.shift(1)),
        ("level", lambda y, h: y.shift(-h)),
        ("cumulative", lambda y, h: y.rolling(-h).sum().shift(1) if h < 0 else y + y.shift(-1)),
    ],
)
def test_placebo_horizons_equal_pandas_within_each_unit(response, expected):
    data = pd.DataFrame({"u": Y // 12, "y": np.random.default_rng(0).normal(size=36)})
    for horizons in ([-3, 1, -1], [-2]):
        wanted = [data.groupby("u")["y"].transform(expected, h) for h in horizons]
        assert_allclose(responses(data, "y", horizons, response, groups="u"), np.transpose(wanted))


def test_each_outcome_may_have_its_own_response():
    table = Table.from_frame(pd.DataFrame({"a": Y**2, "b": Y**2}))
    place = read_outcomes("a + b", table, {}), table.timeline, np.array([3]), [2]
    assert stack_responses(*place, {"b": "change"}, "level").ravel().tolist() == [25, 16]
    with pytest.raises(smc.InputError, match="response names 'c'.*'a', 'b'"):
        stack_responses(*place, {"c": "change"})


def test_a_score_finds_its_dates_under_other_labels():
    data = smc.datasets.load_policy().reset_index(names="date")
    score = smc.OrderedPropensity.from_formula("move ~ infl", data, time="date").fit()
    fits = [
        smc.IPWImpulseResponse.from_formula("gdp ~ move", frame, propensity=score, horizons=2).fit()
        for frame in (data, data[::-1].reset_index(drop=True))
    ]
    assert_allclose(fits[1].params, fits[0].params)
