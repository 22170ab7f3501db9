"""The strength of the instruments for several treatments.

Treatments that are exogenous count as controls here, so they change no statistic of the others.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_causal.core._types import Array
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run
from sm_causal.core.inference._linalg import inverse_root
from sm_causal.instruments import _lewis_mertens
from sm_causal.instruments._exogenous import is_exogenous, split_exogenous
from sm_causal.instruments._first_stage import (
    FirstStage,
    first_stage,
    first_stage_f,
    instrument_scores,
    regress,
    wald_f,
)
from sm_causal.instruments._problem import Equation


def full_first_stage(
    equation: Equation, spec: CovSpec, instruments: list[str], treatments: list[str], searched: bool
) -> FirstStage:
    """The first stage of one treatment or of several, with every statistic."""
    each = [
        first_stage(replace(equation, d=d), spec, instruments, searched)
        for d in equation.treatments.T
    ]
    g_min, critical = lewis_mertens(equation, spec)
    if len(each) == 1:
        (stage,) = each
        conditional, rank = pd.Series(stage.fvalue, treatments), stage.fvalue
    else:
        conditional = pd.Series(conditional_f(equation, spec), treatments)
        params = pd.concat([stage.params for stage in each], axis=1, keys=treatments)
        bse = pd.concat([stage.bse for stage in each], axis=1, keys=treatments)
        stage = FirstStage(float(conditional.min()), g_min, critical, params, bse)
        rank = rank_f(equation, spec)
    return replace(
        stage,
        conditional_f=conditional,
        rank_f=rank,
        g_min=g_min,
        g_min_critical=np.nan if searched else critical,
    )


def conditional_f(equation: Equation, spec: CovSpec) -> Array:
    """Sanderson and Windmeijer's (2016) F of each treatment; inf for one that is exogenous."""
    found = np.full(equation.d.shape[1], np.inf)
    for j in np.flatnonzero(~is_exogenous(equation)):
        basis = np.linalg.qr(np.delete(equation.d, j, axis=1))[0]
        endogenous, rest = split_exogenous(equation, basis)
        z, own, others = rest.z, rest.d[:, j], basis @ endogenous
        own = own - others @ np.linalg.lstsq(z.T @ others, z.T @ own, rcond=None)[0]
        share = z.shape[1] / (z.shape[1] - others.shape[1])
        found[j] = first_stage_f(replace(rest, d=own), spec) * share
    return found


def rank_f(equation: Equation, spec: CovSpec) -> float:
    """Kleibergen and Paap's (2006) rk Wald F, that the first stage's rank is one short."""
    equation = _endogenous_part(equation)
    count, q = equation.d.shape[1], equation.z.shape[1]
    if not count:
        return np.inf
    left, _, right = np.linalg.svd(equation.z.T @ equation.d)
    weakest, tested = replace(equation, d=equation.d @ right[-1]), left[:, count - 1 :]
    return wald_f(*regress(weakest, spec), weakest, spec, tested) * tested.shape[1] / q


def lewis_mertens(equation: Equation, spec: CovSpec) -> tuple[float, float]:
    """Their g_min and its critical value; inf and NaN if no treatment is endogenous."""
    equation = _endogenous_part(equation)
    z, (rows, q), count = equation.z, equation.z.shape, equation.d.shape[1]
    if not count:
        return np.inf, np.nan
    series = np.column_stack([equation.y / (np.linalg.norm(equation.y) or 1), equation.d])
    slopes = series.T @ z
    errors = series - z @ slopes.T
    products = errors.T @ errors
    if spec.cov_type == "nonrobust":
        cov = np.kron(products / rows, np.eye(q))
    else:
        plain = replace(spec, use_correction=False)
        cov = long_run(instrument_scores(equation, errors, spec), equation.clock, plain)[0]
        if not is_automatic(spec):
            summed, root = long_run(errors, equation.clock, plain)[0], inverse_root(products)
            # Fixed effects or few clusters can leave that singular; the plain products then stand.
            if np.linalg.eigvalsh(root.T @ summed @ root)[0] > 1e-6:
                products = summed
    cov = cov.reshape(count + 1, q, count + 1, q) * rows / (rows - equation.n_params)
    if count == 1:
        slopes, own = regress(replace(equation, d=equation.d[:, 0]), spec)
        g_min = slopes @ slopes / own.trace()
    else:
        g_min = _lewis_mertens.g_min(slopes[1:], cov[1:, :, 1:])
    return float(g_min), float(_lewis_mertens.g_min_critical(cov, products))


def is_automatic(spec: CovSpec) -> bool:
    """Whether a kernel's bandwidth or filter is learnt from the series at hand."""
    return spec.uses_kernel and (spec.prewhiten or spec.maxlags is None)


def _endogenous_part(equation: Equation) -> Equation:
    """The equation whose treatments are an orthonormal basis of the endogenous ones."""
    basis = np.linalg.qr(equation.treatments)[0]
    endogenous, rest = split_exogenous(equation, basis)
    return replace(rest, d=basis @ endogenous)
