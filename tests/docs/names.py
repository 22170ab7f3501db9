"""The names that the package really has: from its signatures, its results and its own checks."""

import ast
import importlib
import inspect
import pkgutil
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass, field

import pandas as pd

import sm_causal as smc

FORMULA_FUNCTIONS = {"lag", "lags", "lead", "diff", "outcome", "horizon"}


@dataclass
class Names:
    """`keywords` is by function, and `choices` by option; `words` are the source's short strings."""

    members: set = field(default_factory=set)
    columns: set = field(default_factory=set)
    words: set = field(default_factory=set)
    keywords: dict = field(default_factory=lambda: defaultdict(set))
    choices: dict = field(default_factory=lambda: defaultdict(set))

    @property
    def options(self):
        return set().union(*self.keywords.values())


def read_names():
    names = Names(members={"smc", "sm_causal", *FORMULA_FUNCTIONS})
    for owner in (smc, smc.datasets):
        for name in owner.__all__:
            _add_member(names, name, getattr(owner, name))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for found in _results():
            _add_result(names, found)
    for module in pkgutil.walk_packages(smc.__path__, "sm_causal."):
        _add_source(names, importlib.import_module(module.name))
    return names


def _add_member(names, name, member):
    names.members.add(name)
    if inspect.isclass(member) and hasattr(member, "from_formula"):
        names.keywords[name] |= set(inspect.signature(member).parameters)
    if inspect.isclass(member):
        for inner in dir(member):
            if not inner.startswith("_"):
                _add_member(names, inner, getattr(member, inner, None))
    elif inspect.isfunction(member) or inspect.ismethod(member):
        names.keywords[name] |= set(inspect.signature(member).parameters)


def _add_result(names, found):
    if isinstance(found, pd.DataFrame):
        names.columns.update(found.columns, found.index.names)
        return
    names.members.update(name for name in dir(found) if not name.startswith("_"))
    if hasattr(found, "summary_frame"):
        _add_result(names, found.summary_frame())
    if hasattr(found, "summary"):
        for table in found.summary().tables[1:]:
            names.columns.update(str(cell.data).strip() for cell in table[0])


def _add_source(names, module):
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.Constant) and re.fullmatch(r"[\w+-]+", str(node.value)):
            names.words.add(node.value)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "choice":
            option, _, allowed = node.args
            try:
                values = set(eval(ast.unparse(allowed), dict(vars(module))))
            except NameError:  # known only at run time
                values = {...}
            names.choices[getattr(option, "value", None)] |= values


def _results():
    """One of each kind of model, result and frame."""
    sets = smc.datasets
    yield from (getattr(sets, name)() for name in sets.__all__ if name.startswith("load_"))
    for data, truth in (sets.simulate_policy(), sets.simulate_iv(n_instruments=4)):
        yield from (data, truth)

    policy, fiscal, few = sets.load_policy(), sets.load_fiscal(), {"reps": 99}
    score = smc.OrderedPropensity.from_formula("move ~ lag(infl)", policy).fit()
    yield from (score, score.model, score.get_margeff(), score.test_sims("gdp", horizons=1))
    yield score.test_conditional_independence("gdp", horizons=1, **few)
    yield score.test_specification(**few)
    weighted = smc.IPWImpulseResponse.from_formula(
        "gdp ~ move", policy, propensity=score, horizons=2
    ).fit("aipw")
    yield from (weighted, weighted.model, weighted.overlap(), weighted.balance())
    yield from (weighted.sensitivity(), weighted.restrict("symmetric"), weighted.conf_band(**few))
    yield weighted.test_no_effect(**few)

    formula = "gdp ~ [spending + income_tax ~ news + income_law]"
    paths = smc.IVImpulseResponse.from_formula(formula, fiscal, horizons=0, by="unemp > 6").fit()
    yield from (paths, paths.model, paths.robust_band(), paths.test_states(**few))
    yield paths.regression("gdp", 0, state=True)
    yield smc.SubsampleIV.from_formula(formula, fiscal).fit("full").first_stage

    events = sets.simulate_events()[0]
    static = smc.HeteroskedasticIV.from_formula("y ~ d", events, event="event").fit()
    yield from (events, static, static.model, static.first_stage, static.regimes)
    yield from (static.conf_set(), static.test_ar(), static.test_identification(**few))
    yield from (static.compliers(), static.test_exclusion(**few), static.impulse_response(1))
