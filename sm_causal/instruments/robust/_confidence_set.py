"""A confidence set that may be empty, unbounded or in pieces."""

import copy
from typing import TYPE_CHECKING

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._options import number, strict_keywords
from sm_causal.core._types import Array
from sm_causal.core.report._plotting import COLOURS, one_axes, plain
from sm_causal.core.report._summary import format_number
from sm_causal.core.storage._stored import Stored
from sm_causal.instruments.robust._inversion import invert
from sm_causal.instruments.robust._quadratic import Intervals
from sm_causal.instruments.robust._tester import Tester, units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def hints(estimate: float, error: float) -> Array:
    """Values near an estimate, where a narrow set would lie."""
    return estimate + error * np.linspace(-4, 4, 9)


@strict_keywords
class ConfidenceSet(Stored):
    """
    The values of the effect that a weak-instrument-robust test does not reject.

    ``value in s`` runs the test itself. With one instrument on given rows `intervals` is exact, and
    otherwise traced numerically. After a search the p-value jumps with the subsample, and a very
    narrow piece or gap can be missed.

    Attributes
    ----------
    intervals : list of (float, float)
        The pieces, in order. The list may be empty, and the outer ends infinite.
    alpha : float
        The set has level ``1 - alpha``.
    test : str
        The test that was inverted.
    labels : list of str or None
        For a GMM set, which solution each piece holds.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, truth = smc.datasets.simulate_iv(strength=32)
    >>> found = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full").conf_set()
    >>> found.is_bounded, 5.0 in found
    (True, False)
    """

    _row_attrs = ("_tester", "_curve")
    # The effect is this multiple of the one that the tester tests.
    _factor = 1.0
    _tester: Tester | None
    _curve: Array | None

    def __init__(
        self,
        tester: Tester,
        alpha: float,
        hints: Array,
        name: str,
        n_jobs: int | None,
        progress: bool | None,
    ) -> None:
        self.intervals, self._curve = invert(tester, alpha, hints, n_jobs, progress)
        self.alpha, self.test = alpha, tester.label
        self.labels: list[str] | None = None
        self._tester, self._name = tester, name

    @classmethod
    def _known(cls, intervals: Intervals, alpha: float, test: str, name: str) -> "ConfidenceSet":
        """A set whose intervals are given. It has no p-values to plot."""
        found = cls.__new__(cls)
        found.intervals, found.alpha, found.test, found.labels = intervals, alpha, test, None
        found._tester, found._curve, found._name = None, None, name
        return found

    def scale(self, c: float) -> "ConfidenceSet":
        """
        The set for `c` times the effect.

        Parameters
        ----------
        c : float
            Any number but zero.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv(strength=32, beta=1)
        >>> found = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full").conf_set()
        >>> -100 in found.scale(-100)
        True
        """
        c = number("c", c)
        if c == 0:
            raise InputError("c must not be zero.")
        scaled, order = copy.copy(self), 1 if c > 0 else -1
        pieces = self.intervals[::order]
        scaled.intervals = [(min(c * a, c * b), max(c * a, c * b)) for a, b in pieces]
        scaled.labels = None if self.labels is None else self.labels[::order]
        scaled._factor = c * self._factor
        return scaled

    @property
    def is_bounded(self) -> bool:
        """Whether every piece has finite ends; an empty set is bounded."""
        return bool(np.isfinite(self.intervals).all())

    @property
    def is_empty(self) -> bool:
        """Whether every value is rejected, which speaks against the instruments' validity."""
        return not self.intervals

    def __contains__(self, value: float) -> bool:
        value = number("The value", value, ends="[]")
        if self._tester is not None:
            return self._tester(value / self._factor).pvalue > self.alpha
        return any(low <= value <= high for low, high in self.intervals)

    def _pieces(self) -> list[str]:
        pieces = [
            f"{'(' if np.isinf(low) else '['}{format_number(low)}, "
            f"{format_number(high)}{')' if np.isinf(high) else ']'}"
            for low, high in self.intervals
        ]
        if self.labels is not None:
            pieces = [f"{piece} {label}" for piece, label in zip(pieces, self.labels)]
        return pieces or ["empty"]

    def __str__(self) -> str:
        return " U ".join(self._pieces())

    def __repr__(self) -> str:
        return f"{100 * (1 - self.alpha):g}% {self.test} set for {self._name}: {self}"

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """
        Plot the p-value against the hypothesised effect, with the set shaded.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
        >>> figure = fit.conf_set().plot()
        """
        self._require_rows("plot()")
        figure, ax = one_axes(ax, (7, 3.6))
        left, right = self._window()
        if self._tester is not None:
            values = np.linspace(left, right, 81)
            curve = np.array([(x, self._tester(x / self._factor).pvalue) for x in values])
            if self._curve is not None:
                curve = np.vstack([curve, self._curve * [self._factor, 1]])
            curve = curve[(curve[:, 0] >= left) & (curve[:, 0] <= right)]
            ax.plot(*curve[curve[:, 0].argsort()].T, color=COLOURS[0], label=f"{self.test} p-value")
        ax.axhline(
            self.alpha, color=COLOURS[1], linestyle="--", linewidth=1, label=f"{self.alpha:g}"
        )
        label = f"{100 * (1 - self.alpha):g}% set" + ("" if self.is_bounded else " (unbounded)")
        for piece, ends in enumerate(np.clip(self.intervals, left, right)):
            ax.axvspan(*ends, color=COLOURS[0], alpha=0.15, lw=0, label=None if piece else label)
        ax.set(
            xlim=(left, right),
            ylim=(0, 1.02),
            ylabel="p-value",
            xlabel=plain(f"Effect of {self._name}"),
        )
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        return figure

    def _window(self) -> tuple[float, float]:
        """The finite ends and the best-supported value, with a margin."""
        marks, wide = np.ravel(self.intervals), np.array([-3.0, 3.0])
        if self._tester is not None:
            centre, scale = units(self._tester)
            wide = self._factor * (centre + scale * wide)
        if self._curve is not None:
            values, pvalues = self._curve[1:-1].T
            marks = np.r_[marks, self._factor * values[pvalues.argmax()]]
        marks = marks[np.isfinite(marks)]
        if len(set(marks)) < 2:
            marks = np.r_[marks, wide]
        return marks.min() - 0.3 * np.ptp(marks), marks.max() + 0.3 * np.ptp(marks)
