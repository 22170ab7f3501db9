"""The table that a comparison returns."""

import pandas as pd

from sm_causal.comparison import _formats
from sm_causal.comparison._sheet import Sheet
from sm_causal.core.storage._stored import Saved


class ComparisonTable(Saved):
    """
    Estimates side by side, from :meth:`Comparison.table`. It shows in a notebook and prints as text.

    Examples
    --------
    >>> import sm_causal as smc
    >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
    >>> table = smc.compare({"Usual": model.fit(), "HAC": model.fit(cov_type="HAC")}).table()
    >>> list(table.as_frame())
    ['Usual', 'HAC']
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet

    def as_frame(self) -> pd.DataFrame:
        """
        The printed cells, as text. For the numbers, use each fit's ``summary_frame()``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> smc.compare([fit]).table().as_frame().loc[("infl", "std. error"), "(1)"]
        '(0.03)'
        """
        return _formats.as_frame(self._sheet)

    def as_text(self) -> str:
        """
        The table in fixed-width text.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> text = smc.compare([fit]).table().as_text()
        """
        return _formats.as_text(self._sheet)

    def as_markdown(self) -> str:
        """
        The table as a pipe table, with the notes below it.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> text = smc.compare([fit]).table().as_markdown()
        """
        return _formats.as_markdown(self._sheet)

    def as_html(self) -> str:
        """
        The table as HTML.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> text = smc.compare([fit]).table().as_html()
        """
        return _formats.as_html(self._sheet)

    def as_latex(self) -> str:
        r"""
        A tabular with its notes, to ``\input`` inside a ``table``. It needs the booktabs package.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> text = smc.compare([fit]).table().as_latex()
        """
        return _formats.as_latex(self._sheet)

    def as_csv(self) -> str:
        """
        The table as CSV, with one number in each cell and stars in columns of their own.

        A name that a spreadsheet would run as a formula gets an apostrophe in front.

        Examples
        --------
        >>> import sm_causal as smc
        >>> fit = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy()).fit()
        >>> smc.compare([fit]).table(stars=False).as_csv().splitlines()[2]
        'infl,std. error,0.03'
        """
        return _formats.as_csv(self._sheet)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
