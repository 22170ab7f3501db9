"""The tests on the score."""

from functools import partial

from statsmodels.miscmodels.ordinal_model import OrderedModel

import sm_causal as smc
from tests.benchmarks.case import Race, Scaling


def fitted(rows, covariates):
    data, _ = smc.datasets.simulate_policy(rows, n_covariates=covariates)
    return smc.OrderedPropensity(data["d"], data.filter(like="z")).fit(), data


def twelve_horizons():
    score, data = fitted(272, 18)
    futures = [data.assign(z0=data["y"].shift(-h) - data["y"]).dropna() for h in range(1, 13)]
    samples = [(frame["d"].to_numpy(), frame.filter(like="z").to_numpy()) for frame in futures]
    return (
        lambda: score.test_conditional_independence(data["y"], 12, reps=999),
        lambda: [
            OrderedModel(*sample).fit(method="bfgs", disp=False).tvalues for sample in samples
        ],
    )


def outcome_test(name, options, rows):
    score, data = fitted(rows, 6)
    return partial(getattr(score, name), data["y"], [4], **options)


def specification_test(options, rows):
    return partial(fitted(rows, 6)[0].test_specification, "z3", **options)


RACES = [
    Race(
        "independence",
        "Conditional independence: 12 horizons, 999 draws, n = 272, k = 18",
        "12 OrderedModel fits, BFGS",
        10,
        twelve_horizons,
        3,
    )
]

DRAWS = {"reps": 99, "progress": False}
SCALING = [
    Scaling("sims", "`test_sims`", partial(outcome_test, "test_sims", {})),
    *(
        Scaling(
            f"independence-{method}",
            f"`test_conditional_independence`, {method}" + ", 99 draws" * (method != "khmaladze"),
            partial(outcome_test, "test_conditional_independence", {"method": method, **DRAWS}),
        )
        for method in ("score", "khmaladze", "khmaladze-bootstrap", "raw-bootstrap")
    ),
    Scaling(
        "independence-both",
        "`test_conditional_independence`, both directions, 99 draws",
        partial(outcome_test, "test_conditional_independence", {"direction": "both", **DRAWS}),
    ),
    Scaling(
        "independence-exponential",
        "`test_conditional_independence`, exponential, 99 draws",
        partial(
            outcome_test, "test_conditional_independence", {"test_function": "exponential", **DRAWS}
        ),
    ),
    Scaling(
        "specification-moment", "`test_specification`, moment", partial(specification_test, {})
    ),
    Scaling(
        "specification-process",
        "`test_specification`, process, 99 draws",
        partial(specification_test, {"kind": "process", **DRAWS}),
    ),
]
