"""The strength of the instruments in a block of regressions."""

from dataclasses import replace

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run
from sm_causal.instruments import _lewis_mertens
from sm_causal.instruments._first_stage import effective_f, regress, wald_f
from sm_causal.instruments._problem import Equation
from sm_causal.instruments._strength import conditional_f, is_automatic, lewis_mertens
from sm_causal.projection._partial import products, squares
from sm_causal.projection._variances import Variances

_ONE_INSTRUMENT = effective_f(np.ones(1), np.eye(1))[1]


def strength(variances: Variances, known: BoolArray) -> dict[str, Array]:
    """Each response's "fvalues", and its regression's "g_min" with the "critical" value.

    With one treatment they are the first-stage F and Montiel Olea and Pflueger's (2013) effective F.
    With several they are Sanderson and Windmeijer's (2016) F and Lewis and Mertens' (2025) statistic.
    Where the instruments fit the treatments exactly, both are inf. `known` marks the regressions that
    have estimates.
    """
    parts = variances.parts
    errors = parts.d - parts.slopes @ parts.z
    endogenous = parts.usable[:, None] & (squares(errors) > 1e-13 * squares(parts.d))
    count = parts.d.shape[1]
    found = np.full((3, len(known), count), np.inf)
    found[2] = np.nan
    wanted = np.flatnonzero(known & endogenous[parts.stage].any(axis=1))
    if wanted.size and count == 1:
        found[:, wanted, 0] = _one_treatment(variances, wanted, errors[:, 0])
    elif wanted.size:
        quick = _at_once(variances, errors)[parts.stage[wanted]]
        if quick.any():
            for each, values in zip(found, _kernel_statistics(variances, wanted[quick])):
                each[wanted[quick]] = values
        found[:, wanted[~quick]] = _one_by_one(variances, wanted[~quick])
    found[:, ~known] = np.nan
    return dict(zip(["fvalues", "g_min", "critical"], found.reshape(3, -1)))


def _first_stages(variances: Variances, regressions: IntArray) -> tuple[IntArray, IntArray]:
    """One regression for each first stage and least bandwidth, and which goes with each of the rest."""
    stage, lags = variances.parts.stage[regressions], variances.lags[regressions]
    _, first, back = np.unique(stage * (lags.max() + 1) + lags, True, True)
    return regressions[first], back


def _regression(variances: Variances, j: int) -> tuple[Equation, CovSpec]:
    parts, stage = variances.parts, variances.parts.stage[j]
    d = parts.d[stage] if parts.d.shape[1] > 1 else parts.d[stage, 0]
    equation = variances.equation(stage, parts.y[j], d)
    return equation, replace(variances.spec, min_lags=int(variances.lags[j]))


def _one_treatment(variances: Variances, regressions: IntArray, errors: Array) -> Array:
    parts, (first, back) = variances.parts, _first_stages(variances, regressions)
    found = np.full((3, len(first)), np.inf)
    if parts.z.shape[1] == 1 and variances.spec.cov_type != "nonrobust":
        z, stage = parts.z[:, 0], parts.stage[first]
        scores = (z * errors * variances.leverage_factor(z**2))[stage]
        variance = _variances_of(variances, scores[:, None], first)[:, 0]
        variance *= variances.factor(parts.controls + 1)[stage]
        np.divide(parts.slopes[stage, 0, 0] ** 2, variance, out=found[0], where=variance > 0)
        found[1], found[2] = found[0], _ONE_INSTRUMENT
        return found[:, back]
    for column, j in zip(found.T, first):
        equation, spec = _regression(variances, j)
        slopes, cov = regress(equation, spec)
        column[:] = wald_f(slopes, cov, equation, spec), *effective_f(slopes, cov)
    return found[:, back]


def _variances_of(variances: Variances, series: Array, regressions: IntArray) -> Array:
    """The long-run variance of each of several series (second axis) of each regression."""
    stage, lags = variances.parts.stage, variances.lags
    owner = regressions.repeat(series.shape[1])
    flat = series.reshape(len(owner), -1)
    found = variances.long_run(flat, stage[owner], lags[owner], np.ones(len(owner), dtype=bool))[0]
    return found.reshape(series.shape[:2])


def _one_by_one(variances: Variances, regressions: IntArray) -> Array:
    found = np.zeros((3, len(regressions), variances.parts.d.shape[1]))
    fvalues: dict[tuple[int, int], Array] = {}
    for at, j in enumerate(regressions):
        equation, spec = _regression(variances, j)
        key = variances.parts.stage[j], spec.min_lags
        if key not in fvalues:
            fvalues[key] = conditional_f(equation, spec)
        found[0, at] = fvalues[key]
        found[1, at], found[2, at] = lewis_mertens(equation, spec)
    return found


def _at_once(variances: Variances, errors: Array) -> BoolArray:
    """The first stages under "HAC" with every instrument, and with no exogenous combination."""
    parts, spec = variances.parts, variances.spec
    # At fixed lags, a floor on all the scores together would not be that on each statistic's own.
    if spec.cov_type != "HAC" or (spec.floor and spec.maxlags is not None):
        return np.zeros(len(errors), dtype=bool)
    root = _lewis_mertens.inverse_root(products(parts.d))
    unexplained = np.linalg.eigvalsh(root @ products(errors) @ root.swapaxes(1, 2))[:, 0]
    return (parts.instruments == parts.z.shape[1]) & (unexplained > 1e-10)


def _kernel_statistics(variances: Variances, regressions: IntArray) -> tuple[Array, Array, Array]:
    """The three statistics of many regressions at once, from their reduced forms' covariances."""
    parts, stage = variances.parts, variances.parts.stage[regressions]
    count, q = parts.slopes.shape[1:]
    z, series = parts.z[stage], np.concatenate([parts.y[regressions, None], parts.d[stage]], axis=1)
    slopes = series @ z.swapaxes(1, 2)
    errors = series - slopes @ z
    z *= variances.leverage_factor((parts.z**2).sum(axis=1))[stage, None]
    scores = (errors[:, :, None] * z[:, None]).reshape(len(z), (count + 1) * q, -1)
    if is_automatic(variances.spec):
        cov, cross = _automatic(variances, scores, regressions), products(errors)
    else:
        cov, cross = (_fixed(variances, x, regressions) for x in (scores, errors))
    cov, slopes = cov.reshape(-1, count + 1, q, count + 1, q), slopes[:, 1:]
    rows, n_params = parts.counts[stage], (parts.controls + q)[stage]
    g_min = _lewis_mertens.g_min(slopes, cov[:, 1:, :, 1:]) * (rows - n_params) / rows
    critical = _lewis_mertens.g_min_critical(cov, cross)
    # Each row combines the treatments into one of them, less its 2SLS fit on the others.
    mix = np.linalg.inv(slopes @ slopes.swapaxes(1, 2))
    own = np.einsum("jna,jakbl,jnb->jnkl", mix, cov[:, 1:, :, 1:], mix)
    wald = squares((_lewis_mertens.inverse_root(own) @ (mix @ slopes)[..., None])[..., 0])
    fvalues = wald / (q - count + 1) / variances.factor(parts.controls + q)[stage, None]
    return fvalues, g_min[:, None], critical[:, None]


def _fixed(variances: Variances, series: Array, regressions: IntArray) -> Array:
    """Each regression's kernel covariance of its series, with no factor."""
    plain = replace(variances.spec, use_correction=False)
    lags = variances.lags[regressions].tolist()
    specs = {least: replace(plain, min_lags=least) for least in set(lags)}
    return np.array([long_run(x.T, variances.clock, specs[h])[0] for x, h in zip(series, lags)])


def _automatic(variances: Variances, scores: Array, regressions: IntArray) -> Array:
    """Each regression's covariance of its scores, where filters or bandwidths are learnt from them.

    The first stage's scores are rotated so that none is correlated with another, or with its first
    lag. Each then gets the variance that a response would, and units and order change nothing. The
    outcome's scores follow by their regression on those; their own variance is not needed.
    """
    first, back = _first_stages(variances, regressions)
    q, white = variances.parts.z.shape[1], products(scores)
    at = np.searchsorted(regressions, first)
    own = scores[at, q:]
    root = _lewis_mertens.inverse_root(white[at, q:, q:])
    lagged = root @ (own[:, :, 1:] @ own[:, :, :-1].swapaxes(1, 2)) @ root.swapaxes(1, 2)
    turn = np.linalg.eigh(lagged + lagged.swapaxes(1, 2))[1].swapaxes(1, 2) @ root
    loadings = white[:, :, q:] @ turn[back].swapaxes(1, 2)
    sizes = _variances_of(variances, turn @ own, first)[back]
    return (loadings * sizes[:, None]) @ loadings.swapaxes(1, 2)
