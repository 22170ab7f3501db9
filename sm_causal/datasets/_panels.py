"""Simulated panels for the gallery. Arrays have a row for each date and a column for each unit."""

from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Seed
from sm_causal.datasets._noise import fading, generator


def _long(units: pd.Index, dates: pd.Index, **columns: Any) -> pd.DataFrame:
    shape = len(dates), len(units)
    flat = {name: np.broadcast_to(x, shape).T.ravel() for name, x in columns.items()}
    return pd.DataFrame(flat, pd.MultiIndex.from_product([units, dates])).reset_index()


@strict_keywords
def load_firms(*, seed: Seed = 0) -> pd.DataFrame:
    """
    A simulated panel of 300 firms' capital, 2000Q1 to 2019Q4.

    The numbers describe no real firms. The truth: h quarters after a monetary shock of one point,
    ``capital`` has changed by ``-(2 + 10 * leverage) * (1 - 0.5**(h + 1))``. Credit conditions, which
    are not observed, also hit all firms at once in proportion to their leverage.

    Parameters
    ----------
    seed : int or Generator
        Another value gives another sample from the same economy.

    Returns
    -------
    DataFrame
        With a row for each firm and quarter, and these columns:

        =============  =====================================================================
        firm, quarter  The firm's number, and the date
        capital        100 times the log of its capital stock
        leverage       Its debt over its assets, from 0 to 0.8, fixed over time
        shock          A surprise in the policy rate, points; the same for all firms
        =============  =====================================================================

    Examples
    --------
    >>> import sm_causal as smc
    >>> smc.datasets.load_firms().shape
    (24000, 5)
    """
    firms, rng = pd.RangeIndex(1, 301, name="firm"), generator(seed)
    quarters = pd.period_range("2000Q1", "2019Q4", freq="Q", name="quarter")
    shock, credit, demand = 0.25 * rng.standard_normal((3, len(quarters), 1))
    leverage, own = rng.uniform(0, 0.8, len(firms)), rng.normal(size=(len(quarters), len(firms)))
    growth = 1 + fading(-(1 + 5 * leverage) * shock + 3 * leverage * credit + demand + own, 0.5)
    capital = rng.normal(500, 100, len(firms)) + growth.cumsum(axis=0)
    return _long(firms, quarters, capital=capital, leverage=leverage, shock=shock)


@strict_keywords
def load_countries(*, seed: Seed = 0) -> pd.DataFrame:
    """
    A simulated panel of 60 countries' banking crises and trade reforms, 1985 to 2019.

    The numbers describe no real countries. The truth, h years on:

    - A crisis changes ``gdp`` by ``-5 * 0.85**h``. It is more likely after a year of fast ``credit``
      growth, which also lowers output by itself. Nothing else drives crises.
    - A reform raises ``exports`` by ``2 * min(h + 1, 5)``. About two countries in three reform, each
      in a random year from 1993 to 2012.

    Parameters
    ----------
    seed : int or Generator
        Another value gives another sample from the same world.

    Returns
    -------
    DataFrame
        With a row for each country and year, and these columns:

        =============  =====================================================================
        country, year  The country's number, and the date
        gdp, exports   100 times the logs of output and exports
        credit         The growth of bank credit, percent
        crisis         1 in a year in which a banking crisis starts, and else 0
        reform         1 from the year in which the country opens to trade, and 0 before
        =============  =====================================================================

    Examples
    --------
    >>> import sm_causal as smc
    >>> smc.datasets.load_countries().shape
    (2100, 7)
    """
    countries, years = pd.RangeIndex(1, 61, name="country"), pd.RangeIndex(1985, 2020, name="year")
    rng, year = generator(seed), years.to_numpy()[:, None]
    boom, panic, output, trade = rng.standard_normal((4, len(years), len(countries)))
    last_boom = np.vstack([rng.standard_normal(len(countries)), boom[:-1]])
    crisis = (0.5 * last_boom + panic > 1.6).astype(int)
    trend = rng.normal(900, 50, len(countries)) + 2 * (year - 1985)
    gdp = trend + fading(2 * output - 5 * crisis - 0.7 * last_boom, 0.85)
    start = np.where(
        rng.random(len(countries)) < 2 / 3, rng.integers(1993, 2013, len(countries)), 9999
    )
    exports = trend - 150 + 2 * trade.cumsum(axis=0) + 2 * np.clip(year - start + 1, 0, 5)
    columns = {"gdp": gdp, "exports": exports, "credit": 5 + 4 * boom, "crisis": crisis}
    return _long(countries, years, **columns, reform=(year >= start).astype(int))
