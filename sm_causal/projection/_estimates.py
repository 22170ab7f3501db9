"""2SLS and LIML for a block of regressions at once."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.projection._partial import Partialled, squares


@dataclass(frozen=True)
class Solution:
    """The estimates (regressions by treatments), NaN where there are none, and what is behind them.

    `resid` has a series per regression, and `influence` one per estimate. `bread` is each
    regression's covariance for errors of variance one. The rest belong to the first stages: `fitted`
    is the explained part of each treatment that the others' do not share, scaled to length one, and
    `leverage` is each row's in all of them together.
    """

    coef: Array
    resid: Array
    influence: Array
    bread: Array
    fitted: Array
    leverage: Array

    @property
    def known(self) -> BoolArray:
        """Which regressions have estimates."""
        return ~np.isnan(self.coef[:, 0])


def solve(parts: Partialled, method: str) -> Solution:
    """Estimate every regression by "2sls" or "liml". One that is fitted exactly has no residuals."""
    y, stage, d, slopes = parts.y, parts.stage, parts.d[parts.stage], parts.slopes
    explained, total = slopes @ slopes.swapaxes(1, 2), squares(parts.d)
    inverse, full_rank = invert(explained)
    related = (squares(slopes) > 1e-24 * total).all(axis=1)
    known = (parts.usable & full_rank & related)[stage]
    # Its product with an outcome gives the coefficients of 2SLS.
    loading = np.einsum("snq,sqt->snt", inverse @ slopes, parts.z)
    influence, bread = loading[stage], inverse[stage]
    coef = np.einsum("jnt,jt->jn", influence, y)
    if method == "liml" and parts.z.shape[1] > d.shape[1]:
        coef, bread = _liml(parts, d)
        influence = np.einsum("jnm,jmt->jnt", bread @ explained[stage], influence)
    coef[~known], influence[~known] = 0, 0
    resid, size = y - np.einsum("jn,jnt->jt", coef, d), squares(y)
    exact = squares(resid) <= 1e-13 * size
    resid[exact] = 0
    coef[exact[:, None] & (np.abs(coef - 1) < 1e-6)] = 1
    coef[exact[:, None] & (coef**2 * total[stage] <= 1e-12 * size[:, None])] = 0
    coef[~known] = np.nan
    influence *= resid[:, None]
    length = np.sqrt(np.einsum("snn->sn", inverse))
    loading /= np.where(length > 0, length, np.inf)[:, :, None]
    if d.shape[1] == 1:
        leverage = loading[:, 0] ** 2
    else:
        fitted = np.einsum("snq,sqt->snt", slopes, parts.z)
        leverage = np.einsum("sn,snt,snt->st", length, loading, fitted)
    return Solution(coef, resid, influence, bread, loading, leverage)


def invert(moments: Array) -> tuple[Array, BoolArray]:
    """The inverses of a stack of cross-products, and which have one; the others get zeros."""
    root, full_rank = inverse_roots(moments)
    return root @ root.swapaxes(1, 2), full_rank


def inverse_roots(moments: Array) -> tuple[Array, BoolArray]:
    """As `invert`, but with matrices W for which W' moments W = I."""
    size = np.sqrt(np.maximum(np.einsum("snn->sn", moments), 0))
    size[size == 0] = np.inf
    values, vectors = np.linalg.eigh(moments / size[:, :, None] / size[:, None])
    full_rank = values[:, 0] > 1e-13
    lengths = np.sqrt(np.where(full_rank[:, None], values, np.inf))
    return vectors / lengths[:, None] / size[:, :, None], full_rank


def _liml(parts: Partialled, d: Array) -> tuple[Array, Array]:
    """The coefficients and the bread. Where the fit is exact, they are those of 2SLS."""
    both = np.concatenate([parts.y[:, None], d], axis=1)
    reduced = np.array([series @ parts.z[s].T for s, series in zip(parts.stage, both)])
    explained, total = reduced @ reduced.swapaxes(1, 2), both @ both.swapaxes(1, 2)
    root = inverse_roots(total)[0]
    least = np.linalg.eigvalsh(root.swapaxes(1, 2) @ explained @ root)[:, :1, None].clip(0, 1)
    moments = explained - least / np.maximum(1 - least, 1e-16) * (total - explained)
    bread = invert(moments[:, 1:, 1:])[0]
    return np.einsum("jnm,jm->jn", bread, moments[:, 1:, 0]), bread
