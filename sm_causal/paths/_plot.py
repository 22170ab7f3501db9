"""The grid of responses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.report._plotting import COLOURS, grid_axes, legend_below, plain
from sm_causal.paths._layout import Layout, label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Six dashes against seven colours, so that 42 lines differ in one or the other.
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (2.5, 2.5)), (0, (10, 2)))
_MOST_COLUMNS = 3

Panel = tuple[str, Any]


@dataclass(frozen=True)
class Band:
    """The ends of one band, in the order of the parameters. Those of a robust one may be infinite."""

    kind: str
    alpha: float
    lower: Array
    upper: Array

    @property
    def label(self) -> str:
        return f"{100 * (1 - self.alpha):g}% {self.kind}"


@dataclass(frozen=True)
class Drawing:
    """One fit's estimates and bands, the widest first."""

    label: str
    layout: Layout
    coef: Array
    bands: list[Band]

    def outlines(self, band: Band) -> bool:
        """Pointwise and robust bands are not nested, so beside the second the first gets no shade."""
        return band.kind == "pointwise" and any(other.kind == "robust" for other in self.bands)

    @property
    def panels(self) -> list[Panel]:
        """Its outcomes and levels; the level is None if it has none."""
        return [(y, level) for y in self.layout.outcomes for level in self.layout.levels or [None]]


@dataclass(frozen=True)
class _Line:
    """One fit in one state: its positions in each panel, in the order of `x`."""

    label: str
    drawing: Drawing
    x: Array
    paths: dict[Panel, IntArray]
    style: dict[str, Any]


def plot_paths(
    drawings: Sequence[Drawing],
    fig: "Figure | None" = None,
    *,
    panels: Sequence[Panel] | None = None,
    names: Mapping[Any, str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """A panel per outcome and level, or a single one on `ax`, with a line per fit and state.

    `names` gives print names to outcomes, treatments, fits, panel titles, and states by value or as
    "by = value".
    """
    names = names or {}
    panels = panels or list(dict.fromkeys(p for drawing in drawings for p in drawing.panels))
    lines = _lines(drawings, names)
    figure: Any
    figure, axes = _grid(panels, fig) if ax is None else (ax.figure, {panels[0]: ax})
    levelled = any(level is not None for _, level in panels)
    handles: dict[str, Any] = {}
    for panel, on in axes.items():
        here = [line for line in lines if panel in line.paths]
        for line in here:
            handles.setdefault(line.label, _draw(on, line, line.paths[panel], len(lines) > 1))
        on.axhline(0, color="black", linewidth=0.7)
        on.locator_params(axis="x", integer=True, min_n_ticks=1)
        on.spines[["top", "right"]].set_visible(False)
        outcome, place = plain(names.get(panel[0], panel[0])), on.get_subplotspec()
        if not levelled:
            on.set_title(outcome, fontsize="medium")
        elif place is None or place.is_first_col():
            on.set_ylabel(outcome)
        if here and panel[1] is not None and (place is None or place.is_first_row()):
            on.set_title(plain(_shock(here[0].drawing.layout, panel[1], names)), fontsize="medium")
    # The panels of one outcome share a scale.
    for outcome in dict.fromkeys(y for y, _ in axes):
        shown = [
            (line, path) for line in lines for p, path in line.paths.items() if p[0] == outcome
        ]
        for panel in (p for p in axes if p[0] == outcome):
            axes[panel].set_ylim(_view(shown))
    handles |= _band_keys(drawings, lines)
    if ax is None:
        legend_below(figure, list(handles.values()), list(handles))
    else:
        ax.set_xlabel("Horizon")
        ax.legend(list(handles.values()), list(handles), frameon=False, fontsize="small")
    return figure.figure


def _shock(layout: Layout, level: Any, names: Mapping[Any, str]) -> str:
    text = layout.contrast(level)
    if text in names:
        return names[text]
    return names.get(layout.treatment, layout.treatment) + text[len(layout.treatment) :]


def _lines(drawings: Sequence[Drawing], names: Mapping[Any, str]) -> list[_Line]:
    lines: list[_Line] = []
    for drawing in drawings:
        layout, order = drawing.layout, np.argsort(drawing.layout.horizons)
        for labels, paths in layout.groups("state"):
            words = [names.get(drawing.label, drawing.label)] * (len(drawings) > 1 or not labels)
            for state in labels.values():
                keys = [layout.condition(state), state, label_text(state)]
                words.append(next((names[key] for key in keys if key in names), keys[0]))
            style = {
                "color": COLOURS[len(lines) % len(COLOURS)],
                "linestyle": _DASHES[len(lines) % len(_DASHES)],
            }
            by_panel = dict(zip(drawing.panels, paths[:, order]))
            x = np.array(layout.horizons)[order]
            lines.append(_Line(plain(", ".join(map(str, words))), drawing, x, by_panel, style))
    return lines


def _grid(panels: Sequence[Panel], fig: "Figure | None") -> tuple[Any, dict[Panel, Any]]:
    """Outcomes by levels; with no levels, the outcomes fill a few columns."""
    outcomes, levels = (list(dict.fromkeys(labels)) for labels in zip(*panels))
    rows, columns = len(outcomes), len(levels)
    wrapped = levels == [None]
    if wrapped:
        rows = -(-len(outcomes) // _MOST_COLUMNS)
        columns = -(-len(outcomes) // rows)
    cell = (3.8, 2.4) if rows > 1 or columns > 1 else (6, 3.2)
    figure, grid = grid_axes(fig, rows, columns, cell, sharex=True, sharey=not wrapped and "row")
    axes = dict(zip([(y, level) for y in outcomes for level in levels], grid.flat))
    for spare in grid.ravel()[len(axes) :]:
        spare.remove()
    for ax in list(axes.values())[-columns:]:
        ax.set_xlabel("Horizon")
        ax.tick_params(labelbottom=True)
    return figure, axes


def _opacity(shared: bool) -> float:
    return 0.12 if shared else 0.18


def _draw(ax: "Axes", line: _Line, path: IntArray, shared: bool) -> Any:
    """Among other lines, a band is edged in the line's dashes, to tell them apart in grey."""
    low, high = _view([(line, path)])
    far = 50 * (high - low)
    # One horizon has no width to shade.
    x = line.x if len(path) > 1 else line.x + np.array([-0.3, 0.3])
    bands = line.drawing.bands
    for band in bands:
        ends = [
            np.broadcast_to(end[path].clip(low - far, high + far), len(x))
            for end in (band.lower, band.upper)
        ]
        if line.drawing.outlines(band):
            _edges(ax, x, ends, line.style | ({} if shared else {"linestyle": "--"}))
            continue
        ax.fill_between(
            x, ends[0], ends[1], color=line.style["color"], alpha=_opacity(shared), lw=0
        )
        if shared and band.alpha == bands[0].alpha and band.kind == bands[-1].kind:
            _edges(ax, x, ends, line.style)
    marker = "o" if len(path) < 6 else ""
    return ax.plot(line.x, line.drawing.coef[path], marker=marker, lw=1.9, **line.style)[0]


def _edges(ax: "Axes", x: Array, ends: list[Array], style: dict[str, Any]) -> None:
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection([np.column_stack([x, y]) for y in ends], lw=0.6, **style))


def _view(shown: Sequence[tuple[_Line, IntArray]]) -> tuple[float, float]:
    """Limits that hold the estimates, zero and the bands; a far robust end runs off the axes."""
    held, robust = [np.zeros(1)], [np.zeros(1)]
    for line, path in shown:
        held.append(line.drawing.coef[path])
        for band in line.drawing.bands:
            (robust if band.kind == "robust" else held).extend([band.lower[path], band.upper[path]])
    values, ends = (np.concatenate(parts) for parts in (held, robust))
    values, ends = values[np.isfinite(values)], ends[np.isfinite(ends)]
    reach = 2 * max(np.ptp(values), np.median(np.abs(ends)))
    values = np.r_[values, ends[(ends > values.min() - reach) & (ends < values.max() + reach)]]
    pad = 0.06 * np.ptp(values) or 1.0
    return values.min() - pad, values.max() + pad


def _band_keys(drawings: Sequence[Drawing], lines: Sequence[_Line]) -> dict[str, Any]:
    """A key for each band, as dark as it looks on top of the wider ones."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    shared = len(lines) > 1
    keys: dict[str, Any] = {}
    for drawing in drawings:
        for depth, band in enumerate(drawing.bands, 1):
            opacity = 1 - (1 - _opacity(shared)) ** depth
            colour = "0.2" if shared else COLOURS[0]
            edge = Line2D([], [], color=colour, lw=0.6, linestyle="--")
            shade = Patch(color=colour, alpha=opacity, lw=0)
            keys.setdefault(band.label, edge if drawing.outlines(band) else shade)
    return keys
