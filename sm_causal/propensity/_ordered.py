"""Ordered probit and logit: P(D <= j) = F(cut_j - x'b), with theta = (b, cuts)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._linalg import is_constant, orthonormal
from sm_causal.core.storage._stored import Saved
from sm_causal.propensity._likelihood import Derivatives

# Stands for the outer cut points: F is exactly 0 or 1 there, and no inf * 0 arises.
_FAR = 1e100


@dataclass(frozen=True)
class OrderedLikelihood(Saved):
    """See `Likelihood` for the methods. The indices are cut_j - x'b."""

    n_levels: int
    distr: str

    def _cdf(self, u: Array) -> Array:
        return special.ndtr(u) if self.distr == "probit" else special.expit(u)

    def _log_cdf(self, u: Array) -> Array:
        return special.log_ndtr(u) if self.distr == "probit" else special.log_expit(u)

    def _log_pdf(self, u: Array) -> Array:
        if self.distr == "probit":
            return -0.5 * (u * u + np.log(2 * np.pi))
        return -np.abs(u) - 2 * np.log1p(np.exp(-np.abs(u)))

    def _log_pdf_slope(self, u: Array) -> Array:
        return -u if self.distr == "probit" else -np.tanh(u / 2)

    def _split(self, theta: Array, x: Array) -> tuple[Array, Array]:
        k = x.shape[1]
        return x @ theta[:k], np.concatenate([[-_FAR], theta[k:], [_FAR]])

    def start(self, x: Array, codes: IntArray) -> Array:
        below = np.cumsum(np.bincount(codes))[:-1] / len(codes)
        cuts = special.ndtri(below) if self.distr == "probit" else special.logit(below)
        return np.concatenate([np.zeros(x.shape[1]), cuts])

    def standardise(self, x: Array) -> tuple[Array, Array, Array]:
        shift = x.mean(axis=0)
        columns, basis = orthonormal(np.where(is_constant(x), 0, x - shift))
        root = np.sqrt(len(x))
        return np.multiply(columns, root, order="F"), shift, basis * root

    def to_natural(self, shift: Array, basis: Array) -> Array:
        cuts = self.n_levels - 1
        slopes = np.hstack([basis, np.zeros((len(basis), cuts))])
        return np.vstack([slopes, np.hstack([np.tile(shift @ basis, (cuts, 1)), np.eye(cuts)])])

    def slope_positions(self, k: int) -> IntArray:
        return np.arange(k)[:, None]

    def probabilities(self, theta: Array, x: Array) -> Array:
        index, cuts = self._split(theta, x)
        high, low = _lower_tail(cuts[1:] - index[:, None], cuts[:-1] - index[:, None])
        return self._cdf(high) - self._cdf(low)

    def by_index(self, theta: Array, x: Array) -> Array:
        index, cuts = self._split(theta, x)
        return np.exp(self._log_pdf(cuts[1:-1] - index[:, None]))[:, None, :] * self._sides

    @property
    def _sides(self) -> Array:
        """Levels by cuts: a higher cut adds to the level below it and takes from the one above."""
        shape = self.n_levels, self.n_levels - 1
        return np.eye(*shape) - np.eye(*shape, k=-1)

    def gradients(self, weights: Array, x: Array) -> Array:
        result = np.empty((len(x), x.shape[1] + weights.shape[1]), order="F")
        np.multiply(x, -_row_sums(weights)[:, None], out=result[:, : x.shape[1]])
        result[:, x.shape[1] :] = weights
        return result

    def add_gradients(self, factors: Array, weights: Array, x: Array) -> Array:
        return np.hstack([(factors * -_row_sums(weights)) @ x, factors @ weights])

    def along(self, steps: Array, weights: Array, x: Array) -> Array:
        k = x.shape[1]
        return steps[:, k:] @ weights.T - steps[:, :k] @ x.T * _row_sums(weights)

    def gram(self, middle: Array, x: Array) -> Array:
        by_cut = middle.sum(axis=2)
        cross = -(by_cut.T @ x)
        return np.block([[(x.T * by_cut.sum(axis=1)) @ x, cross.T], [cross, middle.sum(axis=0)]])

    def _bounds(self, theta: Array, x: Array, codes: IntArray) -> tuple[Array, Array, Array]:
        index, cuts = self._split(theta, x)
        upper, lower = cuts[codes + 1] - index, cuts[codes] - index
        high, low = map(self._log_cdf, _lower_tail(upper, lower))
        with np.errstate(divide="ignore"):
            return upper, lower, high + np.log1p(-np.exp(np.minimum(low - high, 0)))

    def loglikeobs(self, theta: Array, x: Array, codes: IntArray) -> Array:
        return self._bounds(theta, x, codes)[2]

    def derivatives(self, theta: Array, x: Array, codes: IntArray) -> Derivatives:
        upper, lower, log_p = self._bounds(theta, x, codes)
        a, b = np.exp(self._log_pdf(upper) - log_p), np.exp(self._log_pdf(lower) - log_p)
        upper_twice = a * (self._log_pdf_slope(upper) - a)
        lower_twice = -b * (self._log_pdf_slope(lower) + b)
        both = a * b
        # Rows run along the last axis here, which makes each product one long contiguous loop.
        k, regressors = x.shape[1], x.T
        cut = np.arange(self.n_levels - 1)[:, None]
        is_upper, is_lower = codes == cut, codes == cut + 1
        by_cut = is_upper * (upper_twice + both) + is_lower * (lower_twice + both)
        own_upper, own_lower, between = (
            np.bincount(codes, term, self.n_levels) for term in (upper_twice, lower_twice, both)
        )
        hessian = np.empty((len(theta), len(theta)))
        hessian[:k, :k] = (regressors * (upper_twice + 2 * both + lower_twice)) @ x
        hessian[k:, :k] = -(by_cut @ x)
        hessian[:k, k:] = hessian[k:, :k].T
        hessian[k:, k:] = np.diag(own_upper[:-1] + own_lower[1:])
        hessian[k:, k:] += np.diag(between[1:-1], 1) + np.diag(between[1:-1], -1)
        return Derivatives(float(log_p.sum()), (is_upper * a - is_lower * b).T, hessian)

    def margins(
        self, theta: Array, x: Array, directions: Array, weights: Array
    ) -> tuple[Array, Array]:
        index, cuts = self._split(theta, x)
        k, distance = x.shape[1], cuts - index[:, None]
        density = np.exp(self._log_pdf(distance)) * weights[:, None]
        slope = density * self._log_pdf_slope(distance)
        factor = -np.diff(density.sum(axis=0))
        by_cut = -np.diff(np.diag(slope.sum(axis=0)), axis=0)[:, 1:-1]
        by_theta = np.hstack([np.diff(slope, axis=1).T @ x, by_cut])
        along = directions @ theta[:k]
        jacobian = along[:, None, None] * by_theta
        jacobian[:, :, :k] += factor[:, None] * directions[:, None, :]
        return np.outer(along, factor), jacobian


def _row_sums(weights: Array) -> Array:
    """With so few columns, a product is several times faster than `sum`."""
    return weights @ np.ones(weights.shape[1])


def _lower_tail(upper: Array, lower: Array) -> tuple[Array, Array]:
    """Mirror intervals that lie to the right, where F rounds to 1 and differences lose digits."""
    mirror = upper + lower > 0
    return np.where(mirror, -lower, upper), np.where(mirror, -upper, lower)
