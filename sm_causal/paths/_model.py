"""The base of every model of responses."""

import copy
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._model import BaseModel
from sm_causal.core._types import Array

_M = TypeVar("_M", bound="PathModel")

NO_PREDICTION = (
    "predict does not apply: impulse responses are effects of a shock, with a separate equation at "
    "each horizon, and not a model of the outcome. The responses are in the results' irf"
)


class PathModel(BaseModel):
    """A model whose parameters are responses, each estimated by itself."""

    def _centred_on(self: _M, params: Array, cov: Array) -> _M:
        """The model that results keep: the same in all but the estimates where `loglike` peaks."""
        model = copy.copy(self)
        model._moments = params, cov.diagonal().copy()
        return model

    def predict(self, params: Any = None, exog: Any = None, *args: Any, **kwargs: Any) -> NoReturn:
        """
        Not available: responses are no model of the outcome. They are in the results' ``irf``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> model = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl")
        >>> responses = model.fit().irf
        """
        raise InputError(f"{NO_PREDICTION}.")

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The estimates and variances behind `loglike`; before any fit, those of the defaults."""
        return self.fit().model._moments

    def _gaps(self, params: Any) -> tuple[Array, Array]:
        estimates, variances = self._moments
        if np.shape(params) != estimates.shape:
            raise InputError(f"params must hold {len(estimates)} values, one per response.")
        known = variances > 0
        return np.where(known, estimates - np.asarray(params), 0), known / np.where(
            known, variances, 1
        )

    def loglike(self, params: Any) -> float:
        """
        The Gaussian quasi-likelihood of the moment conditions, each taken by itself.

        It is largest at the estimates: those of ``fit()``, or for ``results.model`` those results'.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> fit.model.loglike(fit.params + 0.1) < fit.llf
        True
        """
        gaps, precision = self._gaps(params)
        return float(np.log(precision[precision > 0] / (2 * np.pi)).sum() - gaps**2 @ precision) / 2

    def score(self, params: Any) -> Array:
        """
        The gradient of :meth:`loglike`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> bool(fit.model.score(fit.params).any())
        False
        """
        gaps, precision = self._gaps(params)
        return gaps * precision

    def hessian(self, params: Any) -> Array:
        """
        The Hessian of :meth:`loglike`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> fit.model.hessian(fit.params).shape
        (24, 24)
        """
        return -np.diag(self._gaps(params)[1])
