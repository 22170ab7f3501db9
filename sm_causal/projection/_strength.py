"""The strength of the instruments in a block of regressions."""

from dataclasses import replace

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.instruments._first_stage import first_stage_f
from sm_causal.projection._estimates import invert
from sm_causal.projection._partial import Partialled, squares
from sm_causal.projection._variances import Variances


def fvalues(variances: Variances, known: BoolArray) -> Array:
    """Each response's first-stage F: inf where the instruments fit the treatment exactly.

    With several treatments it is Sanderson and Windmeijer's (2016) conditional F. `known` marks the
    regressions that have estimates.
    """
    parts, spec = variances.parts, variances.spec
    count = parts.d.shape[1]
    errors = parts.d - np.einsum("snq,sqt->snt", parts.slopes, parts.z)
    exact = squares(errors) <= 1e-13 * squares(parts.d)
    # Regressions with one first stage and one least bandwidth have one F.
    pairs: dict[tuple[int, int], int] = {}
    keys = zip(parts.stage.tolist(), variances.lags.tolist())
    back = [pairs.setdefault(key, len(pairs)) for key in keys]
    stage, lags = np.array(list(pairs)).T
    wanted = parts.usable[stage, None] & ~exact[stage]
    found = np.full(wanted.shape, np.inf)
    if wanted.any() and parts.z.shape[1] == 1 and spec.cov_type != "nonrobust":
        z = parts.z[:, 0]
        scores = z * errors[:, 0] * variances.leverage_factor(z**2)
        variance = variances.long_run(scores[stage], stage, lags, wanted[:, 0])[0]
        variance *= variances.factor(parts.controls + 1)[stage]
        np.divide(parts.slopes[stage, 0, 0] ** 2, variance, out=found[:, 0], where=variance > 0)
    elif wanted.any():
        conditioned = _conditioned(parts)
        for j, treatment in np.argwhere(wanted):
            d, q = conditioned[stage[j], treatment], parts.instruments[stage[j]]
            equation = parts.equation(stage[j], d, d, variances.clock)
            fvalue = first_stage_f(equation, replace(spec, min_lags=int(lags[j])))
            found[j, treatment] = fvalue * (q / (q - count + 1))
    return np.where(known[:, None], found[back], np.nan).ravel()


def _conditioned(parts: Partialled) -> Array:
    """Each treatment, less the others times their coefficients by 2SLS."""
    if parts.d.shape[1] == 1:
        return parts.d
    inverse = invert(parts.slopes @ parts.slopes.swapaxes(1, 2))[0]
    own = np.einsum("snn->sn", inverse)[:, :, None]
    return inverse / np.where(own > 0, own, np.inf) @ parts.d
