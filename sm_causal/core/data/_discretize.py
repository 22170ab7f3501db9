"""Round a continuous policy change to a grid."""

from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._options import number, strict_keywords
from sm_causal.core.data._columns import clean_column, refuse_numbers_as_text


@strict_keywords
def discretize(x: Any, step: float = 0.25, limit: float | None = 0.5) -> Any:
    """
    Round changes to the nearest multiple of `step`, and cap them at plus or minus `limit`.

    A change halfway between two multiples goes away from zero, so that rises and cuts are treated
    alike. Missing values stay missing.

    Parameters
    ----------
    x : array_like
        The changes, in one dimension.
    step : float
        The distance between levels.
    limit : float or None
        The largest absolute level, a multiple of `step`. None sets no cap.

    Returns
    -------
    Series or ndarray
        A Series with the same labels if `x` is one.

    Examples
    --------
    >>> import sm_causal as smc
    >>> smc.discretize([-0.75, -0.1, 0.125, 0.3]).tolist()
    [-0.5, 0.0, 0.25, 0.25]
    """
    step = number("step", step, 0)
    most = np.inf if limit is None else number("limit", limit, 0) / step
    if limit is not None and (abs(most - round(most)) > 1e-9 or round(most) == 0):
        raise InputError(f"limit must be a multiple of step, but they are {limit:g} and {step:g}.")
    if np.ndim(x) > 1:
        raise InputError("x must have one dimension; discretize each column by itself.")
    given = pd.Series(x)
    name = "x" if given.name is None else str(given.name)
    column = clean_column(given, name)
    refuse_numbers_as_text(column, name, lambda row: f"row {given.index[row]}")
    if column.dtype != np.float64:
        raise InputError(f"{name!r} must hold numbers, not values of type {given.dtype}.")
    values = column.to_numpy()
    if np.isinf(values).any():
        raise InputError(f"{name!r} is infinite at row {given.index[np.isinf(values).argmax()]}.")
    # The allowance lets differences of rates, such as 5.125 - 5.0, count as halfway.
    steps = np.minimum(np.floor(np.abs(values) / step + 0.5 + 1e-9), np.round(most))
    levels = np.sign(values) * steps * step + 0.0
    levels = np.round(levels, 12 - int(np.floor(np.log10(step))))
    if isinstance(x, pd.Series):
        return pd.Series(levels, x.index, name=x.name)
    return levels if np.ndim(x) else float(levels[0])
