"""The grid of responses."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core.report._plotting import COLOURS, grid_axes, legend_below, plain
from sm_causal.paths._layout import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BANDS = {
    "both": ("simultaneous", "pointwise"),
    "pointwise": ("pointwise",),
    "simultaneous": ("simultaneous",),
    "none": (),
}
_SHADES = {"simultaneous": "#DCEAF4", "pointwise": "#A9CDE5"}


def _path(frame: pd.DataFrame, outcome: str, level: Any) -> pd.DataFrame:
    return frame[(frame["outcome"] == outcome) & (frame["level"] == level)].sort_values("horizon")


def plot_responses(
    layout: Layout,
    curves: list[tuple[str, pd.DataFrame]],
    bands: dict[str, pd.DataFrame],
    alpha: float,
    fig: "Figure | None",
) -> "Figure":
    """`curves` holds a label and a summary frame per fit; `bands` belong to the first."""
    last = curves[-1][1]
    if not (last["outcome"].isin(layout.outcomes) & last["level"].isin(layout.labels)).any():
        raise InputError("The other fit shares no outcome and level with this one.")
    shape = (len(layout.outcomes), len(layout.chosen))
    figure, grid = grid_axes(fig, *shape, (3.8, 2.4), sharex=True, sharey="row")
    handles = {}
    for outcome, row in zip(layout.outcomes, grid):
        row[0].set_ylabel(plain(outcome))
        for level, ax in zip(layout.labels, row):
            for number, (label, frame) in enumerate(curves):
                path = _path(frame, outcome, level)
                style = {"color": COLOURS[number], "marker": "o" if len(path) < 6 else ""}
                (handles[plain(label)],) = ax.plot(
                    path["horizon"], path["coef"], linestyle=("-", "--")[number], **style
                )
            for kind, frame in bands.items():
                path = _path(frame, outcome, level)
                # One horizon has no width to shade.
                x = (
                    path["horizon"]
                    if len(path) > 1
                    else path["horizon"].iloc[0] + pd.Series([-0.3, 0.3])
                )
                handles[f"{100 * (1 - alpha):g}% {kind}"] = ax.fill_between(
                    x, path["lower"].to_numpy(), path["upper"].to_numpy(), color=_SHADES[kind], lw=0
                )
            ax.axhline(0, color="black", linewidth=0.7)
            ax.locator_params(axis="x", integer=True, min_n_ticks=1)
            ax.spines[["top", "right"]].set_visible(False)
    for j in range(shape[1]):
        grid[0, j].set_title(plain(layout.contrast(j)), fontsize="medium")
        grid[-1, j].set_xlabel("Horizon")
    legend_below(figure, list(handles.values()), list(handles))
    return figure
