"""The score models, and the cost of importing the package."""

import subprocess
import sys
from functools import partial

import numpy as np
from statsmodels.miscmodels.ordinal_model import OrderedModel

import sm_causal as smc
from tests.benchmarks.case import Race, Scaling


def five_levels(rows, columns):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns))
    latent = x @ np.full(columns, columns**-0.5) + rng.normal(size=rows)
    return np.digitize(latent, [-1.5, -0.5, 0.5, 1.5]), x


def ordered_probit(rows, columns):
    y, x = five_levels(rows, columns)
    return (
        lambda: smc.OrderedPropensity(y, x).fit().bse,
        lambda: OrderedModel(y, x).fit(method="bfgs", disp=False).bse,
    )


def imports():
    return [
        partial(subprocess.run, [sys.executable, "-c", f"import {name}"], check=True)
        for name in ("sm_causal", "statsmodels.api")
    ]


def formula_fit(model, rows):
    data, _ = smc.datasets.simulate_policy(rows)
    formula = "d ~ lag(d) + lag(g) + z3 + z4 + z5 + z6"
    return lambda: model.from_formula(formula, data).fit(cov_type="HAC")


RACES = [
    Race(
        f"probit-{rows}",
        f"Ordered probit with standard errors: five levels, n = {rows:,}, k = {columns}",
        "OrderedModel, BFGS",
        25,
        partial(ordered_probit, rows, columns),
        rounds,
    )
    for rows, columns, rounds in [(272, 18, 7), (100_000, 10, 3)]
] + [Race("import", "`import sm_causal`", "`import statsmodels.api`", 1, imports, 7)]

SCALING = [
    Scaling(name, f"`{model.__name__}`, HAC", partial(formula_fit, model))
    for name, model in [
        ("ordered", smc.OrderedPropensity),
        ("multinomial", smc.MultinomialPropensity),
    ]
]
