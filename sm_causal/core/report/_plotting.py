"""What every plot shares. matplotlib is optional, so it is imported only here and on demand."""

from typing import TYPE_CHECKING, Any

from sm_causal.core._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette stays distinct in greyscale and to colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def _new_figure(size: tuple[float, float]) -> "Figure":
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib: run `pip install matplotlib`.") from None
    return pyplot.figure(figsize=size, layout="constrained")


def one_axes(ax: "Axes | None", size: tuple[float, float] = (7, 4)) -> tuple["Figure", "Axes"]:
    """The user's axes, or new ones, with their figure."""
    if ax is None:
        ax = _new_figure(size).subplots()
    elif not hasattr(ax, "plot"):
        raise InputError(f"ax must be a matplotlib Axes, not {type(ax).__name__}.")
    figure: Any = ax.figure
    return figure.figure, ax


def grid_axes(
    fig: "Figure | None",
    rows: int,
    columns: int,
    cell: tuple[float, float] = (3.6, 2.6),
    **options: Any,
) -> tuple["Figure", Any]:
    """A 2-D array of axes on the user's figure or a new one; `options` go to `subplots`."""
    if fig is None:
        fig = _new_figure((max(cell[0] * columns, 6), cell[1] * rows + 0.8))
    elif not hasattr(fig, "subplots"):
        raise InputError(f"fig must be a matplotlib Figure, not {type(fig).__name__}.")
    return fig, fig.subplots(rows, columns, squeeze=False, **options)


def legend_below(figure: "Figure", handles: list[Any], labels: list[str]) -> None:
    """One legend for a grid, where it covers no data, in as few rows as fit the figure's width."""
    for rows in range(1, len(labels) + 1):
        columns = -(-len(labels) // rows)
        legend = figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize="small",
        )
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def plain(text: Any) -> str:
    """A user's name as matplotlib should show it: no mathematics, and never hidden from a legend."""
    text = str(text).replace("$", r"\$")
    return " " + text if text.startswith("_") else text
