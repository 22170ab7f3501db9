"""Draw one path with its bands, so that it stays distinct from the others, in grey too."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.report._plotting import COLOURS
from sm_causal.paths._drawing import Band, Drawing, Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Six dashes against seven colours, so that 42 lines differ in one or the other.
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (2.5, 2.5)), (0, (10, 2)))
# No triangles: they mark what is cut off.
_MARKERS = "osDXP"
_MOST_SHADES = 2
_MOST_MARKERS = 13


@dataclass(frozen=True)
class Line:
    """One fit in one state, the `number`th of `count`. `paths` has its positions in the order of `x`.

    `crowd` is the most lines in any panel. Two shades can be told apart and more cannot, so more lines
    get a bar at each horizon, which `shift` moves aside by that share of a step.
    """

    label: str
    drawing: Drawing
    x: Array
    paths: dict[Panel, IntArray]
    number: int
    count: int
    crowd: int
    shift: float = 0.0

    @property
    def _colour(self) -> str:
        return COLOURS[self.number % len(COLOURS)]

    @property
    def _dashes(self) -> Any:
        return _DASHES[self.number % len(_DASHES)]

    @property
    def _barred(self) -> bool:
        return self.crowd > _MOST_SHADES

    @property
    def _opacity(self) -> float:
        return 0.12 if self.crowd > 1 else 0.18

    @property
    def _places(self) -> Array:
        """The horizons; a little to one side for bars, which would hide each other."""
        return self._beside if self._barred and self.drawing.bands else self.x

    @property
    def _beside(self) -> Array:
        step = np.diff(self.x).min() if len(self.x) > 1 else 1
        return self.x + step * self.shift

    def draw(self, ax: "Axes", panel: Panel) -> Any:
        """Draw on axes whose limits are set, and return the path's key for the legend."""
        drawing, path, (low, high) = self.drawing, self.paths[panel], ax.get_ylim()
        far = 50 * (high - low)
        for depth, band in enumerate(drawing.bands):
            lower, upper = (
                end[path].clip(low - far, high + far) for end in (band.lower, band.upper)
            )
            if self._barred:
                self._bars(ax, depth, lower, upper)
            else:
                self._shade(ax, band, lower, upper)
        if drawing.raw is not None:
            ax.plot(self._places, drawing.raw[path], **_raw_style(self._colour, self.count))
        style = {"color": self._colour, "linestyle": self._dashes} | self._markers()
        width = 1.5 if self._barred else 1.9
        return ax.plot(self._places, drawing.coef[path], lw=width, **style)[0]

    @property
    def _marked(self) -> slice:
        """The horizons with a marker. On a long path the lines take turns."""
        every = -(-len(self.x) // _MOST_MARKERS)
        return slice(self.number % every, None, every)

    def _markers(self) -> dict[str, Any]:
        if not self._barred:
            return {"marker": "o" if len(self.x) < 6 else ""}
        return {
            "marker": _MARKERS[self.number % len(_MARKERS)],
            "markersize": 4.5,
            "markevery": self._marked,
            "markerfacecolor": "white" if self.number % 2 else self._colour,
        }

    def _bars(self, ax: "Axes", depth: int, lower: Array, upper: Array) -> None:
        """A bar is dark where a marker says whose it is."""
        opacity = np.full(len(self.x), 0.15)
        opacity[self._marked] = 0.8
        colours = [(self._colour, each) for each in opacity.tolist()]
        ax.vlines(self._places, lower, upper, colors=colours, lw=_bar_width(depth))

    def _shade(self, ax: "Axes", band: Band, lower: Array, upper: Array) -> None:
        """Beside another line, a band is edged in this line's dashes, to tell them apart in grey."""
        from matplotlib.collections import LineCollection

        x, bands, shared = self.x, self.drawing.bands, self.crowd > 1
        if len(x) == 1:
            # One horizon has no width to shade.
            x, lower, upper = x + np.array([-0.3, 0.3]), lower.repeat(2), upper.repeat(2)
        outlined = self.drawing.outlines(band)
        if not outlined:
            ax.fill_between(x, lower, upper, color=self._colour, alpha=self._opacity, lw=0)
        if outlined or (shared and band.alpha == bands[0].alpha and band.kind == bands[-1].kind):
            edges, dashes = [np.c_[x, lower], np.c_[x, upper]], self._dashes if shared else "--"
            ax.add_collection(LineCollection(edges, lw=0.6, color=self._colour, linestyle=dashes))

    def mark_cuts(self, ax: "Axes", panel: Panel) -> dict[str, Any]:
        """Put a triangle where something runs off the axes, and return the keys for the legend."""
        drawing, path, (low, high) = self.drawing, self.paths[panel], ax.get_ylim()
        coef, keys = drawing.coef[path], {}
        ends = [end[path] for band in drawing.bands for end in (band.lower, band.upper)]
        if drawing.raw is not None:
            ends.append(drawing.raw[path])
        for edge, side, marker in ((high, 1, "^"), (low, -1, "v")):
            lost = side * (coef - edge) > 0
            cut = (side * (np.reshape(ends, (-1, len(path))) - edge) > 0).any(axis=0)
            if not (lost | cut).any():
                continue
            style: dict[str, Any] = {"color": self._colour, "ls": "", "ms": 4, "clip_on": False}
            at = self._beside[lost | cut]
            ax.plot(at, np.full(len(at), edge), marker=marker, zorder=3, **style)
            keys["Cut off"] = _key(marker="^", ls="", ms=4, color=self._key_colour)
            for x, value in zip(self._beside[lost], coef[lost]):
                ax.annotate(
                    f"{value:.3g}",
                    (x, edge),
                    (0, -side * (10 + 10 * (self.number % 4))),
                    textcoords="offset points",
                    annotation_clip=False,
                    ha="center",
                    va="center",
                    bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
                    fontsize="x-small",
                    color=self._colour,
                )
        return keys

    @property
    def _key_colour(self) -> str:
        return "0.2" if self.count > 1 else self._colour

    def keys(self) -> dict[str, Any]:
        """The legend's keys for the raw path and the bands, each as dark as it looks on wider ones."""
        from matplotlib.patches import Patch

        colour = self._key_colour
        keys: dict[str, Any] = {}
        if self.drawing.raw is not None:
            keys["Before smoothing"] = _key(**_raw_style(colour, self.count))
        for depth, band in enumerate(self.drawing.bands):
            if self._barred:
                keys[band.label] = _key(
                    color=colour, ls="", marker="|", ms=10, mew=_bar_width(depth)
                )
            elif self.drawing.outlines(band):
                keys[band.label] = _key(color=colour, lw=0.6, linestyle="--")
            else:
                opacity = 1 - (1 - self._opacity) ** (depth + 1)
                keys[band.label] = Patch(color=colour, alpha=opacity, lw=0)
        return keys


def _bar_width(depth: int) -> float:
    """Shorter intervals get thicker bars."""
    return 0.7 + 0.9 * depth


def _raw_style(colour: str, count: int) -> dict[str, Any]:
    return {
        "color": colour if count > 1 else "0.3",
        "lw": 0.6,
        "marker": ".",
        "ms": 4,
        "alpha": 0.7,
    }


def _key(**style: Any) -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], **style)
