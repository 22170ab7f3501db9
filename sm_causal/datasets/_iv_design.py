"""An instrument that works in only part of the sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sm_causal.core._limits import MAX_ROWS, check_limit
from sm_causal.core._options import choice, integer, number, strict_keywords
from sm_causal.core._types import BoolArray, Seed
from sm_causal.core.storage._stored import Saved
from sm_causal.datasets._noise import autoregressive, generator


@dataclass(frozen=True, eq=False)
class IVTruth(Saved):
    """
    What generated the data of :func:`simulate_iv` or :func:`simulate_events`.

    Attributes
    ----------
    beta : float
        The effect of ``d`` on ``y``.
    subsample : Series
        True outside the stretch in which the first stage differs.
    first_stage : Series
        Each instrument's first-stage coefficient, by row.

    Examples
    --------
    >>> import sm_causal as smc
    >>> _, truth = smc.datasets.simulate_iv(beta=0.5)
    >>> truth.beta, float(truth.subsample.mean())
    (0.5, 0.6)
    """

    beta: float
    subsample: pd.Series
    first_stage: pd.Series


def odd_stretch(nobs: int) -> BoolArray:
    """The 40% of the rows that start a quarter of the way in."""
    return (np.arange(nobs) >= nobs // 4) & (np.arange(nobs) < nobs // 4 + 2 * nobs // 5)


@strict_keywords
def simulate_iv(
    nobs: int = 200,
    *,
    strength: float = 16.0,
    beta: float = 0.0,
    rho: float = 0.75,
    n_instruments: int = 1,
    variant: str = "iid",
    seed: Seed = 0,
) -> tuple[pd.DataFrame, IVTruth]:
    """
    Draw ``d = theta(t) sum(z) + e`` and ``y = beta d + u``.

    The instruments and errors are standard normal. ``theta(t)`` is ``strength / sqrt(nobs)``,
    except in the 40% of the sample that starts a quarter of the way in, where it is 0.

    Parameters
    ----------
    nobs : int
        The number of rows.
    strength : float
        0 gives irrelevant instruments, 4 weak ones, 16 fairly strong ones and 32 strong ones.
    beta : float
        The true effect.
    rho : float
        The correlation of ``u`` and ``e``.
    n_instruments : int
        The number of instruments.
    variant : {"iid", "ar", "volatile", "reversed"}
        "ar" makes the instruments and errors AR(1) with coefficient 0.5. In the odd stretch,
        "volatile" triples ``e``, and "reversed" gives ``theta`` the opposite sign instead of 0.
    seed : int or Generator
        The source of randomness.

    Returns
    -------
    data : DataFrame
        Columns ``y``, ``d``, ``z1``, ...; row order is time.
    truth : IVTruth
        The effect and the true subsample.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, truth = smc.datasets.simulate_iv(400, n_instruments=2)
    >>> list(data)
    ['y', 'd', 'z1', 'z2']
    """
    nobs, count = integer("nobs", nobs, 1), integer("n_instruments", n_instruments, 1)
    check_limit(nobs, MAX_ROWS, "rows")
    rho, beta = number("rho", rho, -1, 1), number("beta", beta)
    choice("variant", variant, ("iid", "ar", "volatile", "reversed"))
    draws = generator(seed).standard_normal((nobs, count + 2))
    if variant == "ar":
        draws = autoregressive(draws, 0.5)
    z, e = draws[:, 2:], draws[:, 0]
    u = rho * e + np.sqrt(1 - rho**2) * draws[:, 1]
    odd = odd_stretch(nobs)
    theta = np.where(odd, -1.0 if variant == "reversed" else 0.0, 1.0)
    theta *= number("strength", strength) / np.sqrt(nobs)
    d = theta * z.sum(axis=1) + e * np.where(odd & (variant == "volatile"), 3, 1)
    names = ["y", "d", *(f"z{j + 1}" for j in range(count))]
    data = pd.DataFrame(np.column_stack([beta * d + u, d, z]), columns=names)
    return data, IVTruth(beta, pd.Series(~odd), pd.Series(theta))
