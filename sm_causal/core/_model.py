"""The base of every model."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.data import handle_data
from statsmodels.base.model import LikelihoodModel

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import Array
from sm_causal.core.data._sample import Sample
from sm_causal.core.data._table import Table
from sm_causal.core.storage._stored import Stored

_M = TypeVar("_M", bound="BaseModel")


class BaseModel(Stored, LikelihoodModel):
    """A LikelihoodModel whose rows come from a Table.

    Both `__init__` and `from_formula` (on `cls.__new__(cls)`) end in `_attach`. statsmodels' own
    constructor is skipped, because its data object cannot be pickled safely or stripped of rows;
    `data` builds one when asked.
    """

    _row_attrs: ClassVar[tuple[str, ...]] = ("endog", "exog", "_table", "_sample")
    _transient: ClassVar[tuple[str, ...]] = ("data",)
    endog: Any
    exog: Any
    formula: str | None = None
    k_constant = 0

    def _attach(
        self,
        table: Table,
        sample: Sample,
        endog: Array | None,
        exog: Array | None,
        *,
        endog_names: str | list[str],
        exog_names: Sequence[str],
        param_names: Sequence[str],
        terms: Sequence[str] | None = None,
    ) -> None:
        """Store the sample's arrays. `terms` names each parameter's term, for `wald_test_terms`.

        A model that builds `endog` or `exog` on demand passes None, and has a transient property.
        """
        if len(set(param_names)) < len(param_names):
            names = pd.Index(param_names)
            raise InputError(
                f"Two parameters would be named {listing(names[names.duplicated()])}. Remove the "
                "repeated term, or rename the column."
            )
        self._table, self._sample = table, sample
        if endog is not None:
            self.endog = endog
        if exog is not None:
            self.exog = exog
        self.nobs = len(sample.rows)
        self._sample_facts = sample.facts
        self._endog_names, self._exog_names = endog_names, list(exog_names)
        self._param_names = list(param_names)
        self._terms = list(param_names if terms is None else terms)

    @property
    def endog_names(self) -> str | list[str]:
        """The name of the dependent variable, or the names of several."""
        return self._endog_names

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of ``exog``."""
        return list(self._exog_names)

    @cached_property
    def data(self) -> Any:
        """statsmodels' data object, with ``param_names`` and ``row_labels``."""
        index = self._sample.index if self._has_rows else pd.RangeIndex(0)
        endog = self.endog if self._has_rows else np.zeros(0)
        exog = self.exog if self._has_rows else np.zeros((0, len(self._exog_names)))
        data = handle_data(
            pd.Series(endog, index) if endog.ndim == 1 else pd.DataFrame(endog, index),
            pd.DataFrame(exog, index, self._exog_names),
            missing="none",
            hasconst=False,
        )
        data.ynames, data.param_names = self._endog_names, list(self._param_names)
        return data

    def information(self, params: Any) -> Array:
        """
        The observed information: minus the Hessian of ``loglike``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> model = smc.OrderedPropensity.from_formula("move ~ infl", smc.datasets.load_policy())
        >>> model.information([0, -0.5, 0.5]).shape
        (3, 3)
        """
        return -self.hessian(params)

    def _with_param_names(self: _M, names: Sequence[str]) -> _M:
        """This model, or a copy if the names differ, so that earlier results keep their labels."""
        if list(names) == self._param_names:
            return self
        term = dict(zip(self._param_names, self._terms))
        other = copy.copy(self)
        other._param_names, other._terms = list(names), [term.get(name, name) for name in names]
        return other
