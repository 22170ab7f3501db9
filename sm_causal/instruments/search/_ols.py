"""The subsample on which the instruments explain most of the treatment."""

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments.search._alternate import alternate, best_mask, fitted_on
from sm_causal.instruments.search._criterion import Criterion, instrument_basis, unit
from sm_causal.instruments.search._limits import Found, Limits, Rules, free_rows, to_mask
from sm_causal.instruments.search._long import EXACT_ROWS
from sm_causal.instruments.search._several import search_several
from sm_causal.instruments.search._single import search_single


def search_ols(
    z: Array, d: Array, limits: Limits, keep: Array | None = None, start: Array | None = None
) -> Found:
    """Maximise the fall in the first-stage sum of squares over admissible subsamples.

    `z` (n, q) and `d` (n,) are residuals on the controls, in time order. `value` is
    that fall, (z'd)' (z'z)^-1 (z'd) on the rows found. `start`, an admissible mask near the
    answer, speeds up the exact search; the others ignore it.
    """
    rules, free = limits.rules(len(d), keep), free_rows(len(d), keep)
    basis, target = instrument_basis(z), unit(d, "treatment")

    def fit(mask: Array) -> tuple[float, Array]:
        fitted = fitted_on(basis, target, mask)
        return float(fitted[mask] @ fitted[mask]), fitted * (2 * target - fitted)

    if (edges := rules.only_choice()) is not None:
        mask, exact = to_mask(edges, free), True
    elif rules.n <= EXACT_ROWS:
        guess = None if start is None else np.flatnonzero(np.diff(np.r_[0, start[free], 0]))
        edges = _search(Criterion.of(basis, target, free), rules, guess)
        mask, exact = to_mask(edges, free), basis.shape[1] == 1
    else:
        cuts, coarse = rules.on_cells(EXACT_ROWS)
        edges = cuts[_search(Criterion.of(basis, target, free, cuts), coarse)]
        first = best_mask(fit(to_mask(edges, free))[1], rules, free)
        mask, exact = alternate(fit, first, rules, free)[0], False
    return Found(mask, fit(mask)[0] * float(d @ d), exact)


def _search(criterion: Criterion, rules: Rules, start: Array | None = None) -> Array:
    if (edges := rules.only_choice()) is not None:
        return edges
    if criterion.q == 1:
        return search_single(criterion, rules, start)
    return search_several(criterion, rules)
