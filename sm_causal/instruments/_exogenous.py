"""Treatments that the instruments fit exactly, and which are therefore controls to the others."""

from dataclasses import replace

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments._problem import Equation

EXACT = 1e-13


def split_exogenous(equation: Equation, series: Array) -> tuple[Array, Equation]:
    """The endogenous combinations (columns) of orthonormal `series`, and the equation without the rest.

    Exogenous combinations are partialled out of it, and take one instrument each with them. If there
    are none, it is `equation` itself.
    """
    z = equation.z
    slopes = z.T @ series
    errors = series - z @ slopes
    sizes, axes = np.linalg.eigh(errors.T @ errors)
    count = int(np.sum(sizes <= EXACT))
    if not count:
        return np.eye(len(axes)), equation
    turn = np.linalg.qr(slopes @ axes[:, :count], mode="complete")[0]
    gone = z @ turn[:, :count]
    y, d = (x - gone @ (gone.T @ x) for x in (equation.y, equation.d))
    others = turn[:, count:]
    rest = replace(equation, y=y, d=d, z=z @ others, z_back=equation.z_back @ others)
    return axes[:, count:], replace(rest, absorbed=equation.absorbed + count)
