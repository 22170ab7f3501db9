"""Anderson-Rubin sets with one instrument, in closed form."""

from collections.abc import Iterable

import numpy as np

from sm_causal.core._types import Array

Intervals = list[tuple[float, float]]


def ar_intervals(
    sums: Array,
    cov: Array,
    critical: float | Array,
    least: Array | None = None,
    centre: float | Array = 0.0,
) -> list[Intervals]:
    """For each of m problems, the b with (sum of z (y - b d))^2 at most `critical` times its variance.

    `sums` (m, 2) holds the sums of z y and z d, and `cov` (m, 2, 2) their covariance. With `least`,
    the variance at each b is the larger of the two. If y is the outcome less `centre` times d, the
    ends are moved back by `centre`; a centre near the estimate keeps a narrow set accurate. A problem
    that holds a NaN has no intervals.
    """
    found = [_pieces(sums, v, critical, centre) for v in (cov, least) if v is not None]
    return [union(pieces) for pieces in np.concatenate(found, axis=1).tolist()]


def _pieces(sums: Array, cov: Array, critical: float | Array, centre: float | Array) -> Array:
    """Where a b^2 - 2 h b + c <= 0: two intervals per problem, with NaN for one that is absent."""
    (gy, gd), vy, vyd, vd = sums.T, cov[:, 0, 0], cov[:, 0, 1], cov[:, 1, 1]
    a, h, c = gd**2 - critical * vd, gy * gd - critical * vyd, gy**2 - critical * vy
    # This is h^2 - a c, without the terms that cancel.
    spread = gd**2 * vy - 2 * gy * gd * vyd + gy**2 * vd
    discriminant = critical * (spread - critical * (vy * vd - vyd**2))
    far = h + np.copysign(np.sqrt(np.maximum(discriminant, 0)), h)
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = np.sort(np.where(far == 0, 0, [far / a, c / far]), axis=0) + centre
    pieces = np.full((len(a), 2, 2), np.nan)
    bounded = (a > 0) | ((a == 0) & (h != 0))
    rays = (a < 0) & (discriminant > 0)
    pieces[(a < 0) | ((a == 0) & (c <= 0)), 0] = -np.inf, np.inf
    pieces[bounded, 0, 0], pieces[bounded, 0, 1] = low[bounded], high[bounded]
    pieces[rays, 0, 1], pieces[rays, 1, 0], pieces[rays, 1, 1] = low[rays], high[rays], np.inf
    pieces[np.isnan(discriminant)] = np.nan
    return pieces


def union(pieces: Iterable[Iterable[float]]) -> Intervals:
    """Intervals in order, with those that touch joined and those with a NaN left out."""
    joined: Intervals = []
    for low, high in sorted((low, high) for low, high in pieces if low <= high):
        if joined and low <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(high, joined[-1][1]))
        else:
            joined.append((low, high))
    return joined
