"""Simulated time series for the gallery."""

import numpy as np
import pandas as pd
from scipy.special import expit

from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Seed
from sm_causal.datasets._noise import autoregressive, fading, generator


@strict_keywords
def load_monetary(*, seed: Seed = 0) -> pd.DataFrame:
    """
    Simulated monthly data on monetary policy, oil and production, 1985 to 2024.

    The numbers describe no real economy. The truth, h months on:

    - A rise of one point in ``rate`` fades as ``0.95**h``, and changes ``ip`` by
      ``-3 * (1 - 0.7**(h + 1))``. The rate also rises with demand, which biases least squares.
    - A rise of 1% in ``oil`` changes ``ip`` by ``-0.1 * (1 - 0.7**(h + 1))``. A fall does nothing.
    - ``surprise`` moves the rate one for one. ``reserves`` moves it by -0.25 until December 1999,
      and then not at all.

    Parameters
    ----------
    seed : int or Generator
        Another value gives another sample from the same economy.

    Returns
    -------
    DataFrame
        With a monthly PeriodIndex and these columns:

        ========  ==========================================================================
        rate      The policy rate, percent
        ip        100 times the log of industrial production
        surprise  The part of the month's move in the rate that markets did not expect, points
        reserves  A shock to the supply of bank reserves, in standard deviations
        oil       A shock to the price of oil, percent
        ========  ==========================================================================

    Examples
    --------
    >>> import sm_causal as smc
    >>> smc.datasets.load_monetary().shape
    (480, 5)
    """
    months = pd.period_range("1985-01", "2024-12", freq="M", name="month")
    surprise, reserves, oil, demand = generator(seed).standard_normal((4, len(months)))
    surprise, oil = 0.2 * surprise, 8 * oil
    move = surprise - 0.25 * reserves * (months.year < 2000) + 0.15 * demand
    growth = 0.45 + fading(0.25 * demand - 0.9 * move - 0.03 * np.maximum(oil, 0), 0.7)
    columns = {"rate": 5 + fading(move, 0.95), "ip": 400 + growth.cumsum()}
    return pd.DataFrame(columns, months).assign(surprise=surprise, reserves=reserves, oil=oil)


@strict_keywords
def load_fiscal(*, seed: Seed = 0) -> pd.DataFrame:
    """
    Simulated quarterly data on government spending, taxes and output, 1950 to 2024.

    The numbers describe no real economy. Every effect fades as ``0.8**h`` over h quarters. The truth:

    - The spending multiplier is ``0.5 + F`` at every horizon, where
      ``F = 1 / (1 + exp(-3 * (u - 6.5)))`` and u is last quarter's ``unemp``. It averages about 0.6
      when u is below 6.5, and 1.4 otherwise. ``news`` raises spending one for one.
    - A rise of one point in ``income_tax`` lowers ``gdp`` by 1.2 on impact, and one in
      ``corporate_tax`` by 0.4.
    - Spending falls and taxes rise with demand, which biases least squares.

    Parameters
    ----------
    seed : int or Generator
        Another value gives another sample from the same economy.

    Returns
    -------
    DataFrame
        With a quarterly PeriodIndex and these columns:

        =============================  =====================================================
        gdp, spending                  Output and government spending, percent of trend output
        news                           A shock to military spending, in the same units
        unemp                          The unemployment rate, percent
        income_tax, corporate_tax      Average tax rates, percent
        income_law, corporate_law      Changes in them that were legislated for reasons other
                                       than the state of the economy; zero in most quarters
        =============================  =====================================================

    Examples
    --------
    >>> import sm_causal as smc
    >>> smc.datasets.load_fiscal().shape
    (300, 8)
    """
    quarters, rng = pd.period_range("1950Q1", "2024Q4", freq="Q", name="quarter"), generator(seed)
    news, demand, cycle, *other = rng.standard_normal((6, len(quarters)))
    laws = rng.standard_normal((2, len(quarters))) * (rng.random((2, len(quarters))) < 0.4)
    unemp = 6.5 + 1.5 * autoregressive(cycle, 0.9)
    multiplier = 0.5 + expit(3 * (np.r_[6.5, unemp[:-1]] - 6.5))
    spending = news - 0.3 * demand + 0.3 * other[0]
    income = 0.5 * laws[0] + 0.15 * demand + 0.15 * other[1]
    corporate = laws[1] + 0.3 * laws[0] + 0.3 * demand + 0.3 * other[2]
    output = multiplier * spending - 1.2 * income - 0.4 * corporate + 0.8 * demand
    columns = {
        "gdp": 100 + fading(output, 0.8),
        "spending": 20 + fading(spending, 0.8),
        "news": news,
        "unemp": unemp,
        "income_tax": 17 + fading(income, 0.8),
        "corporate_tax": 30 + fading(corporate, 0.8),
        "income_law": 0.5 * laws[0],
        "corporate_law": laws[1],
    }
    return pd.DataFrame(columns, quarters) + 0.0  # no negative zeros
