"""The grid of responses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_causal.core.report._plotting import grid_axes, legend_below, plain
from sm_causal.paths._drawing import Drawing, Panel, aligned, view
from sm_causal.paths._layout import Layout, label_text
from sm_causal.paths._line import Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 3


def plot_paths(
    drawings: Sequence[Drawing],
    fig: "Figure | None" = None,
    *,
    outcomes: Sequence[str] | None = None,
    panels: Sequence[Panel] | None = None,
    names: Mapping[Any, str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """A panel per outcome and level or treatment, or one on `ax`, with a line per fit and state.

    `outcomes` or `panels` choose among those of the drawings. `names` gives print names to outcomes,
    treatments, fits, panel titles, and states by value or as "by = value".
    """
    names, drawings = names or {}, aligned(drawings) if panels is None else drawings
    panels = panels or list(dict.fromkeys(p for drawing in drawings for p in drawing.panels))
    if outcomes is not None:
        panels = [panel for y in outcomes for panel in panels if panel[0] == y]
    lines = _lines(drawings, names, panels)
    # The levels of one policy share a scale; treatments have units of their own.
    levelled = any(drawing.layout.levels for drawing in drawings)
    figure: Any
    figure, axes = _grid(panels, fig, levelled) if ax is None else (ax.figure, {panels[0]: ax})
    paths: dict[str, Any] = {}
    cuts: dict[str, Any] = {}
    for panel, on in axes.items():
        alike = [p for p in axes if p[0] == panel[0]] if levelled else [panel]
        on.set_ylim(view([(x.drawing, x.paths[p]) for x in lines for p in alike if p in x.paths]))
        here = [line for line in lines if panel in line.paths]
        for place, line in enumerate(here):
            line = replace(line, shift=0.6 * (place - (len(here) - 1) / 2) / len(here))
            paths.setdefault(line.label, line.draw(on, panel))
            cuts |= line.mark_cuts(on, panel)
        if here:
            on.axhline(0, color="black", linewidth=0.7)
        else:
            _mark_empty(on)
        on.locator_params(axis="x", integer=True, min_n_ticks=1)
        on.spines[["top", "right"]].set_visible(False)
        _name_panel(on, panel, drawings, names, any(shock is not None for _, shock in panels))
    handles = {line.label: paths[line.label] for line in lines if line.label in paths}
    for line in lines:
        for label, key in line.keys().items():
            handles.setdefault(label, key)
    handles |= cuts
    if ax is None:
        legend_below(figure, list(handles.values()), list(handles))
    else:
        ax.set_xlabel("Horizon")
        ax.legend(list(handles.values()), list(handles), frameon=False, fontsize="small")
    return figure.figure


def _mark_empty(ax: "Axes") -> None:
    """Bare axes would pass for a response of zero."""
    ax.text(0.5, 0.5, "Not fitted", color="0.5", ha="center", va="center", transform=ax.transAxes)
    ax.tick_params(left=False, labelleft=False)
    ax.spines["left"].set_visible(False)


def _name_panel(
    ax: "Axes", panel: Panel, drawings: Sequence[Drawing], names: Mapping[Any, str], crossed: bool
) -> None:
    """If outcomes are `crossed` with shocks, they name the rows, and the shocks the columns."""
    (outcome, shock), place = panel, ax.get_subplotspec()
    outcome = plain(names.get(outcome, outcome))
    if not crossed:
        ax.set_title(outcome, fontsize="medium")
        return
    if place is None or place.is_first_col():
        ax.set_ylabel(outcome)
    if shock is not None and (place is None or place.is_first_row()):
        layout = next(d.layout for d in drawings if any(p[1] == shock for p in d.panels))
        ax.set_title(plain(_shock(layout, shock, names)), fontsize="medium")


def _shock(layout: Layout, shock: Any, names: Mapping[Any, str]) -> str:
    if layout.treatments:
        return names.get(shock, shock)
    text = layout.contrast(shock)
    if text in names:
        return names[text]
    return names.get(layout.treatment, layout.treatment) + text[len(layout.treatment) :]


def _lines(
    drawings: Sequence[Drawing], names: Mapping[Any, str], panels: Sequence[Panel]
) -> list[Line]:
    lines: list[Line] = []
    each = [(len(drawing.layout.states) or 1, set(drawing.panels)) for drawing in drawings]
    count = sum(states for states, _ in each)
    crowd = max(sum(states for states, own in each if panel in own) for panel in panels)
    for drawing in drawings:
        layout, order = drawing.layout, np.argsort(drawing.layout.horizons)
        for labels, paths in layout.groups("state"):
            words = (
                [] if labels and len(drawings) == 1 else [names.get(drawing.label, drawing.label)]
            )
            for state in labels.values():
                keys = [layout.condition(state), state, label_text(state)]
                words.append(next((names[key] for key in keys if key in names), keys[0]))
            label, by_panel = ", ".join(map(str, words)), dict(zip(drawing.panels, paths[:, order]))
            x = np.array(layout.horizons)[order]
            lines.append(Line(plain(label), drawing, x, by_panel, len(lines), count, crowd))
    return lines


def _grid(
    panels: Sequence[Panel], fig: "Figure | None", one_scale: bool
) -> tuple[Any, dict[Panel, Any]]:
    """Outcomes by shocks; with a single shock, the outcomes fill a few columns."""
    outcomes, shocks = (list(dict.fromkeys(labels)) for labels in zip(*panels))
    rows, columns = len(outcomes), len(shocks)
    if shocks == [None]:
        rows = -(-len(outcomes) // _MOST_COLUMNS)
        columns = -(-len(outcomes) // rows)
    cell = (3.8, 2.4) if rows > 1 or columns > 1 else (6, 3.2)
    figure, grid = grid_axes(fig, rows, columns, cell, sharex=True, sharey=one_scale and "row")
    axes = dict(zip([(y, shock) for y in outcomes for shock in shocks], grid.flat))
    for spare in grid.ravel()[len(axes) :]:
        spare.remove()
    for ax in list(axes.values())[-columns:]:
        ax.set_xlabel("Horizon")
        ax.tick_params(labelbottom=True)
    return figure, axes
