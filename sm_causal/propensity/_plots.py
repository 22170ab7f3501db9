"""Plots of a fitted score."""

from typing import TYPE_CHECKING

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.report._plotting import COLOURS, grid_axes, legend_below, one_axes, plain
from sm_causal.propensity._levels import Levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS_PER_ROW = 3


def plot_fit(
    times: Array,
    codes: IntArray,
    prob: Array,
    levels: Levels,
    name: str,
    *,
    panel: bool,
    ax: "Axes | None",
) -> "Figure":
    figure, ax = one_axes(ax, (8, 3.6))
    values = np.arange(len(levels)) if levels.values is None else levels.values
    actual, expected = values[codes], prob @ values
    if panel:
        times, date = np.unique(times, return_inverse=True)
        actual, expected = (np.bincount(date, x) / np.bincount(date) for x in (actual, expected))
    ax.plot(times, actual, "o", markersize=3, color="0.35", label="Actual")
    ax.plot(times, expected, color=COLOURS[0], linewidth=1.2, label="Expected")
    ax.set_yticks(values, [plain(levels.text(j)) for j in range(len(levels))])
    ax.set_ylabel(plain(name) + (", mean over groups" if panel else ""))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure


def plot_overlap(
    codes: IntArray, prob: Array, levels: Levels, name: str, *, fig: "Figure | None"
) -> "Figure":
    columns = min(len(levels), _PANELS_PER_ROW)
    figure, grid = grid_axes(fig, -(-len(levels) // columns), columns, (3.0, 2.4))
    edges = np.linspace(0, 1, 21)
    for j, ax in enumerate(grid.flat):
        if j >= len(levels):
            ax.remove()
            continue
        chosen = codes == j
        for rows, label, colour in [
            (chosen, "Periods at this level", COLOURS[0]),
            (~chosen, "Other periods", COLOURS[1]),
        ]:
            shares = np.histogram(prob[rows, j].clip(0, 1), edges)[0] / rows.sum()
            ax.stairs(shares, edges, fill=True, alpha=0.45, color=colour, label=label)
        ax.set_title(plain(f"{name} = {levels.text(j)} ({chosen.sum()} rows)"), fontsize="medium")
        ax.set(xlim=(0, 1), xlabel="Probability of this level")
        if j % columns == 0:
            ax.set_ylabel("Share of periods")
    legend_below(figure, *grid[0, 0].get_legend_handles_labels())
    return figure
