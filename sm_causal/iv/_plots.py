"""The first stage over time."""

from typing import TYPE_CHECKING

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.report._plotting import COLOURS, one_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def shade(ax: "Axes", times: Array, rows: BoolArray, colour: str, label: str) -> None:
    """Shade some rows over the whole height."""
    style = {"color": colour, "alpha": 0.18, "lw": 0, "label": label, "step": "mid"}
    ax.fill_between(times, 0, 1.0 * rows, transform=ax.get_xaxis_transform(), **style)  # type: ignore[arg-type]
    ax.margins(x=0)


def plot_first_stage(
    times: Array, slopes: Array, names: list[str], kept: BoolArray, window: int, ax: "Axes | None"
) -> "Figure":
    figure, ax = one_axes(ax, (8, 3.6))
    for j, name in enumerate(names):
        ax.plot(
            times, slopes[:, j], color=COLOURS[j % len(COLOURS)], linewidth=1.3, label=plain(name)
        )
    shade(ax, times, np.asarray(kept), COLOURS[2], "Kept regimes")
    ax.axhline(0, color="black", linewidth=0.7)
    ax.set_ylabel(f"First stage, rolling {window} rows")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)
    return figure
