"""All that reading format 1 needs. Its files name each class by the module that held it."""

import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core.storage._names import build, find

State = dict[str, Any]
_new = partial(build, 2)

# Each of these names is also the stable name of what replaced it.
_MODULES = {
    "core._calendar": "Calendar",
    "core._covariance": "Clock CovSpec",
    "core._design": "Coding Recipe",
    "core._expression": "Memory",
    "core._hypothesis": "HypothesisTable HypothesisTest",
    "core._outcomes": "Outcome",
    "core._portable": (
        "rebuild_array rebuild_categorical rebuild_frame rebuild_index rebuild_levels "
        "rebuild_period rebuild_periods rebuild_series rebuild_timestamp rebuild_zoned"
    ),
    "core._prediction": "Predictor",
    "core._sample": "Sample",
    "core._scope": "Bindings",
    "core._summary": "Block Summary _EscapedTable",
    "core._table": "Table",
    "core._timeline": "Timeline",
    "datasets._iv_design": "IVTruth",
    "datasets._policy_design": "PolicyTruth _Economy",
    "iv._base": "Options",
    "iv._compliers": "Compliers",
    "iv._dynamics": "DynamicEffects",
    "iv._first_stage": "FirstStage",
    "iv._hetero._gmm": "GMMTester",
    "iv._hetero._model": "HeteroskedasticIV",
    "iv._hetero._problem": "EventProblem",
    "iv._identification": "IdentificationTest",
    "iv._model": "SubsampleIV",
    "iv._problem": "Problem",
    "iv._results": "SubsampleIVResults",
    "iv._robust._confidence_set": "ConfidenceSet",
    "iv._robust._methods": "RobustTest",
    "iv._robust._tester": "LinearTester",
    "iv._search._limits": "Limits",
    "propensity._estimation": "Estimate",
    "propensity._independence._plots": "Path",
    "propensity._independence._table": "PropensityTests",
    "propensity._levels": "Levels",
    "propensity._margins": "MarginalEffects",
    "propensity._model": "MultinomialPropensity OrderedPropensity",
    "propensity._multinomial": "MultinomialLikelihood",
    "propensity._ordered": "OrderedLikelihood",
    "propensity._results": "PropensityResults",
    "response._layout": "Layout",
    "response._model": "IPWImpulseResponse",
    "response._restricted": "RestrictedResponseResults",
    "response._results": "IPWImpulseResponseResults",
    "response._weights": "Weighting",
}

_RESPONSES = {
    "change": "y(t+h) - y(t)",
    "long_difference": "y(t+h) - y(t-1)",
    "level": "y(t+h)",
    "cumulative": "y(t) + ... + y(t+h)",
}


def install() -> None:
    """Let a plain `pickle.load` find the old names, each when it is first asked for."""
    for path, names in _MODULES.items():
        module = "sm_causal"
        for part in path.split("."):
            module += f".{part}"
            sys.modules.setdefault(module, ModuleType(module))
        vars(sys.modules[module])["__getattr__"] = partial(_old_name, module, names.split())


def _old_name(module: str, names: list[str], name: str) -> Any:
    if name not in names:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return find(name)


def unwrap(saved: State) -> State:
    """An object's attributes; models and results kept theirs beside the format's number."""
    return saved["state"] if set(saved) == {"format_version", "state"} else saved


def upgrade(name: str, state: State) -> State:
    """An object's attributes in format 2. What it holds has been upgraded already."""
    if name in _CHANGES:
        _CHANGES[name](state)
    return state


def _memory(state: State) -> None:
    state["states"] = {key: _transform(old) for key, old in state["states"].items()}


def _transform(old: State) -> State:
    """What a transform had learnt, from the attributes of patsy's object for it."""
    names = set(old)
    if names == {"_sum", "_count"}:
        return {"mean": np.asarray(old["_sum"] / old["_count"], dtype=float)}
    if names == {"current_n", "current_mean", "current_M2"}:
        count = int(old["current_n"])
        mean, variance = (np.asarray(x, float) for x in (old["current_mean"], old["current_M2"]))
        return {"mean": mean, "variance": variance / count, "count": count}
    constraints = {"constraints": old["_constraints"]} if "_constraints" in names else {}
    if names in ({"_degree", "_all_knots"}, {"_name", "_cyclic", "_all_knots", "_constraints"}):
        knots, ends = np.asarray(old["_all_knots"], dtype=float), int(old.get("_degree", 0)) + 1
        bounds = {"lower_bound": float(knots[0]), "upper_bound": float(knots[-1])}
        return {"knots": knots[ends:-ends], **bounds, **constraints}
    return constraints if names == {"_constraints"} else {"attributes": old}


def _iv_model(record: str, state: State) -> None:
    problem, table = state.pop("_problem"), state["_table"]
    timeline = dates = None
    if table is not None:
        named = table.time is not None and table.time in table.frame
        timeline = table.timeline
        dates = pd.Index(table.frame[table.time]) if named else table.frame.index
    outside = state.pop("_outside", "drop")
    del state["_slope_names"]
    state["_record"] = _new(
        record,
        source=problem,
        problem=problem,
        mask=state.pop("_mask"),
        sample=state["_sample"],
        timeline=timeline,
        dates=dates,
        series=state.pop("_series"),
        regressors=state["_exog_names"],
        instruments=state.pop("_instrument_names"),
        facts=state.pop("_instrument_facts"),
        options=_new(
            "Options", chosen_by="full", method="2sls", outside=outside, spec=_new("CovSpec")
        ),
        _has_rows=problem is not None,
        **({"authors_rule": state["keep_events"]} if "keep_events" in state else {}),
    )


def _iv_results(state: State) -> None:
    # Each result had a copy of the model, which held its subsample.
    estimator = state["model"]._estimator
    del state["_effect"]
    vars(estimator).update(
        options=state.pop("_options"), searched=state.pop("_searched"), exact=state["search_exact"]
    )
    if state["method"] == "gmm" and "llf" not in state:
        state["llf"] = _one_column_llf(estimator.equation(), state["params"].iloc[0])


def _one_column_llf(equation: Any, effect: float) -> float:
    """What a GMM fit gave as its `llf`: the likelihood of the one-column instrument."""
    pair = np.column_stack([equation.y, equation.d])
    rest = pair - equation.z @ (equation.z.T @ pair)
    ratio = np.sum((pair @ [1, -effect]) ** 2) / np.sum((rest @ [1, -effect]) ** 2)
    size = np.linalg.slogdet(rest.T @ rest / len(pair))[1] + np.log(ratio)
    return float(-len(pair) * (size / 2 + np.log(2 * np.pi * np.e)))


def _dynamic_effects(state: State) -> None:
    """These were a table alone: no rows, and no covariance across horizons."""
    frame = state.pop("_frame")
    treatment, outcome = state["_title"].removeprefix("Effect of ").split(" on ", 1)
    layout = find("Layout")([outcome], treatment, frame["horizon"].tolist())
    coef, errors, fvalues = frame[["coef", "std_err", "fvalue"]].to_numpy(dtype=float).T
    model = find("DynamicModel")(layout, int(frame["nobs"].max()))
    model._moments = coef, errors**2
    cov_type = dict(state["_facts"])["Covariance"].split(",")[0]
    state.update(
        model=model,
        params=pd.Series(coef, layout.names()),
        nobs=model.nobs,
        df_resid=np.inf,
        cov_type=cov_type,
        cov_kwds={},
        bandwidth=None,
        _spec=_new("CovSpec", cov_type=cov_type),
        _errors=errors,
        _counts=frame["nobs"].to_numpy(),
        _fvalues=fvalues,
        _layout=layout,
        _label="Estimate",
        _sets={},
        _searched=False,
        _projections=None,
        _has_rows=False,
    )


def _layout(state: State) -> None:
    levels, base, chosen = (state.pop(name) for name in ("levels", "base", "chosen"))
    state.update(
        treatment=state.pop("policy"),
        by=None,
        states=[],
        levels=[levels.labels[j] for j in chosen],
        texts=[levels.text(j) for j in chosen],
        baseline=levels.text(base),
        doses=None if levels.values is None else levels.values[chosen] - levels.values[base],
    )


def _responses(state: State) -> None:
    model = state["model"]
    base, chosen = model._score_fit.model._levels.contrasts(model.baseline, model.levels)
    state["_layout"] = model._layout
    state["_record"] = _new(
        "ResponseRecord",
        score=model._score_fit,
        base=base,
        chosen=chosen,
        weighting=state.pop("_weighting", None) or _new("Weighting", method=state["method"]),
        rows=model._eligible,
        response=_RESPONSES[model.response],
        facts=model._sample_facts,
        _has_rows=model._has_rows,
    )
    if "_df" in state:
        state["_constraints"] = state.pop("_df")


_CHANGES: dict[str, Callable[[State], None]] = {
    "SubsampleIV": partial(_iv_model, "Record"),
    "HeteroskedasticIV": partial(_iv_model, "EventRecord"),
    "SubsampleIVResults": _iv_results,
    "Memory": _memory,
    "DynamicEffects": _dynamic_effects,
    "Layout": _layout,
    "IPWImpulseResponseResults": _responses,
    "RestrictedResponseResults": _responses,
}
