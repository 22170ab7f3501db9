"""The names, other than columns, that a formula may use."""

import builtins
import importlib
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from sm_causal.core._errors import caller
from sm_causal.core._options import integer
from sm_causal.core.storage._stored import Saved

DEFAULTS: Mapping[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
}


def capture(eval_env: Any = 0) -> Mapping[str, Any]:
    """The names visible where the user called us, or `eval_env` frames above; or a given dict."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    frame = caller()[0]
    for _ in range(integer("eval_env, unless it is a dict,", eval_env)):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass
class Bindings(Saved):
    """What a formula took from its scope, kept to evaluate it again on a new frame.

    Code cannot be saved reliably. Plain values survive pickling, and modules and importable
    functions are found again by name; anything else must be in scope where it is next needed.
    """

    values: dict[str, Any] = field(default_factory=dict)
    paths: dict[str, tuple[str, str]] = field(default_factory=dict)

    def namespace(self) -> dict[str, Any]:
        found = {}
        for name, (module, attribute) in self.paths.items():
            try:
                imported = importlib.import_module(module)
                found[name] = getattr(imported, attribute) if attribute else imported
            except (ImportError, AttributeError):
                continue
        return found | self.values

    def __getstate__(self) -> dict[str, Any]:
        paths = dict(self.paths)
        for name, value in self.values.items():
            if isinstance(value, ModuleType):
                paths[name] = (value.__name__, "")
            elif callable(value):
                module = getattr(value, "__module__", "numpy")
                attribute = getattr(value, "__name__", "")
                if module != "__main__" and getattr(sys.modules.get(module), attribute, 0) is value:
                    paths[name] = (module, attribute)
        return {"values": {k: v for k, v in self.values.items() if _plain(v)}, "paths": paths}


def _plain(value: Any) -> bool:
    if isinstance(value, dict):
        return _plain(list(value.items()))
    if isinstance(value, list | tuple | set | range):
        return all(map(_plain, value))
    if isinstance(value, np.ndarray):
        return value.dtype != object
    return value is None or isinstance(value, int | float | str | np.generic)
