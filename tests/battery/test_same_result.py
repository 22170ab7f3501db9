"""Ordinary frames give the numbers of the clean one, in silence."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import sm_causal as smc
from tests.battery.cases import (
    CONTROLS,
    INSTRUMENTED,
    IV,
    MULTINOMIAL,
    ORDERED,
    POLICIES,
    PROJECTION,
    RESPONSE,
    ROWS,
    SCORES,
    assert_same,
    clean_frame,
    each,
    warns_exactly,
)

pytestmark = pytest.mark.filterwarnings("error")


def column(values):
    """The dates move to a column of this form, and the rows are shuffled."""
    return lambda f: f.reset_index().assign(date=values(f.index)).sample(frac=1, random_state=0)


def with_blank_rows(frame):
    return frame.reset_index().reindex(range(ROWS + 3))


QUARTERS = pd.period_range("1980Q1", periods=ROWS, freq="Q")
BY_INDEX = {
    "newest first": lambda f: f.iloc[::-1],
    "shuffled": lambda f: f.sample(frac=1, random_state=0),
    "no freq": lambda f: f.set_axis(pd.DatetimeIndex(f.index.to_numpy())),
    "month ends": lambda f: f.set_axis(f.index + pd.offsets.MonthEnd()).iloc[::-1],
    "time zone": lambda f: f.tz_localize("Europe/Berlin").iloc[::-1],
    "periods": lambda f: f.to_period("M").iloc[::-1],
    "text index": lambda f: f.set_axis(f.index.strftime("%Y-%m-%d")).iloc[::-1],
    "row order": lambda f: f.reset_index(drop=True),
    "repeated labels": lambda f: f.set_axis(np.arange(ROWS) % 7),
    "trading days": lambda f: f.set_axis(pd.bdate_range("2001-01-01", periods=ROWS + 1).delete(9)),
    "meetings": lambda f: f.set_axis(f.index + pd.to_timedelta(np.arange(ROWS) % 23, "D"))[::-1],
    "Float64": lambda f: f.astype("Float64"),
    "Int64": lambda f: f.astype({"event": "Int64"}).assign(move=(4 * f["move"]).astype("Int64")),
    "boolean": lambda f: f.astype({"event": "boolean"}),
    "Arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda f: f.astype(object),
    "decimals": lambda f: f.map(Decimal),
    "unused columns": lambda f: f.assign(empty=np.nan, note="n/a", share="5%", huge=np.inf),
    "years in the index": lambda f: f.set_axis(pd.Index(range(1880, 1880 + ROWS), name="year"))[
        ::-1
    ],
    "codes in the index": lambda f: f.set_axis(100 * f.index.year + f.index.month)[::-1],
    "counts like years": lambda f: f.reset_index(drop=True).assign(
        n=1900 + np.arange(ROWS) ** 2 % 97
    ),
    "dict": lambda f: dict(f.items()),
}
BY_COLUMN = {
    "dates": column(lambda index: index),
    "date objects": column(lambda index: index.date),
    "Arrow dates": column(lambda index: pd.array(index.date, "date32[pyarrow]")),
    "ISO text": column(lambda index: index.strftime("%Y-%m-%d")),
    "Stata months": column(lambda index: [f"{t.year}m{t.month}" for t in index]),
    "quarters": column(lambda index: QUARTERS.astype(str)),
    "years": column(lambda index: np.arange(1880, 1880 + ROWS)),
    "blank rows": with_blank_rows,
    "blank rows and a note": lambda f: with_blank_rows(f).assign(note="revised"),
}


@each()
@pytest.mark.parametrize("variant", [*BY_INDEX, *BY_COLUMN])
def test_forms_of_the_same_data(case, variant, data):
    changed = (BY_INDEX | BY_COLUMN)[variant](data)
    before = pd.DataFrame(changed).copy()
    fit = case.fit(changed, time="date" if variant in BY_COLUMN else None)
    assert_same(fit, case.fit(data))
    pd.testing.assert_frame_equal(pd.DataFrame(changed), before)


@each()
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_libraries_tables(case, convert, data):
    assert_same(case.fit(convert(data.reset_index()[::-1]), time="date"), case.fit(data))


@each()
def test_time_in_two_columns(case, data):
    frame = data.assign(year=data.index.year, month=data.index.month).reset_index(drop=True)
    assert_same(case.fit(frame[::-1], time=["year", "month"]), case.fit(data))


@each()
def test_index_values_and_unreadable_names_in_a_formula(case, data):
    frame = data.rename(columns={"x": "yield", "w": "gdp.growth"})[::-1]
    scope = {"frame": frame, "late": pd.Categorical(frame.index.year > 2005)}
    found = case.fit(frame, "lag(yield) + I(gdp.growth) + late + frame.index.month", eval_env=scope)
    plain = data.assign(late=data.index.year > 2005, month=data.index.month)
    assert_same(found, case.fit(plain, "lag(x) + w + late + month"))


@each(POLICIES)
@pytest.mark.parametrize(("level", "step"), [(8.15, 0.05), (95.3, 0.01), (19.1, 0.1)])
def test_changes_in_a_float32_rate(case, level, step, data):
    rate = (level + step * 4 * data["move"].cumsum()).round(2)
    fits = [
        case.fit(data.assign(rate=values), names={"move": "diff(rate)"})
        for values in (rate.astype("float32"), rate)
    ]
    assert_same(*fits)
    assert list(fits[0].params.index) == list(fits[1].params.index)


@each()
def test_float32_to_its_precision(case, data):
    assert_same(case.fit(data.astype("float32")), case.fit(data), rtol=1e-4)


@each()
def test_blank_rows_without_dates(case, data):
    assert_same(case.fit(with_blank_rows(data)), case.fit(data))


@each([*SCORES, *INSTRUMENTED])
def test_output_keeps_the_users_labels(case, data):
    labelled = data.reset_index().set_axis([f"r{i}" for i in range(ROWS)]).iloc[::-1]
    fit, expected = case.fit(labelled, time="date"), case.fit(data)
    assert list(fit.resid.index) == [f"r{data.index.get_loc(t)}" for t in expected.resid.index]
    assert_allclose(fit.resid, expected.resid, atol=1e-10)


@each()
@pytest.mark.parametrize("blank", [np.nan, pd.NA])
def test_an_absent_month_is_a_row_of_nan(case, blank, data):
    holed = data.astype(float if blank is np.nan else "Float64")
    holed.iloc[40] = blank
    with pytest.warns(smc.DataWarning):
        absent, empty = case.fit(data.drop(data.index[40])), case.fit(holed)
    assert_same(absent, empty)
    assert absent.model.nobs == case.model(data).nobs - 2


@each()
def test_awkward_column_names(case, data):
    new = {
        "x": "lag",
        "w": "diff",
        "y": "PIB réel",
        "move": "rate move",
        "d": "a ~ b]",
        "z": "z[1]",
    }
    quoted = {old: f'Q("{name}")' for old, name in new.items()}
    fit = case.fit(data.rename(columns=new), "lag(lag) + diff", quoted)
    assert_same(fit, case.fit(data))


@each(POLICIES)
def test_levels_that_differ_by_rounding_are_one(case, data):
    spellings = {0.25: [5.5 - 5.25, 0.1 + 0.15, 0.35 - 0.1], 0: [0.0, -0.0, 0.3 - 0.1 - 0.2]}
    moves = [spellings.get(move, [move] * 3)[i % 3] for i, move in enumerate(data["move"])]
    fit, expected = case.fit(data.assign(move=moves)), case.fit(data)
    assert_same(fit, expected)
    assert list(fit.params.index) == list(expected.params.index)


@pytest.mark.parametrize("levels", [[1, 1000, 1000.5], [0, 0.001, 1], [-1 / 3, 1 / 7, 0.5625]])
def test_levels_that_are_meant_stay_as_they_are(levels, data):
    moves = np.array(levels)[(4 * data["move"] + 1).astype(int)]
    assert ORDERED.model(data.assign(move=moves)).levels == levels


@each(POLICIES)
def test_an_ordered_categorical_with_unused_categories(case, data):
    words = data["move"].map({-0.25: "cut", 0: "hold", 0.25: "rise"})
    moves = pd.Categorical(words, ["slash", "cut", "nudge", "hold", "rise"], ordered=True)
    options = {"baseline": "hold"} if case is RESPONSE else {}
    assert_same(case.fit(data.assign(move=moves), **options), case.fit(data))


@each([ORDERED, RESPONSE])
@pytest.mark.parametrize("controls", ["0 + C(event) + w", "C(event) + one + w"])
def test_the_cut_points_absorb_a_constant(case, controls, data):
    assert_same(case.fit(data.assign(one=3.0), controls), case.fit(data, "C(event) + w"))


@each()
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e6)])
def test_a_regressors_units_and_origin(case, scale, shift, data):
    fit, expected = case.fit(data.assign(w=scale * data["w"] + shift)), case.fit(data)
    names = expected.params.index
    own, level = names.str.match(r"w\b"), names.str.match("Intercept|cut") & (shift != 0)
    for found, wanted in [(fit.params, expected.params), (fit.bse, expected.bse)]:
        assert_allclose((found * np.where(own, scale, 1))[~level], wanted[~level], rtol=1e-6)


@each()
def test_every_form_of_subset(case, data):
    mask = pd.Series(data.index >= "2001-06-01", data.index)
    expected = case.fit(data.assign(x=data["x"].shift(1)).loc[mask], "x + w")
    forms = [mask, mask.iloc[::-1], mask.to_numpy(), list(mask), data.index[mask], "late"]
    for subset in [*forms, slice("2001-06", None), "'2001-06-01' <= date and (late or x > 9)"]:
        assert_same(case.fit(data.assign(late=mask), subset=subset), expected)


@each(INSTRUMENTED)
def test_masks_are_aligned_by_label(case, data):
    keep = pd.Series(np.arange(ROWS) < 12, data.index)
    shuffled = keep.sample(frac=1, random_state=0)
    kept = case.fit(data, keep=shuffled)
    assert_same(kept, case.fit(data, keep=keep.to_numpy()))
    assert kept.subsample.iloc[:11].all()
    assert_same(case.model(data).fit(~shuffled), case.model(data).fit(~keep.to_numpy()))


@each(SCORES)
def test_a_tested_outcome_is_aligned_by_label(case):
    for frame in (clean_frame(), clean_frame().reset_index(drop=True)):
        fit = case.fit(frame)
        pd.testing.assert_frame_equal(
            fit.test_sims(frame["y"].sample(frac=1, random_state=0), 2).summary_frame(),
            fit.test_sims("y", 2).summary_frame(),
        )


@each([ORDERED, MULTINOMIAL, RESPONSE, IV, PROJECTION])
def test_array_arguments_are_aligned_by_label(case, data):
    x = data[["x", "w"]].assign(const=1.0)
    shuffled = {name: data[name].sample(frac=1, random_state=j) for j, name in enumerate(data)}
    assert_same(case.from_arrays(shuffled, x.iloc[::-1]).fit(), case.from_arrays(data, x).fit())


@each()
def test_changing_the_frame_afterwards_changes_no_result(case, data):
    model = case.model(data, CONTROLS)
    with warns_exactly():
        expected = model.fit()
        data.iloc[:, :] = 0.0
        assert_same(model.fit(), expected, rtol=0)
