"""`results.scale`, which is both a method and the number that statsmodels expects there."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any


class _One(float):
    """1.0, which can be called."""

    call: Callable[..., Any]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.call(*args, **kwargs)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return float, (1.0,)


class AlsoOne:
    """Makes a method equal 1.0 as well."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method
        update_wrapper(self, method)  # type: ignore[arg-type]

    def __get__(self, results: Any, owner: Any = None) -> Any:
        if results is None:
            return self._method
        one = _One(1.0)
        one.call, one.__doc__ = partial(self._method, results), self._method.__doc__
        return one
