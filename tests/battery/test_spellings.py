"""One data set in random spellings, names, orders and containers: the clean result, or the cause."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

import sm_causal as smc
from tests.battery.cases import ALL, PANELS, RESPONSES, ROWS, clean_frame, each

DATA = clean_frame().reset_index(drop=True)
GAP = 40


def text(form, end=False):
    return lambda p: p.to_timestamp(how="end" if end else "start").strftime(form)


def business(offset):
    return lambda p: pd.DatetimeIndex([offset.rollforward(day) for day in p.to_timestamp()])


# Spellings that must be read, and spellings that may be answered with a message instead.
CLEAR = {
    "periods": lambda p: p,
    "starts": lambda p: p.to_timestamp().to_numpy(),
    "date objects": lambda p: p.to_timestamp(how="end").date,
    "first business days": business(pd.offsets.BMonthBegin()),
    "yyyymmdd": lambda p: text("%Y%m%d")(p).astype(int),
    "share of the year": lambda p: p.year + (p.to_timestamp().month - 1) / 12,
    "period text": lambda p: p.astype(str),
    **{form: text(form) for form in ["%Y-%m-%d", "%b %Y", "%d%b%Y"]},
    **{form: text(form, end=True) for form in ["%m/%d/%Y", "%d.%m.%Y"]},
}
CLEAR_BY_FREQ = {
    "M": {
        "yyyymm": lambda p: 100 * p.year + p.month,
        "yyyym": lambda p: [int(f"{m.year}{m.month}") for m in p],
        "two columns": lambda p: {"year": p.year, "month": p.month},
        **{form: text(form) for form in ["%Y:%m", "%YM%m"]},
    },
    "Q": {
        "yyyyq": lambda p: 10 * p.year + p.quarter,
        "two columns": lambda p: {"year": p.year, "quarter": p.quarter},
    },
    "Y": {"years": lambda p: p.year, "YR": text("YR%Y")},
}
DOUBTFUL = {
    "day first": text("%d/%m/%Y"),
    "short years": text("%b-%y"),
    "Excel": lambda p: (p.to_timestamp() - pd.Timestamp("1899-12-30")).days,
}
CONTAINERS = {
    "pandas": lambda f: f,
    "Arrow types": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "dict": lambda f: {name: column.array for name, column in f.items()},
    "polars": pl.from_pandas,
    "Arrow": lambda f: pa.Table.from_pandas(f, preserve_index=False),
}
ORDERS = {
    "oldest first": lambda f: f,
    "newest first": lambda f: f[::-1],
    "shuffled": lambda f: f.sample(frac=1, random_state=0),
}
TIME_NAMES = ["date", "DATE", "observation_date", "TIME_PERIOD", "year"]
CAUSE = "order|swapped|two-digit|four-digit|Excel|plain numbers"


@st.composite
def forms(draw, units=1):
    """The calendar, and a function from a clean frame with `t` to its written form."""
    freq = draw(st.sampled_from("MQY"))
    spellings = CLEAR | CLEAR_BY_FREQ[freq] | DOUBTFUL
    spelling = draw(st.sampled_from(list(spellings)))
    name = draw(st.sampled_from([*TIME_NAMES, "when", "Période"]))
    order, place = (
        draw(st.sampled_from(list(ORDERS))),
        draw(st.sampled_from(["time", "index", "column"])),
    )
    container = draw(st.sampled_from(["pandas"] if spelling == "periods" else list(CONTAINERS)))
    periods = pd.period_range("1880" if freq == "Y" else "1965", periods=ROWS // units, freq=freq)
    # Without a telling name, whole years and day counts are numbers like any others.
    numbers = spelling in ("years", "Excel", "share of the year") or (freq, spelling) == (
        "Y",
        "period text",
    )
    name = "date" if spelling == "Excel" else name
    if numbers or (freq, spelling) == ("Y", "yyyymmdd"):
        name = name if name in TIME_NAMES else "year"

    def write(clean):
        dates = spellings[spelling](periods[clean["t"]])
        columns = dates if isinstance(dates, dict) else {name: dates}
        frame = ORDERS[order](clean.drop(columns="t").assign(**columns)).reset_index(drop=True)
        time = list(columns) if len(columns) > 1 else name
        if place == "index":
            return frame.set_index(["unit"] * ("unit" in frame) + list(columns)), None
        return CONTAINERS[container](frame), time if place == "time" else None

    label = f"{freq}, {spelling}, {name}, {order}, {place}, {container}"
    return Form(label, periods, write, spelling not in DOUBTFUL, place, order)


class Form:
    def __init__(self, label, periods, write, clear, place, order):
        self.label, self.periods, self.write = label, periods, write
        self.clear, self.place, self.order = clear, place, order

    def __repr__(self):
        return self.label


def attempt(fit):
    """The estimates and errors, or None if refused, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = fit()
        except smc.InputError as error:
            return None, [str(error), *(str(w.message) for w in caught)]
    return np.r_[result.nobs, result.params, result.bse], [str(w.message) for w in caught]


def check(fit, expected_fit, must_equal):
    (found, said), (expected, usual) = attempt(fit), attempt(expected_fit)
    equal = found is not None and found.shape == expected.shape and np.allclose(found, expected)
    if must_equal:
        assert equal and len(said) == len(usual), said
    else:
        assert equal or any(re.search(CAUSE, message) for message in said), said


def run_main(case, form, clean, gap, **options):
    clean = clean.drop(GAP) if gap else clean
    frame, time = form.write(clean)
    ordered = form.place != "column" or (form.order == "oldest first" and not gap)
    check(
        lambda: case.fit(frame, time=time, **options),
        lambda: case.fit(clean, time="t", **options),
        must_equal=form.clear and ordered,
    )


@each(ALL)
@settings(max_examples=30)
@given(forms(), st.booleans())
def test_a_series(case, form, gap):
    run_main(case, form, DATA.assign(t=DATA.index), gap)


@each(PANELS)
@settings(max_examples=30)
@given(forms(units=3), st.booleans())
def test_a_panel(case, form, gap):
    clean = DATA.assign(t=DATA.index % (ROWS // 3), unit=np.repeat(list("abc"), ROWS // 3))
    run_main(case, form, clean, gap, groups="unit")


@each(RESPONSES)
@settings(max_examples=50)
@given(st.data(), st.booleans(), st.booleans(), st.booleans())
def test_side_data(case, data, panel, gap, named):
    units = 3 if panel else 1
    form, length = data.draw(forms(units)), ROWS // units
    clean, options = DATA.assign(t=DATA.index % length), {}
    if panel:
        clean, options = clean.assign(unit=np.repeat(list("abc"), length)), {"groups": "unit"}
    # The decisions start later than the outcomes, and fall in the middle of their periods.
    decisions = clean.assign(
        decided=form.periods[clean["t"]].to_timestamp() + pd.Timedelta(days=14)
    )
    if "business" in form.label or form.periods.freqstr != "M":
        decisions["decided"] = form.periods[clean["t"]].to_timestamp()
    decisions = decisions[clean["t"] >= 5].drop(columns=["y", "t"]).reset_index(drop=True)
    outcomes = clean[["y", "t", *options.values()]].drop([GAP] * gap)
    dated = outcomes.set_axis(form.periods[outcomes["t"]])
    options["time"] = "decided" if named else None
    check(
        lambda: case.fit(decisions, outcome_data=form.write(outcomes)[0], **options),
        lambda: case.fit(decisions, outcome_data=dated, **options | {"time": "decided"}),
        must_equal=form.clear,
    )
