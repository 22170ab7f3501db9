"""The first stage over time."""

from typing import TYPE_CHECKING, Any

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
    times: Array,
    slopes: Array,
    names: list[str],
    kept: BoolArray | None,
    weights: Array | None,
    window: int,
    ax: "Axes | None",
) -> "Figure":
    """The kept rows are shaded if there are any, and else the weights, on an axis of their own."""
    figure, ax = one_axes(ax, (8, 3.6))
    colours = [colour for colour in COLOURS if colour != COLOURS[2]]
    for j, name in enumerate(names):
        ax.plot(times, slopes[:, j], color=colours[j % len(colours)], lw=1.3, label=plain(name))
    if kept is not None:
        shade(ax, times, np.asarray(kept), COLOURS[2], "Kept regimes")
    ax.axhline(0, color="black", linewidth=0.7)
    ax.set_ylabel(f"First stage, rolling {window} rows")
    handles = ax.get_legend_handles_labels()[0]
    if weights is not None:
        right = ax.twinx()
        style = {"color": COLOURS[2], "label": "Weight"}
        if kept is None:
            drawn: Any = right.fill_between(times, weights, step="mid", alpha=0.3, lw=0, **style)  # type: ignore[arg-type]
        else:
            (drawn,) = right.step(times, weights, "--", where="mid", lw=1, **style)  # type: ignore[arg-type]
        right.set(ylim=(0, 1.02), ylabel="Weight")
        right.margins(x=0)
        ax.margins(x=0)
        # The first stage stays in front.
        ax.set_zorder(right.get_zorder() + 1)
        ax.patch.set_visible(False)
        handles.append(drawn)
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)
    return figure
