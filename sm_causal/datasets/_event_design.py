"""Event days on which one shock is more volatile."""

import numpy as np
import pandas as pd

from sm_causal.core._limits import MAX_ROWS, check_limit
from sm_causal.core._options import integer, number, strict_keywords
from sm_causal.core._types import Seed
from sm_causal.datasets._iv_design import IVTruth, odd_stretch
from sm_causal.datasets._noise import generator


@strict_keywords
def simulate_events(
    nobs: int = 400,
    *,
    strength: float = 8.0,
    beta: float = 1.0,
    feedback: float = 0.3,
    volatility: float = 3.0,
    every: int = 5,
    seed: Seed = 0,
) -> tuple[pd.DataFrame, IVTruth]:
    """
    Draw ``y = beta d + u`` and ``d = feedback y + e``, with ``e`` more volatile on event days.

    The shocks are independent and normal, with variance 1. Event days add `strength` to the variance
    of ``e``. In the 40% of the sample that starts a quarter of the way in, both shocks are
    `volatility` times as large and events add nothing.

    Parameters
    ----------
    nobs : int
        The number of days.
    strength : float
        The extra variance on event days; 0 leaves the effect unidentified.
    beta, feedback : float
        The effect, and the response of the treatment to the outcome.
    volatility : float
        The size of the shocks in the odd stretch.
    every : int
        One day in this many is an event.
    seed : int or Generator
        The source of randomness.

    Returns
    -------
    data : DataFrame
        Columns ``y``, ``d`` and ``event``; row order is time.
    truth : IVTruth
        The effect, the rows outside the odd stretch, and what an event adds to the variance of ``d``.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, truth = smc.datasets.simulate_events()
    >>> int(data["event"].sum())
    80
    """
    nobs, every = integer("nobs", nobs, 1), integer("every", every, 2)
    check_limit(nobs, MAX_ROWS, "rows")
    beta, feedback = number("beta", beta), number("feedback", feedback)
    multiplier = 1 / (1 - number("beta times feedback", beta * feedback, high=1))
    odd, event = odd_stretch(nobs), np.arange(nobs) % every == every // 2
    extra = number("strength", strength, 0, ends="[)") * ~odd
    size = np.where(odd, number("volatility", volatility, 0), 1)
    u, e = generator(seed).standard_normal((2, nobs)) * [size, np.sqrt(size**2 + extra * event)]
    d = multiplier * (feedback * u + e)
    data = pd.DataFrame({"y": beta * d + u, "d": d, "event": event.astype(int)})
    return data, IVTruth(beta, pd.Series(~odd), pd.Series(extra * multiplier**2))
