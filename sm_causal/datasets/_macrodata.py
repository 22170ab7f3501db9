"""Frames built from statsmodels' public-domain US macroeconomic data."""

import numpy as np
import pandas as pd

from sm_causal.core.data._discretize import discretize


def _macrodata() -> pd.DataFrame:
    from statsmodels.datasets import macrodata

    data = macrodata.load_pandas().data
    data.index = pd.period_range("1959Q1", periods=len(data), freq="Q", name="quarter")
    # The first quarter's inflation and real rate are placeholders, not zeros.
    data.loc[data.index[0], ["infl", "realint"]] = np.nan
    return data


def load_policy() -> pd.DataFrame:
    """
    US interest rate moves and their aftermath, 1959Q2 to 2009Q3.

    The bill rate stands in for a policy rate, so the frame suits examples and not research.

    Returns
    -------
    DataFrame
        With a quarterly PeriodIndex and these columns:

        ========  ==========================================================================
        move      The change in ``rate``, as -0.5 (a fall of at least 0.25), 0 or 0.5
        rate      The three-month Treasury bill rate, percent
        infl      CPI inflation, percent a year
        unemp     The unemployment rate, percent
        gdp       100 times the log of real GDP
        cpi       100 times the log of consumer prices
        ========  ==========================================================================

    Examples
    --------
    >>> import sm_causal as smc
    >>> smc.datasets.load_policy().shape
    (202, 6)
    """
    data = _macrodata()
    columns = {
        "move": discretize(data["tbilrate"].diff(), step=0.5, limit=0.5),
        "rate": data["tbilrate"],
        "infl": data["infl"],
        "unemp": data["unemp"],
        "gdp": 100 * np.log(data["realgdp"]),
        "cpi": 100 * np.log(data["cpi"]),
    }
    return pd.DataFrame(columns).iloc[1:].copy()


def load_euler() -> pd.DataFrame:
    """
    US data for a consumption Euler equation in the manner of Yogo (2004), 1959Q4 to 2009Q3.

    The slope of ``dc`` on ``r`` is the elasticity of intertemporal substitution. The instruments
    are two quarters old, because averaging over a quarter makes first lags invalid.

    Returns
    -------
    DataFrame
        With a quarterly PeriodIndex and these columns, all in percent a year:

        ==========  ================================================
        dc          Growth of real consumption per head
        r           The real return on Treasury bills
        rate        The three-month Treasury bill rate
        infl        CPI inflation
        z1, z2, z3  ``rate``, ``infl`` and ``dc`` two quarters earlier
        ==========  ================================================

    Examples
    --------
    >>> import sm_causal as smc
    >>> smc.datasets.load_euler().shape
    (200, 7)
    """
    data = _macrodata()
    growth = 400 * np.log(data["realcons"] / data["pop"]).diff()
    frame = pd.DataFrame(
        {"dc": growth, "r": data["realint"], "rate": data["tbilrate"], "infl": data["infl"]}
    )
    lagged = frame[["rate", "infl", "dc"]].shift(2).set_axis(["z1", "z2", "z3"], axis=1)
    return frame.join(lagged).iloc[3:].copy()
