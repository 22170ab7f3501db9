"""Take a fitted statsmodels choice model as the score.

Its design is fitted again by our own code. That supplies exact derivatives, puts the score at the
maximum that the first-step correction assumes, and leaves nothing in the results that cannot be saved.
"""

from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, warn
from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._factor import Factor
from sm_causal.core.data._table import Table
from sm_causal.core.formula._design import Terms
from sm_causal.core.inference._linalg import is_constant, orthonormal
from sm_causal.propensity._matching import check_policy, places_of_labels
from sm_causal.propensity._model import MultinomialPropensity, OrderedPropensity
from sm_causal.propensity._results import PropensityResults

_SAME_PROBABILITY = 0.005


def adopt(fitted: Any, table: Table, policy: Factor) -> PropensityResults:
    """Our own fit of the same model, on the rows of `table` that `fitted` used."""
    distr = _distribution(fitted)
    theirs = fitted.model
    if theirs.endog is None:
        raise InputError(
            "The propensity fit has lost its data to remove_data(), and the standard errors need "
            "them. Fit it again."
        )
    if np.any(getattr(theirs, "offset", None)):
        raise InputError("A propensity fit with an offset is not supported; make it a regressor.")
    places = _places(theirs.data, len(theirs.endog), table)
    codes = np.unique(theirs.endog, return_inverse=True)[1].ravel()
    ours = check_policy(policy, places, codes, table, ordered=distr is not None)
    x = np.zeros((len(places), 0)) if theirs.exog is None else np.asarray(theirs.exog, dtype=float)
    names = list(theirs.exog_names or [])[: x.shape[1]]
    if distr is not None and not hasattr(theirs, "transform_threshold_params"):
        x, names = _without_constant(x, names)
    values = np.full((len(table), x.shape[1]), np.nan)
    values[places] = x
    terms, subset = Terms.of(Factor("exog", values, names)), table.frame_mask(places)
    if distr is None:
        score = MultinomialPropensity._on_table(table, policy, terms, subset).fit()
    else:
        score = OrderedPropensity._on_table(table, policy, terms, subset, distr=distr).fit()
    realised = np.asarray(fitted.predict()).reshape(len(places), -1)
    if realised.shape[1] == 1:
        realised = np.hstack([1 - realised, realised])
    rows = np.arange(len(places))
    gap = np.abs(
        score._score.prob[np.searchsorted(np.sort(places), places), ours] - realised[rows, codes]
    )
    if kind := _restriction(fitted):
        warn(
            f"The propensity fit is {kind}, but the standard errors need plain maximum likelihood. "
            f"It was fitted again without that, and a probability moved by up to {gap.max():.3f}. "
            "To restrict the score, drop or combine regressors in its formula."
        )
    elif not gap.max() <= _SAME_PROBABILITY:
        warn(
            "The propensity fit was not at the maximum of its likelihood, which the standard errors "
            f"need. It was taken there, and a probability moved by up to {gap.max():.3f}."
        )
    return score


def _distribution(fitted: Any) -> str | None:
    """The distribution of the equivalent ordered model, or None for a multinomial logit."""
    from statsmodels.discrete.discrete_model import Logit, MNLogit, Probit
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    model: Any = getattr(fitted, "model", None)
    if isinstance(model, MNLogit | Logit):
        return None
    if isinstance(model, Probit):
        return "probit"
    if isinstance(model, OrderedModel):
        name = getattr(model.distr, "name", None)
        if name not in ("norm", "logistic"):
            raise InputError("An OrderedModel as the propensity must be a probit or a logit.")
        return "probit" if name == "norm" else "logit"
    raise InputError(
        "propensity must be a right-hand-side formula, or the results of fit() on an "
        "OrderedPropensity, a MultinomialPropensity, or statsmodels' Probit, Logit, MNLogit or "
        f"OrderedModel; not {type(fitted if model is None else model).__name__}."
    )


def _restriction(fitted: Any) -> str | None:
    """What keeps a fit from the maximum of its likelihood on purpose."""
    if hasattr(fitted, "results_constrained") or hasattr(fitted, "constraints"):
        return "constrained"
    if hasattr(fitted, "trimmed") or np.any(getattr(fitted.model, "pen_weight", 0)):
        return "penalised (regularized)"
    return None


def _places(data: Any, count: int, table: Table) -> IntArray:
    dropped = list(getattr(data, "missing_row_idx", []))
    labels = data.row_labels
    whole = count + len(dropped) == len(table.frame)
    if whole and (labels is None or table.frame.index.delete(dropped).equals(pd.Index(labels))):
        return table.places(np.delete(np.arange(len(table.frame)), dropped), "The propensity fit")
    if labels is None:
        raise InputError(
            f"The propensity was fitted on {count} unlabelled rows, and the data have "
            f"{len(table.frame)}. Fit it on pandas objects, so that rows can be matched."
        )
    return places_of_labels(pd.Index(labels), table)


def _without_constant(x: Array, names: list[str]) -> tuple[Array, list[str]]:
    """Drop one column that, with the others, spans the constant which a cut point replaces."""
    basis, back = orthonormal(x)
    loadings = basis.sum(axis=0)
    if not np.allclose(basis @ loadings, 1, atol=1e-6):
        raise InputError("A Probit as the propensity needs a constant; add one and fit it again.")
    reach = np.abs(back @ loadings * np.abs(x).max(axis=0))
    drop = int(np.argmax(np.where(is_constant(x), np.inf, reach)))
    return np.delete(x, drop, axis=1), names[:drop] + names[drop + 1 :]
