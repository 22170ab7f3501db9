"""IV estimates and robust inference."""

from functools import partial

import numpy as np

import sm_causal as smc
from tests.benchmarks.case import Race, Scaling
from tests.benchmarks.search import RUPTURES, ruptures_peer


def against_linearmodels():
    from linearmodels import IV2SLS

    data, _ = smc.datasets.simulate_iv(100_000, strength=100, n_instruments=4)
    formula = "y ~ 1 + z3 + z4 + [d ~ z1 + z2]"
    return (
        lambda: (
            smc.SubsampleIV.from_formula(formula, data).fit("full", cov_kwds={"maxlags": 12}).bse
        ),
        lambda: IV2SLS.from_formula(formula, data).fit(cov_type="kernel", bandwidth=12).std_errors,
    )


def against_ivmodels():
    from ivmodels.tests import inverse_conditional_likelihood_ratio_test as invert

    data, truth = smc.datasets.simulate_iv(800, n_instruments=4)
    values, kept = data.to_numpy(), truth.subsample.to_numpy()
    fit = smc.SubsampleIV(values[:, 0], np.ones(800), values[:, 1], values[:, 2:]).fit(
        kept, cov_type="nonrobust"
    )

    def ours():
        fit._sets.clear()
        return fit.conf_set()

    return ours, lambda: invert(values[kept, 2:], values[kept, 1:2], values[kept, 0])


def summary_after_a_search():
    data, _ = smc.datasets.simulate_iv(800)
    model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data)
    return lambda: model.fit().summary(), ruptures_peer(data)


def weights_against_search():
    model = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", smc.datasets.simulate_iv(800)[0])
    return lambda: model.fit("weighted").conf_set(), lambda: model.fit().conf_set()


def weighted(rows):
    data, _ = smc.datasets.simulate_iv(rows)
    return lambda: smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("weighted").conf_set()


def full_sample(test, rows):
    data, _ = smc.datasets.simulate_iv(rows, n_instruments=2)

    def fit():
        return smc.SubsampleIV.from_formula("y ~ [d ~ z1 + z2]", data).fit("full")

    return fit().test_clr if test else fit


def events(subsample, method, rows):
    data, _ = smc.datasets.simulate_events(rows)
    return lambda: smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit(
        subsample, method=method
    )


RACES = [
    Race("2sls", "Full-sample 2SLS with HAC: n = 100,000", "linearmodels", 1, against_linearmodels),
    Race(
        "clr-set",
        "CLR set on a given subsample, nonrobust: four instruments, n = 800",
        "ivmodels",
        1,
        against_ivmodels,
    ),
    Race(
        "summary",
        "`summary()` with its robust set after a search: T = 800",
        RUPTURES,
        4,
        summary_after_a_search,
        3,
    ),
    Race(
        "weighted",
        "Weighted fit with its robust set: T = 800",
        "our search with its set",
        10,
        weights_against_search,
    ),
]
SCALING = [
    Scaling(
        "iv-weighted",
        '`SubsampleIV.fit("weighted")` with its robust set',
        weighted,
        (100_000, 1_000_000),
    ),
    Scaling(
        "events-weighted",
        '`HeteroskedasticIV.fit("weighted")`',
        partial(events, "weighted", "2sls"),
        (100_000, 1_000_000),
    ),
    Scaling("iv-full", '`SubsampleIV.fit("full")`', partial(full_sample, False)),
    Scaling("iv-clr", "`test_clr` on all rows", partial(full_sample, True)),
    Scaling("events", '`HeteroskedasticIV.fit("ols")`', partial(events, "ols", "2sls")),
    Scaling(
        "events-gmm",
        '`HeteroskedasticIV.fit("full", method="gmm")`',
        partial(events, "full", "gmm"),
    ),
]
