"""The subsample on which the instruments explain most of the treatment."""

from __future__ import annotations

import numpy as np

from sm_causal.core import InputError
from sm_causal.iv._search._criterion import Criterion, orthonormal
from sm_causal.iv._search._limits import Found, Limits, free_rows, to_mask
from sm_causal.iv._search._several import search_several
from sm_causal.iv._search._single import search_single


def search_ols(
    z: np.ndarray, d: np.ndarray, limits: Limits, keep: np.ndarray | None = None
) -> Found:
    """Maximise the fall in the first-stage sum of squares over admissible subsamples.

    ``z`` (n, q) and ``d`` (n,) are residuals on the controls, in time order. ``value`` is
    that fall, (z'd)' (z'z)^-1 (z'd) on the rows found.
    """
    n = len(d)
    rules, free = limits.rules(n, keep), free_rows(n, keep)
    length = float(np.linalg.norm(d))
    if not np.isfinite(length):
        raise InputError("The treatment holds missing or infinite values.")
    criterion = Criterion.of(orthonormal(z), d / (length or 1.0), free)
    edges, exact = rules.only_choice(), True
    if edges is None:
        exact = criterion.q == 1
        edges = (search_single if exact else search_several)(criterion, rules)
    return Found(to_mask(edges, free), criterion.fit(edges)[0] * length**2, exact)
