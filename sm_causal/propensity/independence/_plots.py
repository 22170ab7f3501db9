"""Plots of the tests on a score."""

from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_causal.core._types import Array
from sm_causal.core.report._plotting import COLOURS, one_axes, plain
from sm_causal.core.storage._stored import Saved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SMALLEST_SHOWN = 1e-6


@dataclass(frozen=True)
class Path(Saved):
    """A process (levels by grid), and null draws of its largest length.

    `along_given` says that the grid holds a conditioning covariate and not the tested variable.
    If `downward`, the grid falls and the process sums the rows at or above each value.
    """

    grid: Array
    values: Array
    largest: Array
    levels: list[str]
    along_given: bool
    downward: bool = False


def plot_pvalues(frame: pd.DataFrame, title: str, alpha: float, ax: "Axes | None") -> "Figure":
    shown = frame["pvalue"].clip(lower=_SMALLEST_SHOWN)
    limits = (min(shown.min(), alpha) / 2, 1.3)
    label = "p-value"
    if shown.min() == _SMALLEST_SHOWN:
        label += f" (at least {_SMALLEST_SHOWN:g})"
    line: dict[str, Any] = {
        "color": "0.4",
        "linestyle": "--",
        "linewidth": 1,
        "label": f"{100 * alpha:g}% level",
    }
    if "variable" in frame:
        figure, ax = one_axes(ax, (6, min(1.6 + 0.25 * len(frame), 20)))
        ax.plot(shown, range(len(frame)), "o", color=COLOURS[0])
        ax.set_yticks(range(len(frame)), list(map(plain, frame["variable"])))
        ax.set(xscale="log", xlim=limits, ylim=(len(frame) - 0.5, -0.5), xlabel=label)
        ax.axvline(alpha, **line)
    else:
        figure, ax = one_axes(ax)
        outcomes = frame.assign(pvalue=shown).groupby("outcome", sort=False)
        for (name, part), colour, marker in zip(outcomes, cycle(COLOURS), cycle("os^Dv")):
            part = part.sort_values("horizon")
            ax.plot(part["horizon"], part["pvalue"], marker=marker, color=colour, label=plain(name))
        if frame["horizon"].nunique() <= 12 and frame["horizon"].dtype.kind == "i":
            ax.set_xticks(frame["horizon"].unique())
        elif len(frame) > 1:
            ax.locator_params(axis="x", integer=True)
        ax.set(yscale="log", ylim=limits, xlabel="Horizon", ylabel=label)
        ax.axhline(alpha, **line)
    ax.set_title(title, fontsize="medium")
    ax.legend(frameon=False, fontsize="small")
    return figure


def plot_path(path: Path, label: str, pvalue: float, alpha: float, ax: "Axes | None") -> "Figure":
    figure, ax = one_axes(ax)
    critical = np.quantile(path.largest, 1 - alpha, method="higher")
    ax.axhspan(-critical, critical, color="0.9", label=f"{100 * (1 - alpha):g}% null band")
    ax.axhline(0, color="0.6", linewidth=0.8)
    for level, values, colour in zip(path.levels, path.values, cycle(COLOURS[:-1])):
        ax.step(path.grid, values, where="post", color=colour, label=plain(f"Level {level}"))
    if len(path.levels) > 1:
        length = np.linalg.norm(path.values, axis=0)
        ax.step(path.grid, length, where="post", color="black", linewidth=0.9, label="Length")
    ax.set_xlabel("The given covariate" if path.along_given else plain(label))
    side = ", from the right" if path.downward else ""
    ax.set_ylabel(f"Cumulated policy innovations{side}")
    ax.set_title(plain(f"{label}: p = {pvalue:.3f}"), fontsize="medium")
    ax.legend(framealpha=0.9, fontsize="small")
    return figure
