"""Plots of responses: their bands, their limits, and telling lines apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sm_causal as smc
from sm_causal.paths._drawing import Band, Drawing
from sm_causal.paths._layout import Layout
from sm_causal.paths._plot import plot_paths
from tests.paths.test_results import FIT, SPLIT, model

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.OverlapWarning")


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def drawing(coef, errors, label="fit", **layout):
    count = len(coef) // len(layout.get("treatments", "d"))
    band = Band("pointwise", 0.05, coef - 2 * errors, coef + 2 * errors)
    layout = Layout(["y"], layout.pop("treatment", "d"), list(range(count)), **layout)
    return Drawing(label, layout, coef, errors, [band])


def triangles(ax):
    marks = (line for line in ax.lines if line.get_marker() in ("^", "v"))
    return {line.get_marker(): line.get_xdata().tolist() for line in marks}


def top(shade):
    return shade.get_paths()[0].vertices[:, 1].max()


def test_several_bands_are_nested_and_named():
    figure = FIT.plot([0.32, 0.10], bands="both")
    frames = [FIT.conf_band(0.10), FIT.summary_frame(0.10), FIT.summary_frame(0.32)]
    assert_allclose(
        list(map(top, figure.axes[0].collections)), [f["upper"][:6].max() for f in frames]
    )
    assert legend(figure) == ["aipw", "90% simultaneous", "90% pointwise", "68% pointwise"]


def test_each_state_has_its_own_colour_dashes_and_band():
    ax = SPLIT.plot().axes[3]
    low, high = ax.lines[:2]
    assert_allclose([low.get_ydata(), high.get_ydata()], SPLIT.irf["g"].xs(1, axis=1, level=1).T)
    assert low.get_color() != high.get_color() and low.get_linestyle() != high.get_linestyle()
    assert top(ax.collections[2]) == SPLIT.summary_frame()["upper"][-3:].max()


def test_an_unbounded_band_runs_off_the_axes_and_outcomes_wrap():
    layout = Layout(list("abcde"), "d", [0, 1, 2])
    band = Band("robust", 0.05, np.tile([0, 0, -np.inf], 5), np.tile([2, 2, np.inf], 5))
    figure = plot_paths(
        [Drawing("fit", layout, np.ones(15), np.ones(15), [band])], names={"e": "Last"}
    )
    assert [ax.get_title() for ax in figure.axes] == [*"abcd", "Last"]
    assert [bool(ax.get_xlabel()) for ax in figure.axes] == [False, False, True, True, True]
    ax = figure.axes[0]
    assert 2 < ax.get_ylim()[1] < 3 and 10 < top(ax.collections[0]) < np.inf


def test_a_pointwise_band_beside_a_robust_one_is_only_outlined():
    bands = [Band(kind, 0.05, np.zeros(2), np.full(2, 2.0)) for kind in ("robust", "pointwise")]
    figure = plot_paths([Drawing("fit", Layout(["y"], "d", [0, 1]), np.ones(2), np.ones(2), bands)])
    assert [len(shape.get_paths()) for shape in figure.axes[0].collections] == [1, 2]


def test_several_levels_draw_just_those_bands():
    assert legend(FIT.plot([0.32, 0.10])) == ["aipw", "90% pointwise", "68% pointwise"]
    assert legend(FIT.plot(0.10)) == ["aipw", "90% simultaneous", "90% pointwise"]


@pytest.mark.parametrize("wild", [[12], [0], [4, 9]])
def test_a_wild_horizon_is_cut_off_and_marked(wild):
    coef, errors = np.ones(13), np.full(13, 0.5)
    coef[wild], errors[wild] = 300, 1000
    figure = plot_paths([drawing(coef, errors)])
    (ax,) = figure.axes
    assert -0.5 < ax.get_ylim()[0] < 0 and 2 < ax.get_ylim()[1] < 2.5
    assert triangles(ax) == {"^": wild, "v": wild} and legend(figure)[-1] == "Cut off"
    assert [text.get_text() for text in ax.texts] == ["300"] * len(wild)


@pytest.mark.parametrize(
    ("coef", "errors"),
    [
        (np.zeros(25), np.arange(25.0) ** 2),
        (np.r_[50, np.zeros(24)], np.ones(25)),
        (np.r_[50, np.zeros(24)], np.r_[8, np.ones(24)]),
        (np.array([0.0, 0, 0, 0, 1]), np.array([0.0, 0, 0, 0, 1])),
    ],
    ids=["a widening band", "a spike", "a less precise spike", "exact zeros"],
)
def test_what_is_not_noise_stays_in_view(coef, errors):
    figure = plot_paths([drawing(coef, errors)])
    low, high = figure.axes[0].get_ylim()
    assert low < (coef - 2 * errors).min() and (coef + 2 * errors).max() < high
    assert not triangles(figure.axes[0]) and "Cut off" not in legend(figure)


def test_four_fits_differ_without_colour_and_their_intervals_do_not_overlap():
    fits = {method: model().fit(method) for method in ("ipw", "aipw", "ipwra", "overlap")}
    ax = smc.compare(fits).plot(0.10).axes[0]
    assert len({line.get_marker() for line in ax.lines[:4]}) == 4
    bars = np.array([shape.get_segments() for shape in ax.collections])
    assert len(np.unique(bars[..., 0])) == 4 * 6
    for found, fit in zip(bars, fits.values()):
        assert_allclose(found[..., 1], fit.conf_int(0.10)[:6])
        assert found[:, 0, 0].round().tolist() == [-3, -2, -1, 1, 2, 3]


def test_each_treatment_has_a_column_and_a_scale_and_a_lone_one_joins_its_own():
    coef = np.r_[np.ones(3), np.full(3, 100)]
    both = drawing(coef, coef / 10, "Both", treatments=["a", "b"])
    alone = drawing(coef[3:] + 1, coef[3:] / 10, "Alone", treatment="b")
    first, second = plot_paths([both, alone], names={"b": "Second"}).axes
    assert (first.get_title(), second.get_title(), first.get_ylabel()) == ("a", "Second", "y")
    assert first.get_ylim()[1] < 2 and second.lines[1].get_ydata().tolist() == [101] * 3


def test_the_raw_path_follows_the_smooth_one_through_scaling_and_sums():
    fit = model(horizons=6).fit("aipw")
    raw, smooth = fit.smooth(1e3).scale(2).cumulate().plot(raw=True).axes[0].lines[:2]
    assert_allclose(raw.get_ydata(), 2 * fit.irf.iloc[:, 0].cumsum())
    assert_allclose(smooth.get_ydata(), 2 * fit.smooth(1e3).irf.iloc[:, 0].cumsum())


def test_a_legend_of_long_names_stays_on_the_page():
    fits = {f"A long description of the specification, number {j}": FIT for j in range(4)}
    figure = smc.compare(fits).plot()
    assert figure.legends[0].get_window_extent().width < figure.bbox.width


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: FIT.plot([]), "alpha"),
        (lambda: FIT.plot(raw=True), r"Call smooth\(\) first"),
        (lambda: FIT.plot(other=model("g ~ d").fit()), "shares no outcome"),
    ],
)
def test_plots_that_cannot_be_drawn(request_, message):
    with pytest.raises(smc.InputError, match=message):
        request_()


def test_fits_that_share_no_panel_are_shaded_and_a_panel_without_a_fit_says_so():
    data = smc.datasets.load_fiscal()
    formulas = ["gdp ~ [income_law + news]", "spending ~ [news]", "unemp ~ [news]"]
    fits = [smc.IVImpulseResponse.from_formula(f, data, horizons=3).fit() for f in formulas]
    axes = smc.compare(fits).plot().axes
    empty = [bool(ax.texts) and ax.texts[0].get_text() == "Not fitted" for ax in axes]
    assert empty == [False, False, True, False, True, False]
    for ax, blank in zip(axes, empty):
        assert [list(line.get_xdata()) for line in ax.lines[:1]] == (
            [] if blank else [[0, 1, 2, 3]]
        )
        assert not any(type(drawn).__name__ == "LineCollection" for drawn in ax.collections)
