"""One frame, and one way to fit each model to it."""

import re
import warnings
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_causal as smc

ROWS = 132
CONTROLS = "lag(x) + w"


def clean_frame(rows=ROWS):
    """Monthly data with a policy of good overlap, a strong instrument and volatile events."""
    rng = np.random.default_rng(0)
    x, w, z, e, u, v = rng.normal(size=(6, rows))
    move = 0.25 * (np.digitize(0.3 * np.roll(x, 1) + 0.2 * w + v, [-0.5, 0.5]) - 1)
    event = 1.0 * (np.arange(rows) % 3 == 0)
    d = z * (np.arange(rows) > rows // 4) + e
    news = rng.normal(size=rows) * (1 + 3 * event)
    y = 0.5 * d + news + move + w + 0.5 * e + u
    columns = {"move": move, "y": y, "d": d, "z": z, "news": news, "event": event, "x": x, "w": w}
    return pd.DataFrame(columns, pd.date_range("2000-01-01", periods=rows, freq="MS", name="date"))


@dataclass(frozen=True)
class Case:
    """`build(data, controls, name, **options)` makes the model; `name` respells a column."""

    name: str
    build: Callable
    from_arrays: Callable
    main: str
    other_fit: dict

    def model(self, data, controls=CONTROLS, names=None, **options):
        return self.build(data, controls, lambda name: (names or {}).get(name, name), **options)

    def fit(self, data, controls=CONTROLS, names=None, **options):
        return self.model(data, controls, names, **options).fit(cov_type="HAC")


def _score(model):
    return lambda data, controls, name, **options: model.from_formula(
        f"{name('move')} ~ {controls}", data, **options
    )


def _response(data, controls, name, **options):
    options = {"propensity": controls, "horizons": 3} | options
    return smc.IPWImpulseResponse.from_formula(f"{name('y')} ~ {name('move')}", data, **options)


def _iv(data, controls, name, **options):
    formula = f"{name('y')} ~ {controls} + [{name('d')} ~ {name('z')}]"
    return smc.SubsampleIV.from_formula(formula, data, max_regimes=2, **options)


def _heteroskedastic(data, controls, name, **options):
    formula = f"{name('y')} ~ [{name('news')}] + {controls}"
    return smc.HeteroskedasticIV.from_formula(
        formula, data, event=name("event"), max_regimes=2, **options
    )


def _projection(data, controls, name, **options):
    formula = f"{name('y')} ~ {controls} + [{name('d')} ~ {name('z')}]"
    return smc.IVImpulseResponse.from_formula(formula, data, **{"horizons": 2} | options)


ORDERED = Case(
    "ordered",
    _score(smc.OrderedPropensity),
    lambda c, x: smc.OrderedPropensity(c["move"], x),
    "move",
    {"cov_type": "HC0"},
)
MULTINOMIAL = Case(
    "multinomial",
    _score(smc.MultinomialPropensity),
    lambda c, x: smc.MultinomialPropensity(c["move"], x),
    "move",
    {"cov_type": "HC0"},
)
RESPONSE = Case(
    "response",
    _response,
    lambda c, x: smc.IPWImpulseResponse(
        c["y"], c["move"], propensity=smc.OrderedPropensity(c["move"], x).fit(), horizons=3
    ),
    "y",
    {"method": "aipw", "trim": 0.2},
)
IV = Case(
    "iv",
    _iv,
    lambda c, x: smc.SubsampleIV(c["y"], x, c["d"], c["z"], max_regimes=2),
    "y",
    {"subsample": "full", "method": "liml"},
)
HETEROSKEDASTIC = Case(
    "heteroskedastic",
    _heteroskedastic,
    lambda c, x: smc.HeteroskedasticIV(c["y"], c["news"], c["event"], exog=x, max_regimes=2),
    "y",
    {"subsample": "full", "method": "gmm"},
)
PROJECTION = Case(
    "projection",
    _projection,
    lambda c, x: smc.IVImpulseResponse(c["y"], x, c["d"], c["z"], horizons=2),
    "y",
    {"method": "liml", "cov_type": "HC1"},
)
SCORES = [ORDERED, MULTINOMIAL]
POLICIES = [*SCORES, RESPONSE]
INSTRUMENTED = [IV, HETEROSKEDASTIC]
RESPONSES = [RESPONSE, PROJECTION]
PANELS = [*SCORES, *RESPONSES]
ALL = [*POLICIES, *INSTRUMENTED, PROJECTION]


def each(cases=ALL):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def assert_same(found, expected, rtol=1e-7):
    assert found.nobs == expected.nobs
    assert_allclose(found.bse, expected.bse, rtol=rtol)
    assert_allclose(found.tvalues, expected.tvalues, rtol=rtol, atol=rtol)


@contextmanager
def warns_exactly(*patterns):
    """The block gives one warning per pattern, and no other."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == len(patterns), messages
    for pattern in patterns:
        assert any(re.search(pattern, message) for message in messages), (pattern, messages)
