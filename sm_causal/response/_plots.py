"""The overlap that an effect on the treated needs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.report._plotting import COLOURS, grid_axes, legend_below, plain
from sm_causal.paths._layout import Layout
from sm_causal.response._weights import Contrast

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS_PER_ROW = 3


def plot_treated_overlap(
    prob: Array, contrasts: list[Contrast], rows: BoolArray, layout: Layout, fig: "Figure | None"
) -> "Figure":
    """A panel per level: its rows, and the baseline's before and after weighting."""
    columns = min(len(contrasts), _PANELS_PER_ROW)
    figure, grid = grid_axes(fig, -(-len(contrasts) // columns), columns, (3.6, 2.6))
    for spare in grid.ravel()[len(contrasts) :]:
        spare.remove()
    for ax, contrast, text in zip(grid.flat, contrasts, layout.texts):
        treated, baseline = contrast.arms(rows & ~contrast.trimmed)
        chance = prob[:, contrast.level] / (
            prob[:, [contrast.level, contrast.base]].sum(axis=1) + 1e-300
        )
        edges = np.linspace(0, chance[treated | baseline].max(initial=1e-3), 21)
        series: list[tuple[Array, str, dict[str, Any]]] = [
            (1.0 * treated, "Treated", {"fill": True, "alpha": 0.45, "color": COLOURS[0]}),
            (contrast.weight * baseline, "Baseline, weighted", {"lw": 1.6, "color": COLOURS[1]}),
            (1.0 * baseline, "Baseline, unweighted", {"ls": ":", "color": "0.35"}),
        ]
        for weights, label, style in series:
            shares = np.histogram(chance, edges, weights=weights)[0] / (weights.sum() or 1)
            ax.stairs(shares, edges, label=label, **style)
        title = f"{layout.treatment} = {text} ({treated.sum()} rows)"
        ax.set_title(plain(title), fontsize="medium")
        ax.set(xlim=(0, edges[-1]), xlabel="Chance of this level against the baseline")
    for ax in grid[:, 0]:
        ax.set_ylabel("Share of periods")
    legend_below(figure, *grid[0, 0].get_legend_handles_labels())
    return figure
