"""From format 2, in which IV fits held one record of everything, and projections every response."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sm_causal.core.storage._names import build

State = dict[str, Any]
_new = partial(build, 3)

_KINDS = {
    "y(t+h) - y(t)": "change",
    "y(t+h) - y(t-1)": "long_difference",
    "y(t+h)": "level",
    "y(t) + ... + y(t+h)": "cumulative",
}


def upgrade(name: str, state: State) -> State:
    """An object's attributes in format 3. What it holds has been upgraded already."""
    if name in _CHANGES:
        _CHANGES[name](state)
    return state


def _iv_model(state: State, events: bool = False) -> None:
    record = state.pop("_record")
    has_rows = record.source is not None
    choices = ("source", "mask", "options", "weights", "searched", "exact")
    state["_estimator"] = _new(
        "EventEstimator" if events else "IVEstimator",
        **_fields(record, *choices),
        _has_rows=has_rows,
    )
    labels = _fields(record, "regressors", "instruments", "facts")
    if events:
        labels["keeps_every_event"] = record.authors_rule
    state["_labels"] = _new("EventLabels" if events else "IVLabels", **labels)
    rows = _fields(record, "sample", "timeline", "dates", "series")
    extended = record.wider or record.source_wider
    state["_rows"] = _new("IVRows", **rows, extended=extended) if has_rows else None


def _fields(record: Any, *names: str) -> State:
    return {name: getattr(record, name) for name in names}


def _iv_results(state: State) -> None:
    """The model that they hold has the same record. Shares of the weight give way to the estimand's."""
    state.pop("_record", None)
    if state.get("_has_rows", True):
        state.pop("_periods", None)


def _projections(state: State, events: bool = False) -> None:
    """How responses are measured was not kept here, so the model or the results fill that in."""
    record = state.pop("record")
    source, options, (*outcomes, treatment) = record.source, record.options, record.series
    del state["y"], state["d"]
    names = record.regressors[:-1]
    if len(names) != source.x.shape[1]:
        names = [f"x{j + 1}" for j in range(source.x.shape[1])]
    state["design"] = _new(
        "ProjectionDesign",
        timeline=record.timeline,
        sample=record.sample,
        horizons=state.pop("horizons"),
        outcomes=outcomes,
        treatments=[treatment],
        x=source.x,
        x_names=names,
        z=source.z,
        z_names=record.instruments,
        effects=state.pop("effects"),
        states=state.pop("states"),
        variants=[],
        redundant=[],
    )
    state["selection"] = _new(
        "Selection",
        limits=source.limits,
        keep=source.fixed,
        chosen_by=options.chosen_by,
        mask=None if options.chosen_by in ("full", "weighted") else record.mask,
        outside=options.outside,
        searched=record.searched,
        weights=record.weights,
        scale_weights=options.scale_weights,
        bias_aware=options.bias_aware,
    )
    state.update(method=options.method, spec=options.spec, _facts=record.facts)
    if events:
        state["days"] = record.problem


def _model(state: State) -> None:
    projections, exog = state.pop("_projections"), state.pop("exog")
    del state["endog"]
    state["_design"] = state["_selection"] = None
    if projections is None:
        return
    design, response, names = projections.design, state["response"], state["_exog_names"][:-1]
    x, each = exog[:, :-1], [outcome.name for outcome in design.outcomes]
    vars(design).update(
        kinds=[response.get(y, "level") if isinstance(response, dict) else response for y in each],
        cumulate_treatment=state["cumulate_treatment"],
        common=state["sample"] == "common",
        x=x,
        x_names=names,
        effect_names=_effect_names(dict(projections._facts)),
        redundant=[
            name for name, spread in zip(names, np.ptp(x, axis=0)) if design.effects and not spread
        ],
    )
    facts = [*projections._facts, ("Controls", ", ".join(names) or "none")]
    state.update(_design=design, _selection=projections.selection, _facts=facts)


def _effect_names(facts: dict[str, str]) -> list[str]:
    """From a line such as "firm, I(max(a, b)) (120)"."""
    effects = facts.get("Fixed effects", "").rpartition(" (")[0]
    return re.split(r", (?![^(]*\))", effects) if effects else []


def _read_facts(state: State) -> None:
    """What tables name was kept only in the words of the summary."""
    facts = dict(state["_facts"])
    state.update(
        _absorbed=_effect_names(facts),
        _weighted_by=facts.get("Weights", ""),
        _sums_treatment=facts.get("Treatment", "").endswith("summed from t to t+h"),
        _sums_outcomes=_KINDS.get(facts.get("Response", "").partition(" (")[0]) == "cumulative",
    )


def _results(state: State) -> None:
    _read_facts(state)
    projections: Any = state["_projections"]
    if projections is not None:
        projections.__dict__["design"] = state["model"]._design
        del projections.__dict__["_facts"]


def _dynamic_effects(state: State) -> None:
    _read_facts(state)
    projections: Any = state["_projections"]
    if projections is None:
        return
    vars(projections.design).update(
        kinds=[_KINDS[dict(state["_facts"])["Response"].partition(" (")[0]]],
        cumulate_treatment=state["_sums_treatment"],
    )
    del projections.__dict__["_facts"]


_CHANGES: dict[str, Callable[[State], None]] = {
    "SubsampleIV": _iv_model,
    "HeteroskedasticIV": partial(_iv_model, events=True),
    "SubsampleIVResults": _iv_results,
    "Projections": _projections,
    "EventProjections": partial(_projections, events=True),
    "IVImpulseResponse": _model,
    "IVImpulseResponseResults": _results,
    "DynamicEffects": _dynamic_effects,
}
