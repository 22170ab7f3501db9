"""Cosmetic changes alter nothing, and no frame fails obscurely."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ModelWarning

import sm_causal as smc
from tests.battery.cases import POLICIES, RESPONSE, ROWS, assert_same, clean_frame, each

DATA = clean_frame()
FEW = settings(max_examples=8)


@each()
@FEW
@given(st.permutations(range(ROWS)), st.permutations(list(DATA)))
def test_the_order_of_rows_and_columns(case, rows, columns):
    assert_same(case.fit(DATA.iloc[rows][columns]), case.fit(DATA))


@each()
@FEW
@given(st.lists(st.floats(-8, 8), min_size=7, max_size=7), st.sampled_from([-1, 1]))
def test_units(case, powers, sign):
    names = ["move", "y", "d", "z", "news", "x", "w"]
    scaled = DATA.assign(**{name: DATA[name] * 10**p for name, p in zip(names, powers)})
    scaled[["z", "x"]] *= sign
    assert_allclose(case.fit(scaled).pvalues, case.fit(DATA).pvalues, rtol=1e-5, atol=1e-9)


@each()
@FEW
@given(st.lists(st.text(min_size=1, max_size=6), min_size=8, max_size=8, unique=True))
def test_column_names(case, names):
    new = dict(zip(DATA, names))
    quoted = {old: f"Q({name!r})" for old, name in new.items()}
    fit = case.fit(DATA.rename(columns=new), f"lag({quoted['x']}) + {quoted['w']}", quoted)
    assert_same(fit, case.fit(DATA))


@each(POLICIES)
@FEW
@given(st.lists(st.text(max_size=4), min_size=3, max_size=3, unique=True))
def test_level_labels(case, labels):
    moves = pd.Categorical.from_codes((4 * DATA["move"] + 1).astype(int), labels, ordered=True)
    options = {"baseline": labels[1]} if case is RESPONSE else {}
    assert_same(case.fit(DATA.assign(move=moves), **options), case.fit(DATA))


ODD_VALUES = [
    np.nan,
    None,
    pd.NA,
    pd.NaT,
    np.inf,
    0,
    1,
    True,
    "",
    ".",
    "a",
    1e12,
    1e200,
    1e-200,
    1j,
]
COLUMN_FAULTS = [
    lambda c: c * 0,
    lambda c: c * np.nan,
    lambda c: c > 0,
    lambda c: c.round(),
    lambda c: c.astype(str),
    lambda c: c.astype("category"),
    lambda c: pd.cut(c, 3),
    lambda c: pd.to_timedelta(c, "D"),
    lambda c: c.map(lambda value: [value]),
    lambda c: c.where(np.arange(len(c)) % 2 == 0),
    lambda c: 1.0 * (np.arange(len(c)) == 5),
    *(lambda c, other=other: DATA[other] for other in DATA),
]
INDEX_FAULTS = [
    lambda index: index,
    lambda index: pd.RangeIndex(len(index)),
    lambda index: index.where(np.arange(len(index)) != 1),
    lambda index: index.astype(str),
    lambda index: index.to_period("Q"),
    lambda index: index.year,
    lambda index: pd.MultiIndex.from_arrays([index.year, index]),
    lambda index: pd.Index([(j, "a") if j % 2 else j for j in range(len(index))], dtype=object),
]


@st.composite
def damaged_frames(draw):
    frame, names = DATA.copy(), st.sampled_from(list(DATA))
    for name, fault in draw(
        st.dictionaries(names, st.sampled_from(COLUMN_FAULTS), max_size=2)
    ).items():
        frame[name] = fault(DATA[name])
    for name, value in draw(
        st.dictionaries(names, st.sampled_from(ODD_VALUES), max_size=1)
    ).items():
        values = frame[name].to_numpy(dtype=object, copy=True)
        values[draw(st.integers(0, 12))] = value
        frame[name] = pd.Series(values, frame.index, dtype=object)
    frame.index = draw(st.sampled_from(INDEX_FAULTS))(frame.index)
    return frame.iloc[: draw(st.sampled_from([ROWS, ROWS, ROWS, 40, 20, 12, 8, 6, 4, 2, 1]))]


@each()
@settings(max_examples=120)
@given(damaged_frames(), st.booleans())
def test_no_frame_gives_a_bare_traceback_or_a_silent_nan(case, frame, default):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = case.model(frame).fit(**{} if default else case.other_fit)
        except smc.InputError:
            return
    assert [w for w in caught if not issubclass(w.category, ModelWarning)] == []
    assert caught or np.isfinite([fit.params, fit.bse, fit.pvalues]).all()


@each()
@pytest.mark.parametrize("data", [None, DATA.to_numpy(), DATA["y"], "data.csv"], ids=type)
def test_data_that_are_no_frame(case, data):
    with pytest.raises(smc.InputError, match="DataFrame"):
        case.fit(data)
