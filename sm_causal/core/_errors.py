"""The package's error and warnings."""

import functools
import os
import sys
import warnings
from types import FrameType

from statsmodels.tools.sm_exceptions import EstimationWarning, ModelWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class InputError(ValueError):
    """
    The data or an option cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> import sm_causal as smc
    >>> try:
    ...     smc.discretize([0.3], step=-1)
    ... except smc.InputError as error:
    ...     print(error)
    step must be a number above 0, not -1.
    """


class DataWarning(ModelWarning):
    """
    The fit went on, but the data needed a decision. The message says what was done.

    Examples
    --------
    Stop at the first such decision instead:

    >>> import warnings
    >>> import sm_causal as smc
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", smc.DataWarning)
    ...     model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
    """


class OverlapWarning(EstimationWarning):
    """
    Some policy choices were so unlikely that weighting by their probability is fragile.

    Examples
    --------
    >>> import warnings
    >>> import sm_causal as smc
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", smc.OverlapWarning)
    """


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and its distance from the function that asks."""
    frame, distance = sys._getframe(1), 0
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_code.co_filename == functools.__file__
    ):
        frame, distance = frame.f_back, distance + 1
    return frame, distance


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the user's own line."""
    warnings.warn(message, category, stacklevel=caller()[1] + 1)


def listing(items: object, most: int = 8) -> str:
    """Quote the first few items of an iterable for a message."""
    shown = [repr(item.item() if hasattr(item, "item") else item) for item in items]  # type: ignore[attr-defined]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest
