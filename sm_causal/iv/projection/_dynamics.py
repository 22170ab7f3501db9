"""Dynamic effects, as a table and a plot."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Facts
from sm_causal.core.inference._constraints import inference
from sm_causal.core.report._plotting import COLOURS, one_axes, plain
from sm_causal.core.report._summary import Block, Displayed, Summary, estimates_block
from sm_causal.core.storage._stored import Saved
from sm_causal.iv.robust._confidence_set import ConfidenceSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@strict_keywords
class DynamicEffects(Saved, Displayed):
    """
    The effect of the treatment at each horizon.

    Attributes
    ----------
    conf_sets : dict
        The robust :class:`ConfidenceSet` at each horizon, if they were asked for.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
    >>> list(fit.impulse_response(1, robust=True).conf_sets)
    [0, 1]
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        sets: dict[int, ConfidenceSet],
        alpha: float,
        title: str,
        facts: Facts,
        notes: list[str],
    ) -> None:
        self.conf_sets = sets
        self._frame, self._alpha = frame, alpha
        self._title, self._facts, self._notes = title, facts, notes

    def __repr__(self) -> str:
        return self.summary().as_text()

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """
        One row per horizon.

        The columns are ``horizon``, ``coef``, ``std_err``, ``z``, ``pvalue``, ``lower``, ``upper``,
        ``nobs`` and the first stage's ``fvalue``. With robust sets, ``robust_lower`` and
        ``robust_upper`` are their outer ends, and NaN where a set is empty.

        Parameters
        ----------
        alpha : float, optional
            For ``lower`` and ``upper``; by default that of the call that made these effects.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
        >>> fit.impulse_response(2).summary_frame()["nobs"].tolist()
        [200, 199, 198]
        """
        coef, errors = self._frame[["coef", "std_err"]].to_numpy().T
        found = inference(coef, errors, self._alpha if alpha is None else alpha)
        frame = self._frame[["horizon"]].assign(**found, **self._frame[["nobs", "fvalue"]])
        if self.conf_sets:
            ends = {
                h: (s.intervals[0][0], s.intervals[-1][1])
                for h, s in self.conf_sets.items()
                if s.intervals
            }
            frame[["robust_lower", "robust_upper"]] = [
                ends.get(h, (np.nan, np.nan)) for h in frame["horizon"]
            ]
        return frame

    def summary(self) -> Summary:
        """
        The effects as a table, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit()
        >>> table = fit.impulse_response(4).summary()
        """
        frame = self.summary_frame()
        block = estimates_block(frame["horizon"].tolist(), frame, self._alpha, stub="horizon")
        block.head.extend(["nobs", "F"])
        for row, count, fvalue in zip(block.rows, frame["nobs"], frame["fvalue"]):
            row.extend([str(count), f"{fvalue:.1f}"])
        rows = [[str(horizon), str(found)] for horizon, found in self.conf_sets.items()]
        sets = Block(["horizon", f"{100 * (1 - self._alpha):g}% robust set"], rows, stubs=2)
        return Summary(self._title, self._facts, [block, sets], self._notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """
        Plot the effects with their band, and any robust sets as bars; an arrow marks an open end.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> figure = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit().impulse_response(4).plot()
        """
        figure, ax = one_axes(ax)
        frame, level = self.summary_frame().sort_values("horizon"), f"{100 * (1 - self._alpha):g}%"
        ax.plot(
            frame["horizon"], frame["coef"], "o-", markersize=3, color=COLOURS[0], label="Estimate"
        )
        ax.fill_between(
            frame["horizon"],
            frame["lower"],
            frame["upper"],
            color=COLOURS[0],
            alpha=0.2,
            lw=0,
            label=f"{level} Wald",
        )
        ax.axhline(0, color="black", linewidth=0.7)
        if self.conf_sets:
            pieces = np.array(
                [(h, *ends) for h, s in self.conf_sets.items() for ends in s.intervals]
            ).reshape(-1, 3)
            low, high = ax.get_ylim()
            # A far end would flatten the estimates, so the view at most triples.
            near = pieces[:, 1:][
                (pieces[:, 1:] > 2 * low - high) & (pieces[:, 1:] < 2 * high - low)
            ]
            low, high = (
                near.min(initial=low) - 0.05 * (high - low),
                near.max(initial=high) + 0.05 * (high - low),
            )
            ax.vlines(
                pieces[:, 0],
                *pieces[:, 1:].clip(low, high).T,
                color=COLOURS[1],
                label=f"{level} robust set",
            )
            for beyond, edge, marker in [
                (pieces[:, 1] < low, low, "v"),
                (pieces[:, 2] > high, high, "^"),
            ]:
                ax.plot(
                    pieces[beyond, 0],
                    np.full(beyond.sum(), edge),
                    marker,
                    color=COLOURS[1],
                    clip_on=False,
                )
            ax.set_ylim(low, high)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.set(xlabel="Horizon", ylabel=plain(self._title))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        return figure
