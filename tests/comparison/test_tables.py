"""Tables of several fits, read back from each format."""

import csv
import html
import io
import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_causal as smc
from tests.battery.cases import clean_frame
from tests.battery.test_workflows import Tags
from tests.core.test_report import runs

DATA = clean_frame()
NAME = "=a<b> & c_% $^#~{|*[Δ"


@pytest.fixture(scope="module")
def static():
    strong = smc.SubsampleIV.from_formula("y ~ w + [d ~ z]", DATA).fit("full")
    weak = smc.SubsampleIV.from_formula("y ~ w + [d ~ x]", DATA.eval("y = y + 500 * d")).fit("full")
    assert strong.conf_set().is_bounded and not weak.conf_set().is_bounded
    return {"OLS": smf.ols("y ~ d", DATA).fit(), "Strong": strong, "Weak": weak}


@pytest.fixture(scope="module")
def weighted():
    model = smc.IPWImpulseResponse.from_formula(
        "y + d ~ move", DATA, propensity="w", horizons=[0, 1, 2], response="level"
    )
    return {"A": model.fit("aipw"), "B": model.fit("overlap", cov_type="HC1")}


def test_static_cells_are_each_fits_own_numbers(static):
    frame = smc.compare(static).table(digits=3).as_frame()
    for name, fit in static.items():
        for param, value in fit.params.items():
            assert frame.loc[(param, "estimate"), name].rstrip("*") == f"{value:.3f}"
            assert frame.loc[(param, "std. error"), name] == f"({fit.bse[param]:.3f})"
    assert frame.loc[("w", "estimate"), "OLS"] == ""
    assert frame.loc[("Observations", "")].tolist() == ["132"] * 3
    assert frame.loc[("Covariance", "")].tolist() == ["nonrobust", "HAC", "HAC"]
    fvalue = static["Strong"].first_stage.fvalue
    assert frame.loc[("First-stage F", "")].tolist()[:2] == ["", f"{fvalue:.1f}"]


def test_stars_follow_the_pvalues_unless_the_robust_set_is_unbounded(static):
    table = smc.compare(static).table()
    counts = table.as_frame().map(lambda cell: cell.count("*"))
    for param, pvalue in static["Strong"].pvalues.items():
        assert counts.loc[(param, "estimate"), "Strong"] == (pvalue < np.r_[0.1, 0.05, 0.01]).sum()
    assert static["Weak"].pvalues.min() < 0.1 and not counts["Weak"].any()
    assert "robust set is unbounded" in " ".join(table.as_text().split())
    assert "unbounded" not in smc.compare(static["Strong"]).table().as_text()
    assert "*" not in smc.compare(static).table(stars=False).as_text()


def test_intervals_and_robust_sets(static):
    both = smc.compare(static)
    low, high = static["Strong"].conf_int(0.1).loc["d"]
    frame = both.table(below="ci", alpha=0.1).as_frame()
    assert frame.loc[("d", "interval"), "Strong"] == f"[{low:.2f}, {high:.2f}]"
    sets = both.table(below="robust", params="d").as_frame().loc[("d", "robust set")]
    [(low, high)] = static["Strong"].conf_set().intervals
    assert sets["Strong"] == f"[{low:.2f}, {high:.2f}]"
    assert sets["Weak"].startswith("(-inf, ") and sets["Weak"].endswith("inf)")


def test_without_its_data_a_fit_gets_no_stars_that_cannot_be_checked(static):
    bare = pickle.loads(pickle.dumps(static["Strong"]))
    bare.remove_data()
    assert "No stars for (1)" in " ".join(smc.compare(bare).table(alpha=0.2).as_text().split())
    with pytest.raises(smc.InputError, match="no robust sets.*remove_data"):
        smc.compare(bare).table(alpha=0.2, below="robust")


def test_responses_have_a_row_per_horizon_and_a_column_per_fit_and_level(weighted):
    frame = smc.compare(weighted).table([2, 0], "d", stars=False, digits=4).as_frame()
    assert list(frame) == [(fit, f"move = {level}") for fit in "AB" for level in (-0.25, 0.25)]
    assert [key[:2] for key in frame.index[:4:2]] == [("d", "2"), ("d", "0")]
    cell = frame.loc[("d", "2", "estimate"), ("B", "move = 0.25")]
    assert cell == f"{weighted['B'].params['d[d=0.25,h=2]']:.4f}"
    assert frame.loc[("", "Observations", "")].tolist() == ["130 to 132"] * 4
    assert len(smc.compare(weighted).table(1).as_frame()) == 2 * 2 * 2 + 2


def test_projections_by_state_show_their_first_stage_and_robust_sets():
    data = DATA.assign(late=np.arange(132) > 33, y=DATA["y"] + 3 * DATA["d"])
    fit = smc.IVImpulseResponse.from_formula(
        "d + y ~ w + [d ~ z]", data, horizons=1, by="late"
    ).fit()
    names = {"late = False": "Before", "late = True": "After"}
    frame = smc.compare(fit).table(below="robust", labels=names).as_frame()
    band = fit.robust_band().loc["y[state=True,h=0]"]
    assert frame.loc[("y", "0", "robust set"), "After"] == f"[{band.lower:.2f}, {band.upper:.2f}]"
    assert frame.loc[("y", "0", "estimate"), "After"].endswith("*")
    assert frame.loc[("d", "0", "estimate")].tolist() == ["1.00", "1.00"]
    # The instrument starts to work at row 34.
    assert "inf" in frame.loc[("y", "0", "robust set"), "Before"]
    assert not frame["Before"].str.contains("*", regex=False).any()
    assert f"{band.fvalue:.1f}" in frame.loc[("", "First-stage F", ""), "After"]


def test_least_squares_projections_have_stars_and_no_first_stage():
    fit = smc.IVImpulseResponse.from_formula("y ~ w + [d]", DATA, horizons=1).fit()
    text = smc.compare(fit).table().as_text()
    assert f"{fit.params.iloc[0]:.2f}***" in text and "First-stage" not in text


@pytest.mark.parametrize("below", ["se", "ci"])
def test_csv_holds_plain_numbers(weighted, below):
    text = smc.compare(weighted).table(below=below, digits=6).as_csv()
    read = pd.read_csv(io.StringIO(text), dtype=str).set_index(["Outcome", "Horizon", "Statistic"])
    expected = weighted["A"].summary_frame().loc["y[d=-0.25,h=0]"]
    parts = {"std. error": "std_err"} if below == "se" else {"lower": "lower", "upper": "upper"}
    for part, column in ({"estimate": "coef"} | parts).items():
        cell = read["A, move = -0.25"].sort_index()["y", "0", part]
        assert float(cell) == pytest.approx(expected[column], abs=1e-6)


def test_a_wide_table_has_the_same_cells_with_outcomes_in_the_head(weighted):
    tall, wide = (smc.compare(weighted).table(wide=wide).as_frame() for wide in (False, True))
    for y in "yd":
        pd.testing.assert_frame_equal(wide[y].iloc[:6], tall.loc[y])


def test_the_notes_state_the_shock():
    fit = smc.IVImpulseResponse.from_formula("y ~ [d ~ z]", DATA, horizons=1).fit()
    text = smc.compare({"A": fit.scale(0.25), "B": fit.cumulate()}).table().as_markdown()
    assert "A: responses for a change of 0.25 in d." in text
    assert "B: responses per unit of d, summed over horizons." in text


def test_one_dict_of_labels_serves_table_and_figure_and_a_stray_key_is_named(weighted):
    both, names = (
        smc.compare(weighted["A"]),
        {"move = 0.25": "Rise", -0.25: "Cut", "Horizon": "Months"},
    )
    assert list(both.table(labels=names).as_frame()) == ["Cut", "Rise"]
    axes = both.plot(labels=names).axes
    assert [ax.get_title() for ax in axes[:2]] == ["Cut", "Rise"] and axes[
        -1
    ].get_xlabel() == "Months"
    with pytest.warns(smc.DataWarning, match="'gdp' matches nothing"):
        both.table(labels={"gdp": "GDP"})


def hostile_tables(static, weighted):
    labels = dict.fromkeys(["y", "d", "move", "A", "Strong", "Observations"], NAME)
    for wide in (False, True):
        yield smc.compare(weighted).table(labels=labels, wide=wide)
    for below in ("se", "ci", "robust"):
        yield smc.compare(static).table(below=below, labels=labels)


@pytest.mark.filterwarnings("ignore:In labels")
def test_names_stay_text_in_every_format(static, weighted):
    for table in hostile_tables(static, weighted):
        assert NAME in table.as_text() and html.escape(NAME) in table.as_html()
        assert "b" not in Tags(table.as_html()).found and table._repr_html_() == table.as_html()
        rows = list(csv.reader(io.StringIO(table.as_csv())))
        assert len({len(row) for row in rows}) == 1 and "'" + NAME in sum(rows, [])  # noqa: RUF017
        assert not any(runs(cell) for row in rows for cell in row)
        lines = table.as_markdown().split("\n\n")[0].splitlines()
        assert len({len(re.findall(r"(?<!\\)\|", line)) for line in lines}) == 1
        assert NAME in re.sub(r"\\(.)", r"\1", table.as_markdown())
        assert r"=a\textless{}b\textgreater{} \& c\_\%" in table.as_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs")
@pytest.mark.filterwarnings("ignore:In labels")
def test_latex_compiles(static, weighted, tmp_path):
    body = "".join(
        rf"\begin{{table}}[p]\centering {table.as_latex()}\end{{table}}"
        for table in hostile_tables(static, weighted)
    )
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(preamble + body + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]


def test_every_line_has_its_own_colour_dashes_and_band(weighted):
    figure = smc.compare(weighted).plot(outcomes="d", labels={"d": "Rate", "B": "$B$"})
    assert len(figure.axes) == 2 and figure.axes[0].get_ylabel() == "Rate"
    lines = figure.axes[1].lines[:2]
    for line, fit in zip(lines, weighted.values()):
        np.testing.assert_allclose(line.get_ydata(), fit.irf["d", 0.25])
    assert lines[0].get_color() != lines[1].get_color()
    assert lines[0].get_linestyle() != lines[1].get_linestyle()
    assert [text.get_text() for text in figure.legends[0].texts][:2] == ["A", r"\$B\$"]


def test_static_plot_shows_the_effects_intervals(static):
    [ax] = smc.compare(static).plot(0.2).axes
    drawn = [line.get_xdata() for line in ax.lines if len(line.get_xdata()) == 2][:3]
    np.testing.assert_allclose(drawn, [fit.conf_int(0.2).loc["d"] for fit in static.values()])
    assert [label.get_text() for label in ax.get_yticklabels()] == list(static)
    styles = [line.get_linestyle() for line in smc.compare(static).plot().axes[0].lines[::3]]
    assert styles[:3] == ["-", "-", ":"]


def test_too_few_digits_are_named(weighted):
    with pytest.warns(smc.DataWarning, match="digits=2, a standard error of .* shows as zero"):
        smc.compare(weighted["A"].scale(0.001)).table()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s, w: smc.compare([]), "one or more fits"),
        (lambda s, w: smc.compare(s | w), "one kind"),
        (lambda s, w: smc.compare([s["Weak"].model]), r"Call its fit\(\)"),
        (lambda s, w: smc.compare(s).table([1]), "no horizons"),
        (lambda s, w: smc.compare(s).table(params="q"), "No fit has 'q'"),
        (lambda s, w: smc.compare(w).table([1, 7]), "No fit has 7 among its horizons"),
        (lambda s, w: smc.compare(w).table(outcomes="q"), "The outcomes are 'y', 'd'"),
        (lambda s, w: smc.compare(w).table(below="robust"), "needs a fit with an instrument"),
        (lambda s, w: smc.compare(w).table(below="t"), "'se', 'ci', 'robust'"),
        (lambda s, w: smc.compare(w).table(labels=["a"]), "must be a dict"),
        (lambda s, w: smc.compare(w).table(decimals=3), "'digits'"),
        (lambda s, w: smc.compare(w).plot(bands="robust"), "bands must be one of"),
    ],
)
def test_bad_requests_name_the_cause(static, weighted, call, message):
    with pytest.raises(smc.InputError, match=message):
        call(static, weighted)
