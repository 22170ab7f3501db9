"""The dates at which a binary instrument moves the treatment."""

from typing import TYPE_CHECKING

import pandas as pd
from scipy import special

from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Array, Facts
from sm_causal.core.report._plotting import COLOURS, one_axes
from sm_causal.core.report._summary import Displayed, Summary
from sm_causal.core.storage._stored import Saved
from sm_causal.iv._plots import shade

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@strict_keywords
class Compliers(Saved, Displayed):
    """
    The dates at which the instrument moves the treatment.

    Attributes
    ----------
    frame : DataFrame
        By date: ``statistic``, its one-sided ``pvalue``, ``complier``, and the local mean treatment
        with the instrument off and on, ``mean_off`` and ``mean_on``. Dates without full windows are
        unclassified: their entries are missing.
    direction : int
        1 if the instrument raises the treatment over the whole sample, and -1 if it lowers it.
        Each date's test looks in this direction.
    share : float
        The share of compliers among the classified dates.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_events(800)
    >>> fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit("full")
    >>> 0 < fit.compliers().share < 1
    True
    """

    direction = 1

    def __init__(
        self, frame: pd.DataFrame, times: Array, alpha: float, direction: int, facts: Facts
    ) -> None:
        self.frame, self.share, self.direction = frame, float(frame["complier"].mean()), direction
        self._times, self._alpha, self._facts = times, alpha, facts

    def __repr__(self) -> str:
        return self.summary().as_text()

    def summary(self) -> Summary:
        """
        The counts, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_events(800)
        >>> fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit("full")
        >>> table = fit.compliers().summary()
        """
        marks = self.frame["complier"]
        counts = {
            "Compliers": marks.sum(),
            "Non-compliers": (~marks).sum(),
            "Unclassified": marks.isna().sum(),
        }
        facts = [
            ("Share of compliers", f"{self.share:.3f}"),
            *((k, str(n)) for k, n in counts.items()),
        ]
        note = (
            "A non-complier is a date at which the test did not reject, perhaps for lack of power."
        )
        return Summary("Compliers", facts + self._facts, notes=[note])

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """
        Plot the statistic over time, with the compliers shaded.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_events(800)
        >>> fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit("full")
        >>> figure = fit.compliers().plot()
        """
        figure, ax = one_axes(ax, (8, 3.6))
        marks = self.frame["complier"]
        ax.plot(
            self._times, self.frame["statistic"].to_numpy(), color=COLOURS[0], label="t statistic"
        )
        critical = -self.direction * special.ndtri(self._alpha)
        ax.axhline(
            critical,
            color=COLOURS[1],
            linestyle="--",
            linewidth=1,
            label=f"{100 * self._alpha:g}% critical value",
        )
        shade(ax, self._times, marks.fillna(False).to_numpy(dtype=bool), COLOURS[2], "Compliers")
        shade(ax, self._times, marks.isna().to_numpy(), "0.5", "Unclassified")
        ax.set_ylabel("Instrument on less off")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
        return figure
