"""The results of a family of tests on the score."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._options import check_alpha, strict_keywords
from sm_causal.core._types import Facts
from sm_causal.core.report._hypothesis import HypothesisTable
from sm_causal.core.report._summary import STARS_NOTE, Block, format_number, stars
from sm_causal.propensity.independence._plots import Path, plot_path, plot_pvalues

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OUTCOMES_PER_BLOCK = 3


@strict_keywords
class PropensityTests(HypothesisTable):
    """
    Sims, conditional independence or specification tests of a fitted score.

    ``summary()`` is laid out as in Angrist and Kuersteiner (2011), with horizons or variables down
    the side and stars on the statistics. ``summary_frame()`` has one row per test, labelled by the
    columns ``outcome`` and ``horizon``, or ``variable``. No p-value is adjusted for the others.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> score = smc.OrderedPropensity.from_formula("move ~ lag(move)", data).fit()
    >>> list(score.test_conditional_independence("gdp", 4).summary_frame())
    ['outcome', 'horizon', 'statistic', 'pvalue', 'nobs']
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        title: str,
        facts: Facts,
        notes: Sequence[str],
        paths: dict[int, Path],
    ) -> None:
        super().__init__(frame, title, facts, [STARS_NOTE, *notes])
        self._paths = paths

    @property
    def statistic(self) -> Any:
        """The statistics, as a Series labelled by outcome and horizon or by variable."""
        return self._labelled("statistic")

    @property
    def pvalue(self) -> Any:
        """The p-values, labelled like ``statistic``."""
        return self._labelled("pvalue")

    @property
    def _keys(self) -> list[str]:
        return ["variable"] if "variable" in self._frame else ["outcome", "horizon"]

    def _labelled(self, column: str) -> pd.Series:
        return self._frame.set_index(self._keys)[column]

    def _blocks(self) -> list[Block]:
        frame = self._frame
        if "variable" in frame:
            return [_side_by_side("Variable", frame["variable"], [("statistic", frame)])]
        outcomes = list(frame.groupby("outcome", sort=False))
        horizons = outcomes[0][1]["horizon"]
        return [
            _side_by_side("Horizon", horizons, outcomes[at : at + _OUTCOMES_PER_BLOCK])
            for at in range(0, len(outcomes), _OUTCOMES_PER_BLOCK)
        ]

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """
        Plot the p-values on a log scale, by horizon or by variable.

        Parameters
        ----------
        alpha : float
            Where to draw the line of significance.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> score = smc.OrderedPropensity.from_formula("move ~ lag(move)", data).fit()
        >>> figure = score.test_sims("gdp + unemp", 8).plot()
        """
        return plot_pvalues(self._frame, self._title, check_alpha(alpha), ax)

    def plot_process(
        self,
        name: str | None = None,
        horizon: int | None = None,
        *,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """
        Plot one test's process inside its null band.

        Each level's line sums its innovations over the decisions whose outcome is at most the value
        on the axis, or at least that value under ``direction="down"``. Under ``"both"``, the sweep
        that strays further is drawn. The band is the Kolmogorov-Smirnov critical value of the test's
        own method: under the null, the length of the process stays inside it everywhere with
        probability ``1 - alpha``. Only a process with one coordinate can be drawn.

        Parameters
        ----------
        name : str, optional
            The outcome or variable.
        horizon : int, optional
            The horizon. Of the tests that match both, the one with the smallest p-value is drawn.
        alpha : float
            The band has level ``1 - alpha``.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> score = smc.OrderedPropensity.from_formula("move ~ lag(move)", data).fit()
        >>> figure = score.test_conditional_independence("gdp", [4, 8]).plot_process("gdp", 8)
        """
        alpha, frame = check_alpha(alpha), self._frame
        if horizon is not None and "horizon" not in frame:
            raise InputError("Specification tests have no horizon.")
        for key, wanted in zip(self._keys, (name, horizon)):
            if wanted is not None and wanted not in frame[key].tolist():
                raise InputError(
                    f"No test has the {key} {wanted!r}; choose from {listing(frame[key].unique())}."
                )
            frame = frame if wanted is None else frame[frame[key] == wanted]
        frame = frame[frame.index.isin(list(self._paths))]
        if frame.empty:
            raise InputError(
                "There is no process to draw. That takes an indicator test with a result and exactly "
                "one coordinate, from test_conditional_independence or "
                "test_specification(kind='process')."
            )
        at = frame["pvalue"].idxmin()
        label = " at horizon ".join(str(frame.loc[at, key]) for key in self._keys)
        return plot_path(self._paths[at], label, frame.loc[at, "pvalue"], alpha, ax)


def _side_by_side(stub: str, labels: pd.Series, parts: list[tuple[Any, pd.DataFrame]]) -> Block:
    head, columns = [stub], [list(map(str, labels))]
    for name, part in parts:
        head.append(f"{name}   ")
        columns.append(list(map(_starred, part["statistic"], part["pvalue"])))
        for key, title, spec in [("df", "df", "g"), ("pvalue", "p", ".3f"), ("nobs", "n", "d")]:
            if key in part:
                head.append(title)
                columns.append([format(value, spec) for value in part[key]])
    return Block(head, [list(row) for row in zip(*columns)])


def _starred(statistic: float, pvalue: float) -> str:
    text = format_number(statistic, 3) if abs(statistic) < 1e-3 else f"{statistic:.3f}"
    return (f"{statistic:.2e}" if np.abs(statistic) >= 1e6 else text) + stars(pvalue).ljust(3)
