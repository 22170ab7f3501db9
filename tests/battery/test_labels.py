"""Every label keeps its identity, and a panel's units share one calendar."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sm_causal as smc
from tests.battery.cases import (
    IV,
    PANELS,
    PROJECTION,
    RESPONSES,
    ROWS,
    SCORES,
    assert_same,
    clean_frame,
    each,
)

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")

LENGTH, LONG = ROWS // 3, 10**17
UNIT, T = np.divmod(np.arange(ROWS), LENGTH)
DATA = clean_frame().reset_index(drop=True).assign(unit=UNIT, t=T)
DATA["g"] = np.random.default_rng(1).integers(2, size=ROWS)
PANEL = {"groups": "unit", "time": "t"}
HOLED = DATA.assign(g=DATA["g"].mask(DATA.index == 50))
IDS = pd.array(HOLED["g"], dtype="Int64") + LONG
WITH_LONG_IDS = {
    "nullable": HOLED.assign(g=IDS),
    "objects": HOLED.assign(g=IDS.astype(object)),
    "polars": pl.from_pandas(HOLED.assign(g=IDS)),
    "polars, 128 bits": pl.from_pandas(HOLED.assign(g=IDS)).with_columns(
        pl.col("g").cast(pl.Int128)
    ),
    "Arrow": pa.Table.from_pandas(HOLED.assign(g=IDS)).replace_schema_metadata(),
}


@each()
def test_long_integers_stay_apart(case):
    expected = case.fit(HOLED, "w + C(g)")
    for data in WITH_LONG_IDS.values():
        assert_same(case.fit(data, "w + C(g)"), expected)
    long = DATA.assign(g=DATA["g"] + LONG)
    assert_same(case.fit(long, "C(lag(g) % 10)"), case.fit(DATA, "C(lag(g))"))
    assert_same(case.fit(long, subset=f"g == {LONG + 1}"), case.fit(DATA, subset="g == 1"))


@each()
def test_long_integers_are_numbers_as_regressors(case):
    large = DATA.assign(w=(DATA["w"] * LONG).astype(np.int64))
    found, expected = (case.fit(data, "x + np.tanh(w / w.std())") for data in (large, DATA))
    assert_same(found, expected)


@pytest.mark.parametrize(
    ("case", "option"), [(PROJECTION, "absorb"), *((case, "by") for case in RESPONSES)]
)
def test_long_integers_as_effects_and_states(case, option):
    long, expected = DATA.assign(g=DATA["g"] + LONG), case.fit(DATA, **{option: "g"})
    for given in ("g", ["g"], long["g"], long["g"].to_numpy(), long["g"].tolist()):
        assert_same(case.fit(long, **{option: given}), expected)


@each(PANELS)
def test_long_integers_as_units_and_clusters(case):
    long = DATA.assign(unit=UNIT + LONG, block=T // 2 + LONG)
    found = case.model(long, groups=["unit"], time="t")
    expected = case.model(DATA.assign(block=T // 2), **PANEL)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "block"}}
    assert_same(found.fit(**options), expected.fit(**options))


def test_ids_that_were_read_as_floats_may_have_merged():
    with pytest.warns(smc.DataWarning, match="may have merged"):
        PROJECTION.model(DATA.assign(g=DATA["g"] * 64.0 + LONG), absorb="g")
    with pytest.warns(smc.DataWarning, match="float32.*may have merged"):
        PROJECTION.model(DATA.assign(g=np.float32(DATA["g"] * 4 + 2e7)), absorb="g")
    with pytest.warns(smc.DataWarning), pytest.raises(smc.InputError, match="may have merged"):
        PROJECTION.model(DATA.assign(unit=1.0 * UNIT + LONG), **PANEL)


def through_stata(data):
    file = io.BytesIO()
    data.to_stata(file, write_index=False)
    return pd.read_stata(io.BytesIO(file.getvalue()))


TEXT = HOLED.assign(g=HOLED["g"].map({0: "boom", 1: "slump"}))


@each()
def test_statas_empty_text_is_missing(case):
    data, expected = through_stata(TEXT), case.fit(TEXT, "w + g")
    assert data["g"][50] == ""
    assert_same(case.fit(data, "w + g"), expected)
    assert_same(case.fit(data.astype({"g": "category"}), "w + C(g)"), expected)
    assert_same(case.fit(DATA, "w + np.where(g, 'slump', '')"), case.fit(DATA, "w + C(g)"))


@pytest.mark.parametrize(
    ("case", "option"), [(PROJECTION, "absorb"), *((case, "by") for case in RESPONSES)]
)
def test_empty_text_is_no_effect_and_no_state(case, option):
    assert_same(case.fit(through_stata(TEXT), **{option: "g"}), case.fit(TEXT, **{option: "g"}))


@each(PANELS)
def test_side_data_are_matched_by_the_names_of_their_levels(case):
    main, side = DATA.set_index(["unit", "t"]), DATA.set_index(["t", "unit"])["g"] == 1
    expected = case.fit(DATA, subset="g == 1", **PANEL)
    for data in (main, DATA):
        assert_same(case.fit(data, subset=side, **PANEL), expected)
    assert_same(case.fit(main, subset=side.index[side], **PANEL), expected)


@each([*SCORES, IV])
def test_an_undeclared_panel_warns_unless_the_order_of_its_rows_is_unused(case):
    data = DATA.assign(year=1970 + T).drop(columns="t")
    rows = ["full"] if case is IV else []

    def said(controls, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            case.model(data, controls).fit(*rows, **options)
        return sum("groups='unit'" in str(warning.message) for warning in caught)

    clustered = {"cov_kwds": {"groups": "unit"}}
    assert said("w", **clustered) == 0
    assert said("w") == said("w", cov_type="HC0") == said("lag(w)") == 1
    assert said("lag(w)", **clustered) == 1


def test_a_series_by_unit_is_matched_with_the_units():
    region = pd.Series(["north", "south", "north"], pd.RangeIndex(3, name="unit"))
    expected = PROJECTION.fit(DATA, by="unit == 1", **PANEL)
    assert_same(PROJECTION.fit(DATA, by=region, **PANEL), expected)


@pytest.mark.parametrize("option", ["groups", "by"])
def test_a_list_of_names_gets_its_remedy(option):
    with pytest.raises(smc.InputError, match=r"groupby\(\['unit', 'g'\]\).ngroup"):
        PROJECTION.model(DATA, **{option: ["unit", "g"]})


def dates(*offsets):
    return np.concatenate([pd.date_range("2000-01-01", periods=LENGTH, freq=f) for f in offsets])


DATINGS = {
    "ends and business ends": dates("ME", "BME", "ME"),
    "starts and ends": dates("MS", "ME", "BMS"),
    "one odd day": dates("QS", "QS", "QS") + (DATA.index == 9) * np.timedelta64(1, "D"),
    "fiscal quarters": dates("QE-JAN", "QE-FEB", "QE-MAR"),
    "trading days": np.tile(pd.bdate_range("2020-01-01", periods=LENGTH + 1).delete(13), 3),
}


@each(PANELS)
@pytest.mark.filterwarnings("ignore:.*fiscal quarters")
def test_units_share_one_calendar_and_keep_their_gaps(case):
    options = PANEL | ({"absorb": "unit + t"} if case is PROJECTION else {})
    gap = range(60, 64)
    expected = case.fit(DATA.drop(gap), **options)
    for dated in DATINGS.values():
        assert_same(case.fit(DATA.assign(t=dated).drop(gap), **options), expected)


def test_a_copy_of_a_panels_dates_counts_by_period():
    data = DATA.assign(t=DATINGS["starts and ends"])
    expected = PROJECTION.fit(DATA, absorb="t", **PANEL)
    assert_same(PROJECTION.fit(data, absorb=data["t"].astype(str), **PANEL), expected)
