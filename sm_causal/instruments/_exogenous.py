"""Treatments that the instruments fit exactly, and which are therefore controls to the others."""

from dataclasses import replace

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._linalg import row_leverage
from sm_causal.instruments._problem import Equation

_EXACT = 1e-13


def is_exogenous(equation: Equation) -> BoolArray:
    """Which treatments the instruments fit exactly."""
    d, z = equation.treatments, equation.z
    return np.sum((d - z @ (z.T @ d)) ** 2, axis=0) <= _EXACT * np.sum(d**2, axis=0)


def split_exogenous(equation: Equation, series: Array) -> tuple[Array, Equation]:
    """The endogenous combinations (columns) of orthonormal `series`, and the equation without the rest.

    Exogenous combinations are partialled out of it, and take one instrument each with them. If there
    are none, it is `equation` itself.
    """
    z = equation.z
    slopes = z.T @ series
    errors = series - z @ slopes
    sizes, axes = np.linalg.eigh(errors.T @ errors)
    count = int(np.sum(sizes <= _EXACT))
    if not count:
        return np.eye(len(axes)), equation
    turn = np.linalg.qr(slopes @ axes[:, :count], mode="complete")[0]
    gone = z @ turn[:, :count]
    y, d = (x - gone @ (gone.T @ x) for x in (equation.y, equation.d))
    others = turn[:, count:]
    rest = replace(equation, y=y, d=d, z=z @ others, z_back=equation.z_back @ others)
    clock = equation.clock
    leverage = row_leverage(gone) + (0 if clock.leverage is None else clock.leverage)
    rest = replace(rest, clock=replace(clock, leverage=leverage), absorbed=rest.absorbed + count)
    return axes[:, count:], rest
