"""Static estimates side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_causal.comparison._fits import param_names
from sm_causal.core._errors import InputError
from sm_causal.core.report._plotting import COLOURS, grid_axes, legend_below, plain
from sm_causal.iv import SubsampleIVResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 3
_MARKERS = "osD^v"


def plot_estimates(
    fits: Mapping[str, Any], params: Mapping[str, str], levels: list[float], fig: "Figure | None"
) -> "Figure":
    """A panel for each parameter, under its print name, with a line per fit. `levels` ascend."""
    rows = -(-len(params) // _MOST_COLUMNS)
    columns = -(-len(params) // rows)
    figure, grid = grid_axes(fig, rows, columns, (3.2, 0.7 + 0.35 * len(fits)), sharey=True)
    keys = {}
    for (name, title), ax in zip(params.items(), grid.flat):
        for at, fit in enumerate(fits.values()):
            if name not in param_names(fit):
                continue
            place = param_names(fit).index(name)
            colour = COLOURS[at % len(COLOURS)]
            for depth, alpha in enumerate(levels):
                ends = np.asarray(fit.conf_int(alpha))[place].tolist()
                style: dict[str, Any] = {"lw": 1.3 + 2 * depth, "solid_capstyle": "butt"}
                label = f"{100 * (1 - alpha):g}% interval"
                if _unbounded(fit, alpha):
                    style["linestyle"], label = ":", f"{label} (robust set unbounded)"
                ax.plot(ends, [at, at], color=colour, **style)
                (keys[label],) = ax.plot([], color="0.3", **style)
            estimate = np.asarray(fit.params)[place]
            ax.plot(estimate, at, _MARKERS[at % len(_MARKERS)], color=colour, mfc="white")
        ax.axvline(0, color="black", linewidth=0.7)
        ax.set_yticks(range(len(fits)), list(map(plain, fits)))
        ax.set_ylim(len(fits) - 0.5, -0.5)
        ax.set_title(plain(title), fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
    for spare in grid.ravel()[len(params) :]:
        spare.remove()
    legend_below(figure, list(keys.values()), list(keys))
    return figure.figure


def _unbounded(fit: Any, alpha: float) -> bool:
    try:
        effects = fit._effects if isinstance(fit, SubsampleIVResults) else []
        return any(not fit.conf_set(alpha, treatment=d).is_bounded for d in effects)
    except InputError:
        return False
