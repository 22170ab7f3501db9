"""Minimum distance: bring estimates as near as possible to a restricted form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, IntArray


@dataclass(frozen=True)
class Distance:
    """The free parameters, the restricted estimates, and their slopes in the unrestricted ones."""

    free: Array
    fitted: Array
    free_slope: Array
    fitted_slope: Array


def whitener(cov: Array, blocks: list[IntArray]) -> Array:
    """A root of the weight matrix: each block's inverse covariance, or its variances if singular."""
    root = np.zeros_like(cov)
    for block in blocks:
        errors = np.sqrt(cov.diagonal()[block])
        values, vectors = np.linalg.eigh(cov[np.ix_(block, block)] / np.outer(errors, errors))
        inner = (vectors / np.sqrt(values)).T if values[0] > 1e-10 else np.eye(len(block))
        root[np.ix_(block, block)] = inner / errors
    return root


def linear_distance(theta: Array, matrix: Array, root: Array) -> Distance:
    """The solution for theta = matrix @ a."""
    slope = _free_slope(matrix, root)
    free = slope @ theta
    return Distance(free, matrix @ free, slope, matrix @ slope)


def nonlinear_distance(
    theta: Array, function: Callable[[Array], Array], start: Array, root: Array
) -> Distance:
    """The solution for theta = function(a), with slopes from the delta method."""
    found = optimize.least_squares(
        lambda a: root @ (function(a) - theta), start, x_scale="jac", xtol=1e-12, ftol=1e-12
    )
    if not found.success:
        raise InputError(
            f"The restriction could not be fitted ({found.message}) Try another start."
        )
    jacobian = approx_fprime(found.x, function, centered=True).reshape(len(theta), -1)
    slope = _free_slope(jacobian, root)
    return Distance(found.x, function(found.x), slope, jacobian @ slope)


def _free_slope(jacobian: Array, root: Array) -> Array:
    weighted = root @ jacobian
    size = np.linalg.norm(weighted, axis=0)
    left, values, right = np.linalg.svd(weighted / np.where(size > 0, size, 1), full_matrices=False)
    if (values > 1e-8).sum() < jacobian.shape[1]:
        raise InputError(
            f"The restriction has {jacobian.shape[1]} free parameters, but the responses identify "
            f"only {(values > 1e-8).sum()} of them. Remove the redundant ones."
        )
    return right.T / values / size[:, None] @ (left.T @ root)
