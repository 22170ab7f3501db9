"""The global minimum of the continuously updated AR statistic over some coefficients.

A residual is a combination `a` of a few series, and its statistic does not depend on the length of
`a`. So coefficients, infinite ones too, are directions, and the search is over a sphere.
"""

from functools import cache

import numpy as np
from scipy import special

from sm_causal.core._types import Array

# Keeps a covariance invertible where a residual has no variance, as an exogenous treatment's has not.
_LEAST_VARIANCE = 1e-11
_NEGLIGIBLE = 1e-12
# Where the instruments fit more exactly than this, the eigenvalues on a line lose too many digits.
_MOST_SIGNAL = 1e7
_SECTORS = 12
_MOST_STEPS = 60
_STEP_LENGTHS = np.array([0, 1, 2, 1 / 2, 1 / 4, 1 / 16, 1 / 128])


class ARSurface:
    """AR(a) = g' V^-1 g, with g = sum of a_i sums_i and V = sum of a_i a_j cov_ij.

    `sums` is (series, instruments). Arguments `a` may have any leading axes.
    """

    def __init__(self, sums: Array, cov: Array) -> None:
        m, q = sums.shape
        values, axes = np.linalg.eigh(cov)
        cov = axes * np.maximum(values, _LEAST_VARIANCE * values[-1] or 1.0) @ axes.T
        blocks = cov.reshape(m, q, m, q).swapaxes(1, 2)
        self.sums, self.blocks = sums, (blocks + blocks.swapaxes(0, 1)) / 2
        # Were the errors homoskedastic, AR would be a' signal a / a' noise a.
        self.signal, self.noise = sums @ sums.T, np.einsum("ijkk->ij", self.blocks) / q

    def _variance(self, a: Array) -> Array:
        m, q = self.sums.shape
        pairs = (a[..., :, None] * a[..., None, :]).reshape(-1, m * m)
        return (pairs @ self.blocks.reshape(m * m, q * q)).reshape(*a.shape[:-1], q, q)

    def __call__(self, a: Array) -> Array:
        g = a @ self.sums
        return (g * np.linalg.solve(self._variance(a), g[..., None])[..., 0]).sum(axis=-1)

    def gradient(self, a: Array) -> Array:
        w = np.linalg.solve(self._variance(a), (a @ self.sums)[..., None])[..., 0]
        return 2 * (w @ self.sums.T - np.einsum("ijkl,...j,...k,...l->...i", self.blocks, a, w, w))

    def _hessian(self, a: Array) -> Array:
        inverse = np.linalg.inv(self._variance(a))
        w = (inverse @ (a @ self.sums)[..., None])[..., 0]
        half = np.tensordot(w, self.blocks, (-1, -1))
        r = self.sums - 2 * np.einsum("...ijk,...j->...ik", half, a)
        return 2 * (r @ inverse @ r.swapaxes(-1, -2) - np.einsum("...ijk,...k->...ij", half, w))

    def least(self, spans: Array) -> tuple[Array, Array]:
        """The least statistic in the span of each set of rows (sets, rows, series), and its `a`."""
        bases = np.linalg.solve(np.linalg.cholesky(_products(spans, self.noise)), spans)
        if spans.shape[1] == 1:
            return self._best(bases)
        # The first of these axes is the minimum under homoskedasticity.
        signals, axes = np.linalg.eigh(_products(bases, self.signal))
        # Scaled so, even directions crowd where the instruments say least, and AR is low.
        bases = (
            axes.swapaxes(1, 2) @ bases / np.sqrt(signals.clip(0) + self.sums.shape[1])[..., None]
        )
        if spans.shape[1] == 2 and signals.max() < _MOST_SIGNAL:
            return self._least_on_lines(bases, _NEGLIGIBLE * (1 + signals[:, 1]))
        return self._best(self._descend(self._starts(bases), bases) @ bases)

    def _best(self, candidates: Array) -> tuple[Array, Array]:
        values = self(candidates)
        best = np.arange(len(values)), values.argmin(axis=1)
        return np.maximum(values[best], 0), candidates[best]

    def _least_on_lines(self, bases: Array, negligible: Array) -> tuple[Array, Array]:
        """The exact minimum over one coefficient, by Boyd and Balakrishnan's (1990) level sets.

        AR equals f where f V - g g' is singular. Along a line that matrix is quadratic in the
        coefficient, so an eigenvalue problem finds every such point. Between two of them lies a lower
        value, unless f is the least. Below `negligible`, f V would be lost in rounding.
        """
        count, q = len(bases), self.sums.shape[1]
        values, points = self(bases[:, 0]), bases[:, 0].copy()
        g = bases @ self.sums
        outer = g[:, :, None, :, None] * g[:, None, :, None, :]
        pairs = bases[:, :, None, :, None] * bases[:, None, :, None, :]
        variance = (pairs.reshape(4 * count, -1) @ self.blocks.reshape(-1, q * q)).reshape(
            outer.shape
        )
        moving = np.flatnonzero(values > negligible)
        for _ in range(_MOST_STEPS):
            if not moving.size:
                break
            level = values[moving]
            # A level just above the value keeps the matrix regular where AR is flat.
            m = (level * (1 + 1e-10))[:, None, None, None, None] * variance[moving] - outer[moving]
            companion = np.zeros((len(m), 2 * q, 2 * q)) + np.eye(2 * q, k=q)
            lower = np.concatenate([m[:, 0, 0], m[:, 0, 1] + m[:, 1, 0]], axis=2)
            companion[:, q:] = -np.linalg.solve(m[:, 1, 1], lower)
            # The real parts of complex roots only add candidates.
            angles = np.sort(np.arctan(np.linalg.eigvals(companion).real), axis=1)
            middles = (angles + np.hstack([angles[:, 1:], angles[:, :1] + np.pi])) / 2
            directions = np.stack([np.cos(middles), np.sin(middles)], axis=-1)
            found, where = self._best(directions @ bases[moving])
            better = found < level
            values[moving[better]], points[moving[better]] = found[better], where[better]
            # Convergence is quadratic, so a small gain leaves next to nothing.
            moving = moving[(found < level * (1 - 1e-5)) & (found > negligible[moving])]
        return np.maximum(values, 0), points

    def _starts(self, bases: Array) -> Array:
        """The first axis, and the best of many directions in each sector."""
        count, size, _ = bases.shape
        points = _sectors(size)
        chosen = points[np.arange(_SECTORS), self(points @ bases[:, None]).argmin(axis=-1)]
        return np.concatenate([np.tile(np.eye(size)[0], (count, 1, 1)), chosen], axis=1)

    def _descend(self, starts: Array, bases: Array) -> Array:
        """Newton's method on the sphere, from each start, in the coordinates of its basis."""
        size = starts.shape[-1]
        points, bases = starts.reshape(-1, size).copy(), bases.repeat(starts.shape[1], axis=0)
        moving = np.arange(len(points))
        for _ in range(_MOST_STEPS):
            x, basis = points[moving], bases[moving]
            x /= np.linalg.norm(x, axis=1, keepdims=True)
            a, along = np.einsum("bs,bsi->bi", x, basis), x[:, :, None] * x[:, None, :]
            tangent = (np.eye(size) - along) @ basis
            curvature, axes = np.linalg.eigh(_products(tangent, self._hessian(a)) + along)
            slope = np.einsum("bsr,bsi,bi->br", axes, tangent, self.gradient(a))
            # The curvature's size serves where it is negative, and no step exceeds a radian.
            step = slope / np.maximum(np.maximum(np.abs(curvature), np.abs(slope)), 1e-300)
            trials = x[:, None] - _STEP_LENGTHS[:, None] * (step[:, None] @ axes.swapaxes(-1, -2))
            values = self(trials @ basis)
            points[moving] = trials[np.arange(len(x)), values.argmin(axis=1)]
            moving = moving[values.min(axis=1) < values[:, 0] * (1 - 1e-9) - _NEGLIGIBLE]
            if not moving.size:
                break
        return points.reshape(starts.shape)


def _products(rows: Array, matrix: Array) -> Array:
    return rows @ matrix @ rows.swapaxes(-1, -2)


@cache
def _sectors(size: int) -> Array:
    """Evenly spread directions (sectors, points, size), by their angle in the first two axes."""
    count = _SECTORS * 8 * min(size - 1, 4) ** 2
    # Roberts' additive recurrence fills a cube evenly, with nothing left to chance.
    root = np.roots([1, *[0] * (size - 1), -1, -1]).real.max()
    cube = (0.5 + np.arange(1, count + 1)[:, None] / root ** np.arange(1, size + 1)) % 1
    points = special.ndtri(cube)
    order = np.argsort(np.arctan2(points[:, 1], points[:, 0]) % np.pi)
    return points[order].reshape(_SECTORS, -1, size)
