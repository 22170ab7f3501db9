"""Summaries as CSV, and text that must stay text."""

import csv
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sm_causal as smc
from sm_causal.core.report._escaping import csv_text, escape_latex
from sm_causal.core.report._summary import Summary

HOSTILE = st.text("=+-@;,\t\r\n\"' a1(", max_size=8)


def cells(text, delimiter=","):
    return list(csv.reader(io.StringIO(text), delimiter=delimiter))


def runs(cell):
    """Whether a spreadsheet takes a cell for a formula."""
    try:
        float(cell)
    except ValueError:
        return cell.strip().startswith(("=", "+", "-", "@"))
    return False


def test_a_summary_as_csv_has_one_number_per_cell():
    fit = smc.OrderedPropensity.from_formula(
        "move ~ lag(infl, 2)", smc.datasets.load_policy()
    ).fit()
    for text in (fit.summary().as_csv(), fit.summary().tables[1].as_csv()):
        rows = {row[0]: row[1:] for row in cells(text) if row}
        for name, expected in fit.summary_frame().iterrows():
            assert list(map(float, rows[name])) == pytest.approx(expected.tolist(), abs=6e-4)
    assert "Levels (rows)" in cells(fit.summary().as_csv())[-1][0]


@given(st.lists(st.lists(HOSTILE, min_size=2, max_size=2), min_size=1, max_size=20))
def test_no_csv_cell_can_run_and_only_apostrophes_are_added(rows):
    found = cells(csv_text(rows))
    assert not any(runs(cell) for row in found for cell in row)
    assert [[re.sub(r"['\s]", "", cell) for cell in row] for row in found] == [
        [re.sub(r"['\s]", "", cell) for cell in row] for row in rows
    ]


def test_no_cell_can_run_where_semicolons_part_the_cells():
    assert not any(map(runs, cells(csv_text([["a;=1+1", "b; @c"]]), ";")[0]))


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("Δy ≥ β", r"\ensuremath{\Delta}y \ensuremath{\geq} \ensuremath{\beta}"),
        ("Ωω", r"\ensuremath{\Omega}\ensuremath{\omega}"),
        ("a--b", "a-{}-b"),
        ("Jorda\N{COMBINING GRAVE ACCENT}", "Jordà"),
    ],
)
def test_latex_shows_symbols_that_pdflatex_cannot_read(text, latex):
    assert escape_latex(text) == latex


TERMS = [f"lags(long_name_{j}, 12)" for j in range(12)]
WORDY = Summary("T", [("Short", "1"), ("Controls", ", ".join(TERMS)), ("Errors", "<b> & " * 9)])


def test_a_long_fact_wraps_under_its_own_start_and_keeps_terms_whole():
    lines = WORDY.as_text().splitlines()
    assert max(map(len, lines)) == 78 and all(term in WORDY.as_text() for term in TERMS)
    assert {line.index("lags(") for line in lines if "lags(" in line} == {len("Controls:  ")}
    assert max(map(len, WORDY.tables[0].as_text().splitlines())) <= 78


def test_a_long_fact_spans_the_columns_of_html_and_latex_in_a_box_that_wraps():
    assert WORDY.as_html().count('colspan="3"') == 2 and "<b>" not in WORDY.as_html()
    assert r"Controls: & \multicolumn{3}{l}{\parbox[t]" in WORDY.as_latex()
    assert r"\textless{}b\textgreater{} \&" in WORDY.as_latex()
    assert ["Controls:", ", ".join(TERMS), "", ""] in cells(WORDY.as_csv())


def test_a_summary_may_have_long_facts_alone():
    only = Summary("T", [("Controls", ", ".join(TERMS))])
    for text in (only.as_text(), only.as_html(), only.as_latex(), only.as_csv()):
        assert "Controls:" in text
    assert r"{tabular}{lr}" in only.as_latex() and r"Controls: & \multicolumn{1}" in only.as_latex()
