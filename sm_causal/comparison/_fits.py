"""What a table or a figure reads from a fit, which may be one of statsmodels' own."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._results import BaseResults
from sm_causal.core.data._outcomes import RESPONSES
from sm_causal.iv import SubsampleIVResults
from sm_causal.iv._summary import _facts as iv_facts
from sm_causal.paths._results import PathResults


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
    facts = _facts(fit)
    effects = re.sub(r" \([\d,]+\)$", "", facts.get("Fixed effects", ""))
    found = {
        "Fixed effects": re.split(r", (?![^(]*\))", effects),
        "Weights": [facts.get("Weights", "")],
        "Clusters": facts.get("Clusters", "").split(" and "),
    }
    return {label: names for label, names in found.items() if any(names)}


def cluster_counts(fit: Any) -> list[str]:
    return _facts(fit).get("No. Clusters", "").split(" and ")


def covariance(fit: Any) -> str:
    """The name of the covariance, or "the wider of" two."""
    stated = _facts(fit).get("Covariance", "")
    if stated.startswith("the wider of"):
        return stated.replace("driscoll-kraay", "Driscoll-Kraay")
    return str(getattr(fit, "cov_type", None) or getattr(fit, "fit_options", {}).get("cov", ""))


def summed(fit: PathResults) -> str:
    """What follows the treatment's name if the responses are multipliers."""
    facts, words = _facts(fit), "summed from t to t+h"
    if words not in facts.get("Treatment", facts.get("Treatments", "")):
        return ""
    both = facts["Response"].startswith(RESPONSES["cumulative"])
    return f" (it and the outcome {words})" if both else f" ({words})"


def _facts(fit: Any) -> dict[str, str]:
    if isinstance(fit, PathResults):
        return dict(fit._all_facts())
    if isinstance(fit, SubsampleIVResults):
        return dict(iv_facts(fit))
    if isinstance(fit, BaseResults):
        return dict(fit._common_facts())
    # statsmodels keeps no names for its weights and clusters.
    facts = {}
    if type(fit.model).__name__ == "WLS" and np.ptp(fit.model.weights) > 0:
        facts["Weights"] = "yes"
    if getattr(fit, "cov_type", "") == "cluster" and "groups" in getattr(fit, "cov_kwds", {}):
        groups = np.asarray(fit.cov_kwds["groups"])
        ways = groups.reshape(len(groups), -1).T
        facts["Clusters"] = " and ".join(str(len(pd.unique(way))) for way in ways)
    return facts
