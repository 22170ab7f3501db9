"""A file saved in another way gives the same numbers, or a message that names the cause."""

import io

import numpy as np
import pandas as pd
import pytest

import sm_causal as smc
from tests.battery.cases import assert_same, clean_frame, each

SAMPLE = clean_frame().round(5).reset_index().assign(source="Données")


def csv(frame=SAMPLE, edit=str, encoding="utf-8", read=None, **write):
    text = edit(frame.to_csv(index=False, **write))
    return lambda: pd.read_csv(io.BytesIO(text.encode(encoding)), **read or {})


def excel(frame=SAMPLE, **write):
    def read():
        file = io.BytesIO()
        frame.to_excel(file, index=False, **write)
        return pd.read_excel(file)

    return read


def stata():
    file = io.BytesIO()
    SAMPLE.drop(columns="source").to_stata(file, write_index=False, convert_dates={"date": "tm"})
    return pd.read_stata(io.BytesIO(file.getvalue()))


MONTH_ENDS = SAMPLE.assign(date=SAMPLE["date"] + pd.offsets.MonthEnd())
FIRST_MISSING = SAMPLE.assign(w=SAMPLE["w"].mask(SAMPLE.index == 0))
SPACED = SAMPLE.set_axis(2 * SAMPLE.index).reindex(range(2 * len(SAMPLE)))
SAME = {
    "plain": csv(),
    "byte-order mark": csv(encoding="utf-8-sig"),
    "UTF-16 with tabs": csv(encoding="utf-16", sep="\t", read={"encoding": "utf-16", "sep": "\t"}),
    "wrong code page": csv(read={"encoding": "cp1252"}),
    "European": csv(sep=";", decimal=",", read={"sep": ";", "decimal": ","}),
    "Windows line ends": csv(lineterminator="\r\n"),
    "quoted": csv(quoting=1),
    "blank rows": csv(SPACED),
    "Arrow": csv(SPACED, read={"dtype_backend": "pyarrow"}),
    "nullable": csv(SPACED, read={"dtype_backend": "numpy_nullable"}),
    "newest first": csv(SAMPLE[::-1]),
    "#N/A": csv(FIRST_MISSING, na_rep="#N/A"),
    **{form: csv(date_format=form) for form in ["%Y/%m/%d", "%Y%m%d", "%Y-%m", "%B %Y", "%YM%m"]},
    **{form: csv(MONTH_ENDS, date_format=form) for form in ["%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"]},
    **{f"first of the month, {form}": csv(date_format=form) for form in ["%d/%m/%Y", "%m/%d/%Y"]},
    "Excel": excel(),
    "Excel with blank rows": excel(SPACED),
    "Stata": stata,
}
REFUSED = {
    "semicolons": (csv(sep=";"), "not a column.*date;move"),
    "decimal commas": (csv(sep=";", decimal=",", read={"sep": ";"}), "decimal=','"),
    "dots for missing": (csv(FIRST_MISSING, na_rep="."), "na_values"),
    "percent signs": (csv(float_format="%.5f%%"), "percent"),
    "day first, parsed": (csv(date_format="%d/%m/%Y", read={"parse_dates": ["date"]}), "swapped"),
    "two-digit years": (csv(MONTH_ENDS, date_format="%m/%d/%y"), "two-digit year"),
    "header only": (csv(SAMPLE[:0]), "no rows"),
    "a footer": (csv(edit=lambda text: text + "Source: us\n"), "'Source: us'"),
    "padded header": (csv(edit=lambda text: text.replace(",", ", ")), "Did you mean ' "),
    "Excel with a title": (excel(startrow=2), "not a column.*Unnamed"),
    "Excel day counts": (
        excel(SAMPLE.assign(date=SAMPLE["date"].map(pd.Timestamp.toordinal) - 693594)),
        "Excel",
    ),
    "Excel text cells": (
        excel(SAMPLE.assign(w=np.where(SAMPLE.index == 9, "n.a.", SAMPLE["w"]))),
        "n.a.",
    ),
}


@each()
def test_files_that_hold_the_same_data(case):
    expected = case.fit(SAMPLE, time="date")
    for read in SAME.values():
        assert_same(case.fit(read(), time="date"), expected)


@each()
@pytest.mark.parametrize("variant", REFUSED)
def test_files_that_were_misread(case, variant):
    read, message = REFUSED[variant]
    with pytest.raises(smc.InputError, match=message):
        case.fit(read(), time="date")
