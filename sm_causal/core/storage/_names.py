"""The stable names under which classes and functions are saved, and where each lives today.

A name never changes. To move or rename what it stands for, change its right-hand side.
"""

import importlib
from typing import Any

HOMES = {
    "Comparison": "sm_causal.comparison._comparison:Comparison",
    "Entry": "sm_causal.comparison._sheet:Entry",
    "Row": "sm_causal.comparison._sheet:Row",
    "Sheet": "sm_causal.comparison._sheet:Sheet",
    "ComparisonTable": "sm_causal.comparison._table:ComparisonTable",
    "Calendar": "sm_causal.core.data._calendar:Calendar",
    "Outcome": "sm_causal.core.data._outcomes:Outcome",
    "Sample": "sm_causal.core.data._sample:Sample",
    "Table": "sm_causal.core.data._table:Table",
    "Timeline": "sm_causal.core.data._timeline:Timeline",
    "Coding": "sm_causal.core.formula._design:Coding",
    "Recipe": "sm_causal.core.formula._design:Recipe",
    "Memory": "sm_causal.core.formula._expression:Memory",
    "Predictor": "sm_causal.core.formula._prediction:Predictor",
    "Bindings": "sm_causal.core.formula._scope:Bindings",
    "Clock": "sm_causal.core.inference._clock:Clock",
    "CovSpec": "sm_causal.core.inference._cov_spec:CovSpec",
    "HypothesisTable": "sm_causal.core.report._hypothesis:HypothesisTable",
    "HypothesisTest": "sm_causal.core.report._hypothesis:HypothesisTest",
    "Block": "sm_causal.core.report._summary:Block",
    "Summary": "sm_causal.core.report._summary:Summary",
    "_EscapedTable": "sm_causal.core.report._summary:_EscapedTable",
    "File": "sm_causal.core.storage._files:after_header",
    "rebuild_array": "sm_causal.core.storage._portable:rebuild_array",
    "rebuild_categorical": "sm_causal.core.storage._portable:rebuild_categorical",
    "rebuild_dummies": "sm_causal.core.storage._portable:rebuild_dummies",
    "rebuild_floats": "sm_causal.core.storage._portable:rebuild_floats",
    "rebuild_frame": "sm_causal.core.storage._portable:rebuild_frame",
    "rebuild_index": "sm_causal.core.storage._portable:rebuild_index",
    "rebuild_levels": "sm_causal.core.storage._portable:rebuild_levels",
    "rebuild_numbers": "sm_causal.core.storage._portable:rebuild_numbers",
    "rebuild_period": "sm_causal.core.storage._portable:rebuild_period",
    "rebuild_periods": "sm_causal.core.storage._portable:rebuild_periods",
    "rebuild_series": "sm_causal.core.storage._portable:rebuild_series",
    "rebuild_timestamp": "sm_causal.core.storage._portable:rebuild_timestamp",
    "rebuild_zone": "sm_causal.core.storage._portable:rebuild_zone",
    "rebuild_zoned": "sm_causal.core.storage._portable:rebuild_zoned",
    "Record": "sm_causal.core.storage._retired:Record",
    "EventRecord": "sm_causal.core.storage._retired:EventRecord",
    "IVTruth": "sm_causal.datasets._iv_design:IVTruth",
    "PolicyTruth": "sm_causal.datasets._policy_design:PolicyTruth",
    "_Economy": "sm_causal.datasets._policy_design:_Economy",
    "FirstStage": "sm_causal.instruments._first_stage:FirstStage",
    "SubsampleIV": "sm_causal.iv._model:SubsampleIV",
    "Problem": "sm_causal.instruments._problem:Problem",
    "Options": "sm_causal.iv._estimator:Options",
    "IVEstimator": "sm_causal.iv._estimator:Estimator",
    "IVLabels": "sm_causal.iv._labels:Labels",
    "IVRows": "sm_causal.iv._rows:Rows",
    "SubsampleIVResults": "sm_causal.iv._results:SubsampleIVResults",
    "Compliers": "sm_causal.iv.compliers._results:Compliers",
    "GMMTester": "sm_causal.iv.events._gmm:GMMTester",
    "HeteroskedasticIV": "sm_causal.iv.events._model:HeteroskedasticIV",
    "EventProblem": "sm_causal.iv.events._problem:EventProblem",
    "EventEstimator": "sm_causal.iv.events._estimator:EventEstimator",
    "EventLabels": "sm_causal.iv.events._labels:EventLabels",
    "IdentificationTest": "sm_causal.iv._identification:IdentificationTest",
    "DynamicEffects": "sm_causal.iv.dynamics._results:DynamicEffects",
    "DynamicModel": "sm_causal.iv.dynamics._results:DynamicModel",
    "EventProjections": "sm_causal.iv.dynamics._events:EventProjections",
    "IVImpulseResponse": "sm_causal.projection._model:IVImpulseResponse",
    "ProjectionDesign": "sm_causal.projection._design:ProjectionDesign",
    "Variant": "sm_causal.projection._design:Variant",
    "Selection": "sm_causal.projection._selection:Selection",
    "Jackknifed": "sm_causal.projection._jackknife:Jackknifed",
    "ProjectionRegression": "sm_causal.projection._regression:ProjectionRegression",
    "Projections": "sm_causal.projection._projections:Projections",
    "IVImpulseResponseResults": "sm_causal.projection._results:IVImpulseResponseResults",
    "Wider": "sm_causal.iv.dynamics._extra_rows:ExtendedSample",
    "ConfidenceSet": "sm_causal.instruments.robust._confidence_set:ConfidenceSet",
    "RobustTest": "sm_causal.iv._robust:RobustTest",
    "LinearTester": "sm_causal.instruments.robust._tester:LinearTester",
    "MomentTester": "sm_causal.instruments.robust._tester:MomentTester",
    "ProfileTester": "sm_causal.instruments.robust._joint:ProfileTester",
    "Moments": "sm_causal.instruments.robust._moments:Moments",
    "Limits": "sm_causal.instruments.search._limits:Limits",
    "Sensitivity": "sm_causal.paths._sensitivity:Sensitivity",
    "Layout": "sm_causal.paths._layout:Layout",
    "Estimate": "sm_causal.propensity._estimation:Estimate",
    "Levels": "sm_causal.propensity._levels:Levels",
    "MarginalEffects": "sm_causal.propensity._margins:MarginalEffects",
    "MultinomialPropensity": "sm_causal.propensity._model:MultinomialPropensity",
    "OrderedPropensity": "sm_causal.propensity._model:OrderedPropensity",
    "MultinomialLikelihood": "sm_causal.propensity._multinomial:MultinomialLikelihood",
    "OrderedLikelihood": "sm_causal.propensity._ordered:OrderedLikelihood",
    "PropensityResults": "sm_causal.propensity._results:PropensityResults",
    "Path": "sm_causal.propensity.independence._plots:Path",
    "PropensityTests": "sm_causal.propensity.independence._table:PropensityTests",
    "IPWImpulseResponse": "sm_causal.response._model:IPWImpulseResponse",
    "Adjustment": "sm_causal.response._adjust:Adjustment",
    "ResponseRecord": "sm_causal.response._record:Record",
    "RestrictedResponseResults": "sm_causal.response._restricted:RestrictedResponseResults",
    "IPWImpulseResponseResults": "sm_causal.response._results:IPWImpulseResponseResults",
    "Weighting": "sm_causal.response._weights:Weighting",
}


def find(name: str) -> Any:
    """What a stable name stands for."""
    module, _, attribute = HOMES[name].partition(":")
    return getattr(importlib.import_module(module), attribute)


def build(version: int, name: str, /, **state: Any) -> Any:
    """An object from its attributes in some format, which later migrations take from there."""
    made = object.__new__(find(name))
    made._adopt_state(version, state)
    return made


def name_of(target: Any) -> str | None:
    """The stable name of a class or function, if it has one."""
    home = f"{target.__module__}:{target.__qualname__}"
    return next((name for name, listed in HOMES.items() if listed == home), None)
