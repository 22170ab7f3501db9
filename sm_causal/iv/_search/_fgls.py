"""The subsample that best fits the outcome and the treatment together."""

from __future__ import annotations

import numpy as np

from sm_causal.iv._search._additive import Additive
from sm_causal.iv._search._criterion import orthonormal
from sm_causal.iv._search._limits import Found, Limits, cumulate, free_rows, to_mask
from sm_causal.iv._search._ols import search_ols

_MAX_ROUNDS = 100


def search_fgls(
    z: np.ndarray,
    d: np.ndarray,
    y: np.ndarray,
    limits: Limits,
    keep: np.ndarray | None = None,
) -> Found:
    """Minimise the generalised sum of squares of both reduced forms.

    The residuals are r = (y - b z'theta, d - z'theta) inside the subsample and (y, d)
    outside. Starting from the least-squares subsample, the parameters with the covariance
    of r, and then the subsample, are improved in turn. Both steps raise the Gaussian
    likelihood, so the search ends at a local optimum. ``value`` is n times the fall in the
    log determinant of that covariance from a model without instruments.
    """
    n = len(d)
    mask = search_ols(z, d, limits, keep).mask
    rules, free = limits.rules(n, keep), free_rows(n, keep)
    basis = orthonormal(z)
    pair, singular, _ = np.linalg.svd(
        np.column_stack([v / (np.linalg.norm(v) or 1.0) for v in (y, d)]),
        full_matrices=False,
    )
    fixed = rules.only_choice() is not None
    solver = Additive(rules)
    explained, gains = _fit(basis, pair, mask)
    for _ in range(0 if fixed else _MAX_ROUNDS):
        edges = solver.maximise(cumulate(gains[free]), gains[mask & free].sum() + 1e-10)
        if edges is None:
            break
        mask = to_mask(edges, free)
        explained, gains = _fit(basis, pair, mask)
    return Found(mask, -n * float(np.log(max(1 - explained, 1e-300))), fixed)


def _fit(
    basis: np.ndarray, pair: np.ndarray, mask: np.ndarray
) -> tuple[float, np.ndarray]:
    """Fit both reduced forms on a set, and find what each row gains from being in it.

    The two coefficient vectors are proportional, so the likelihood is that of a rank-one
    regression. With (y, d) orthonormal its fit lies along the first canonical variate, and
    so does an axis of the residual covariance: the generalised sum of squares depends on
    the set only through that variate's ordinary one.
    """
    coefficients = np.linalg.lstsq(basis[mask], pair[mask], rcond=1e-6)[0]
    fitted = basis @ coefficients
    roots, vectors = np.linalg.eigh(fitted[mask].T @ fitted[mask])
    variate, fit = pair @ vectors[:, -1], fitted @ vectors[:, -1]
    return float(roots[-1]), fit * (2 * variate - fit)
