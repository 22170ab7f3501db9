"""Anderson-Rubin sets with one instrument, in closed form."""

from collections.abc import Iterable
from math import copysign, inf, sqrt

from sm_causal.core._types import Array

Intervals = list[tuple[float, float]]


def ar_intervals(
    sums: Array, cov: Array, critical: float, least: Array | None = None
) -> list[Intervals]:
    """For each of m problems, the b with (sum of z (y - b d))^2 at most `critical` times its variance.

    `sums` (m, 2) holds the sums of z y and z d, and `cov` (m, 2, 2) their covariance. With `least`,
    the variance at each b is the larger of the two, and the set is the union of two.
    """
    variances = zip(*(v.reshape(-1, 4).tolist() for v in (cov, least) if v is not None))
    return [
        _union(piece for vy, vyd, _, vd in each for piece in _solve(gy, gd, vy, vyd, vd, critical))
        for (gy, gd), each in zip(sums.tolist(), variances)
    ]


def _solve(gy: float, gd: float, vy: float, vyd: float, vd: float, critical: float) -> Intervals:
    """Where a b^2 - 2 h b + c <= 0."""
    a, h, c = gd**2 - critical * vd, gy * gd - critical * vyd, gy**2 - critical * vy
    if a == h == 0:
        return [(-inf, inf)] if c <= 0 else []
    # This is h^2 - a c, without the terms that cancel.
    spread = gd**2 * vy - 2 * gy * gd * vyd + gy**2 * vd
    discriminant = critical * (spread - critical * (vy * vd - vyd**2))
    if a < 0 and discriminant <= 0:
        return [(-inf, inf)]
    far = h + copysign(sqrt(max(discriminant, 0)), h)
    low, high = sorted([far / a if a else copysign(inf, h), c / far if far else 0.0])
    return [(-inf, low), (high, inf)] if a < 0 else [(low, high)]


def _union(pieces: Iterable[tuple[float, float]]) -> Intervals:
    joined: Intervals = []
    for low, high in sorted(pieces):
        if joined and low <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(high, joined[-1][1]))
        else:
            joined.append((low, high))
    return joined
