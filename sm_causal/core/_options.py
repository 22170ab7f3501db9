"""Checks on the options that users pass."""

import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from sm_causal.core._errors import InputError, listing
from sm_causal.core._limits import MAX_HORIZON, check_limit

_T = TypeVar("_T")


class _UnknownKeywordError(InputError, TypeError):
    """A TypeError, as Python would raise, that also lists the allowed keywords."""


def strict_keywords(target: _T) -> _T:
    """Make a function, or every public method of a class, list its keywords when given another."""
    if not isinstance(target, type):
        return _guard(target)  # type: ignore[arg-type, return-value]
    for name, member in list(vars(target).items()):
        if name.startswith("_") and name != "__init__":
            continue
        if isinstance(member, classmethod):
            setattr(target, name, classmethod(_guard(member.__func__)))
        elif inspect.isfunction(member):
            setattr(target, name, _guard(member))
    return target


def _guard(function: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters
    if any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        return function
    allowed = [name for name in parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        check_keywords(kwargs, allowed, f"{function.__name__}()")
        return function(*args, **kwargs)

    return guarded


def check_keywords(given: Iterable[str], allowed: Collection[str], where: str) -> None:
    """Refuse any keyword that `where` does not take."""
    unknown = [name for name in given if name not in allowed]
    if unknown:
        takes = f"The allowed keywords are {listing(allowed, 40)}" if allowed else "It takes none"
        raise _UnknownKeywordError(f"Unknown keyword {listing(unknown)} for {where}. {takes}.")


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """Return `value` if it is one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {listing(allowed, 40)}, not {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def integer(name: str, value: Any, low: int = 0) -> int:
    """Return `value` if it is a whole number of at least `low`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or value < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    return int(value)


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> float:
    """Return `value` if it lies between the bounds; `ends`, such as "[)", says which are allowed."""
    if isinstance(value, Real) and not isinstance(value, bool):
        x = float(value)
        if (low < x or (ends[0] == "[" and x == low)) and (
            x < high or (ends[1] == "]" and x == high)
        ):
            return x
    bounds = []
    if low > -math.inf:
        bounds.append(f"{'of at least' if ends[0] == '[' else 'above'} {low:g}")
    if high < math.inf:
        bounds.append(f"{'at most' if ends[1] == ']' else 'below'} {high:g}")
    wanted = f"a number {' and '.join(bounds)}" if bounds else "a finite number"
    raise InputError(f"{name} must be {wanted}, not {value!r}.")


def check_alpha(alpha: Any) -> float:
    """Return a significance level strictly between 0 and 1."""
    return number("alpha", alpha, 0, 1)


def parse_horizons(horizons: Any, first: int = 1, *, negative: bool = False) -> list[int]:
    """A whole number H means `first` to H; a list is taken as given, and may go `negative`."""
    remedy = "Choose shorter horizons."
    if isinstance(horizons, str) or not isinstance(horizons, Iterable):
        last = integer("horizons", horizons, first)
        check_limit(last, MAX_HORIZON, "periods ahead", remedy)
        return list(range(first, last + 1))
    listed: dict[int, None] = {}
    for item in horizons:
        horizon = integer("Each of the horizons", item, -MAX_HORIZON if negative else 0)
        check_limit(horizon, MAX_HORIZON, "periods ahead", remedy)
        if horizon in listed:
            raise InputError(f"horizons lists {horizon} twice.")
        listed[horizon] = None
    if not listed:
        raise InputError("horizons is empty; give a whole number or a list of them.")
    return list(listed)
