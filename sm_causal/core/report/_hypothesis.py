"""What tests return."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pandas as pd

from sm_causal.core._types import Facts
from sm_causal.core.report._summary import Block, Displayed, Summary, format_number
from sm_causal.core.storage._stored import Saved


@dataclass(frozen=True, eq=False)
class HypothesisTest(Saved, Displayed):
    """
    The result of a single test. It unpacks to ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic : float
        The test statistic.
    pvalue : float
        Its p-value.
    df : float, tuple or None
        The degrees of freedom, where the null distribution has any.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
    >>> statistic, pvalue = fit.test_ar(0.0)
    """

    statistic: float
    pvalue: float
    df: float | tuple[float, float] | None = None
    _title: str = field(default="Test", repr=False)
    _facts: Facts = field(default_factory=list, repr=False)
    _notes: Sequence[str] = field(default=(), repr=False)

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def summary(self) -> Summary:
        """
        The test as a table, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
        >>> table = fit.test_ar(0.0).summary()
        """
        facts = [("Statistic", format_number(self.statistic)), ("P-value", f"{self.pvalue:.4f}")]
        if self.df is not None:
            counts = self.df if isinstance(self.df, tuple) else (self.df,)
            facts.append(("Df", ", ".join(f"{round(count, 1):g}" for count in counts)))
        return Summary(self._title, facts + self._facts, notes=self._notes)


class HypothesisTable(Saved, Displayed):
    """
    The results of a family of tests.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> score = smc.OrderedPropensity.from_formula("move ~ lag(move)", data).fit()
    >>> len(score.test_sims("gdp", 4).summary_frame())
    4
    """

    def __init__(
        self, frame: pd.DataFrame, title: str, facts: Facts, notes: Sequence[str] = ()
    ) -> None:
        self._frame, self._title, self._facts, self._notes = frame, title, facts, list(notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def summary_frame(self) -> pd.DataFrame:
        """
        One row per test, with ``statistic`` and ``pvalue`` among the columns.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> score = smc.OrderedPropensity.from_formula("move ~ lag(move)", data).fit()
        >>> pvalues = score.test_sims("gdp", 4).summary_frame()["pvalue"]
        """
        return self._frame.copy()

    def summary(self) -> Summary:
        """
        The tests as a table, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> score = smc.OrderedPropensity.from_formula("move ~ lag(move)", data).fit()
        >>> latex = score.test_sims("gdp", 4).summary().as_latex()
        """
        return Summary(self._title, self._facts, self._blocks(), self._notes)

    def _blocks(self) -> list[Block]:
        return [Block.of(self._frame, index=any(self._frame.index.names))]
