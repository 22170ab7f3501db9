"""What a table or a figure reads from a fit, which may be one of statsmodels' own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from sm_causal.core._errors import InputError
from sm_causal.core._results import BaseResults
from sm_causal.iv import SubsampleIVResults


def check_fit(name: str, fit: Any) -> None:
    """Refuse what has no named estimates with errors."""
    kind = type(fit).__name__
    if np.ndim(getattr(fit, "params", 0)) > 1:
        raise InputError(f"{name!r} is a {kind} of several equations, and a column holds one.")
    if not all(hasattr(fit, x) for x in ("params", "bse", "pvalues", "conf_int", "model")):
        remedy = "Call its fit()" if hasattr(fit, "fit") else "Pass results with params and bse"
        raise InputError(f"{name!r} is a {kind}, which is no fit. {remedy}.")
    if len(param_names(fit)) != len(fit.params):
        raise InputError(f"{name!r} is a {kind} whose params have no names. Fit it on a DataFrame.")


def param_names(fit: Any) -> list[str]:
    """statsmodels drops the labels of some results, such as those of `get_robustcov_results`."""
    if isinstance(fit.params, pd.Series):
        return list(fit.params.index)
    data = getattr(fit.model, "data", None)
    return list(getattr(data, "param_names", None) or getattr(fit.model, "exog_names", None) or [])


def outcome_name(fit: Any) -> str:
    return str(getattr(fit.model, "endog_names", ""))


def searched(fit: Any) -> bool:
    if isinstance(fit, SubsampleIVResults):
        return fit._estimator.searched
    return getattr(fit, "_searched", False)


def specification(fit: Any) -> dict[str, list[str]]:
    """The names of a fit's fixed effects, weights and clusters, where it has some."""
    weights = getattr(fit, "_weighted_by", "")
    # statsmodels keeps no name for its weights.
    if isinstance(fit.model, WLS) and np.ptp(fit.model.weights) > 0:
        weights = "yes"
    found = {
        "Fixed effects": list(getattr(fit, "_absorbed", ())),
        "Weights": [weights],
        "Clusters": [name for name, _ in clusters(fit)],
    }
    return {label: names for label, names in found.items() if any(names)}


def clusters(fit: Any) -> list[tuple[str, int]]:
    """The name of each way of clustering, which statsmodels does not keep, and its count."""
    if isinstance(fit, BaseResults):
        spec = fit._spec.by_unit or fit._spec
        return list(zip(spec.cluster_names, spec.cluster_counts))
    if getattr(fit, "cov_type", "") != "cluster" or "groups" not in getattr(fit, "cov_kwds", {}):
        return []
    groups = np.asarray(fit.cov_kwds["groups"])
    return [("", len(pd.unique(way))) for way in groups.reshape(len(groups), -1).T]


def widened(fit: Any, outcomes: Sequence[str]) -> list[str]:
    """Those of `outcomes` whose errors are the wider of the ones by date and by unit."""
    if not isinstance(fit, BaseResults) or fit._spec.by_unit is None:
        return []
    return [y for y, spared in zip(outcomes, fit._spec.spares(outcomes)) if not spared]


def covariance(fit: Any, outcomes: Sequence[str]) -> str:
    """The name of the covariance of some of the fit's outcomes."""
    if widened(fit, outcomes):
        return "max(Driscoll-Kraay, cluster)"
    if isinstance(fit, BaseResults) and fit._spec.by_unit is not None:
        return fit._spec.by_unit.cov_type
    return str(getattr(fit, "cov_type", None) or getattr(fit, "fit_options", {}).get("cov", ""))
