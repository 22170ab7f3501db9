"""The subsample that best fits the outcome and the treatment together."""

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments.search._alternate import alternate, fitted_on
from sm_causal.instruments.search._criterion import instrument_basis, unit
from sm_causal.instruments.search._limits import Found, Limits, free_rows
from sm_causal.instruments.search._ols import search_ols


def search_fgls(
    z: Array,
    d: Array,
    y: Array,
    limits: Limits,
    keep: Array | None = None,
) -> Found:
    """Minimise the generalised sum of squares of both reduced forms.

    The residuals are r = (y - b z'theta, d - z'theta) inside the subsample and (y, d)
    outside. Starting from the least-squares subsample, the parameters with the covariance
    of r, and then the subsample, are improved in turn. Both steps raise the Gaussian
    likelihood, so the search ends at a local optimum. `value` is n times the fall in the
    log determinant of that covariance from a model without instruments.
    """
    n = len(d)
    start = search_ols(z, d, limits, keep).mask
    rules, basis = limits.rules(n, keep), instrument_basis(z)
    pair, singular, _ = np.linalg.svd(
        np.column_stack([unit(y, "outcome"), unit(d, "treatment")]), full_matrices=False
    )
    # An outcome proportional to the treatment adds nothing, and leaves least squares.
    pair = pair * (singular > 1e-10)

    def fit(mask: Array) -> tuple[float, Array]:
        # The two coefficient vectors are proportional: a rank-one regression. With (y, d)
        # orthonormal, its fit lies along the first canonical variate, and so does an axis
        # of the residual covariance. The generalised sum of squares then depends on the
        # set only through that variate's ordinary one.
        both = fitted_on(basis, pair, mask)
        roots, vectors = np.linalg.eigh(both[mask].T @ both[mask])
        variate, fitted = pair @ vectors[:, -1], both @ vectors[:, -1]
        return float(roots[-1]), fitted * (2 * variate - fitted)

    mask, explained = alternate(fit, start, rules, free_rows(n, keep))
    value = -n * float(np.log(max(1 - explained, np.finfo(float).eps)))
    return Found(mask, value, rules.only_choice() is not None)
