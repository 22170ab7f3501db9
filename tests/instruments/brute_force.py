"""Every admissible subsample of a few rows, listed straight from the definition."""

import math
from fractions import Fraction
from functools import cache
from itertools import groupby

import numpy as np

from sm_causal.instruments.search import Limits


def rows(share, n):
    return math.ceil(Fraction(share).limit_denominator(10**6) * n)


def shape(chosen):
    """The number of runs, and the length of the shortest run or inner gap."""
    pieces = [(flag, len(list(group))) for flag, group in groupby(chosen)]
    lengths = [
        size for place, (flag, size) in enumerate(pieces) if flag or 0 < place < len(pieces) - 1
    ]
    return sum(flag for flag, _ in pieces), min(lengths, default=math.inf)


def _allowed(size, runs, shortest, n, limits):
    wanted = rows(limits.share or limits.min_share, n)
    fits = size == wanted if limits.share else size >= wanted
    counted = runs == limits.n_regimes if limits.n_regimes else runs <= limits.max_regimes
    return fits & counted & (shortest >= rows(limits.min_regime, n))


def is_admissible(mask, limits, keep=None):
    keep = np.zeros(len(mask), dtype=bool) if keep is None else keep
    runs, shortest = shape(mask[~keep].tolist())
    return mask[keep].all() and _allowed(mask.sum(), runs, shortest, len(mask), limits)


@cache
def _all_sets(n):
    sets = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)
    return sets, *np.array([shape(row) for row in sets.tolist()]).T


def admissible_sets(n, limits, keep=None):
    keep = np.zeros(n, dtype=bool) if keep is None else keep
    sets, runs, shortest = _all_sets(int((~keep).sum()))
    sets = sets[_allowed(sets.sum(axis=1) + keep.sum(), runs, shortest, n, limits)]
    masks = np.ones((len(sets), n), dtype=bool)
    masks[:, ~keep] = sets
    return masks


def criterion(z, d, masks):
    """The fall in the sum of squares of d on the rows of each mask."""
    weights = np.atleast_2d(masks).astype(float)
    cross = weights @ (z * d[:, None])
    square = np.tensordot(weights, z[:, :, None] * z[:, None, :], axes=1)
    inverse = np.linalg.pinv(square, hermitian=True, rcond=1e-12)
    return np.einsum("si,sij,sj->s", cross, inverse, cross)


def small_case(rng, *, instruments=1, with_keep=False, with_share=False, with_count=False):
    """Random data and limits that some subsample satisfies, with all that do."""
    while True:
        n = int(rng.integers(8, 15))
        keep = rng.random(n) < 0.25 if with_keep else None
        limits = Limits(
            min_share=int(rng.integers(3, 10)) / 10,
            share=int(rng.integers(3, 10)) / 10 if with_share else None,
            max_regimes=int(rng.integers(1, 6)),
            min_regime=int(rng.integers(0, 6)) / 20,
            n_regimes=int(rng.integers(1, 5)) if with_count else None,
        )
        masks = admissible_sets(n, limits, keep)
        if len(masks):
            z = rng.standard_normal((n, instruments))
            slope = rng.choice([0, 0.5, 2]) * rng.standard_normal(instruments)
            d = (z @ slope) * (rng.random(n) < 0.7) + rng.standard_normal(n)
            return z, d, limits, keep, masks
