"""Transforms that learn from the data, such as `center` and `bs`, with a plain state.

The state of one of patsy's is a dict of float64 means, knots, bounds or constraints. Splines get
theirs back through patsy's public arguments, so a saved file depends on none of its internals.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import patsy

from sm_causal.core._types import Array

State = dict[str, Any]


def is_stateful(function: Any) -> bool:
    """Whether a function follows patsy's protocol for stateful transforms."""
    return hasattr(function, "__patsy_stateful_transform__")


def apply_transform(function: Any, state: State, arguments: list[Any], keywords: State) -> Array:
    """Transform complete rows. An empty `state` is first filled from them."""
    known = _PATSYS.get(function)
    if known is not None:
        return np.asarray(known(function, state, *arguments, **keywords), dtype=float)
    transform = function.__patsy_stateful_transform__()
    if state:
        vars(transform).update(state["attributes"])
    else:
        transform.memorize_chunk(*arguments, **keywords)
        transform.memorize_finish()
        state["attributes"] = dict(vars(transform))
    return np.asarray(transform.transform(*arguments, **keywords), dtype=float)


def _mean(x: Array) -> Array:
    return np.atleast_1d(x.mean(axis=0, dtype=np.longdouble)).astype(float)


def _center(function: Any, state: State, x: Array) -> Array:
    if not state:
        state["mean"] = _mean(x)
    return x - state["mean"]


def _standardize(
    function: Any, state: State, x: Array, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Array:
    if not state:
        mean = _mean(x)
        state.update(mean=mean, variance=_mean((x - mean) ** 2), count=len(x))
    x = x - state["mean"] if center else x
    count = np.float64(state["count"])
    return x / np.sqrt(state["variance"] * count / (count - ddof)) if rescale else x


def _place_knots(x: Array, count: int, knots: Any, lower: Any, upper: Any) -> State:
    """The knots as given, or else `count` of them at evenly spaced quantiles of `x`."""
    if knots is None:
        knots = np.quantile(x, np.linspace(0, 1, count + 2)[1:-1]) if count else []
    knots = np.sort(np.asarray(knots, dtype=float))
    return {"knots": knots, "lower_bound": float(lower), "upper_bound": float(upper)}


def _bounds(x: Array, lower: Any, upper: Any) -> tuple[Any, Any]:
    return x.min() if lower is None else lower, x.max() if upper is None else upper


def _b_spline(
    function: Any,
    state: State,
    x: Array,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Array:
    if state:
        return function(x, degree=degree, include_intercept=include_intercept, **state)
    basis = function(x, df, knots, degree, include_intercept, lower_bound, upper_bound)
    count = basis.shape[1] - int(degree) - bool(include_intercept)
    state.update(_place_knots(x, count, knots, *_bounds(x, lower_bound, upper_bound)))
    return basis


def _cubic_spline(
    function: Any,
    state: State,
    x: Array,
    df: Any = None,
    knots: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
    constraints: Any = None,
) -> Array:
    if state:
        return function(x, **state)
    basis = function(x, df, knots, lower_bound, upper_bound, constraints)
    lower, upper = _bounds(x, lower_bound, upper_bound)
    bound = 0 if constraints is None else len(np.atleast_2d(constraints))
    count = basis.shape[1] + bound - (1 if function is patsy.cc else 2)
    placed = _place_knots(np.unique(x[(x >= lower) & (x <= upper)]), count, knots, lower, upper)
    state.update(placed, constraints=_constraints(constraints, lambda: function(x, **placed)))
    return basis


def _tensor(function: Any, state: State, *bases: Array, constraints: Any = None) -> Array:
    if not state:
        state["constraints"] = _constraints(constraints, lambda: function(*bases))
    return function(*bases, **state)


def _constraints(given: Any, free_basis: Callable[[], Array]) -> Array | None:
    """Linear constraints as a matrix; "center" asks that the fit average zero on these rows."""
    if isinstance(given, str) and given == "center":
        return free_basis().mean(axis=0, keepdims=True)
    return None if given is None else np.atleast_2d(np.asarray(given, dtype=float))


_PATSYS: dict[Any, Callable[..., Array]] = {
    patsy.center: _center,
    patsy.standardize: _standardize,
    patsy.scale: _standardize,
    patsy.bs: _b_spline,
    patsy.cr: _cubic_spline,
    patsy.cc: _cubic_spline,
    patsy.te: _tensor,
}
